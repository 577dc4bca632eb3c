"""The moves of the worm, c_a(e) c†_b(s) without a line, whose weight has the factor η_ab(e − s).

They are made between two sweeps, anywhere in time.
"""

import math

from hpcbold._methods.common.kernels.inverse import SMALLEST_RATIO
from hpcbold._methods.common.kernels.jit import inline, outline
from hpcbold._methods.common.kernels.random import (
    Lengths,
    below,
    draw_length,
    draw_step,
    length_density,
    uniform,
)
from hpcbold._methods.matrix.kernels.bosons import factor_of_pair
from hpcbold._methods.matrix.kernels.lines import (
    add_line,
    drop_line,
    growth_ratio,
    is_full,
    removal_ratio,
    replace_end,
    replacement_ratio,
)
from hpcbold._methods.matrix.kernels.pairs import by_kind
from hpcbold._methods.matrix.kernels.state import (
    HEAD,
    IN_Z,
    WITH_WORM,
    Diagram,
    Model,
    Scratch,
    channel_of,
    eta_of,
    flavor_of,
)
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
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._types import Array

#: The worm's times are drawn uniformly this often, since η makes up for the decay of its weight.
_UNIFORM = 0.4
#: A shift draws its flavor anew this often.
_OTHER_FLAVOR = 0.3


@inline
def worm_eta(model: Model, diagram: Diagram) -> float:
    return eta_of(model, diagram, diagram.worm[ANNIHILATE], diagram.worm[CREATE])


@inline
def _any_of_group(model: Model, rng: Array, flavor: int) -> int:
    return model.in_group[flavor, 1 + below(rng, model.in_group[flavor, 0])]


@inline
def _density(model: Model, diagram: Diagram, first: int, second: int) -> float:
    """Return the density with which `insert_worm` proposes these two operators."""
    length, beta = diagram.nodes[second].time - diagram.nodes[first].time, model.beta
    short = length_density(Lengths(model.length / model.scale), length, beta)
    operators = 2 * len(model.channel_of) * model.in_group[flavor_of(diagram, first), 0]
    return (_UNIFORM / beta + (1 - _UNIFORM) * short) / (beta * operators)


