"""Updates of N = M⁻¹ in O(k²), where M_ij = Δ(s_i − e_j) joins creators i and annihilators j.

`inverse[j, i]` holds N in its leading k × k corner. Its rows are padded with zeros to whole quads.
"""

import math
from typing import NamedTuple

from hpcbold._methods.common.kernels.jit import Number, inline, outline
from hpcbold._methods.common.kernels.quads import QUAD, load, moduli, spread, store, total
from hpcbold._types import Array

#: When N has shrunk by this factor, the digits that it lost while large begin to show.
LARGEST_FALL = 1e5
#: N is divided by a ratio of determinants, and would overflow with a smaller one.
SMALLEST_RATIO = 1e-290


class Border(NamedTuple):
    """Room for a new row and a new column of M."""

    row: Array  # [j]: Δ from a new creator to each annihilator
    column: Array  # [i]: Δ from each creator to a new annihilator
    left: Array  # [i]: row × N


@inline
def _row_times_inverse(inverse: Array, size: int, border: Border) -> None:
    stride = inverse.shape[1]
    for i in range(0, size, QUAD):
        part = spread(inverse.dtype.type(0))
        for j in range(size):
            part += border.row[j] * load(inverse, j * stride + i)
        store(border.left, i, part)


@inline
def _dot(first: Array, start: int, second: Array, size: int) -> Number:
    parts = spread(first.dtype.type(0))
    for i in range(0, size, QUAD):
        parts += load(first, start + i) * load(second, i)
    return total(parts)


@inline
def _add_to_row(inverse: Array, j: int, size: int, factor: Number, source: Array, at: int) -> None:
    start = j * inverse.shape[1]
    for i in range(0, size, QUAD):
        store(inverse, start + i, load(inverse, start + i) + factor * load(source, at + i))


@inline
def growth_ratio(inverse: Array, size: int, border: Border, corner: Number) -> Number:
    """Return det M′ / det M = corner − row N column, for one more row and column."""
    _row_times_inverse(inverse, size, border)
    return corner - _dot(border.left, 0, border.column, size)


@inline
def grow(inverse: Array, size: int, border: Border, ratio: Number) -> None:
    """Add the row and the column of the last `growth_ratio`."""
    reciprocal, stride = 1 / ratio, inverse.shape[1]
    if size % QUAD == 0:
        store(border.left, size, spread(inverse.dtype.type(0)))
        for j in range(size):
            store(inverse, j * stride + size, spread(inverse.dtype.type(0)))
    border.left[size] = -1
    for j in range(size):
        factor = _dot(inverse, j * stride, border.column, size) * reciprocal
        _add_to_row(inverse, j, size + 1, factor, border.left, 0)
    for i in range(0, size + 1, QUAD):
        store(inverse, size * stride + i, -reciprocal * load(border.left, i))


@inline
def shrink(inverse: Array, size: int, i: int, j: int) -> Number:
    """Take out creator i and annihilator j, whose places the last ones take. Return the ratio."""
    last, pivot, stride = size - 1, inverse[j, i], inverse.shape[1]
    reciprocal = -1 / pivot
    for other in range(size):
        if other != j:
            _add_to_row(inverse, other, size, inverse[other, i] * reciprocal, inverse, j * stride)
    for other in range(size):
        inverse[other, i] = inverse[other, last]
        inverse[other, last] = 0
    for start in range(0, size, QUAD):
        store(inverse, j * stride + start, load(inverse, last * stride + start))
    return pivot if (i == last) == (j == last) else -pivot


@inline
def new_row_ratio(inverse: Array, size: int, border: Border, i: int) -> Number:
    """Return det M′ / det M, if `border.row` replaces the row of creator i."""
    ratio = inverse.dtype.type(0)
    for j in range(size):
        ratio += border.row[j] * inverse[j, i]
    return ratio


@inline
def replace_row(inverse: Array, size: int, border: Border, i: int, ratio: Number) -> None:
    _row_times_inverse(inverse, size, border)
    reciprocal = 1 / ratio
    for j in range(size):
        entry = inverse[j, i] * reciprocal
        _add_to_row(inverse, j, size, -entry, border.left, 0)
        inverse[j, i] = entry


@inline
def new_column_ratio(inverse: Array, size: int, border: Border, j: int) -> Number:
    """Return det M′ / det M, if `border.column` replaces the column of annihilator j."""
    return _dot(inverse, j * inverse.shape[1], border.column, size)


@inline
def replace_column(inverse: Array, size: int, border: Border, j: int, ratio: Number) -> None:
    stride, reciprocal = inverse.shape[1], 1 / ratio
    for start in range(0, size, QUAD):
        store(inverse, j * stride + start, reciprocal * load(inverse, j * stride + start))
    for other in range(size):
        if other != j:
            factor = -_dot(inverse, other * stride, border.column, size)
            _add_to_row(inverse, other, size, factor, inverse, j * stride)


@inline
def size_of(inverse: Array, size: int) -> float:
    """Return Σ |N_ji|, whose rise and fall tell how many digits the updates have lost."""
    parts = spread(0.0)
    for i in range(0, size, QUAD):
        for j in range(size):
            parts += moduli(load(inverse, j * inverse.shape[1] + i))
    return total(parts)


@outline
def invert(m: Array, size: int, pivots: Array) -> tuple[Number, float]:
    """Invert in place. Return the determinant's phase and log |det|, or 0 and −∞ if singular."""
    phase, logarithm, stride = m.dtype.type(1), 0.0, m.shape[1]
    for i in range(size):
        for j in range(size, (size + QUAD - 1) // QUAD * QUAD):
            m[i, j] = 0
    for k in range(size):
        pivot, largest = k, 0.0
        for i in range(k, size):
            modulus = abs(m[i, k].real) + abs(m[i, k].imag)
            pivot, largest = i if modulus > largest else pivot, max(largest, modulus)
        if not largest > 1e-300:
            return m.dtype.type(0), -math.inf
        pivots[k], value = pivot, m[pivot, k]
        phase *= (value if pivot == k else -value) * (1 / abs(value))
        logarithm += math.log(abs(value))
        m[pivot, k], reciprocal = 1, 1 / value
        for j in range(0, size, QUAD):
            scaled = reciprocal * load(m, pivot * stride + j)
            store(m, pivot * stride + j, load(m, k * stride + j))
            store(m, k * stride + j, scaled)
        for i in range(size):
            if i != k:
                factor = -m[i, k]
                _add_to_row(m, i, size, factor, m, k * stride)
                m[i, k] = factor * reciprocal
    for k in range(size - 1, -1, -1):
        for i in range(size if pivots[k] != k else 0):
            m[i, k], m[i, pivots[k]] = m[i, pivots[k]], m[i, k]
    return phase, logarithm
