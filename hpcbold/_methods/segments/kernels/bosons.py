"""The sums over the operators that `kernels.retardation` needs."""

from hpcbold._methods.common.kernels.jit import inline, outline
from hpcbold._methods.common.kernels.retardation import charge_of, exponent, has_bosons, slope
from hpcbold._methods.common.kernels.tables import Table
from hpcbold._methods.segments.kernels.state import Model, Segments, kind_at
from hpcbold._types import Array


@outline
def _summed(table: Table, flavors: Array, times: Array, time: float, is_slope: bool) -> float:
    """Return Σ_j s_j K(|τ − τ_j|) over all operators, or its derivative."""
    total = 0.0
    for flavor in range(len(flavors)):
        for i in range(flavors[flavor].count):
            other = times[flavor, i]
            term = slope(table, time, other) if is_slope else exponent(table, time, other)
            total += charge_of(kind_at(flavors[flavor], i)) * term
    return total


@inline
def gain_of_arc(model: Model, segments: Segments, start: float, end: float) -> float:
    """Return the change of the exponent if the charge +1 is put at `start`, and −1 at `end`.

    That also removes a c from `start` and a c† from `end`, or moves an operator.
    """
    table = model.retardation
    if not has_bosons(table):
        return 0.0
    at_start = _summed(table, segments.flavors, segments.times, start, False)
    at_end = _summed(table, segments.flavors, segments.times, end, False)
    return model.scale * (at_start - at_end - exponent(table, start, end))


@inline
def whole_exponent(model: Model, segments: Segments) -> float:
    total, flavors, times = 0.0, segments.flavors, segments.times
    for flavor in range(len(flavors) if has_bosons(model.retardation) else 0):
        for i in range(flavors[flavor].count):
            others = _summed(model.retardation, flavors, times, times[flavor, i], False)
            total += charge_of(kind_at(flavors[flavor], i)) * others
    return model.scale * total / 2


@inline
def field_at(model: Model, segments: Segments, time: float) -> float:
    """Return what the bosons add to q / c, besides their static part of the couplings."""
    table = model.retardation
    return model.level_shift + _summed(table, segments.flavors, segments.times, time, True)
