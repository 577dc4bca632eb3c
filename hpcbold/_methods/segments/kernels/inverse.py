"""Ratios of determinants, and the updates of M⁻¹ that go with them."""

import math

from hpcbold._methods.common.kernels.jit import inline, outline
from hpcbold._methods.common.kernels.linalg import invert
from hpcbold._methods.common.kernels.tables import antiperiodic_at
from hpcbold._methods.segments.kernels.state import Model, Scratch, Segments
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._types import Array

#: When M⁻¹ has shrunk by this factor, the digits that it lost while large begin to show.
LARGEST_FALL = 1e5
#: M⁻¹ is divided by a ratio of determinants, and would overflow with a smaller one.
SMALLEST_RATIO = 1e-290


@inline
def delta(model: Model, flavor: int, tau: float) -> float:
    return antiperiodic_at(model.hybridization, model.functions[flavor], tau)


@outline
def recompute(model: Model, segments: Segments, flavor: int, pivots: Array) -> float:
    """Compute M⁻¹ afresh, and return log |det M|."""
    record, ends, inverse = (
        segments.flavors[flavor],
        segments.ends[flavor],
        segments.inverse[flavor],
    )
    for i in range(record.lines):
        for j in range(record.lines):
            inverse[i, j] = delta(model, flavor, ends[CREATE, i] - ends[ANNIHILATE, j])
    phase, logarithm = invert(inverse, record.lines, pivots)
    record.sign, record.peak = math.copysign(1.0, phase), 0.0
    return logarithm


@inline
def has_lost_digits(segments: Segments, flavor: int) -> bool:
    record, size = segments.flavors[flavor], 0.0
    for j in range(record.lines):
        row = 0.0
        for i in range(record.lines):
            row += abs(segments.inverse[flavor, j, i])
        size += row
    record.peak = max(record.peak, size) if record.lines else 0.0
    return size * LARGEST_FALL < record.peak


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
    """Return det M' / det M for one more line, and prepare `grow`."""
    size, ends, inverse = segments.flavors[flavor].lines, segments.ends[flavor], segments.inverse
    row, column, right = scratch.row, scratch.column, scratch.right
    for i in range(size):
        row[i] = delta(model, flavor, start - ends[ANNIHILATE, i])
        column[i] = delta(model, flavor, ends[CREATE, i] - end)
    ratio = delta(model, flavor, start - end)
    for j in range(size):
        total = 0.0
        for i in range(size):
            total += inverse[flavor, j, i] * column[i]
        right[j] = total
        ratio -= row[j] * total
    return ratio


@inline
def grow(
    segments: Segments, flavor: int, start: float, end: float, ratio: float, scratch: Scratch
) -> None:
    record, inverse = segments.flavors[flavor], segments.inverse[flavor]
    row, right, left = scratch.row, scratch.right, scratch.left
    size, reciprocal = record.lines, 1 / ratio
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += row[j] * inverse[j, i]
        left[i] = total * reciprocal
        inverse[size, i] = -left[i]
    for j in range(size):
        for i in range(size):
            inverse[j, i] += right[j] * left[i]
        inverse[j, size] = -right[j] * reciprocal
    inverse[size, size] = reciprocal
    segments.ends[flavor, CREATE, size], segments.ends[flavor, ANNIHILATE, size] = start, end
    record.lines += 1
    record.sign *= math.copysign(1.0, ratio)


@inline
def shrink(segments: Segments, flavor: int, row: int, column: int) -> None:
    """Take a creator's row and an annihilator's column out of M; the ratio is M⁻¹[column, row]."""
    record, ends, inverse = (
        segments.flavors[flavor],
        segments.ends[flavor],
        segments.inverse[flavor],
    )
    last, pivot = record.lines - 1, inverse[column, row]
    for j in range(last + 1):
        if j != column:
            factor = inverse[j, row] / pivot
            for i in range(last + 1):
                inverse[j, i] -= factor * inverse[column, i]
            inverse[j, row] = inverse[j, last]
    for i in range(last):
        inverse[column, i] = inverse[last, i]
    ends[CREATE, row], ends[ANNIHILATE, column] = ends[CREATE, last], ends[ANNIHILATE, last]
    record.lines = last
    record.sign *= math.copysign(1.0, pivot) * (1 if (row == last) == (column == last) else -1)


@inline
def _entry(inverse: Array, kind: int, own: int, other: int) -> float:
    return inverse[own, other] if kind == ANNIHILATE else inverse[other, own]


@inline
def replacement_ratio(
    model: Model, segments: Segments, flavor: int, kind: int, line: int, time: float, new: Array
) -> float:
    """Return det M' / det M for one operator at another time; `new` receives its entries."""
    ratio, direction = 0.0, 1.0 if kind == CREATE else -1.0
    for other in range(segments.flavors[flavor].lines):
        new[other] = delta(
            model, flavor, direction * (time - segments.ends[flavor, 1 - kind, other])
        )
        ratio += _entry(segments.inverse[flavor], kind, line, other) * new[other]
    return ratio


@inline
def replace(
    segments: Segments, flavor: int, kind: int, line: int, time: float, ratio: float, room: Scratch
) -> None:
    """Follow `replacement_ratio`, whose entries stand in `room.row`."""
    record, inverse = segments.flavors[flavor], segments.inverse[flavor]
    new, image, pivot_line = room.row, room.right, room.left
    for own in range(record.lines):
        total = -1.0 if own == line else 0.0
        for other in range(record.lines):
            total += _entry(inverse, kind, own, other) * new[other]
        image[own], pivot_line[own] = total, _entry(inverse, kind, line, own) / ratio
    rows, columns = (image, pivot_line) if kind == ANNIHILATE else (pivot_line, image)
    for j in range(record.lines):
        for i in range(record.lines):
            inverse[j, i] -= rows[j] * columns[i]
    for other in range(record.lines):  # exact, where the difference above has cancelled
        if kind == ANNIHILATE:
            inverse[line, other] = pivot_line[other]
        else:
            inverse[other, line] = pivot_line[other]
    segments.ends[flavor, kind, line] = time
    record.sign *= math.copysign(1.0, ratio)
