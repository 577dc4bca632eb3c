"""The data of the matrix chain.

A diagram is a *string* of operators at times in (0, β), and an *outer* eigenstate s of H_loc:

    w = ± ⟨s| e^{−(β − τ_n) H} O_n … e^{−(τ_2 − τ_1) H} O_1 e^{−τ_1 H} |s⟩  Π det M

Sampling s instead of summing over it leaves vectors to propagate, where a trace needs matrices.
Flavors that Δ couples form a *channel*, which has one M. The worm's two operators have no line.
With bosons, w also has the factor of `kernels.retardation`.
"""

from typing import NamedTuple

import numpy as np

from hpcbold._methods.common.kernels.inverse import Border
from hpcbold._methods.common.kernels.jit import Record, inline
from hpcbold._methods.common.kernels.tables import Grid, Table, locate, table_on_rung
from hpcbold._methods.common.kernels.tempering import Ladder
from hpcbold._types import Array

#: The string is a linked list of nodes, from one at τ = 0 to one at β, which hold no operator.
HEAD, TAIL = 0, 1
#: An operator is numbered 2 × flavor + kind, so that `operator ^ 1` is its adjoint. The probe of
#: `probe.py` has this number, and so have those two nodes, since they too keep the block.
PROBE = 254
#: The line of an operator that has none, and the block to which a vanishing operator leads.
NO_LINE = NO_BLOCK = 0xFFFF
#: What a diagram contributes to.
IN_Z, WITH_WORM, WITH_PROBE = range(3)
#: No two operators come closer than this part of β, so rounding cannot change their order.
CLOSEST = 1e-13

# Indices are unsigned, which spares the compiler a test for those that count from the end.
NODE = np.dtype(
    [
        ("time", "f8"),
        ("ket_log", "f8"),  # the logarithms of the factors that its two vectors lack
        ("bra_log", "f8"),
        ("earlier", "u2"),
        ("later", "u2"),
        ("block", "u2"),  # after the operator
        ("line", "u2"),  # its row or column of M
        ("operator", "u4"),
    ],
    align=True,
)
BLOCK = np.dtype(
    [
        ("lowest", "f8"),  # energy, above the lowest of all
        ("dim", "u2"),
        ("width", "u2"),  # its dimension, padded to whole quads
        ("first", "u4"),  # of its entries in `Model.excitations`
        ("packed", "i8"),  # of its entries in a packed operator
    ]
)
#: What an operator does to a block.
LINK = np.dtype(
    [
        ("target", "u4"),
        ("matrix", "u4"),  # where its columns, each padded, begin in `Model.matrices`
        ("share", "f4"),  # of the proposals in this block that begin with it
        ("length", "f4"),  # the typical time until it is undone
    ]
)


def channel_dtype(number: np.dtype) -> np.dtype:
    fields = [
        ("phase", number),  # of det M
        ("peak", "f8"),  # the largest that M⁻¹ has been since it was last computed afresh
        ("lines", "u4"),  # the size of M
    ]
    return np.dtype(fields, align=True)


def status_dtype(number: np.dtype) -> np.dtype:
    fields = [
        ("trace", number),  # the local weight is trace × exp(trace_log)
        ("trace_log", "f8"),
        ("begin", "f8"),  # of the slice of time in which the moves now begin
        ("end", "f8"),
        ("credit", "i8"),  # steps that have been asked for and not yet made
        ("sweeps", "i8"),
        ("inside", "u4"),  # the operators in the slice
        ("outer", "u4"),  # the eigenstate s within its block
        ("sector", "u4"),
        ("kets_until", "u4"),  # the last node whose ket is up to date
        ("bras_from", "u4"),  # the first such for the bras
        ("spare", "u4"),  # how many nodes are unused
    ]
    return np.dtype(fields, align=True)


class Diagram(NamedTuple):
    status: Record
    nodes: Array
    kets: Array  # [node, state]: all that acts on |s⟩ up to and with this operator
    bras: Array  # [node, state]: the adjoint of all that acts on ⟨s| back to and with it
    unused: Array  # a stack of nodes
    in_slice: Array  # the last node before the slice, then those in it
    channels: Array
    ends: Array  # [channel, kind, line]: the node
    times: Array  # [channel, kind, line]: its time
    functions: Array  # [channel, kind, line]: its term of `Model.functions`
    inverse: Array  # [channel, annihilator, creator]
    worm: Array  # [kind]: the node. The probe's stands first.
    probe: Array  # [0 or 1, state]: u and v of the probe |u⟩⟨v|


class Model(NamedTuple):
    """What does not change during a run."""

    scale: float  # of the Hamiltonian, on a rung of the tempering
    hybridization: Table  # of rung 0, followed by those of the other rungs
    eta: Array  # [component, cell]: the worm's weight per unit of both times; then other rungs'
    beta: float
    is_scalar: bool  # whether every block is one state, so that a vector is just a sign
    length: float  # the typical one of a line
    boost: float  # of a probe in a diagram whose lines change the flavors' numbers
    cells: Grid  # of η and of the histograms
    blocks: Array
    links: Array  # [block, operator]
    menus: Array  # [block, entry]: equally likely first operators of a new pair
    excitations: Array  # each block's energies above its lowest, padded
    matrices: Array
    functions: Array  # [operator]: Δ_ab is the function whose number is the sum for c†_a and c_b
    components: Array  # [a, b]: the number of G_ab
    channel_of: Array  # [flavor]
    in_channel: Array  # [flavor]: how many flavors share its channel, and then these
    in_group: Array  # [flavor]: the same for the flavors b with G_ab ≠ 0
    retardation: Table  # the bosons' K and K′, or no cells


class Scratch(NamedTuple):
    border: Border
    vector: Array
    other: Array
    decays: Array
    cells: Array  # [0, line]: of G; [1, line]: the sign of the time
    potentials: Array  # [line]
    gap_energies: Array  # [node]: ⟨H⟩ between it and the next
    order: Array  # room for a permutation
    probe_floats: Array  # `Diagram.probe`, seen as real numbers


@inline
def on_rung(model: Model, ladder: Ladder, rung: int) -> Model:
    """Return the problem of a rung of the tempering, given that of rung 0."""
    eta = model.eta[max(rung, 0) * (len(model.eta) // len(ladder.scales)) :]
    return Model(ladder.scales[rung], table_on_rung(model.hybridization, rung), eta, *model[3:])


@inline
def flavor_of(diagram: Diagram, node: int) -> int:
    return diagram.nodes[node].operator >> 1


@inline
def kind_of(diagram: Diagram, node: int) -> int:
    return diagram.nodes[node].operator & 1


@inline
def channel_of(model: Model, diagram: Diagram, node: int) -> int:
    return model.channel_of[flavor_of(diagram, node)]


@inline
def bin_of(model: Model, diagram: Diagram, annihilator: int, creator: int) -> tuple[int, int]:
    """Return the component and the cell of G to which two operators contribute."""
    tau = diagram.nodes[annihilator].time - diagram.nodes[creator].time
    cell = max(locate(model.cells, tau + model.beta if tau < 0 else tau)[0], 0)
    return model.components[flavor_of(diagram, annihilator), flavor_of(diagram, creator)], cell


@inline
def eta_of(model: Model, diagram: Diagram, annihilator: int, creator: int) -> float:
    component, cell = bin_of(model, diagram, annihilator, creator)
    return model.eta[component, cell]
