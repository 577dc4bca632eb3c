"""Inserting and removing the two operators of a line.

Like every edit, each changes the diagram in place and returns its R of `walk`, or 0 where the
result has no weight. The local state changes on the arc from the first operator to the second,
which may run through τ = β.
"""

from hpcbold._methods.bold.kernels.state import (
    WORM,
    Diagram,
    Model,
    Proposals,
    add_operator,
    block_in,
    drop_operator,
    flavors_in,
    gap_at,
    has_worm,
    thread_blocks,
    wrapped,
)
from hpcbold._methods.common.kernels.jit import inline
from hpcbold._methods.common.kernels.random import below, draw_length, length_density, uniform
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._types import Array


@inline
def insert_pair(model: Model, proposals: Proposals, diagram: Diagram, rng: Array) -> float:
    """Insert a c and a c† of one channel into a diagram with n operators. `remove_pair` undoes it.

    Drawn are one of C channels, one of its m flavors for each operator, one of the κ ≤ 2 kinds that
    can act first, and an arc of length ℓ. With L the density of `Lengths`, the arc either begins
    anywhere, or with the probability s = `spanning` reaches ℓ₁ before and ℓ₂ after one of the p
    pivots: the operators, and τ = 0 if there is no worm. Its density is

        ρ = (1 − s) L(ℓ) / β + (s / p) Σ L(ℓ₁) L(ℓ₂)        summed over the pivots on the arc

    The reverse picks the first operator among n + 2, and then its partner with a probability r.

        accept with min(1, R w′ / w),        R = r C m² κ / ((n + 2) ρ)

    `weight.py` defines the weight w.
    """
    if len(model.bath.channels) == 0:
        return 0.0
    channel = below(rng, len(model.bath.channels))
    members = flavors_in(model.bath.channels, channel)
    first = second = members[0]
    if len(members) > 1:
        first, second = members[below(rng, len(members))], members[below(rng, len(members))]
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
    kind = CREATE if model.local.targets[ANNIHILATE, first, block] < 0 else ANNIHILATE
    if _both_kinds_act(model, first, block):
        kind = below(rng, 2)
    ratio = _insertion_ratio(model, proposals, diagram, begin, length, kind, first, block)
    add_operator(diagram, begin, kind, first, diagram.head.labels)
    add_operator(diagram, wrapped(model, begin + length), 1 - kind, second, diagram.head.labels)
    diagram.head.labels += 1
    diagram.head.touched |= 1 << channel
    return ratio if thread_blocks(model, diagram, gap_at(diagram, begin) - 1, block) else 0.0


@inline
def remove_pair(model: Model, proposals: Proposals, diagram: Diagram, rng: Array) -> float:
    """Remove any operator and a later one of its channel. R is 1 / that of `insert_pair`.

    With single pairings the partner is the other end of its line, so r = 1. Otherwise each possible
    partner is passed over with the probability q = `passing`, and r = q^(those passed) (1 − q).
    """
    operators, count = diagram.operators, diagram.head.count
    if count == 0:
        return 0.0
    first = below(rng, count)
    begin, kind, flavor = operators[first].time, operators[first].kind, operators[first].flavor
    if operators[first].line == WORM:
        return 0.0
    channel, second = model.bath.channel_of[flavor], first
    while True:
        second = second + 1 if second + 1 < count else 0
        other = operators[second]
        if second == first:
            return 0.0
        if model.expansion.one_diagram:
            if other.line == operators[first].line:
                break
        elif (
            other.kind != kind
            and other.line != WORM
            and model.bath.channel_of[other.flavor] == channel
            and (proposals.passing == 0 or uniform(rng) >= proposals.passing)
        ):
            break
    length, block = wrapped(model, operators[second].time - begin), block_in(diagram, first)
    drop_operator(diagram, max(first, second))
    drop_operator(diagram, min(first, second))
    diagram.head.touched |= 1 << channel
    if not thread_blocks(model, diagram, first if first < second else first - 1, block):
        return 0.0
    return 1 / _insertion_ratio(model, proposals, diagram, begin, length, kind, flavor, block)


@inline
def _pivots(diagram: Diagram) -> int:
    """A bold line must span an operator or the cut at τ = 0, where the worm's c† stands."""
    return diagram.head.count + (0 if has_worm(diagram) else 1)


@inline
def _pivot_time(diagram: Diagram, pivot: int) -> float:
    return diagram.operators[pivot].time if pivot < diagram.head.count else 0.0


@inline
def _both_kinds_act(model: Model, flavor: int, block: int) -> bool:
    return (
        min(
            model.local.targets[ANNIHILATE, flavor, block],
            model.local.targets[CREATE, flavor, block],
        )
        >= 0
    )


@inline
def _insertion_ratio(
    model: Model,
    proposals: Proposals,
    diagram: Diagram,
    begin: float,
    length: float,
    kind: int,
    flavor: int,
    block: int,
) -> float:
    """Return the R of `insert_pair`, given the diagram without the pair and its first operator."""
    beta, lengths, channel = model.beta, proposals.lengths, model.bath.channel_of[flavor]
    around, removal = 0.0, 1.0 if model.expansion.one_diagram else 1 - proposals.passing
    for pivot in range(_pivots(diagram)):
        before = wrapped(model, _pivot_time(diagram, pivot) - begin)
        if before < length:
            after = length - before
            around += length_density(lengths, before, beta) * length_density(lengths, after, beta)
            if pivot < diagram.head.count and not model.expansion.one_diagram:
                other = diagram.operators[pivot]
                if other.kind != kind and other.line != WORM:
                    removal *= (
                        proposals.passing if model.bath.channel_of[other.flavor] == channel else 1
                    )
    density = proposals.spanning * around / _pivots(diagram)
    density += (1 - proposals.spanning) * length_density(lengths, length, beta) / beta
    choices = len(model.bath.channels) * len(flavors_in(model.bath.channels, channel)) ** 2
    if _both_kinds_act(model, flavor, block):
        choices *= 2
    return removal * choices / ((diagram.head.count + 2) * density)
