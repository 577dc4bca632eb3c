"""The data of the chain, and the elementary changes to a diagram."""

from typing import NamedTuple

import numpy as np

from hpcbold._methods.common.kernels.jit import Record, inline, macro
from hpcbold._methods.common.kernels.random import Lengths
from hpcbold._methods.common.kernels.tables import Grid, Table, table_on_rung
from hpcbold._methods.common.kernels.tempering import Ladder
from hpcbold._observables.layout import BRIDGE_1, HIGHER_BRIDGES, HIGHER_ORDERS, ORDER_1
from hpcbold._types import Array

#: The most lines in a diagram of the propagator's self-energy.
BARE, NCA, OCA, TCA = range(4)
#: The lines of the diagrams that OCA and TCA add, each as its two operators. Row 0 is OCA's.
SKELETONS = np.array(
    [
        [(0, 2), (1, 3), (0, 2)],
        [(0, 2), (1, 4), (3, 5)],
        [(0, 3), (1, 4), (2, 5)],
        [(0, 3), (1, 5), (2, 4)],
        [(0, 4), (1, 3), (2, 5)],
    ]
)
#: The `line` of the worm's two operators.
WORM = -1
#: The `touched` of a move that has changed all of them.
EVERY_CHANNEL = -1
#: The first index of what is kept for the chain's own diagram and for the trial.
CURRENT, TRIAL = 0, 1

MENU_ENTRY = np.dtype([("move", "i8"), ("first_edit", "i8"), ("second_edit", "i8")])

OPERATOR = np.dtype(
    [
        ("time", "f8"),
        ("line", "i8"),  # a label, shared with the partner when one diagram is sampled at a time
        ("flavor", "i2"),  # the worm carries the first flavor of its group, and stands for all
        ("kind", "i2"),  # ANNIHILATE or CREATE
        ("block", "i4"),  # the block that it leads to
    ],
    align=True,
)


def head_dtype(number: np.dtype) -> np.dtype:
    return np.dtype(
        [
            ("count", "i8"),  # of operators, the worm's included
            ("start", "i8"),  # the block at τ = 0 and β
            ("labels", "i8"),  # the next free line label
            ("worm", "i8"),  # the place of the worm's c, or 0; its c† is operator 0, at τ = 0
            ("row", "i8"),  # of its boosts
            ("touched", "i8"),  # one bit for each channel that a move has changed
            ("lines", number),  # the sum over the kept pairings, without the sign of the ordering
            ("trace", number),  # on 1 × 1 blocks only
            ("weight", "f8"),  # what the chain samples
            ("share", "f8"),  # the part of the weight that is not the bridge's
        ],
        align=True,
    )


class Diagram(NamedTuple):
    """Operators in ascending time. Gap i lies before operator i."""

    head: Record
    operators: Array


class Expansion(NamedTuple):
    """Which diagrams are sampled."""

    resummed: int  # BARE, NCA, OCA or TCA
    one_diagram: bool  # sample single pairings in place of determinants
    known_orders: int  # orders of G below this one are integrated beforehand, and not measured
    bridge: float  # ε, the weight of each piece that the propagator already holds


class Bath(NamedTuple):
    """A *channel* is a set of flavors that Δ connects. Each has a determinant of its own."""

    table: Table  # Δ on rung 0 of the tempering, followed by those of the other rungs
    functions: Array  # [a, b]: which function of the table is Δ_ab
    channel_of: Array  # [flavor], or −1 where Δ vanishes
    channels: Array  # for `flavors_in`


class Local(NamedTuple):
    """The blocks of the impurity's states."""

    propagator: Table  # P, block by block
    targets: Array  # [kind, flavor, block]: the next block, or −1
    signs: Array  # [kind, flavor, block]: the matrix element, on 1 × 1 blocks
    interaction: Array  # [block]: H_int, on 1 × 1 blocks


class Worm(NamedTuple):
    """A *group* is a set of flavors that G connects. The worm measures all of one at once."""

    group_of: Array  # [flavor]
    groups: Array  # for `flavors_in`
    components: Array  # [a, b]: where G_ab is tallied
    cells: Grid  # of η and of the histograms


class Model(NamedTuple):
    """What does not change during a run."""

    scale: float  # of the Hamiltonian, on a rung of the tempering: a gap t holds P(scale × t)
    bath: Bath
    beta: float
    expansion: Expansion
    local: Local
    worm: Worm


class Proposals(NamedTuple):
    """How moves are drawn."""

    lengths: Lengths
    menu: Array  # of MENU_ENTRY, all equally likely
    spanning: float  # the probability that a new line is laid around an operator
    passing: float  # the probability that a removal passes over the nearest possible partner
    starts: Array  # cumulative probabilities of the blocks, from 0 to 1
    flavor_maps: Array  # [map, flavor]; each map is its own inverse
    block_maps: Array  # [map, block]
    conjugates: Array  # [map]: whether c and c† change places