@outline
def insert_worm(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """Insert the worm. `remove_worm` is the reverse, and has nothing to draw.

    The first operator is any of 2F at any time, the second any of its group of g flavors.

        accept with min(1, |w′ / w| 2F g β / L(ℓ))
    """
    begin, operator = model.beta * uniform(rng), below(rng, 2 * len(model.channel_of))
    if uniform(rng) < _UNIFORM:
        end = begin + model.beta * uniform(rng)
    else:
        end = begin + draw_length(Lengths(model.length / model.scale), rng, model.beta)
    if end >= model.beta:
        return False
    before = last_before(diagram, HEAD, begin)
    fits = has_room(model, diagram, before, begin)
    first = add_node(diagram, before, begin, operator)
    earlier = last_before(diagram, first, end)
    fits &= has_room(model, diagram, earlier, end)
    partner = 2 * _any_of_group(model, rng, operator >> 1) + 1 - (operator & 1)
    second = add_node(diagram, earlier, end, partner)
    after = diagram.nodes[second].later
    action = trial_action(model, diagram, before, after) if fits else math.inf
    diagram.worm[CREATE], diagram.worm[ANNIHILATE] = by_kind(diagram, first, second)
    least = uniform(rng) * _density(model, diagram, first, second) / worm_eta(model, diagram)
    least /= factor_of_pair(model, diagram, first, second)
    if action < math.inf and accept_trace(model, diagram, scratch, before, after, action, least):
        diagram.status.sector = WITH_WORM
        return True
    drop_node(diagram, second)
    drop_node(diagram, first)
    return False


@outline
def remove_worm(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """The acceptance ratio is 1 / that of `insert_worm`."""
    first = earlier_of(diagram, diagram.worm[0], diagram.worm[1])
    second = later_of(diagram, diagram.worm[0], diagram.worm[1])
    least = uniform(rng) * worm_eta(model, diagram) / _density(model, diagram, first, second)
    least *= factor_of_pair(model, diagram, first, second)
    before, after = diagram.nodes[first].earlier, diagram.nodes[second].later
    unlink(diagram, first)
    unlink(diagram, second)
    action = trial_action(model, diagram, before, after)
    if action < math.inf and accept_trace(model, diagram, scratch, before, after, action, least):
        release(diagram, first)
        release(diagram, second)
        diagram.status.sector = IN_Z
        return True
    relink(diagram, second)
    relink(diagram, first)
    return False


@outline
def shift_worm(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """Move an end of the worm, perhaps to another flavor of its group; or move the probe.

    The proposal is symmetric: accept with min(1, |w′ / w|).
    """
    nodes, is_worm = diagram.nodes, diagram.status.sector == WITH_WORM
    which = below(rng, 2) if is_worm else 0
    old = diagram.worm[which]
    time = nodes[old].time + draw_step(Lengths(model.length / model.scale), rng, model.beta)
    if is_worm and uniform(rng) < _UNIFORM:
        time = model.beta * uniform(rng)
    if not 0 < time < model.beta:
        return False
    operator, least = nodes[old].operator, uniform(rng)
    if is_worm and uniform(rng) < _OTHER_FLAVOR:
        operator = 2 * _any_of_group(model, rng, operator >> 1) + which
    least *= worm_eta(model, diagram) if is_worm else 1.0
    unlink(diagram, old)
    earlier = last_before(diagram, nodes[old].earlier, time)
    before = earlier_of(diagram, earlier, nodes[old].earlier)
    after = later_of(diagram, nodes[earlier].later, nodes[old].later)
    fits = has_room(model, diagram, earlier, time)
    diagram.worm[which] = new = add_node(diagram, earlier, time, operator)
    least /= worm_eta(model, diagram) * factor_of_pair(model, diagram, new, old) if is_worm else 1.0
    action = trial_action(model, diagram, before, after) if fits else math.inf
    if action < math.inf and accept_trace(model, diagram, scratch, before, after, action, least):
        release(diagram, old)
        return True
    drop_node(diagram, new)
    relink(diagram, old)
    diagram.worm[which] = old
    return False


@outline
def detach_line(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """Make a creator and an annihilator of a channel's k lines the worm. `attach_line` undoes it.

    One of C channels is drawn, and then one of k² pairs. The reverse has nothing to draw.

        accept with min(1, C k² η |det M′ / det M|)
    """
    channel = below(rng, len(diagram.channels))
    lines = diagram.channels[channel].lines
    if lines == 0:
        return False
    creator = diagram.ends[channel, CREATE, below(rng, lines)]
    annihilator = diagram.ends[channel, ANNIHILATE, below(rng, lines)]
    ratio = abs(removal_ratio(model, diagram, creator, annihilator))
    ratio *= eta_of(model, diagram, annihilator, creator)
    if not ratio * lines * lines * len(diagram.channels) > uniform(rng):
        return False
    drop_line(model, diagram, scratch, creator, annihilator)
    diagram.worm[CREATE], diagram.worm[ANNIHILATE] = creator, annihilator
    diagram.status.sector = WITH_WORM
    return True


@outline
def attach_line(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """Join the worm's ends by a line. The acceptance ratio is 1 / that of `detach_line`."""
    creator, annihilator = diagram.worm[CREATE], diagram.worm[ANNIHILATE]
    channel = channel_of(model, diagram, creator)
    ratio = growth_ratio(model, diagram, scratch, creator, annihilator)
    choices = (diagram.channels[channel].lines + 1) ** 2 * len(diagram.channels)
    least = max(uniform(rng) * choices * worm_eta(model, diagram), SMALLEST_RATIO)
    if not abs(ratio) > least or is_full(diagram, channel):
        return False
    add_line(model, diagram, scratch, creator, annihilator, ratio)
    diagram.status.sector = IN_Z
    return True


@outline
def hop_worm(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """Let one end of the worm change places with an operator of its kind and channel.

    The move is its own reverse: accept with min(1, (η′ / η) |det M′ / det M|).
    """
    kind = below(rng, 2)
    end, eta = diagram.worm[kind], worm_eta(model, diagram)
    channel = channel_of(model, diagram, end)
    if diagram.channels[channel].lines == 0:
        return False
    other = diagram.ends[channel, kind, below(rng, diagram.channels[channel].lines)]
    ratio = replacement_ratio(model, diagram, scratch, other, end)
    diagram.worm[kind] = other
    if (
        abs(ratio) < SMALLEST_RATIO
        or not abs(ratio) * worm_eta(model, diagram) > uniform(rng) * eta
    ):
        diagram.worm[kind] = end
        return False
    replace_end(model, diagram, scratch, other, end, ratio)
    return True
