"""The determinants of the hybridization lines: their ratios, and the updates that go with them."""

import math

from hpcbold._methods.common.kernels import inverse as updates
from hpcbold._methods.common.kernels.jit import Number, inline, outline
from hpcbold._methods.common.kernels.quads import QUAD, load, store
from hpcbold._methods.common.kernels.tables import antiperiodic_at, antiperiodic_quad
from hpcbold._methods.matrix.kernels.state import (
    HEAD,
    NO_LINE,
    TAIL,
    Diagram,
    Model,
    Scratch,
    channel_of,
    kind_of,
)
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._types import Array


@inline
def _fill(model: Model, diagram: Diagram, channel: int, node: int, target: Array) -> None:
    """Write the lines Δ_ab(s − e) from one operator to each of the other kind in a channel."""
    own = diagram.nodes[node]
    kind, function = own.operator & 1, model.functions[own.operator]
    times, functions = diagram.times[channel, 1 - kind], diagram.functions[channel, 1 - kind]
    direction = 1.0 if kind == CREATE else -1.0
    for i in range(0, diagram.channels[channel].lines, QUAD):
        tau = direction * (own.time - load(times, i))
        store(target, i, antiperiodic_quad(model.hybridization, function + load(functions, i), tau))


@inline
def _assign(model: Model, diagram: Diagram, channel: int, node: int, line: int) -> None:
    own = diagram.nodes[node]
    own.line, place = line, (channel, own.operator & 1, line)
    diagram.ends[place], diagram.times[place] = node, own.time
    diagram.functions[place] = model.functions[own.operator]


@outline
def _conclude(
    model: Model, diagram: Diagram, scratch: Scratch, channel: int, ratio: Number
) -> None:
    """Follow the determinant's phase, and compute M⁻¹ afresh if it has lost digits."""
    own = diagram.channels[channel]
    own.phase *= ratio * (1 / abs(ratio))
    size = updates.size_of(diagram.inverse[channel], own.lines)
    own.peak = max(own.peak, size) if own.lines else 0.0
    if size * updates.LARGEST_FALL < own.peak:
        recompute(model, diagram, scratch, channel)


@inline
def is_full(diagram: Diagram, channel: int) -> bool:
    """Return whether the arrays could not take two more lines."""
    return diagram.channels[channel].lines + 2 >= diagram.ends.shape[2]


@outline
def growth_ratio(
    model: Model, diagram: Diagram, scratch: Scratch, creator: int, annihilator: int
) -> Number:
    """Return det M′ / det M if two operators get lines, and prepare `add_line`."""
    channel = channel_of(model, diagram, creator)
    if channel != channel_of(model, diagram, annihilator):
        return diagram.inverse.dtype.type(0)
    _fill(model, diagram, channel, creator, scratch.border.row)
    _fill(model, diagram, channel, annihilator, scratch.border.column)
    start, end = diagram.nodes[creator], diagram.nodes[annihilator]
    function = int(model.functions[start.operator] + model.functions[end.operator])
    corner = antiperiodic_at(model.hybridization, function, start.time - end.time)
    size = diagram.channels[channel].lines
    return updates.growth_ratio(diagram.inverse[channel], size, scratch.border, corner)


@inline
def without_own_line(
    diagram: Diagram, scratch: Scratch, channel: int, creator: int, annihilator: int
) -> Number:
    """Return (row N)_i (N column)_j, after `growth_ratio` of two operators that are still in M.

    Over N_ji, it is what that ratio gains once their old row i and column j have been taken out.
    """
    inverse, size = diagram.inverse[channel], diagram.channels[channel].lines
    by_column = updates.new_column_ratio(
        inverse, size, scratch.border, diagram.nodes[annihilator].line
    )
    return scratch.border.left[diagram.nodes[creator].line] * by_column


@outline
def add_line(
    model: Model, diagram: Diagram, scratch: Scratch, creator: int, annihilator: int, ratio: Number
) -> None:
    channel = channel_of(model, diagram, creator)
    size = diagram.channels[channel].lines
    updates.grow(diagram.inverse[channel], size, scratch.border, ratio)
    _assign(model, diagram, channel, creator, size)
    _assign(model, diagram, channel, annihilator, size)
    diagram.channels[channel].lines += 1
    _conclude(model, diagram, scratch, channel, ratio)