class Tuning(NamedTuple):
    """What the warm-up sets."""

    eta: Array  # [rung, flavor, cell]; the component G_ab has the weight √(η_a η_b)
    boosts: Array  # [rung, row, sector], with row 0 for Z and 1 + group · cells + cell for G
    reference_weight: float  # the exact weight of order 0, η included; that order has no boost
    interval: int  # steps between measurements


class Scratch(NamedTuple):
    """Room for the sums over pairings."""

    sizes: Array  # [kind, channel]
    places: Array  # [kind, channel, rank]: the channel's operators of one kind
    ranks: Array  # [operator]
    marks: Array  # [gap]
    pieces: Array  # [piece]: its first operator, and its row of SKELETONS
    chosen: Array  # a set of pieces
    matrices: Array  # [channel, creator, annihilator]
    variant: Array  # a matrix with some entries damped or cleared
    spare: Array  # one that a determinant may overwrite
    determinants: Array  # [CURRENT or TRIAL, channel]


@inline
def on_rung(model: Model, ladder: Ladder, rung: int) -> Model:
    """Return the problem of a rung of the tempering, given that of rung 0."""
    bath = Bath(table_on_rung(model.bath.table, rung), *model.bath[1:])
    return Model(ladder.scales[rung], bath, *model[2:])


@macro
def flavors_in(sets: Array, which: int) -> Array:
    """Return the flavors of a channel or a group. Its row has their number, and then them."""
    return sets[which, 1 : 1 + sets[which, 0]]


@inline
def has_worm(diagram: Diagram) -> bool:
    return diagram.head.count > 0 and diagram.operators[0].line == WORM


@inline
def order(diagram: Diagram) -> int:
    return (diagram.head.count >> 1) - (1 if has_worm(diagram) else 0)


@inline
def sectors(model: Model, diagram: Diagram) -> tuple[int, int]:
    """Return the sector of the physical weight, and that of the bridge.

    An order 2 that is known counts with order 1.
    """
    lines = order(diagram)
    if lines < max(model.expansion.known_orders, 2):
        return min(lines, ORDER_1), BRIDGE_1
    return HIGHER_ORDERS, HIGHER_BRIDGES


@inline
def block_in(diagram: Diagram, gap: int) -> int:
    return diagram.head.start if gap == 0 else diagram.operators[gap - 1].block


@inline
def gap_start(diagram: Diagram, gap: int) -> float:
    return 0.0 if gap == 0 else diagram.operators[gap - 1].time


@inline
def gap_end(model: Model, diagram: Diagram, gap: int) -> float:
    return model.beta if gap == diagram.head.count else diagram.operators[gap].time


@inline
def gap_at(diagram: Diagram, time: float) -> int:
    gap = 0
    for i in range(diagram.head.count):
        gap += diagram.operators[i].time <= time
    return gap


@inline
def wrapped(model: Model, time: float) -> float:
    """Bring a time of (−β, 2β) into [0, β]."""
    return time + (model.beta if time < 0 else -model.beta if time >= model.beta else 0.0)


@inline
def copy_diagram(source: Diagram, target: Diagram) -> None:
    """Copy the configuration, without its weight."""
    target.head.count, target.head.start = source.head.count, source.head.start
    target.head.labels = source.head.labels
    for i in range(source.head.count):
        target.operators[i] = source.operators[i]


@inline
def add_operator(diagram: Diagram, time: float, kind: int, flavor: int, line: int) -> None:
    operators, place = diagram.operators, diagram.head.count
    while place > 0 and operators[place - 1].time > time:
        operators[place] = operators[place - 1]
        place -= 1
    new = operators[place]
    new.time, new.kind, new.flavor, new.line = time, kind, flavor, line
    diagram.head.count += 1


@inline
def drop_operator(diagram: Diagram, place: int) -> None:
    diagram.head.count -= 1
    for i in range(place, diagram.head.count):
        diagram.operators[i] = diagram.operators[i + 1]


@inline
def thread_blocks(model: Model, diagram: Diagram, gap: int, anchor: int) -> bool:
    """Follow the blocks once around, from `anchor` in a gap. False means that the trace is zero."""
    block, count = anchor, diagram.head.count
    diagram.head.start = anchor
    for step in range(count):
        place = gap + step - (count if gap + step >= count else 0)
        if place == 0:
            diagram.head.start = block
        operator = diagram.operators[place]
        block = model.local.targets[operator.kind, operator.flavor, block]
        if block < 0:
            return False
        operator.block = block
    return block == anchor
