"""The moves of operators that have lines. Each begins in the present slice of time.

A *pair* is an operator and a later one of the other kind, in the same channel. `state.py` defines
the weight w, and `walk.py` the slices. The test u < acceptance ratio is solved for the ratio of the
traces, which must reach `least`, so that a bound can reject before any matrix is multiplied.
"""

import math

from hpcbold._methods.common.kernels.inverse import SMALLEST_RATIO
from hpcbold._methods.common.kernels.jit import inline
from hpcbold._methods.common.kernels.random import (
    Lengths,
    below,
    draw_length,
    draw_step,
    length_density,
    uniform,
)
from hpcbold._methods.common.kernels.tally import Tally
from hpcbold._methods.matrix.kernels.bosons import factor_of_pair
from hpcbold._methods.matrix.kernels.lines import (
    add_line,
    drop_line,
    growth_ratio,
    is_full,
    removal_ratio,
    replace_end,
    replacement_ratio,
    without_own_line,
)
from hpcbold._methods.matrix.kernels.state import (
    NO_LINE,
    TAIL,
    Diagram,
    Model,
    Scratch,
    channel_of,
    kind_of,
)
from hpcbold._methods.matrix.kernels.string import (
    add_node,
    drop_node,
    earlier_of,
    has_room,
    last_before,
    last_in_slice_before,
    later_of,
    release,
    relink,
    unlink,
)
from hpcbold._methods.matrix.kernels.trace import accept_trace, trial_action
from hpcbold._model.fock import CREATE
from hpcbold._types import Array

#: A removal passes over a possible partner this often. The nearest is nearly always the best.
_PASS_OVER = 0.06
#: In a channel of several flavors, a partner's is drawn anew this often, and is else the same.
_OTHER_FLAVOR = 0.85


@inline
def partner_of(model: Model, rng: Array, operator: int) -> int:
    """Draw an operator of the other kind. The reverse move draws alike, so its chance cancels."""
    members = model.in_channel[operator >> 1]
    if members[0] == 1 or uniform(rng) > _OTHER_FLAVOR:
        return operator ^ 1
    return 2 * members[1 + below(rng, members[0])] + 1 - (operator & 1)


@inline
def pick_in_slice(diagram: Diagram, rng: Array) -> int:
    """Return one of the slice's operators, or TAIL if there is none or it has no line."""
    if diagram.status.inside == 0:
        return TAIL
    node = diagram.in_slice[1 + below(rng, diagram.status.inside)]
    return TAIL if diagram.nodes[node].line == NO_LINE else node


@inline
def pick_partner(model: Model, diagram: Diagram, rng: Array, first: int) -> tuple[int, float]:
    """Return the second operator of a pair to remove, or TAIL; and `chance_of_partner`."""
    nodes, node, chance = diagram.nodes, diagram.nodes[first].later + 0, 1 - _PASS_OVER
    if first == TAIL:
        return TAIL, chance
    wanted = partner_of(model, rng, nodes[first].operator)
    while node != TAIL:
        if nodes[node].operator == wanted and nodes[node].line != NO_LINE:
            if uniform(rng) > _PASS_OVER:
                break
            chance *= _PASS_OVER
        node = nodes[node].later
    return node, chance


@inline
def chance_of_partner(diagram: Diagram, first: int, second: int) -> float:
    """Return the probability that `pick_partner`, looking for such an operator, takes `second`."""
    nodes, node, chance = diagram.nodes, diagram.nodes[first].later, 1 - _PASS_OVER
    while node != second:
        if nodes[node].operator == nodes[second].operator and nodes[node].line != NO_LINE:
            chance *= _PASS_OVER
        node = nodes[node].later
    return chance


@inline
def by_kind(diagram: Diagram, first: int, second: int) -> tuple[int, int]:
    """Return the creator and the annihilator of a pair."""
    return (first, second) if kind_of(diagram, first) == CREATE else (second, first)


@inline
def _density(model: Model, diagram: Diagram, first: int, second: int) -> float:
    """Return the density, in both times, with which `insert_pair` proposes this pair."""
    own, status = diagram.nodes[first], diagram.status
    link = model.links[diagram.nodes[own.earlier].block, own.operator]
    lengths, length = Lengths(link.length / model.scale), diagram.nodes[second].time - own.time
    return link.share * length_density(lengths, length, model.beta) / (status.end - status.begin)


@inline
def insert_pair(model: Model, diagram: Diagram, scratch: Scratch, tally: Tally, rng: Array) -> bool:
    """Insert two operators and a line. `remove_pair` is the reverse.

    The first time is uniform in the slice, of width δ. The first operator is one that the block
    there allows, with the probability p, and the length ℓ has the density L(ℓ). Both follow the
    energy that the operator costs. The reverse picks the first among the n operators that are then
    in the slice. It passes over each possible partner with the probability q = `_PASS_OVER`, and so
    finds the second with r = (1 − q) q^(those passed). Both moves draw the second's flavor alike.

        accept with min(1, |w′ / w| × (r / n) × δ / (p L(ℓ)))
    """
    nodes, status = diagram.nodes, diagram.status
    begin = status.begin + (status.end - status.begin) * uniform(rng)
    before = last_in_slice_before(diagram, begin)
    operator = model.menus[nodes[before].block, below(rng, model.menus.shape[1])]
    lengths = Lengths(model.links[nodes[before].block, operator].length / model.scale)
    end = begin + draw_length(lengths, rng, model.beta)
    if not (end < model.beta and has_room(model, diagram, before, begin)):
        return False
    first = add_node(diagram, before, begin, operator)
    earlier = last_before(diagram, first, end)
    fits = has_room(model, diagram, earlier, end)
    second = add_node(diagram, earlier, end, partner_of(model, rng, operator))
    after = nodes[second].later
    action = trial_action(model, diagram, before, after) if fits else math.inf
    if is_full(diagram, channel_of(model, diagram, first)):
        tally.totals.refused += 1
    elif action < math.inf:
        creator, annihilator = by_kind(diagram, first, second)
        ratio = growth_ratio(model, diagram, scratch, creator, annihilator)
        backward = chance_of_partner(diagram, first, second) / (
            status.inside + 1 + (end < status.end)
        )
        least = uniform(rng) * _density(model, diagram, first, second) / (backward * abs(ratio))
        least /= factor_of_pair(model, diagram, first, second)
        if abs(ratio) > SMALLEST_RATIO and accept_trace(
            model, diagram, scratch, before, after, action, least
        ):
            add_line(model, diagram, scratch, creator, annihilator, ratio)
            return True
    drop_node(diagram, second)
    drop_node(diagram, first)
    return False


