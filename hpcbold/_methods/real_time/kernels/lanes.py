"""Sixteen complex numbers at a time, in single precision, held in vector registers.

A *slot* of a float32 array is 16 real parts and then 16 imaginary parts. The sum over diagrams
does the same arithmetic for every set of times, so it gives each set one lane. Its rounding, near
1e-7 of a term, lies far below its noise.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from hpcbold._methods.common.kernels.jit import inline
from hpcbold._types import Array

LANES = 16
SLOT = 2 * LANES

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_FUSED = ("contract",)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _PAIR)


_LANES = _Lanes()


def new_slots(count: int) -> Array:
    """Return zeroed slots, each of which begins on a cache line."""
    spare = np.zeros(count * SLOT + LANES, np.float32)
    first = -spare.ctypes.data % 64 // spare.itemsize
    return spare[first : first + count * SLOT]


def _parts(builder: Any, pair: Any) -> list[Any]:
    return [builder.extract_value(pair, part) for part in (0, 1)]


def _pair(builder: Any, real: Any, imaginary: Any) -> Any:
    return builder.insert_value(builder.insert_value(_PAIR(None), real, 0), imaginary, 1)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _plus_product(builder: Any, total: Any, a: Any, b: Any) -> Any:
    return builder.fadd(total, builder.fmul(a, b, flags=_FUSED), flags=_FUSED)


@intrinsic
def zero(typing: Any) -> Any:
    return _LANES(), lambda context, builder, signature, arguments: _PAIR(None)


@intrinsic
def load_parts(typing: Any, array: Any, real: Any, imaginary: Any) -> Any:
    """Return the numbers whose real and imaginary parts begin at two indices."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = (_pointer(context, builder, array, arguments[0], i) for i in arguments[1:])
        return _pair(builder, *(builder.load(one, align=4) for one in pointers))

    return _LANES(array, types.intp, types.intp), build


@intrinsic
def _store_parts(typing: Any, array: Any, real: Any, imaginary: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for index, part in zip(arguments[1:3], _parts(builder, arguments[3]), strict=True):
            builder.store(part, _pointer(context, builder, array, arguments[0], index), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, _LANES), build


@intrinsic
def add_product(typing: Any, total: Any, a: Any, b: Any) -> Any:
    """Return total + a b."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (re, im), (a_re, a_im), (b_re, b_im) = (_parts(builder, one) for one in arguments)
        re = _plus_product(builder, re, a_re, b_re)
        re = builder.fsub(re, builder.fmul(a_im, b_im, flags=_FUSED), flags=_FUSED)
        im = _plus_product(builder, _plus_product(builder, im, a_re, b_im), a_im, b_re)
        return _pair(builder, re, im)

    return _LANES(_LANES, _LANES, _LANES), build


@intrinsic
def add_scaled(typing: Any, total: Any, factor: Any, a: Any) -> Any:
    """Return total + factor × a, for one real factor."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[1], ir.IntType(32)(0))
        spread = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        pairs = zip(_parts(builder, arguments[0]), _parts(builder, arguments[2]), strict=True)
        return _pair(builder, *(_plus_product(builder, old, spread, new) for old, new in pairs))

    return _LANES(_LANES, types.float32, _LANES), build


@inline
def load(array: Array, slot: int) -> Any:
    return load_parts(array, SLOT * slot, SLOT * slot + LANES)


@inline
def store(array: Array, slot: int, value: Any) -> None:
    _store_parts(array, SLOT * slot, SLOT * slot + LANES, value)


@inline
def lane_of(array: Array, slot: int, lane: int) -> complex:
    at = np.uint64(SLOT * slot + lane)  # unsigned, so that numba does not test for a negative index
    return complex(array[at], array[at + np.uint64(LANES)])


@inline
def set_lane(array: Array, slot: int, lane: int, real: float, imaginary: float) -> None:
    at = np.uint64(SLOT * slot + lane)
    array[at], array[at + np.uint64(LANES)] = real, imaginary
