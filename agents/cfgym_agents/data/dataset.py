"""Serve a dataset's file to torch."""

import json
import operator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from cfgym import InputError
from cfgym.batch import Batch
from cfgym.objectives import OBJECTIVES
from cfgym.objectives.consumption import Consumption
from cfgym.radio.forms import Form, Streams
from cfgym.radio.precoders import FORMS
from cfgym.radio.settings import LargeScale
from cfgym.support.storage import PathLike
from cfgym_agents.data.files import map_arrays
from cfgym_agents.data.writing import BATCH_ARRAYS, FORM_PREFIX
from cfgym_agents.model.batch import TensorBatch, drop_numbers, observed_parts


class Dataset(torch.utils.data.Dataset):
    """A file that `cfgym dataset` wrote, for a torch `DataLoader`. Drops stay on the disk.

    An item is a dictionary. Its `observation` is that of `observation="dict"`. Its `power_w`,
    `score` and `failed` each have an entry for every method, and `index` is the drop's number.

    Attributes:
        methods: The methods' names.
        settings: The settings that it was written with.
    """

    def __init__(self, path: PathLike) -> None:
        self._path = Path(path).resolve()
        self._arrays = arrays = map_arrays(Path(path))
        try:
            self.methods: tuple[str, ...] = tuple(arrays.pop("methods").tolist())
            described = json.loads(arrays.pop("description").item())
            self.settings: dict[str, Any] = described["settings"]
            self._form = {form.__name__: form for form in FORMS}[described["form"]]
            self._payload_share = float(described["payload_share"])
            constants = Consumption(**described["consumption"]), described["bandwidth_hz"]
            self._objective = OBJECTIVES[described["objective"]](*constants)
            _check_arrays(arrays, len(self.methods), self._form)
            self[0]
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is not a dataset: write one with cfgym dataset.") from error

    def __reduce__(self) -> tuple[Any, ...]:
        return Dataset, (self._path,)  # a loader's worker maps the file for itself

    def __len__(self) -> int:
        return len(self._arrays["score"])

    def __getitem__(self, index: int) -> dict[str, Any]:
        index = range(len(self))[operator.index(index)]
        parts = observed_parts(self._batch(np.array([index])))
        item: dict[str, Any] = {"observation": {k: torch.tensor(v[0]) for k, v in parts.items()}}
        for name, dtype in (("power_w", torch.float32), ("score", torch.float32), ("failed", None)):
            values = torch.tensor(self._arrays[name][index], dtype=dtype)
            item[name] = dict(zip(self.methods, values, strict=True))
        return item | {"index": index}

    def batch(self, drops: Any, device: Any = "cpu", dtype: Any = torch.float32) -> TensorBatch:
        """The simulator for some drops, such as a minibatch's `index` or a slice."""
        batch: Any = self._batch(drop_numbers(drops, len(self)))
        return TensorBatch(batch, device, dtype)

    def _batch(self, numbers: np.ndarray) -> Batch:
        arrays, start = self._arrays, len(FORM_PREFIX)
        of_form = {k[start:]: v[numbers] for k, v in arrays.items() if k.startswith(FORM_PREFIX)}
        of_channel = {name: arrays[name][numbers] for name in ("gain", "pilots")}
        return Batch.from_fields(
            {
                "form": self._form.from_fields(of_form),
                "known_channel": LargeScale.from_fields(of_channel),
                **{name: arrays[name][numbers] for name in BATCH_ARRAYS},
                "payload_share": self._payload_share,
                "objective": self._objective,
            }
        )


def _check_arrays(arrays: dict[str, np.ndarray], methods: int, form: type[Form]) -> None:
    """Compiled code trusts the shapes, so an edited file must not reach it."""
    drops, aps, devices = arrays["serving"].shape
    own = {"budget_w": (aps,), "score": (methods,), "failed": (methods,)}
    own["power_w"] = methods, aps, devices  # type: ignore[assignment]
    if form is Streams:
        own[FORM_PREFIX + "interference"] = devices, devices  # type: ignore[assignment]
    by_rank = {2: (devices,), 3: (aps, devices), 4: (aps, devices, devices)}
    for name, array in arrays.items():
        is_as_written = array.dtype in (bool, np.int64, np.float64, np.complex128)
        if not is_as_written or array.shape != (drops, *own.get(name, by_rank[array.ndim])):
            raise ValueError(name)