@inline
def remove_pair(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """Remove two operators and a line. The acceptance ratio is 1 / that of `insert_pair`."""
    first = pick_in_slice(diagram, rng)
    second, chance = pick_partner(model, diagram, rng, first)
    if second == TAIL:
        return False
    creator, annihilator = by_kind(diagram, first, second)
    forward = chance / diagram.status.inside
    backward = _density(model, diagram, first, second)
    ratio = removal_ratio(model, diagram, creator, annihilator)
    least = uniform(rng) * forward / (backward * abs(ratio))
    least *= factor_of_pair(model, diagram, first, second)
    before, after = diagram.nodes[first].earlier, diagram.nodes[second].later
    unlink(diagram, first)
    unlink(diagram, second)
    action = trial_action(model, diagram, before, after)
    if action < math.inf and accept_trace(model, diagram, scratch, before, after, action, least):
        drop_line(model, diagram, scratch, creator, annihilator)
        release(diagram, first)
        release(diagram, second)
        return True
    relink(diagram, second)
    relink(diagram, first)
    return False


@inline
def shift_end(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """Move an operator within the slice, and perhaps give it another flavor of its channel.

    The proposal is symmetric: accept with min(1, |w′ / w|).
    """
    nodes, status, old = diagram.nodes, diagram.status, pick_in_slice(diagram, rng)
    if old == TAIL:
        return False
    width = status.end - status.begin
    time = nodes[old].time + draw_step(Lengths(model.length / model.scale), rng, width)
    time += width * ((time < status.begin) - (time >= status.end))  # the slice as a ring
    unlink(diagram, old)
    earlier = last_before(diagram, nodes[old].earlier, time)
    before = earlier_of(diagram, earlier, nodes[old].earlier)
    after = later_of(diagram, nodes[earlier].later, nodes[old].later)
    fits = has_room(model, diagram, earlier, time)
    new = add_node(diagram, earlier, time, partner_of(model, rng, nodes[old].operator) ^ 1)
    action = trial_action(model, diagram, before, after) if fits else math.inf
    if action < math.inf:
        ratio = replacement_ratio(model, diagram, scratch, old, new)
        gain = abs(ratio) * factor_of_pair(model, diagram, new, old)
        if abs(ratio) > SMALLEST_RATIO and accept_trace(
            model, diagram, scratch, before, after, action, uniform(rng) / gain
        ):
            replace_end(model, diagram, scratch, old, new, ratio)
            release(diagram, old)
            return True
    drop_node(diagram, new)
    relink(diagram, old)
    return False


@inline
def _relabel(diagram: Diagram, first: int, second: int, operators: tuple[int, int]) -> None:
    diagram.nodes[first].operator, diagram.nodes[second].operator = operators


@inline
def change_flavor(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """Give both operators of a pair other flavors.

    Where the charge is hard to change, this is how spins and orbitals flip. It also leads from
    c†_a c_b to c†_b c_a, where H_loc forbids the step between. The move is its own reverse, and
    finds the pair with the probability r before and r′ after:

        accept with min(1, |w′ / w| r′ / r)
    """
    nodes, first = diagram.nodes, pick_in_slice(diagram, rng)
    second, chance = pick_partner(model, diagram, rng, first)
    if second == TAIL:
        return False
    old, flavors = (nodes[first].operator + 0, nodes[second].operator + 0), len(model.channel_of)
    operator = (old[0] + 2 + 2 * below(rng, flavors - 1)) % (2 * flavors)
    new, channel = (operator, partner_of(model, rng, operator)), model.channel_of[operator >> 1]
    creator, annihilator = by_kind(diagram, first, second)
    stays, without = (
        channel == channel_of(model, diagram, first),
        removal_ratio(model, diagram, creator, annihilator),
    )
    if is_full(diagram, channel) or not abs(without) > SMALLEST_RATIO:
        return False
    before, after = nodes[first].earlier, nodes[second].later
    _relabel(diagram, first, second, new)
    action = trial_action(model, diagram, before, after)
    if action < math.inf:
        growth = growth_ratio(model, diagram, scratch, creator, annihilator)
        if stays:
            growth += without_own_line(diagram, scratch, channel, creator, annihilator) / without
        gain = abs(growth * without) * chance_of_partner(diagram, first, second) / chance
        if abs(growth) > SMALLEST_RATIO and accept_trace(
            model, diagram, scratch, before, after, action, uniform(rng) / gain
        ):
            _relabel(diagram, first, second, old)
            drop_line(model, diagram, scratch, creator, annihilator)
            _relabel(diagram, first, second, new)
            if stays:
                growth = growth_ratio(model, diagram, scratch, creator, annihilator)
            add_line(model, diagram, scratch, creator, annihilator, growth)
            return True
    _relabel(diagram, first, second, old)
    return False
