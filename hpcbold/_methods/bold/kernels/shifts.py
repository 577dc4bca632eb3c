"""The edits that move operators in time. Each is its own reverse."""

from hpcbold._methods.bold.kernels.state import (
    EVERY_CHANNEL,
    WORM,
    Diagram,
    Model,
    Proposals,
    add_operator,
    block_in,
    drop_operator,
    flavors_in,
    gap_at,
    gap_end,
    gap_start,
    has_worm,
    thread_blocks,
    wrapped,
)
from hpcbold._methods.common.kernels.jit import inline
from hpcbold._methods.common.kernels.random import below, draw_step, uniform
from hpcbold._types import Array


@inline
def _movable(diagram: Diagram, rng: Array) -> int:
    fixed = 1 if has_worm(diagram) else 0
    return fixed + below(rng, diagram.head.count - fixed)


@inline
def move_operator(model: Model, proposals: Proposals, diagram: Diagram, rng: Array) -> float:
    """Move one operator, past others or through τ = β, and redraw its flavor in its channel.

    A step and its opposite are equally likely: R = 1.
    """
    if diagram.head.count == 0:
        return 0.0
    place = _movable(diagram, rng)
    operator = diagram.operators[place]
    time, kind, flavor, line = operator.time, operator.kind, operator.flavor, operator.line
    step = draw_step(proposals.lengths, rng, model.beta)
    block = block_in(diagram, place if step > 0 else place + 1)
    if line != WORM:
        members = flavors_in(model.bath.channels, model.bath.channel_of[flavor])
        diagram.head.touched |= 1 << model.bath.channel_of[flavor]
        if len(members) > 1 and uniform(rng) < 0.5:
            flavor = members[below(rng, len(members))]
    new_time = wrapped(model, time + step)
    if new_time == time:
        return 0.0
    drop_operator(diagram, place)
    add_operator(diagram, new_time, kind, flavor, line)
    return 1.0 if thread_blocks(model, diagram, gap_at(diagram, time), block) else 0.0


@inline
def slide_operators(model: Model, proposals: Proposals, diagram: Diagram, rng: Array) -> float:
    """Shift a run of consecutive operators together, within the gaps on its two sides. R = 1."""
    if diagram.head.count == 0:
        return 0.0
    one, other = _movable(diagram, rng), _movable(diagram, rng)
    first, last = min(one, other), max(one, other)
    lowest = gap_start(diagram, first) - diagram.operators[first].time
    highest = gap_end(model, diagram, last + 1) - diagram.operators[last].time
    if uniform(rng) < 0.5:
        step = lowest + (highest - lowest) * uniform(rng)
    else:
        step = draw_step(proposals.lengths, rng, model.beta)
    if not lowest < step < highest:
        return 0.0
    _shift(diagram, first, last + 1, step)
    return 1.0


@inline
def stretch_gap(model: Model, diagram: Diagram, rng: Array) -> float:
    """Lengthen one gap at the cost of another. Long ones are preferred, so clusters move whole.

    Two gaps are drawn by their lengths a and b, and a + b is cut anew, uniformly, into a′ and b′:

        R = f(a′, b′) / f(a, b),        f(a, b) = a b [1 / (β − a) + 1 / (β − b)]
    """
    one = gap_at(diagram, model.beta * uniform(rng))
    length = gap_end(model, diagram, one) - gap_start(diagram, one)
    rest = model.beta - length
    time = rest * uniform(rng)
    other = gap_at(diagram, time if time < gap_start(diagram, one) else time + length)
    other_length = gap_end(model, diagram, other) - gap_start(diagram, other)
    both = length + other_length
    new_length = both * uniform(rng)
    if one == other or not 1e-12 * both < new_length < (1 - 1e-12) * both:
        return 0.0
    step = new_length - length if one < other else length - new_length
    _shift(diagram, min(one, other), max(one, other), step)
    return _pair_chance(model, new_length, both - new_length) / _pair_chance(
        model, length, other_length
    )


@inline
def _pair_chance(model: Model, one: float, other: float) -> float:
    """Return f: β times the probability of drawing two gaps of these lengths, in either order."""
    return one * other * (1 / (model.beta - one) + 1 / (model.beta - other))


@inline
def _shift(diagram: Diagram, first: int, end: int, step: float) -> None:
    for i in range(first, end):
        diagram.operators[i].time += step
    diagram.head.touched = EVERY_CHANNEL


@inline
def rotate_times(model: Model, source: Diagram, diagram: Diagram, rng: Array) -> float:
    """Put the cut of a diagram of Z elsewhere. R = 1, but a bold weight changes with it."""
    count = source.head.count
    if count == 0 or has_worm(source):
        return 0.0
    cut = model.beta * uniform(rng)
    gap = gap_at(source, cut)
    diagram.head.start = block_in(source, gap)
    for i in range(count):
        diagram.operators[i] = source.operators[gap + i - (count if gap + i >= count else 0)]
        diagram.operators[i].time = wrapped(model, diagram.operators[i].time - cut)
    diagram.head.touched = EVERY_CHANNEL
    return 1.0
