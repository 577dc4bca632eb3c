"""The local weight ⟨s| … |s⟩, from the ket before an edit and the bra after it.

Each node keeps its ket and its bra. An accepted move spoils the later kets and the earlier bras,
and they are made anew only when a move needs them. The moves sweep slowly through time, so each
finds what it needs a few operators away, and costs the same at any β.

Every vector stands for itself × exp(its logarithm), which takes the decay of each block's lowest
state. What is left can only shrink a vector.
"""

import math

from hpcbold._methods.common.kernels.jit import Number, inline, outline
from hpcbold._methods.common.kernels.quads import (
    QUAD,
    conjugate,
    decay,
    load,
    moduli,
    spread,
    store,
    total,
)
from hpcbold._methods.matrix.kernels.state import (
    HEAD,
    NO_BLOCK,
    PROBE,
    TAIL,
    WITH_PROBE,
    Diagram,
    Model,
    Scratch,
)
from hpcbold._types import Array

#: A vector is scaled back up when it has shrunk to this, so that no product underflows.
_SMALL_VECTOR = 1e-20


@inline
def evolve(model: Model, block: int, duration: float, source: Array, target: Array) -> None:
    """Multiply by exp(−duration × (H − the block's lowest energy))."""
    own, scaled = model.blocks[block], model.scale * duration
    for i in range(0, own.width, QUAD):
        factors = decay(scaled * load(model.excitations, own.first + i))
        store(target, i, factors * load(source, i))


@inline
def overlap(bra: Array, ket: Array, width: int) -> Number:
    parts = spread(ket.dtype.type(0))
    for i in range(0, width, QUAD):
        parts += conjugate(load(bra, i)) * load(ket, i)
    return total(parts)


@outline
def _apply_probe(
    model: Model, diagram: Diagram, adjoint: int, block: int, source: Array, target: Array
) -> float:
    own = model.blocks[block]
    factor = overlap(diagram.probe[1 - adjoint], source, own.width)
    for i in range(own.width):
        target[i] = factor * diagram.probe[adjoint, i] * (i < own.dim)
    return _size(target, own.width)


@inline
def _act(
    model: Model, diagram: Diagram, operator: int, block: int, source: Array, target: Array
) -> float:
    """Apply an operator to a vector in a block. Return the logarithm that was split off."""
    columns = model.blocks[block].width
    if operator >= PROBE:
        rows, size = columns, _apply_probe(model, diagram, operator & 1, block, source, target)
    else:
        link, size = model.links[block, operator], 0.0
        rows, matrices = model.blocks[link.target].width, model.matrices
        for i in range(0, rows, QUAD):
            parts, at = spread(target.dtype.type(0)), link.matrix + i
            for j in range(0, columns, QUAD):
                first = source[j] * load(matrices, at) + source[j + 1] * load(matrices, at + rows)
                second = source[j + 2] * load(matrices, at + 2 * rows)
                parts += first + (second + source[j + 3] * load(matrices, at + 3 * rows))
                at += QUAD * rows
            store(target, i, parts)
            size += total(moduli(parts))
    if not 0 < size < _SMALL_VECTOR:
        return 0.0
    for i in range(0, rows, QUAD):
        store(target, i, (1 / size) * load(target, i))
    return math.log(size)


@inline
def _action(model: Model, block: int, duration: float) -> float:
    return model.scale * duration * model.blocks[block].lowest


@inline
def _step(
    model: Model,
    diagram: Diagram,
    scratch: Scratch,
    block: int,
    duration: float,
    operator: int,
    source: Array,
    target: Array,
) -> float:
    """Take a vector through a gap and an operator. Return the logarithm that was split off."""
    logarithm = -_action(model, block, duration)
    if model.is_scalar:
        store(target, 0, source[0] * load(model.matrices, model.links[block, operator].matrix))
        return logarithm
    evolve(model, block, duration, source, scratch.other)
    return logarithm + _act(model, diagram, operator, block, scratch.other, target)


@inline
def _next_ket(model: Model, diagram: Diagram, scratch: Scratch, node: int, block: int) -> None:
    own, later = diagram.nodes[node], diagram.nodes[diagram.nodes[node].later]
    vectors, duration = (diagram.kets[node], diagram.kets[own.later]), later.time - own.time
    later.ket_log = own.ket_log + _step(
        model, diagram, scratch, block, duration, later.operator, *vectors
    )


@inline
def update_kets(model: Model, diagram: Diagram, scratch: Scratch, until: int) -> None:
    nodes, node = diagram.nodes, diagram.status.kets_until
    while nodes[node].time < nodes[until].time:
        _next_ket(model, diagram, scratch, node, nodes[node].block)
        node = nodes[node].later
    diagram.status.kets_until = node


@inline
def update_bras(model: Model, diagram: Diagram, scratch: Scratch, back_to: int) -> None:
    nodes, node = diagram.nodes, diagram.status.bras_from
    while nodes[node].time > nodes[back_to].time:
        earlier = nodes[node].earlier
        own, vectors = nodes[earlier], (diagram.bras[node], diagram.bras[earlier])
        duration, adjoint = nodes[node].time - own.time, own.operator ^ 1
        split = _step(model, diagram, scratch, own.block, duration, adjoint, *vectors)
        own.bra_log = nodes[node].bra_log + split
        node = earlier
    diagram.status.bras_from = node


@inline
def _target(model: Model, block: int, operator: int) -> int:
    return block if operator >= PROBE else model.links[block, operator].target


