"""Arithmetic on four numbers at once, real or complex.

The vectors of these chains have from one to some tens of entries. A compiler leaves such short
loops alone, and then mispredicts where each ends. So the vectors are padded with zeros to whole
*quads*, which the processor adds and multiplies in one instruction. Kernels use

    load(array, i), store(array, i, q)      the entries i … i + 3 of a contiguous array
    spread(x)                               four times x
    a + b, a − b, a * b                     entry by entry; one of the two may be a number
    conjugate(q), total(q), moduli(q)       the last is |Re| + |Im|
    decay(q)                                exp(−q), for a real q ≥ 0
    root(q), floor(q), if_less(a, b, x, y)  for real quads
    gather(array, places, offset)           array[places + offset], and the entries after those

The rest of this file tells numba how to write these as LLVM's vector instructions, which exist for
every processor. A complex quad is 8 floats, with real and imaginary parts alternating.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

QUAD = 4
Quad: TypeAlias = Any
#: `decay` gives 0 beyond this, well before the slow numbers below 1e-308 begin.
_LONGEST_DECAY = 600.0
#: The terms of exp's series, which are good to 2e-13 after the powers of 2 have been split off.
_EXP_TERMS = 11

_FLOAT, _LANE, _WORD = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_FUSED = ("contract",)


def padded(count: Any) -> Any:
    """Round up to whole quads."""
    return -(-count // QUAD) * QUAD


class _Quad(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.floats = dtype, QUAD * (2 if isinstance(dtype, types.Complex) else 1)
        super().__init__(f"Quad({dtype})")


@register_model(_Quad)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, quad: _Quad) -> None:
        super().__init__(manager, quad, ir.VectorType(_FLOAT, quad.floats))


def _constant(values: list[Any], element: Any = _FLOAT) -> Any:
    return ir.Constant(ir.VectorType(element, len(values)), values)


def _lanes(builder: Any, vector: Any, which: Any) -> Any:
    """Return some lanes of a vector. Those past its end are 0."""
    return builder.shuffle_vector(vector, vector.type(None), _constant(list(which), _LANE))


def _call(builder: Any, name: str, vector: Any) -> Any:
    signature = ir.FunctionType(vector.type, [vector.type])
    name = f"llvm.{name}.v{vector.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [vector])


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(start, context.get_value_type(_Quad(kind.dtype)).as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def write(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8)

    return _Quad(array.dtype)(array, types.intp), write


@intrinsic
def store(_: Any, array: Any, index: Any, quad: Any) -> Any:
    def write(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)

    return types.void(array, types.intp, _Quad(array.dtype)), write


@intrinsic
def spread(_: Any, number: Any) -> Any:
    is_complex = isinstance(number, types.Complex)

    def write(_: Any, builder: Any, __: Any, args: Any) -> Any:
        parts = [builder.extract_value(args[0], i) for i in range(2)] if is_complex else args
        vector = ir.VectorType(_FLOAT, len(parts))(None)
        for lane, part in enumerate(parts):
            vector = builder.insert_element(vector, part, _LANE(lane))
        return _lanes(builder, vector, list(range(len(parts))) * QUAD)

    dtype = types.complex128 if is_complex else types.float64
    return _Quad(dtype)(dtype), write


@intrinsic
def conjugate(_: Any, quad: Any) -> Any:
    def write(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return args[0] if quad.floats == QUAD else builder.fmul(args[0], _constant([1, -1] * QUAD))

    return quad(quad), write


def _fold(builder: Any, vector: Any, count: int) -> list[Any]:
    """Add the halves of a vector until `count` floats are left."""
    while (half := vector.type.count // 2) >= count:
        low, high = (_lanes(builder, vector, range(i, i + half)) for i in (0, half))
        vector = builder.fadd(low, high)
    return [builder.extract_element(vector, _LANE(lane)) for lane in range(count)]


@intrinsic
def total(_: Any, quad: Any) -> Any:
    def write(_: Any, builder: Any, __: Any, args: Any) -> Any:
        parts = _fold(builder, args[0], quad.floats // QUAD)
        return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)

    return quad.dtype(quad), write


@intrinsic
def moduli(_: Any, quad: Any) -> Any:
    def write(_: Any, builder: Any, __: Any, args: Any) -> Any:
        sizes = _call(builder, "fabs", args[0])
        if quad.floats == QUAD:
            return sizes
        return builder.fadd(*(_lanes(builder, sizes, range(i, 2 * QUAD, 2)) for i in (0, 1)))

    return _Quad(types.float64)(quad), write


@intrinsic
def decay(_: Any, quad: Any) -> Any:
    """exp(−x) = 2ⁿ exp(r), with a whole number n that makes |r| ≤ ½ log 2."""

    def write(_: Any, builder: Any, __: Any, args: Any) -> Any:
        def all_of(value: float) -> Any:
            return _constant([value] * QUAD)

        def times_plus(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=_FUSED), c, flags=_FUSED)

        x, words = args[0], ir.VectorType(_WORD, QUAD)
        # Adding 1.5 × 2⁵² rounds to n, and leaves the exponent of 2ⁿ in the last bits.
        rounder = all_of(1.5 * 2**52 + 1023)
        rounded = times_plus(x, all_of(-1 / math.log(2)), rounder)
        r = times_plus(builder.fsub(rounded, rounder), all_of(-math.log(2)), builder.fneg(x))
        terms = [all_of(1 / math.factorial(power)) for power in range(_EXP_TERMS)]
        while len(terms) > 1:  # Estrin's scheme, whose products need not wait for each other
            pairs = zip(terms[::2], terms[1::2], strict=False)
            terms = [times_plus(odd, r, even) for even, odd in pairs] + terms[len(terms) & ~1 :]
            r = builder.fmul(r, r)
        power = builder.shl(builder.bitcast(rounded, words), _constant([52] * QUAD, _WORD))
        value = builder.fmul(terms[0], builder.bitcast(power, x.type))
        in_range = builder.fcmp_ordered("<", x, all_of(_LONGEST_DECAY))
        return builder.select(in_range, value, all_of(0.0))

    return quad(quad), write


@intrinsic
def root(_: Any, quad: Any) -> Any:
    """Return √|q|."""

    def write(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return _call(builder, "sqrt", _call(builder, "fabs", args[0]))

    return quad(quad), write


@intrinsic
def floor(_: Any, quad: Any) -> Any:
    return quad(quad), lambda _, builder, __, args: _call(builder, "floor", args[0])


@intrinsic
def if_less(_: Any, a: Any, b: Any, x: Any, y: Any) -> Any:
    def write(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args[:2]), *args[2:])

    return a(a, a, a, a), write


@intrinsic
def gather(_: Any, array: Any, places: Any, offset: Any) -> Any:
    quad = _Quad(array.dtype)
    both = 2 * quad.floats // QUAD  # the floats in two neighbouring entries

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole, pairs = builder.fptosi(args[1], ir.VectorType(_LANE, QUAD)), []
        for lane in range(QUAD):
            place = builder.zext(builder.extract_element(whole, _LANE(lane)), _WORD)
            at = _address(context, builder, array, args[0], builder.add(place, args[2]))
            at = builder.bitcast(at, ir.VectorType(_FLOAT, both).as_pointer())
            pairs.append(builder.load(at, align=8))
        joined = _constant(list(range(2 * both)), _LANE)
        halves = [builder.shuffle_vector(*pairs[i : i + 2], joined) for i in (0, 2)]
        lanes = [[x for x in range(QUAD * both) if x % both // (both // 2) == i] for i in (0, 1)]
        quads = [builder.shuffle_vector(*halves, _constant(each, _LANE)) for each in lanes]
        return context.make_tuple(builder, signature.return_type, quads)

    return types.UniTuple(quad, 2)(array, places, types.intp), write


def _sum_or_difference(name: str) -> Callable[..., Any]:
    def write(builder: Any, a: Any, b: Any) -> Any:
        if a.type != b.type:
            widened = [lane // 2 if lane % 2 == 0 else QUAD for lane in range(2 * QUAD)]
            a, b = (_lanes(builder, x, widened) if x.type.count == QUAD else x for x in (a, b))
        return getattr(builder, name)(a, b, flags=_FUSED)

    return write


def _product(builder: Any, a: Any, b: Any) -> Any:
    lanes = range(2 * QUAD)
    if a.type != b.type:
        twice = [lane // 2 for lane in lanes]
        a, b = (_lanes(builder, x, twice) if x.type.count == QUAD else x for x in (a, b))
    elif a.type.count > QUAD:
        real, imaginary = (_lanes(builder, a, [lane & ~1 | i for lane in lanes]) for i in (0, 1))
        swapped = _lanes(builder, b, [lane ^ 1 for lane in lanes])
        times_i = builder.fmul(swapped, _constant([-1, 1] * QUAD))
        parts = (builder.fmul(*xy, flags=_FUSED) for xy in [(real, b), (imaginary, times_i)])
        return builder.fadd(*parts, flags=_FUSED)
    return builder.fmul(a, b, flags=_FUSED)


def _define(symbols: tuple[Any, ...], instructions: Callable[..., Any]) -> None:
    @intrinsic
    def of_quads(_: Any, a: Any, b: Any) -> Any:
        wider = a if a.floats > b.floats else b
        return wider(a, b), lambda _, builder, __, args: instructions(builder, *args)

    def implementation(a, b):  # type: ignore[no-untyped-def]  # numba compares the signatures
        if isinstance(a, _Quad) and isinstance(b, _Quad):
            return lambda a, b: of_quads(a, b)
        if isinstance(a, _Quad) and isinstance(b, types.Number):
            return lambda a, b: of_quads(a, spread(b))
        if isinstance(a, types.Number) and isinstance(b, _Quad):
            return lambda a, b: of_quads(spread(a), b)
        return None

    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True, "_nrt": False})(implementation)


_define((operator.add, operator.iadd), _sum_or_difference("fadd"))
_define((operator.sub, operator.isub), _sum_or_difference("fsub"))
_define((operator.mul, operator.imul), _product)
