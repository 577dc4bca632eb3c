"""Inserting and removing the two operators of a line.

Like every edit, each changes the diagram in place and returns the ratio of the reverse
proposal's density to its own, or 0 where the result has no weight. The local state changes on the
arc from the first operator to the second, which may run through τ = β.
"""

from hpcbold._methods.common.kernels.jit import inline
from hpcbold._methods.bold.kernels.state import (
    WORM,
    Diagram,
    Model,
    Proposals,
    add_operator,
    block_in,
    drop_operator,
    gap_at,
    has_worm,
    thread_blocks,
    wrapped,
)
from hpcbold._methods.common.kernels.random import below, draw_length, length_density, uniform
from hpcbold._types import Array


@inline
def insert_pair(model: Model, proposals: Proposals, diagram: Diagram, rng: Array) -> float:
    if len(model.channels) == 0:
        return 0.0
    channel = below(rng, len(model.channels))
    members = model.channels[channel]
    first = second = members[1]
    if members[0] > 1:
        first, second = members[1 + below(rng, members[0])], members[1 + below(rng, members[0])]
    length = draw_length(proposals.lengths, rng, model.beta)
    if uniform(rng) < proposals.spanning:
        pivot = _pivot_time(diagram, below(rng, _pivots(diagram)))
        begin = wrapped(model, pivot - length)
        length += draw_length(proposals.lengths, rng, model.beta)
    else:
        begin = model.beta * uniform(rng)
    if length >= model.beta:
        return 0.0
    block = block_in(diagram, gap_at(diagram, begin))
    kind = 1 if model.targets[0, first, block] < 0 else 0
    if _both_kinds_act(model, first, block):
        kind = below(rng, 2)
    odds = _removal_odds(model, proposals, diagram, begin, length, kind, first, block)
    add_operator(diagram, begin, kind, first, diagram.head.labels)
    add_operator(diagram, wrapped(model, begin + length), 1 - kind, second, diagram.head.labels)
    diagram.head.labels += 1
    diagram.head.touched |= 1 << channel
    return odds if thread_blocks(model, diagram, gap_at(diagram, begin) - 1, block) else 0.0


@inline
def remove_pair(model: Model, proposals: Proposals, diagram: Diagram, rng: Array) -> float:
    operators, count = diagram.operators, diagram.head.count
    if count == 0:
        return 0.0
    first = below(rng, count)
    begin, kind, flavor = operators[first].time, operators[first].kind, operators[first].flavor
    if operators[first].line == WORM:
        return 0.0
    channel, second = model.channel_of[flavor], first
    while True:
        second = second + 1 if second + 1 < count else 0
        other = operators[second]
        if second == first:
            return 0.0
        if model.one_diagram:
            if other.line == operators[first].line:
                break
        elif (
            other.kind != kind
            and other.line != WORM
            and model.channel_of[other.flavor] == channel
            and (proposals.passing == 0 or uniform(rng) >= proposals.passing)
        ):
            break
    length, block = wrapped(model, operators[second].time - begin), block_in(diagram, first)
    drop_operator(diagram, max(first, second))
    drop_operator(diagram, min(first, second))
    diagram.head.touched |= 1 << channel
    if not thread_blocks(model, diagram, first if first < second else first - 1, block):
        return 0.0
    return 1 / _removal_odds(model, proposals, diagram, begin, length, kind, flavor, block)


@inline
def _pivots(diagram: Diagram) -> int:
    """A bold line must span an operator or the cut at τ = 0, where the worm's c† stands."""
    return diagram.head.count + (0 if has_worm(diagram) else 1)


@inline
def _pivot_time(diagram: Diagram, pivot: int) -> float:
    return diagram.operators[pivot].time if pivot < diagram.head.count else 0.0


@inline
def _both_kinds_act(model: Model, flavor: int, block: int) -> bool:
    return model.targets[0, flavor, block] >= 0 and model.targets[1, flavor, block] >= 0


@inline
def _removal_odds(
    model: Model,
    proposals: Proposals,
    diagram: Diagram,
    begin: float,
    length: float,
    kind: int,
    flavor: int,
    block: int,
) -> float:
    """Return the probability of removing a pair over the density of inserting it.

    The diagram is the one without the pair, whose first operator has this kind and flavor.
    """
    beta, lengths, channel = model.beta, proposals.lengths, model.channel_of[flavor]
    around, removal = 0.0, 1.0 if model.one_diagram else 1 - proposals.passing
    for pivot in range(_pivots(diagram)):
        before = wrapped(model, _pivot_time(diagram, pivot) - begin)
        if before < length:
            after = length - before
            around += length_density(lengths, before, beta) * length_density(lengths, after, beta)
            if pivot < diagram.head.count and not model.one_diagram:
                other = diagram.operators[pivot]
                if other.kind != kind and other.line != WORM:
                    removal *= proposals.passing if model.channel_of[other.flavor] == channel else 1
    density = proposals.spanning * around / _pivots(diagram)
    density += (1 - proposals.spanning) * length_density(lengths, length, beta) / beta
    choices = len(model.channels) * model.channels[channel, 0] ** 2
    if _both_kinds_act(model, flavor, block):
        choices *= 2
    return removal * choices / ((diagram.head.count + 2) * density)
