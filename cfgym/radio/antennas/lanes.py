"""Arithmetic on a complex number in `LANES` fades at once, held in vector registers.

Numba vectorises only an innermost loop. For a matrix product in every fade that would be the loop
over the fades, which keeps each sum in memory and is five times slower. With this type the sums
stay in registers. It exists only in compiled code.

A *pack* is `Vectors` with `LANES` fades. `Packs` hold more fades, as packs along a first axis.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from cfgym.radio.antennas.vectors import Vectors
from cfgym.support.arrays import FloatArray, kernel, leaf

LANES = 4

Packs = FloatArray

Reals = Any
"""A real number in each lane. It supports +, − and *."""

Numbers = tuple[Reals, Reals]
"""The real and the imaginary parts."""

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _RealsType(types.Type):
    def __init__(self) -> None:
        super().__init__("cfgym_lanes")


_REALS = _RealsType()


@register_model(_RealsType)
class _RealsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typing(context: Any) -> Any:
        return lambda first, second: _REALS if first == second == _REALS else None

    @lower_builtin(operation, _REALS, _REALS)
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _filled(builder: Any, value: Any) -> Any:
    vector = ir.Constant(_VECTOR, None)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, cgutils.int32_t(lane))
    return vector


@intrinsic
def filled(typing: Any, value: Any) -> Any:
    """The same real number in every lane."""
    return _REALS(types.float64), lambda context, builder, _, values: _filled(builder, *values)


@intrinsic
def reciprocal_root(typing: Any, values: Any, least: Any) -> Any:
    """1 / √max(values, least)."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given, floor = arguments[0], _filled(builder, arguments[1])
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        largest = builder.select(builder.fcmp_ordered(">", given, floor), given, floor)
        return builder.fdiv(ir.Constant(_VECTOR, [1.0] * LANES), builder.call(root, [largest]))

    return _REALS(_REALS, types.float64), build


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _is_contiguous(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def _load(typing: Any, array: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return (_REALS(array, types.intp), build) if _is_contiguous(array) else None


@intrinsic
def _store(typing: Any, array: Any, offset: Any, reals: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)

    return (types.void(array, types.intp, _REALS), build) if _is_contiguous(array) else None


@leaf
def read(pack: Vectors, index: int, entry: int) -> Numbers:
    """One entry of a vector. As in all compiled code, no bound is checked."""
    offset = (index * pack.shape[1] + entry) * 2 * LANES
    return _load(pack, offset), _load(pack, offset + LANES)


@leaf
def write(pack: Vectors, index: int, entry: int, numbers: Numbers) -> None:
    offset = (index * pack.shape[1] + entry) * 2 * LANES
    _store(pack, offset, numbers[0])
    _store(pack, offset + LANES, numbers[1])


@leaf
def constant(value: complex) -> Numbers:
    return filled(value.real), filled(value.imag)


@leaf
def conjugate(numbers: Numbers) -> Numbers:
    return numbers[0], filled(0.0) - numbers[1]


@leaf
def plus_product(total: Numbers, first: Numbers, second: Numbers) -> Numbers:
    """total + first · second."""
    (a, b), (x, y) = first, second
    return total[0] + a * x - b * y, total[1] + a * y + b * x


@leaf
def plus_conjugate_product(total: Numbers, first: Numbers, second: Numbers) -> Numbers:
    """total + conj(first) · second."""
    (a, b), (x, y) = first, second
    return total[0] + a * x + b * y, total[1] + a * y - b * x


@leaf
def scaled_difference(first: Numbers, second: Numbers, factor: Reals) -> Numbers:
    """(first − second) · factor."""
    return (first[0] - second[0]) * factor, (first[1] - second[1]) * factor


def new_packs(count: int, size: int, fades: int) -> Packs:
    """Room for vectors in these fades. The last pack may have spare lanes, which are zero."""
    packs = np.empty((-(-fades // LANES), count, size, 2, LANES))
    packs[-1] = 0
    return packs


@kernel
def store_in_packs(vectors: Vectors, packs: Packs, first_entry: int) -> None:
    """Copy vectors into some of the entries of longer ones."""
    count, size, _, fades = vectors.shape
    whole, flat, out = fades // LANES, vectors.reshape(-1), packs.reshape(-1)
    for p in range(len(packs)):
        for k in range(count):
            for i in range(2 * size):
                source = (2 * k * size + i) * fades + p * LANES
                target = (2 * ((p * count + k) * packs.shape[2] + first_entry) + i) * LANES
                if p < whole:
                    _store(out, target, _load(flat, source))
                else:
                    for lane in range(fades - whole * LANES):
                        out[target + lane] = flat[source + lane]


def unpacked(packs: Packs, fades: int) -> Vectors:
    return np.moveaxis(packs, 0, 3).reshape(*packs.shape[1:4], -1)[..., :fades]
