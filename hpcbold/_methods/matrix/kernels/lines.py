"""The determinants of the hybridization lines: their ratios, and the updates that go with them."""

import math

from hpcbold._methods.common.kernels import inverse as updates
from hpcbold._methods.common.kernels.jit import Number, inline, outline
from hpcbold._methods.common.kernels.linalg import invert
from hpcbold._methods.common.kernels.tables import antiperiodic_at
from hpcbold._methods.matrix.kernels.state import (
    HEAD,
    NO_LINE,
    TAIL,
    Diagram,
    Model,
    Scratch,
    channel_of,
    flavor_of,
    kind_of,
)
from hpcbold._model.fock import ANNIHILATE, CREATE


@inline
def delta(model: Model, diagram: Diagram, creator: int, annihilator: int) -> Number:
    """Return the line Δ_ab(s − e) between two nodes."""
    function = model.functions[flavor_of(diagram, creator), flavor_of(diagram, annihilator)]
    tau = diagram.nodes[creator].time - diagram.nodes[annihilator].time
    return antiperiodic_at(model.hybridization, function, tau)


@inline
def _fill_row(model: Model, diagram: Diagram, scratch: Scratch, channel: int, creator: int) -> None:
    for j in range(diagram.channels[channel].lines):
        annihilator = diagram.ends[channel, ANNIHILATE, j]
        scratch.border.row[j] = delta(model, diagram, creator, annihilator)


@inline
def _fill_column(
    model: Model, diagram: Diagram, scratch: Scratch, channel: int, annihilator: int
) -> None:
    for i in range(diagram.channels[channel].lines):
        creator = diagram.ends[channel, CREATE, i]
        scratch.border.column[i] = delta(model, diagram, creator, annihilator)


@inline
def _assign(diagram: Diagram, channel: int, node: int, line: int) -> None:
    diagram.ends[channel, kind_of(diagram, node), line] = node
    diagram.nodes[node].line = line


@inline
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


@inline
def growth_ratio(
    model: Model, diagram: Diagram, scratch: Scratch, creator: int, annihilator: int
) -> Number:
    """Return det M′ / det M if two operators get lines, and prepare `add_line`."""
    channel = channel_of(model, diagram, creator)
    if channel != channel_of(model, diagram, annihilator):
        return diagram.inverse.dtype.type(0)
    _fill_row(model, diagram, scratch, channel, creator)
    _fill_column(model, diagram, scratch, channel, annihilator)
    size, corner = diagram.channels[channel].lines, delta(model, diagram, creator, annihilator)
    return updates.growth_ratio(diagram.inverse[channel], size, scratch.border, corner)


@inline
def add_line(
    model: Model, diagram: Diagram, scratch: Scratch, creator: int, annihilator: int, ratio: Number
) -> None:
    channel = channel_of(model, diagram, creator)
    size = diagram.channels[channel].lines
    updates.grow(diagram.inverse[channel], size, scratch.border, ratio)
    _assign(diagram, channel, creator, size)
    _assign(diagram, channel, annihilator, size)
    diagram.channels[channel].lines += 1
    _conclude(model, diagram, scratch, channel, ratio)


@inline
def removal_ratio(model: Model, diagram: Diagram, creator: int, annihilator: int) -> Number:
    """Return ± det M′ / det M if two operators lose their lines."""
    channel, nodes = channel_of(model, diagram, creator), diagram.nodes
    if channel != channel_of(model, diagram, annihilator):
        return diagram.inverse.dtype.type(0)
    return diagram.inverse[channel, nodes[annihilator].line, nodes[creator].line]


@inline
def drop_line(
    model: Model, diagram: Diagram, scratch: Scratch, creator: int, annihilator: int
) -> None:
    channel, nodes = channel_of(model, diagram, creator), diagram.nodes
    i, j, size = nodes[creator].line, nodes[annihilator].line, diagram.channels[channel].lines
    ratio = updates.shrink(diagram.inverse[channel], size, i, j)
    _assign(diagram, channel, diagram.ends[channel, CREATE, size - 1], i)
    _assign(diagram, channel, diagram.ends[channel, ANNIHILATE, size - 1], j)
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
        _fill_row(model, diagram, scratch, channel, new)
        return updates.new_row_ratio(inverse, size, scratch.border, line)
    _fill_column(model, diagram, scratch, channel, new)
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
    _assign(diagram, channel, new, line)
    diagram.nodes[old].line = NO_LINE
    _conclude(model, diagram, scratch, channel, ratio)


@outline
def recompute(model: Model, diagram: Diagram, scratch: Scratch, channel: int) -> float:
    """Compute M⁻¹ afresh, and return log |det M|."""
    own, ends, inverse = diagram.channels[channel], diagram.ends[channel], diagram.inverse[channel]
    for i in range(own.lines):
        for j in range(own.lines):
            inverse[i, j] = delta(model, diagram, ends[CREATE, i], ends[ANNIHILATE, j])
    own.phase, logarithm = invert(inverse, own.lines, scratch.order)
    own.peak = 0.0
    return logarithm


@outline
def rebuild(model: Model, diagram: Diagram, scratch: Scratch, channel: int) -> float:
    """Read a channel's operators off the string, and `recompute`. Return −∞ if they do not pair."""
    own, nodes, creators, annihilators = diagram.channels[channel], diagram.nodes, 0, 0
    for j in range(own.lines):
        for i in range(own.lines):
            diagram.inverse[channel, j, i] = 0
    own.lines, node = 0, nodes[HEAD].later
    while node != TAIL:
        if nodes[node].line != NO_LINE and channel_of(model, diagram, node) == channel:
            creates = kind_of(diagram, node) == CREATE
            line = creators if creates else annihilators
            if line == diagram.ends.shape[2]:
                return -math.inf
            _assign(diagram, channel, node, line)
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
    _fill_column(model, diagram, scratch, channel, diagram.ends[channel, ANNIHILATE, 0])
    return abs(updates.new_column_ratio(diagram.inverse[channel], size, scratch.border, 0) - 1)
