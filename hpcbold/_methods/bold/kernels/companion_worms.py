"""The edits that open, close and move the companion's worms. Each returns its R of `walk`."""

from hpcbold._methods.bold.kernels.companion_state import (
    DENSITY,
    OF_CHI,
    OF_G2,
    OF_Z,
    Worms,
    next_worm,
    worm_size,
)
from hpcbold._methods.bold.kernels.state import (
    EVERY_CHANNEL,
    WORM,
    Diagram,
    Model,
    add_operator,
    block_in,
    drop_operator,
    gap_at,
    thread_blocks,
    wrapped,
)
from hpcbold._methods.common.kernels.jit import inline, outline
from hpcbold._methods.common.kernels.random import (
    Lengths,
    below,
    draw_step,
    length_density,
    uniform,
)
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._types import Array

#: A distance is drawn uniformly this often, and is else short: between two densities or two pairs
#: c† c, and within such a pair.
_APART, _PAIRED = 0.6, 0.2


@outline
def _draw(model: Model, lengths: Lengths, rng: Array, origin: float, share: float) -> float:
    if uniform(rng) < share:
        return model.beta * uniform(rng)
    return wrapped(model, origin + draw_step(lengths, rng, model.beta))


@outline
def _density(model: Model, lengths: Lengths, distance: float, share: float) -> float:
    """Return that of `_draw`, on the circle of times."""
    beta, length = model.beta, abs(distance)
    short = length_density(lengths, length, beta) + length_density(lengths, beta - length, beta)
    return share / beta + (1 - share) * short / 2


@inline
def _worm_density(model: Model, lengths: Lengths, diagram: Diagram) -> float:
    """Return the density with which `toggle_worm` draws the times of this worm."""
    place, creator, one, other = 0, 0.0, 0.0, 0.0
    for _ in range(worm_size(diagram) - 1):
        place = next_worm(diagram, place)
        if diagram.operators[place].kind == ANNIHILATE:
            one, other = diagram.operators[place].time, one
        else:
            creator = diagram.operators[place].time
    apart, paired = _density(model, lengths, creator, _APART), 0.0
    if diagram.head.row == OF_CHI:
        return apart
    for first, second in ((one, other), (other, one)):
        near = _density(model, lengths, second - creator, _PAIRED)
        paired += _density(model, lengths, first, _PAIRED) * near
    return apart * paired / 2


@outline
def _add(diagram: Diagram, time: float, kind: int, flavor: int) -> None:
    add_operator(diagram, time, kind, flavor, WORM)


@outline
def toggle_worm(
    model: Model, lengths: Lengths, worms: Worms, diagram: Diagram, rng: Array
) -> float:
    """Open a worm, whose first operator stands at τ = 0, or remove it.

    The space is drawn with a probability p, and the other times with a density ρ. Each c of G2 is
    drawn near one of its two c†. The block at a random time stays as it is, both ways. To insert,

        R = 1 / (p ρ),        and to remove, its inverse
    """
    head, anchor = diagram.head, model.beta * uniform(rng)
    block, opens = block_in(diagram, gap_at(diagram, anchor)), head.row == OF_Z
    if opens:
        head.row = worms.menu[below(rng, len(worms.menu))]
        time = _draw(model, lengths, rng, 0.0, _APART)
        if head.row == OF_CHI:
            _add(diagram, -1.0, DENSITY, 0)  # before any other operator
            _add(diagram, time, DENSITY, 0)
        else:
            flavors, near = worms.components[head.row - OF_G2], below(rng, 2) * time
            _add(diagram, -1.0, CREATE, flavors[0])
            _add(diagram, _draw(model, lengths, rng, near, _PAIRED), ANNIHILATE, flavors[1])
            _add(diagram, time, CREATE, flavors[2])
            _add(diagram, _draw(model, lengths, rng, time - near, _PAIRED), ANNIHILATE, flavors[3])
        diagram.operators[0].time = 0.0
    density = worms.chances[head.row] * _worm_density(model, lengths, diagram)
    if not opens:
        for _ in range(worm_size(diagram)):
            drop_operator(diagram, next_worm(diagram, -1))
        head.row = OF_Z
    if not thread_blocks(model, diagram, gap_at(diagram, anchor), block):
        return 0.0
    return 1 / density if opens else density


@outline
def move_worm(model: Model, diagram: Diagram, rng: Array) -> float:
    """Put one of the worm's operators anywhere, or where one of its kind with a line is. R = 1."""
    if diagram.head.row == OF_Z:
        return 0.0
    place = 0
    for _ in range(1 + below(rng, worm_size(diagram) - 1)):
        place = next_worm(diagram, place)
    own, group_of = diagram.operators[place], model.worm.group_of
    kind, flavor = own.kind, own.flavor
    if diagram.head.row != OF_CHI and uniform(rng) < 0.5:
        other = diagram.operators[below(rng, diagram.head.count)]
        if other.line == WORM or other.kind != kind or group_of[other.flavor] != group_of[flavor]:
            return 0.0
        own.line, own.flavor, other.line, other.flavor = other.line, other.flavor, WORM, flavor
        diagram.head.touched = EVERY_CHANNEL
        return 1.0
    anchor = model.beta * uniform(rng)
    block = block_in(diagram, gap_at(diagram, anchor))
    drop_operator(diagram, place)
    _add(diagram, model.beta * uniform(rng), kind, flavor)
    return 1.0 if thread_blocks(model, diagram, gap_at(diagram, anchor), block) else 0.0
