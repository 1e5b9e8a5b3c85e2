"""SciPy's BLAS and LAPACK, called directly.

Numba's own wrappers take seconds to compile, and report a failed factorisation by raising.
Matrices here are stored by rows, so Fortran sees each transposed.

SciPy may be built for integers of 32 or of 64 bits. Those here have 64, and on a little-endian
machine, such as x86 or ARM, the first half of one is the same number in 32.
"""

import math
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from cfgym.support.arrays import FloatArray, inner, leaf

MIN_SIZE = 48
"""Below this many unknowns, a call costs more than the work."""


def _routine(library: str, name: str, arguments: int) -> Any:
    add_symbol(f"cfgym_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"cfgym_{name}", types.void(*[types.voidptr] * arguments))


_dgemm = _routine("blas", "dgemm", 13)
_dsyrk = _routine("blas", "dsyrk", 10)
_dpotrf = _routine("lapack", "dpotrf", 5)
_dpotrs = _routine("lapack", "dpotrs", 8)
_PLAIN, _TRANSPOSED, _UPPER = (np.frombuffer(letter, np.uint8) for letter in (b"N", b"T", b"U"))
_ONE = np.ones(1)


@inner
def add_products(
    left: FloatArray, right: FloatArray, depth: int, out: FloatArray, first_column: int
) -> None:
    """out[i, first_column + j] += left[i, :depth] · right[j, :depth], for rows of one length."""
    sizes = np.empty(5, np.int64)
    sizes[0], sizes[1], sizes[2] = len(right), len(left), depth
    sizes[3], sizes[4] = left.shape[1], out.shape[1]
    columns, rows, terms = sizes[0:].ctypes, sizes[1:].ctypes, sizes[2:].ctypes
    stride, one = sizes[3:].ctypes, _ONE.ctypes
    factors = one, right.ctypes, stride, left.ctypes, stride
    result = one, out[0, first_column:].ctypes, sizes[4:].ctypes
    _dgemm(_TRANSPOSED.ctypes, _PLAIN.ctypes, columns, rows, terms, *(factors + result))


@inner
def column_products(matrix: FloatArray) -> FloatArray:
    """The lower triangle of matrixᵀ · matrix."""
    sizes, out = np.empty(2, np.int64), np.zeros((matrix.shape[1], matrix.shape[1]))
    sizes[0], sizes[1] = matrix.shape[1], len(matrix)
    n, terms, one = sizes[0:].ctypes, sizes[1:].ctypes, _ONE.ctypes
    _dsyrk(_UPPER.ctypes, _PLAIN.ctypes, n, terms, one, matrix.ctypes, n, one, out.ctypes, n)
    return out


@inner
def solve_if_definite(lower: FloatArray, right: FloatArray) -> bool:
    """Solve a symmetric system in place, from its lower triangle, which is overwritten.

    `right` is one right-hand side, or a row for each. Returns False if the matrix is not positive
    definite.
    """
    sizes, fault = np.empty(2, np.int64), np.zeros(1, np.int64)
    sizes[0], sizes[1] = len(lower), right.size // len(lower)
    n, sides, upper = sizes[0:].ctypes, sizes[1:].ctypes, _UPPER.ctypes
    _dpotrf(upper, n, lower.ctypes, n, fault.ctypes)
    if fault[0] == 0:
        _dpotrs(upper, n, sides, lower.ctypes, n, right.ctypes, n, fault.ctypes)
    return fault[0] == 0


@inner
def solve_definite(lower: FloatArray, right: FloatArray) -> bool:
    """`solve_if_definite` for one right-hand side, without LAPACK where that is quicker."""
    return solve_if_definite(lower, right) if len(right) >= MIN_SIZE else _solve_small(lower, right)


@leaf
def _solve_small(factor: FloatArray, out: FloatArray) -> bool:
    """Like `solve_if_definite`, for small systems. The factor's diagonal holds reciprocals."""
    size = len(out)
    for j in range(size):
        pivot = factor[j, j]
        for t in range(j):
            pivot -= factor[j, t] * factor[j, t]
            out[j] -= factor[j, t] * out[t]
        if not pivot > 0:
            return False
        factor[j, j] = inverse = 1 / math.sqrt(pivot)
        out[j] *= inverse
        for i in range(j + 1, size):
            total = factor[i, j]
            for t in range(j):
                total -= factor[i, t] * factor[j, t]
            factor[i, j] = total * inverse
    for i in range(size - 1, -1, -1):
        out[i] *= factor[i, i]
        for t in range(i):
            out[t] -= factor[i, t] * out[i]
    return True