@inline
def trial_action(model: Model, diagram: Diagram, before: int, after: int) -> float:
    """Return ∫ (the block's lowest energy) dτ between two nodes that an edit has not touched.

    It is infinite if the quantum numbers forbid the operators between them.
    """
    nodes, node, block, action = diagram.nodes, before, diagram.nodes[before].block, 0.0
    while True:
        later = nodes[node].later
        action += (nodes[later].time - nodes[node].time) * model.blocks[block].lowest
        if later == after:
            break
        node, block = later, _target(model, block, nodes[later].operator)
        if block == NO_BLOCK:
            return math.inf
    is_closed = _target(model, block, nodes[after].operator) == nodes[after].block
    return model.scale * action if is_closed else math.inf


@inline
def _size(vector: Array, width: int) -> float:
    parts = spread(0.0)
    for i in range(0, width, QUAD):
        parts += moduli(load(vector, i))
    return total(parts)


@outline
def boost_of_probe(model: Model, diagram: Diagram) -> float:
    """Return `model.boost` if the string has the probe, and unlike numbers of some c_a and c†_a."""
    if model.boost == 1:
        return 1.0
    nodes, node, has_probe, balances = diagram.nodes, diagram.nodes[HEAD].later, False, 0
    while node != TAIL:
        operator, node = nodes[node].operator + 0, nodes[node].later
        if operator == PROBE:
            has_probe = True
        else:  # four bits for each flavor
            balances += (2 * (operator & 1) - 1) << 4 * (operator >> 1)
    return model.boost if has_probe and balances != 0 else 1.0


@outline
def accept_trace(
    model: Model,
    diagram: Diagram,
    scratch: Scratch,
    before: int,
    after: int,
    action: float,
    least_ratio: float,
) -> bool:
    """Make an edit's local weight the present one, if |new / old| exceeds `least_ratio`.

    No c or c† lengthens a vector, so most edits fail by their `trial_action` before any matrix is
    multiplied.
    """
    nodes, status = diagram.nodes, diagram.status
    update_kets(model, diagram, scratch, before)
    update_bras(model, diagram, scratch, after)
    logarithm = nodes[before].ket_log + nodes[after].bra_log - action
    least = least_ratio * abs(status.trace) * math.exp(status.trace_log - logarithm)
    node, block, ket, bra = before, nodes[before].block, diagram.kets[before], diagram.bras[after]
    last = _target(model, nodes[after].block, nodes[after].operator ^ 1)
    bound = _size(ket, model.blocks[block].width) * _size(bra, model.blocks[last].width)
    if status.sector != WITH_PROBE and not bound > least:
        return False
    status.kets_until = before
    while nodes[node].later != after:
        _next_ket(model, diagram, scratch, node, block)
        node = nodes[node].later
        block = _target(model, block, nodes[node].operator)
    duration = nodes[after].time - nodes[node].time
    evolve(model, block, duration, diagram.kets[node], scratch.other)
    trace = overlap(bra, scratch.other, model.blocks[block].width)
    exact = nodes[node].ket_log + nodes[after].bra_log - _action(model, block, duration)
    if status.sector == WITH_PROBE:
        trace *= boost_of_probe(model, diagram)
    if exact < logarithm - 1:  # a vector has been scaled up on the way
        least *= math.exp(logarithm - exact)
    if not abs(trace) > least:
        return False
    status.trace, status.trace_log = trace, exact
    status.kets_until, status.bras_from = node, after
    _note_blocks(model, diagram, before, after)
    return True


@inline
def _note_blocks(model: Model, diagram: Diagram, before: int, after: int) -> None:
    nodes, block = diagram.nodes, diagram.nodes[before].block
    node = nodes[before].later
    while node != after:
        nodes[node].block = block = _target(model, block, nodes[node].operator)
        node = nodes[node].later


@inline
def start_from(model: Model, diagram: Diagram, block: int, state: int) -> None:
    """Set the outer state, and forget every ket and bra."""
    for i in range(diagram.kets.shape[1]):
        diagram.kets[HEAD, i] = diagram.bras[TAIL, i] = i == state
    diagram.nodes[HEAD].block = diagram.nodes[TAIL].block = block
    diagram.status.outer = state
    diagram.status.kets_until, diagram.status.bras_from = HEAD, TAIL


@outline
def contract_at(model: Model, diagram: Diagram, scratch: Scratch, node: int, time: float) -> None:
    """Compute the local weight at a time in the gap after a node.

    The ket at that time is left in `scratch.vector`, and the bra in `scratch.other`.
    """
    own, status = diagram.nodes[node], diagram.status
    later = diagram.nodes[own.later]
    update_kets(model, diagram, scratch, node)
    update_bras(model, diagram, scratch, own.later)
    evolve(model, own.block, time - own.time, diagram.kets[node], scratch.vector)
    evolve(model, own.block, later.time - time, diagram.bras[own.later], scratch.other)
    status.trace = overlap(scratch.other, scratch.vector, model.blocks[own.block].width)
    action = _action(model, own.block, later.time - own.time)
    if status.sector == WITH_PROBE:
        action -= math.log(boost_of_probe(model, diagram))
    status.trace_log = own.ket_log + later.bra_log - action


@outline
def log_trace(model: Model, diagram: Diagram, scratch: Scratch, block: int, state: int) -> float:
    """Compute the local weight from scratch for an outer state, and return log |weight|."""
    start_from(model, diagram, block, state)
    if trial_action(model, diagram, HEAD, TAIL) == math.inf:
        return -math.inf
    _note_blocks(model, diagram, HEAD, TAIL)
    contract_at(model, diagram, scratch, HEAD, 0.0)
    size = abs(diagram.status.trace)
    return math.log(size) + diagram.status.trace_log if size > 0 else -math.inf
