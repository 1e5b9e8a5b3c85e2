"""Remember results that are slow to compute, within a limit on their size."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Iterable
from threading import Lock
from typing import Any

import numpy as np

Arrays = tuple[np.ndarray, ...]

ENTRY_BYTES = 1000
"""About what Python itself takes for an entry."""


class ArrayCache:
    """Tuples of arrays by their inputs. Beyond `max_bytes`, the least recently used ones go."""

    def __init__(self, max_bytes: int) -> None:
        self._entries: OrderedDict[bytes, Arrays] = OrderedDict()
        self._free_bytes, self._lock = max_bytes, Lock()

    def get(self, inputs: Iterable[Any], compute: Callable[[], Arrays]) -> Arrays:
        """The result for these arrays and plain values. The caller must not modify it."""
        digest = hashlib.sha256()
        for each in inputs:
            is_array = isinstance(each, np.ndarray)
            digest.update(repr(each.shape if is_array else each).encode())
            digest.update(each.tobytes() if is_array else b";")
        with self._lock:
            if (key := digest.digest()) in self._entries:
                self._entries.move_to_end(key)
                return self._entries[key]
        arrays = compute()
        with self._lock:
            if self._entries.setdefault(key, arrays) is arrays:
                self._free_bytes -= _size(arrays)
            while self._free_bytes < 0:
                self._free_bytes += _size(self._entries.popitem(last=False)[1])
        return arrays


def _size(arrays: Arrays) -> int:
    return ENTRY_BYTES + sum(each.nbytes for each in arrays)
