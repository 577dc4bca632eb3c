"""Ratios of determinants, and the updates of M⁻¹ that go with them."""

import math

from hpcbold._methods.common.kernels import inverse as updates
from hpcbold._methods.common.kernels.jit import inline, outline
from hpcbold._methods.common.kernels.quads import QUAD, load, spread, store
from hpcbold._methods.common.kernels.tables import antiperiodic_at, antiperiodic_quad
from hpcbold._methods.segments.kernels.state import Model, Scratch, Segments
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._types import Array


@inline
def _fill(
    model: Model, segments: Segments, flavor: int, kind: int, time: float, target: Array
) -> None:
    """Write the lines Δ(s − e) from an operator to each of the other kind."""
    others, direction = segments.ends[flavor, 1 - kind], 1.0 if kind == CREATE else -1.0
    function = spread(float(model.functions[flavor]))
    for i in range(0, segments.flavors[flavor].lines, QUAD):
        tau = direction * (time - load(others, i))
        store(target, i, antiperiodic_quad(model.hybridization, function, tau))


@inline
def fill_matrix(model: Model, segments: Segments, flavor: int) -> None:
    """Write M in the place of its inverse."""
    for i in range(segments.flavors[flavor].lines):
        time = segments.ends[flavor, CREATE, i]
        _fill(model, segments, flavor, CREATE, time, segments.inverse[flavor, i])


@outline
def recompute(model: Model, segments: Segments, flavor: int, pivots: Array) -> float:
    """Compute M⁻¹ afresh, and return log |det M|."""
    record, inverse = segments.flavors[flavor], segments.inverse[flavor]
    fill_matrix(model, segments, flavor)
    phase, logarithm = updates.invert(inverse, record.lines, pivots)
    record.sign, record.peak = math.copysign(1.0, phase), 0.0
    return logarithm


@inline
def has_lost_digits(segments: Segments, flavor: int) -> bool:
    record = segments.flavors[flavor]
    size = updates.size_of(segments.inverse[flavor], record.lines)
    record.peak = max(record.peak, size) if record.lines else 0.0
    return size * updates.LARGEST_FALL < record.peak


@inline
def line_of(segments: Segments, flavor: int, kind: int, time: float) -> int:
    line = 0
    while segments.ends[flavor, kind, line] != time:
        line += 1
    return line


@inline
def growth_ratio(
    model: Model, segments: Segments, flavor: int, start: float, end: float, scratch: Scratch
) -> float:
    """Return det M′ / det M for one more line, and prepare `grow`."""
    _fill(model, segments, flavor, CREATE, start, scratch.border.row)
    _fill(model, segments, flavor, ANNIHILATE, end, scratch.border.column)
    corner = antiperiodic_at(model.hybridization, model.functions[flavor], start - end)
    size = segments.flavors[flavor].lines
    return float(updates.growth_ratio(segments.inverse[flavor], size, scratch.border, corner))


@inline
def grow(
    segments: Segments, flavor: int, start: float, end: float, ratio: float, scratch: Scratch
) -> None:
    record, ends = segments.flavors[flavor], segments.ends[flavor]
    updates.grow(segments.inverse[flavor], record.lines, scratch.border, ratio)
    ends[CREATE, record.lines], ends[ANNIHILATE, record.lines] = start, end
    record.lines += 1
    record.sign *= math.copysign(1.0, ratio)


@inline
def shrink(segments: Segments, flavor: int, row: int, column: int) -> None:
    """Take a creator's row and an annihilator's column out of M; the ratio is M⁻¹[column, row]."""
    record, ends = segments.flavors[flavor], segments.ends[flavor]
    ratio = updates.shrink(segments.inverse[flavor], record.lines, row, column)
    record.lines = last = record.lines - 1
    ends[CREATE, row], ends[ANNIHILATE, column] = ends[CREATE, last], ends[ANNIHILATE, last]
    record.sign *= math.copysign(1.0, ratio)


@inline
def replacement_ratio(
    model: Model, segments: Segments, flavor: int, kind: int, line: int, time: float, room: Scratch
) -> float:
    """Return det M′ / det M for one operator at another time, and prepare `replace`."""
    inverse, size, border = segments.inverse[flavor], segments.flavors[flavor].lines, room.border
    _fill(model, segments, flavor, kind, time, border.row if kind == CREATE else border.column)
    if kind == CREATE:
        return float(updates.new_row_ratio(inverse, size, border, line))
    return float(updates.new_column_ratio(inverse, size, border, line))


@inline
def replace(
    segments: Segments, flavor: int, kind: int, line: int, time: float, ratio: float, room: Scratch
) -> None:
    record, inverse = segments.flavors[flavor], segments.inverse[flavor]
    if kind == CREATE:
        updates.replace_row(inverse, record.lines, room.border, line, ratio)
    else:
        updates.replace_column(inverse, record.lines, room.border, line, ratio)
    segments.ends[flavor, kind, line] = time
    record.sign *= math.copysign(1.0, ratio)
