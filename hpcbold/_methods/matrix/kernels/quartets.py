"""Inserting and removing two pairs at once.

Some diagrams have no pair that they could do without: where H_loc moves electrons only in twos, and
Δ one by one, c†_a c_b c†_a c_b has a weight and c†_a c_b has none.
"""

import math

from hpcbold._methods.common.kernels.inverse import SMALLEST_RATIO
from hpcbold._methods.common.kernels.jit import inline, outline
from hpcbold._methods.common.kernels.random import (
    Lengths,
    below,
    draw_length,
    length_density,
    uniform,
)
from hpcbold._methods.matrix.kernels.bosons import factor_of_pair
from hpcbold._methods.matrix.kernels.lines import growth_ratio, is_full, rebuild, removal_ratio
from hpcbold._methods.matrix.kernels.pairs import (
    by_kind,
    chance_of_partner,
    partner_of,
    pick_in_slice,
    pick_partner,
)
from hpcbold._methods.matrix.kernels.state import TAIL, Diagram, Model, Scratch, channel_of
from hpcbold._methods.matrix.kernels.string import (
    add_node,
    drop_node,
    earlier_of,
    has_room,
    last_before,
    later_of,
    release,
    relink,
    unlink,
)
from hpcbold._methods.matrix.kernels.trace import accept_trace, trial_action
from hpcbold._types import Array

Quartet = tuple[int, int, int, int]  # the nodes of one pair, then those of the other


@inline
def _backward_over_forward(model: Model, diagram: Diagram, nodes: Quartet, inside: int) -> float:
    """Return the proposal ratio of an insertion that leaves so many operators in the slice."""
    ratio, lengths = 1.0, Lengths(model.length / model.scale)
    for first, second in (nodes[:2], nodes[2:]):
        length = diagram.nodes[second].time - diagram.nodes[first].time
        choices = 2 * len(model.channel_of) * (diagram.status.end - diagram.status.begin)
        ratio *= chance_of_partner(diagram, first, second) / inside
        ratio *= choices / length_density(lengths, length, model.beta)
    return ratio


@inline
def _span(diagram: Diagram, nodes: Quartet) -> tuple[int, int]:
    first, last = earlier_of(diagram, nodes[0], nodes[2]), later_of(diagram, nodes[1], nodes[3])
    return diagram.nodes[first].earlier, diagram.nodes[last].later


@outline
def _factor_of_bosons(model: Model, diagram: Diagram, nodes: Quartet) -> float:
    """Return the ratio of the factors with and without four operators that are in the string."""
    factor = factor_of_pair(model, diagram, nodes[0], nodes[1])
    unlink(diagram, nodes[0])
    unlink(diagram, nodes[1])
    factor *= factor_of_pair(model, diagram, nodes[2], nodes[3])
    relink(diagram, nodes[1])
    relink(diagram, nodes[0])
    return factor


@inline
def _rebuild(model: Model, diagram: Diagram, scratch: Scratch, nodes: Quartet) -> None:
    rebuild(model, diagram, scratch, channel_of(model, diagram, nodes[0]))
    rebuild(model, diagram, scratch, channel_of(model, diagram, nodes[2]))


@outline
def insert_two_pairs(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """Insert two pairs, each as `insert_pair` does, but with any of the 2F operators first.

        accept with min(1, |w′ / w| Π_pairs (r / n) × 2F δ / L(ℓ))

    The ratio of determinants is that of the 2 × 2 matrix of the ratios for one line.
    """
    status, added, count, inside = diagram.status, scratch.order, 0, diagram.status.inside
    time, operator = 0.0, 0
    while count < 4:
        if count % 2 == 0:
            time = status.begin + (status.end - status.begin) * uniform(rng)
            operator = below(rng, 2 * len(model.channel_of))
        else:
            time += draw_length(Lengths(model.length / model.scale), rng, model.beta)
            operator = partner_of(model, rng, operator)
        if time >= model.beta or is_full(diagram, model.channel_of[operator >> 1]):
            break
        earlier = last_before(diagram, diagram.in_slice[0], time)
        if not has_room(model, diagram, earlier, time):
            break
        added[count] = add_node(diagram, earlier, time, operator)
        diagram.nodes[added[count]].line = 0  # any but NO_LINE, until `rebuild` numbers them
        count, inside = count + 1, inside + (time < status.end)
    if count == 4:
        nodes = added[0], added[1], added[2], added[3]
        before, after = _span(diagram, nodes)
        action = trial_action(model, diagram, before, after)
        if action < math.inf:
            (a, b), (c, d) = by_kind(diagram, *nodes[:2]), by_kind(diagram, *nodes[2:])
            ratio = diagram.inverse.dtype.type(0)
            for sign, first, second in ((1, b, d), (-1, d, b)):
                one = growth_ratio(model, diagram, scratch, a, first)
                ratio += sign * one * growth_ratio(model, diagram, scratch, c, second)
            gain = abs(ratio) * _backward_over_forward(model, diagram, nodes, inside)
            gain *= _factor_of_bosons(model, diagram, nodes)
            if abs(ratio) > SMALLEST_RATIO and accept_trace(
                model, diagram, scratch, before, after, action, uniform(rng) / gain
            ):
                _rebuild(model, diagram, scratch, nodes)
                return True
    for i in range(count - 1, -1, -1):
        drop_node(diagram, added[i])
    return False


@outline
def remove_two_pairs(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """The acceptance ratio is 1 / that of `insert_two_pairs`."""
    first, third = pick_in_slice(diagram, rng), pick_in_slice(diagram, rng)
    if first == TAIL or third == TAIL:
        return False
    second, fourth = (
        pick_partner(model, diagram, rng, first)[0],
        pick_partner(model, diagram, rng, third)[0],
    )
    nodes = first, second, third, fourth
    for i in range(4):
        for j in range(i):
            if nodes[i] == nodes[j] or nodes[i] == TAIL:
                return False
    (a, b), (c, d) = by_kind(diagram, first, second), by_kind(diagram, third, fourth)
    ratio = removal_ratio(model, diagram, a, b) * removal_ratio(model, diagram, c, d)
    ratio -= removal_ratio(model, diagram, a, d) * removal_ratio(model, diagram, c, b)
    loss = _backward_over_forward(model, diagram, nodes, diagram.status.inside)
    loss *= _factor_of_bosons(model, diagram, nodes)
    before, after = _span(diagram, nodes)
    for node in nodes:
        unlink(diagram, node)
    action, least = trial_action(model, diagram, before, after), uniform(rng) * loss / abs(ratio)
    if action < math.inf and accept_trace(model, diagram, scratch, before, after, action, least):
        _rebuild(model, diagram, scratch, nodes)
        for node in nodes:
            release(diagram, node)
        return True
    for i in range(3, -1, -1):
        relink(diagram, nodes[i])
    return False