@inline
def removal_ratio(model: Model, diagram: Diagram, creator: int, annihilator: int) -> Number:
    """Return ± det M′ / det M if two operators lose their lines."""
    channel, nodes = channel_of(model, diagram, creator), diagram.nodes
    if channel != channel_of(model, diagram, annihilator):
        return diagram.inverse.dtype.type(0)
    return diagram.inverse[channel, nodes[annihilator].line, nodes[creator].line]


@outline
def drop_line(
    model: Model, diagram: Diagram, scratch: Scratch, creator: int, annihilator: int
) -> None:
    channel, nodes = channel_of(model, diagram, creator), diagram.nodes
    i, j, size = nodes[creator].line, nodes[annihilator].line, diagram.channels[channel].lines
    ratio = updates.shrink(diagram.inverse[channel], size, i, j)
    _assign(model, diagram, channel, diagram.ends[channel, CREATE, size - 1], i)
    _assign(model, diagram, channel, diagram.ends[channel, ANNIHILATE, size - 1], j)
    nodes[creator].line = nodes[annihilator].line = NO_LINE
    diagram.channels[channel].lines -= 1
    _conclude(model, diagram, scratch, channel, ratio)


@inline
def replacement_ratio(
    model: Model, diagram: Diagram, scratch: Scratch, old: int, new: int
) -> Number:
    """Return det M′ / det M if one operator takes another's lines, and prepare `replace_end`."""
    channel, line = channel_of(model, diagram, old), diagram.nodes[old].line
    inverse, size = diagram.inverse[channel], diagram.channels[channel].lines
    if kind_of(diagram, old) == CREATE:
        _fill(model, diagram, channel, new, scratch.border.row)
        return updates.new_row_ratio(inverse, size, scratch.border, line)
    _fill(model, diagram, channel, new, scratch.border.column)
    return updates.new_column_ratio(inverse, size, scratch.border, line)


@inline
def replace_end(
    model: Model, diagram: Diagram, scratch: Scratch, old: int, new: int, ratio: Number
) -> None:
    channel, line = channel_of(model, diagram, old), diagram.nodes[old].line
    inverse, size = diagram.inverse[channel], diagram.channels[channel].lines
    if kind_of(diagram, old) == CREATE:
        updates.replace_row(inverse, size, scratch.border, line, ratio)
    else:
        updates.replace_column(inverse, size, scratch.border, line, ratio)
    _assign(model, diagram, channel, new, line)
    diagram.nodes[old].line = NO_LINE
    _conclude(model, diagram, scratch, channel, ratio)


@outline
def recompute(model: Model, diagram: Diagram, scratch: Scratch, channel: int) -> float:
    """Compute M⁻¹ afresh, and return log |det M|."""
    own, ends, inverse = diagram.channels[channel], diagram.ends[channel], diagram.inverse[channel]
    for i in range(own.lines):
        _fill(model, diagram, channel, ends[CREATE, i], inverse[i])
    own.phase, logarithm = updates.invert(inverse, own.lines, scratch.order)
    own.peak = 0.0
    return logarithm


@outline
def rebuild(model: Model, diagram: Diagram, scratch: Scratch, channel: int) -> float:
    """Read a channel's operators off the string, and `recompute`. Return −∞ if they do not pair."""
    own, nodes, creators, annihilators = diagram.channels[channel], diagram.nodes, 0, 0
    own.lines, node = 0, nodes[HEAD].later
    while node != TAIL:
        if nodes[node].line != NO_LINE and channel_of(model, diagram, node) == channel:
            creates = kind_of(diagram, node) == CREATE
            line = creators if creates else annihilators
            if line == diagram.ends.shape[2]:
                return -math.inf
            _assign(model, diagram, channel, node, line)
            creators, annihilators = creators + creates, annihilators + (not creates)
        node = nodes[node].later
    if creators != annihilators:
        return -math.inf
    own.lines = creators
    return recompute(model, diagram, scratch, channel)


@outline
def drift(model: Model, diagram: Diagram, scratch: Scratch, channel: int) -> float:
    """Return how far the updates have taken a diagonal entry of M⁻¹ M from 1."""
    size = diagram.channels[channel].lines
    if size == 0:
        return 0.0
    _fill(model, diagram, channel, diagram.ends[channel, ANNIHILATE, 0], scratch.border.column)
    return abs(updates.new_column_ratio(diagram.inverse[channel], size, scratch.border, 0) - 1)
