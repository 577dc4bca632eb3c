"""The sums over the string that `kernels.retardation` needs."""

import math

from hpcbold._methods.common.kernels.jit import inline, outline
from hpcbold._methods.common.kernels.retardation import charge_of, exponent, has_bosons, slope
from hpcbold._methods.matrix.kernels.state import HEAD, PROBE, TAIL, Diagram, Model, kind_of


@inline
def _charge(diagram: Diagram, node: int) -> int:
    return 0 if diagram.nodes[node].operator == PROBE else charge_of(kind_of(diagram, node))


@outline
def _summed(model: Model, diagram: Diagram, time: float, is_slope: bool) -> float:
    """Return Σ_j s_j K(|τ − τ_j|) over the string, or its derivative."""
    total, node, table = 0.0, diagram.nodes[HEAD].later, model.retardation
    while node != TAIL:
        other = diagram.nodes[node].time
        term = slope(table, time, other) if is_slope else exponent(table, time, other)
        total, node = total + _charge(diagram, node) * term, diagram.nodes[node].later
    return total


@outline
def _gain(model: Model, diagram: Diagram, first: int, second: int, charge: int) -> float:
    """Return the exponent that the string would lose with ∓`charge` put at two nodes' times."""
    one, other = diagram.nodes[first].time, diagram.nodes[second].time
    change = _summed(model, diagram, one, False) - _summed(model, diagram, other, False)
    return model.scale * (charge * change + charge**2 * exponent(model.retardation, one, other))


@inline
def factor_of_pair(model: Model, diagram: Diagram, first: int, second: int) -> float:
    """Return the ratio of the factors with and without a pair, while it is in the string.

    An operator that has moved counts as the pair of its new node and its unlinked old one.
    """
    if not has_bosons(model.retardation):
        return 1.0
    return math.exp(_gain(model, diagram, first, second, _charge(diagram, first)))


@outline
def whole_exponent(model: Model, diagram: Diagram) -> float:
    total, node = 0.0, diagram.nodes[HEAD].later if has_bosons(model.retardation) else TAIL
    while node != TAIL:
        total += _charge(diagram, node) * _summed(model, diagram, diagram.nodes[node].time, False)
        node = diagram.nodes[node].later
    return model.scale * total / 2


@inline
def field_at(model: Model, diagram: Diagram, node: int) -> float:
    """Return what the bosons add to [c, H] / c, besides their static part of H_loc."""
    if not has_bosons(model.retardation):
        return 0.0
    return _summed(model, diagram, diagram.nodes[node].time, True)
