"""The edits that open and close the worm, and that reconnect it or the lines."""

from hpcbold._methods.bold.kernels.state import (
    EVERY_CHANNEL,
    WORM,
    Diagram,
    Model,
    Proposals,
    add_operator,
    drop_operator,
    flavors_in,
    has_worm,
    thread_blocks,
)
from hpcbold._methods.common.kernels.jit import inline
from hpcbold._methods.common.kernels.random import below, draw_length, length_density, uniform
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._types import Array


@inline
def toggle_worm(model: Model, proposals: Proposals, diagram: Diagram, rng: Array) -> float:
    """Insert c(τ) c†(0), or remove it. The state changes on (0, τ), or else on (τ, β).

    An insertion draws one of g groups, and the length ℓ of that arc half of the time uniformly and
    else with the density L of `Lengths`. A removal has nothing to draw. To insert,

        R = 2 g / (1 / β + L(ℓ)),        and to remove, its inverse
    """
    beta, early, removing = model.beta, uniform(rng) < 0.5, has_worm(diagram)
    gap, block = 0, diagram.head.start
    if removing:
        place = 1
        while diagram.operators[place].line != WORM:
            place += 1
        tau = diagram.operators[place].time
        length = tau if early else beta - tau
        if not early:
            block = diagram.operators[0].block
        drop_operator(diagram, place)
        drop_operator(diagram, 0)
    else:
        flavor = flavors_in(model.worm.groups, below(rng, len(model.worm.groups)))[0]
        if model.local.targets[CREATE if early else ANNIHILATE, flavor, block] < 0:
            return 0.0
        if uniform(rng) < 0.5:
            length = beta * uniform(rng)
        else:
            length = draw_length(proposals.lengths, rng, beta)
        add_operator(diagram, -1.0, CREATE, flavor, WORM)  # before any other operator
        diagram.operators[0].time = 0.0
        add_operator(diagram, length if early else beta - length, ANNIHILATE, flavor, WORM)
        gap = 0 if early else 1
    if not thread_blocks(model, diagram, gap, block):
        return 0.0
    density = (1 / beta + length_density(proposals.lengths, length, beta)) / (
        2 * len(model.worm.groups)
    )
    return density if removing else 1 / density


@inline
def reconnect(model: Model, diagram: Diagram, rng: Array) -> float:
    """Let two annihilators of one group exchange their lines, the worm counting as one.

    Under a determinant two lines are already summed both ways, and exchange their flavors. The
    move is its own reverse: R = 1.
    """
    count = diagram.head.count
    if count < 4:
        return 0.0
    pick, other_pick = below(rng, count >> 1), below(rng, (count >> 1) - 1)
    other_pick += other_pick >= pick
    first = diagram.operators[_annihilator(diagram, pick)]
    second = diagram.operators[_annihilator(diagram, other_pick)]
    if model.worm.group_of[first.flavor] != model.worm.group_of[second.flavor]:
        return 0.0
    with_worm = first.line == WORM or second.line == WORM
    if not (with_worm or model.expansion.one_diagram or first.flavor != second.flavor):
        return 0.0
    first.line, second.line = second.line, first.line
    if with_worm or not model.expansion.one_diagram:
        first.flavor, second.flavor = second.flavor, first.flavor
    diagram.head.touched = EVERY_CHANNEL
    return 1.0


@inline
def _annihilator(diagram: Diagram, rank: int) -> int:
    place = -1
    while rank >= 0:
        place += 1
        rank -= diagram.operators[place].kind == ANNIHILATE
    return place
