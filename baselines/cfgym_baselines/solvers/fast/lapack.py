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
from numba.core.cgutils import alloca_once_value
from numba.extending import get_cython_function_address, intrinsic

from cfgym.support.arrays import FloatArray, inner, leaf

MIN_SIZE = 48
"""Below this many unknowns, a call costs more than the work."""


def _routine(library: str, name: str, arguments: str) -> Any:
    """A routine whose arguments point to integers or letters ("i"), or to floats ("f")."""
    add_symbol(f"cfgym_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    pointers = (types.CPointer(types.int64 if each == "i" else types.float64) for each in arguments)
    return types.ExternalFunction(f"cfgym_{name}", types.void(*pointers))


_dgemm = _routine("blas", "dgemm", "iiiiiffififfi")
_dsyrk = _routine("blas", "dsyrk", "iiiiffiffi")
_dpotrf = _routine("lapack", "dpotrf", "iifii")
_dpotrs = _routine("lapack", "dpotrs", "iiififii")
_PLAIN, _TRANSPOSED, _UPPER = b"NTU"


@intrinsic
def _address(typing_context: Any, number: Any) -> Any:
    """A pointer to a copy of a number, which lasts until the calling function returns."""

    def on_stack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return alloca_once_value(builder, arguments[0])

    return types.CPointer(number)(number), on_stack


@leaf
def add_products(
    left: FloatArray, right: FloatArray, depth: int, out: FloatArray, first_column: int
) -> None:
    """out[i, first_column + j] += left[i, :depth] · right[j, :depth], for rows of one length."""
    one, stride = _address(1.0), _address(left.shape[1])
    _dgemm(
        _address(_TRANSPOSED),
        _address(_PLAIN),
        _address(len(right)),
        _address(len(left)),
        _address(depth),
        one,
        right.ctypes,
        stride,
        left.ctypes,
        stride,
        one,
        out[0, first_column:].ctypes,
        _address(out.shape[1]),
    )


@inner
def column_products(matrix: FloatArray) -> FloatArray:
    """The lower triangle of matrixᵀ · matrix."""
    out = np.zeros((matrix.shape[1], matrix.shape[1]))
    n, terms, one = _address(len(out)), _address(len(matrix)), _address(1.0)
    _dsyrk(_address(_UPPER), _address(_PLAIN), n, terms, one, matrix.ctypes, n, one, out.ctypes, n)
    return out


@leaf
def solve_if_definite(lower: FloatArray, right: FloatArray) -> bool:
    """Solve a symmetric system in place, from its lower triangle, which is overwritten.

    `right` is one right-hand side, or a row for each. Returns False if the matrix is not positive
    definite.
    """
    is_definite = _factorise_large(lower)
    if is_definite:
        _substitute_large(lower, right)
    return is_definite


@leaf
def factorise(lower: FloatArray) -> bool:
    """Replace a lower triangle by a Cholesky factor for `substitute`, or return False.

    The matrix has as many unknowns as rows, and may have spare columns.
    """
    if len(lower) >= MIN_SIZE:
        return _factorise_large(lower)
    for j in range(len(lower)):
        pivot = lower[j, j]
        for t in range(j):
            pivot -= lower[j, t] * lower[j, t]
        if not pivot > 0:
            return False
        lower[j, j] = reciprocal = 1 / math.sqrt(pivot)
        for i in range(j + 1, len(lower)):
            total = lower[i, j]
            for t in range(j):
                total -= lower[i, t] * lower[j, t]
            lower[i, j] = total * reciprocal
    return True


@leaf
def substitute(factor: FloatArray, right: FloatArray) -> None:
    """Solve for one right-hand side in place, with a factor from `factorise`."""
    if len(factor) >= MIN_SIZE:
        _substitute_large(factor, right)
        return
    for i in range(len(factor)):
        total = right[i]
        for t in range(i):
            total -= factor[i, t] * right[t]
        right[i] = total * factor[i, i]
    for i in range(len(factor) - 1, -1, -1):
        right[i] = found = right[i] * factor[i, i]
        for t in range(i):
            right[t] -= factor[i, t] * found


@leaf
def _factorise_large(lower: FloatArray) -> bool:
    fault = _address(0)
    _dpotrf(_address(_UPPER), _address(len(lower)), lower.ctypes, _address(lower.shape[1]), fault)
    return fault[0] == 0


@leaf
def _substitute_large(factor: FloatArray, right: FloatArray) -> None:
    n, stride = _address(len(factor)), _address(factor.shape[1])
    sides = _address(right.size // len(factor))
    _dpotrs(_address(_UPPER), n, sides, factor.ctypes, stride, right.ctypes, n, _address(0))
