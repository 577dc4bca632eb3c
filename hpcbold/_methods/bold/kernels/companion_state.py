"""The data of the *companion*: a second chain, whose worms measure χ and G2.

It has the diagrams, the lines and the edits of the bold chain, with a bold or a bare P. Its
`head.row` names the *space* that a diagram is in: that of Z, that of χ, whose worm is δn(τ) δn(0),
or that of one component of G2, whose worm is c†_a(0) c_b c†_c c_d.
"""

from typing import NamedTuple

import numpy as np

from hpcbold._methods.bold.kernels.state import WORM, Diagram
from hpcbold._methods.common.kernels.jit import Record, inline
from hpcbold._methods.common.kernels.tables import Table
from hpcbold._types import Array

#: The spaces. Those of the other components of G2 follow.
OF_Z, OF_CHI, OF_G2 = range(3)
#: The kind of χ's operators, which keep the block.
DENSITY = 2

STATUS = np.dtype(
    [
        ("credit", "i8"),  # the work that has been asked for and not yet done
        ("steps", "i8"),
        ("work", "f8"),  # of the present step
        ("refused", "f8"),  # likewise
    ]
)


class Worms(NamedTuple):
    """What does not change during a run."""

    is_scalar: bool  # whether every block is one state
    menu: Array  # the equally likely spaces to open a worm in
    chances: Array  # [space]: its share of the menu
    known_orders: int  # orders of χ below this one are integrated beforehand, and not measured
    firsts: Array  # [block]: its first state
    densities: Array  # [state, i]: χ's operators, the charge and the spin first
    peaks: Array  # [block, channel]: the largest norm of a channel's operators
    components: Array  # [space − OF_G2]: the flavors a, b, c, d
    retardation: Table  # the bosons' K, or no cells
    #: [cell]: a further factor of the charge's W, if `companion_mirror` applies; else empty
    charge_boosts: Array


class Plan(NamedTuple):
    """What the warm-up sets."""

    weights: Array  # [row, PHYSICAL or BRIDGE, rank], as `_observables.companion` lays them out
    interval: int  # steps between measurements
    g2_period: int  # G2 is dear, and takes only one in so many of them


class Held(NamedTuple):
    """What has been computed for the CURRENT diagram and for the TRIAL, and room for more."""

    status: Record
    bridges: Array  # [side]: the weight of the bridge's pairings
    sizes: Array  # [side, channel]: the modulus of each trace
    charges: Array  # [side]: the charge's whole signed weight, as the mean with the mirror's
    traces: Array  # [side, i, j]: those of χ, on matrix blocks
    partial: Array  # [j]
    places: Array  # of G2's operators in the diagram
    phases: Array  # [ν or ν′, frequency]


class Sums(NamedTuple):
    """Views into one bin."""

    counts: Array
    moves: Array
    visits: Array  # like `Plan.weights`
    chi: Array  # [i, j, cell]
    g2: Array  # [component, ω, ν, ν′]


@inline
def next_worm(diagram: Diagram, place: int) -> int:
    """Return the place of the worm's first operator after this one."""
    place += 1
    while diagram.operators[place].line != WORM:
        place += 1
    return place


@inline
def has_mirror(worms: Worms, diagram: Diagram) -> bool:
    return diagram.head.row == OF_CHI and len(worms.charge_boosts) > 0


@inline
def worm_size(diagram: Diagram) -> int:
    return 2 * min(diagram.head.row, OF_G2)


@inline
def line_count(diagram: Diagram) -> int:
    return (diagram.head.count - worm_size(diagram)) >> 1
