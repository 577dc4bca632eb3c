"""Determinants and inverses of the leading size × size corner of a matrix."""

import math

from hpcbold._methods.common.kernels.jit import Number, inline, outline
from hpcbold._types import Array


@inline
def determinant(m: Array, size: int, scratch: Array) -> Number:
    """Return the determinant, and leave the matrix as it is."""
    if size == 0:
        return m.dtype.type(1)
    if size == 1:
        return m[0, 0]
    if size == 2:
        return m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
    if size == 3:
        return (
            m[0, 0] * (m[1, 1] * m[2, 2] - m[1, 2] * m[2, 1])
            - m[0, 1] * (m[1, 0] * m[2, 2] - m[1, 2] * m[2, 0])
            + m[0, 2] * (m[1, 0] * m[2, 1] - m[1, 1] * m[2, 0])
        )
    return _eliminated(m, size, scratch)


@inline
def copy_corner(source: Array, target: Array, size: int) -> None:
    for i in range(size):
        for j in range(size):
            target[i, j] = source[i, j]


@outline
def _eliminated(source: Array, size: int, m: Array) -> Number:
    copy_corner(source, m, size)
    product = m.dtype.type(1)
    for k in range(size - 1, -1, -1):
        pivot = k
        for i in range(k):
            if abs(m[i, k]) > abs(m[pivot, k]):
                pivot = i
        if abs(m[pivot, k]) < 1e-300:
            return m.dtype.type(0)
        product *= m[pivot, k] if pivot == k else -m[pivot, k]
        reciprocal = 1 / m[pivot, k]
        for j in range(k + 1):
            m[pivot, j], m[k, j] = m[k, j], m[pivot, j]
        for i in range(k):
            factor = m[i, k] * reciprocal
            for j in range(k):
                m[i, j] -= factor * m[k, j]
    return product


@outline
def invert(m: Array, size: int, pivots: Array) -> tuple[Number, float]:
    """Invert in place. Return the determinant's phase and log |det|, or 0 and −∞ if singular."""
    phase, logarithm = m.dtype.type(1), 0.0
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(m[i, k]) > abs(m[pivot, k]):
                pivot = i
        pivots[k] = pivot
        value = m[pivot, k]
        if abs(value) < 1e-300:
            return m.dtype.type(0), -math.inf
        phase *= (value if pivot == k else -value) * (1 / abs(value))
        logarithm += math.log(abs(value))
        for j in range(size):
            m[pivot, j], m[k, j] = m[k, j], m[pivot, j]
        m[k, k] = 1
        reciprocal = 1 / value
        for j in range(size):
            m[k, j] *= reciprocal
        for i in range(size):
            if i != k:
                factor, m[i, k] = m[i, k], 0
                for j in range(size):
                    m[i, j] -= factor * m[k, j]
    for k in range(size - 1, -1, -1):
        for i in range(size):
            m[i, k], m[i, pivots[k]] = m[i, pivots[k]], m[i, k]
    return phase, logarithm
