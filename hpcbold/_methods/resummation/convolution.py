"""(X ∗ Y)(τ) = ∫ X(τ − t) Y(t) dt over 0 < t < τ, for piecewise polynomials of matrices.

A *stack* holds several functions of one shape at all nodes: (functions, rows, columns, nodes).
Every term of the integral is summed by itself, so small values keep their relative accuracy.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcbold._numerics.panels import gauss_rule, lagrange_basis
from hpcbold._types import Array


class Overlap(NamedTuple):
    """What one panel of X contributes at the times τ_i: Σ_jk X_j Y_k weights[k, j, i]."""

    left: slice  # the nodes j of X
    right: slice  # the nodes k of Y
    weights: Array


def overlaps(
    edges: Array, count: int, tau: Array, gauge: Callable[[Array], Array] | None = None
) -> list[Overlap]:
    """Return the weights of a convolution at the times τ, which should lie close together.

    With a gauge g, X, Y and their convolution are all held without a factor exp(g).
    """
    starts, ends = edges[:-1], edges[1:]
    meet = (starts[:, None] + starts < tau.max()) & (ends[:, None] + ends > tau.min())
    number = np.cumsum(meet).reshape(meet.shape) - 1
    weights = np.zeros((np.count_nonzero(meet), count, count, len(tau)))

    # The weights are symmetric in the two panels, so only one order is integrated.
    first, second = np.nonzero(np.triu(meet))
    low = np.maximum(starts[first, None], tau - ends[second, None])
    high = np.minimum(ends[first, None], tau - starts[second, None])
    pair, target = np.nonzero(high > low)
    first, second = first[pair], second[pair]
    times, measure = gauss_rule(low[pair, target], high[pair, target], 3 * count // 4)
    total = tau[target, None]
    if gauge is not None:
        measure *= np.exp(gauge(times) + gauge(total - times) - gauge(total))
    widths = (ends - starts)[:, None]
    early = lagrange_basis((times - starts[first, None]) / widths[first], count)
    late = lagrange_basis((total - times - starts[second, None]) / widths[second], count)
    late *= measure[:, :, None]
    integrals = late.swapaxes(1, 2) @ early
    weights[number[first, second], :, :, target] = integrals
    weights[number[second, first], :, :, target] = integrals.swapaxes(1, 2)

    result = []
    lowest, partners = meet.argmax(axis=1).tolist(), meet.sum(axis=1).tolist()
    for panel, (start, many) in enumerate(zip(lowest, partners, strict=True)):
        if many:
            place = number[panel, start]
            left = slice(panel * count, (panel + 1) * count)
            right = slice(start * count, (start + many) * count)
            result.append(
                Overlap(left, right, weights[place : place + many].reshape(-1, count, len(tau)))
            )
    return result


def convolve(parts: list[Overlap], left: Array, right: Array) -> Array:
    """Return the convolution of two stacks. Nodes that `right` lacks at its end count as zero."""
    by_columns = np.ascontiguousarray(right.swapaxes(1, 2))
    return np.asarray(sum(_contract(left[..., p.left], _moments(p, by_columns)) for p in parts))


def _moments(part: Overlap, by_columns: Array) -> Array:
    """Integrate Y against each polynomial of X's panel: (functions, columns, rows × j, i)."""
    functions, columns, rows, nodes = by_columns.shape
    values = by_columns.reshape(-1, nodes)[:, part.right]
    _, count, targets = part.weights.shape
    moments = values @ part.weights.reshape(-1, count * targets)[: values.shape[1]]
    return moments.reshape(functions, columns, rows * count, targets)


def _contract(left: Array, moments: Array) -> Array:
    functions, rows = left.shape[:2]
    if moments.shape[1] == 1:  # blocks of one state need no loop over columns
        return (left.reshape(functions, rows, -1) @ moments[:, 0])[:, :, None]
    return (left.reshape(functions, 1, rows, -1) @ moments).swapaxes(1, 2)


class GrowingConvolution:
    """X ∗ Y at the nodes of an open panel, while the values of X and Y there are still sought.

    No panel but the first may be longer than all before it together. X ∗ Y is then linear in the
    new values, and what the closed panels give is computed once.
    """

    def __init__(self) -> None:
        self._closed: tuple[Array, Array] | None = None
        #: Σ_kj kernel[f, r, (k, j), i] Y[f, k, c, j] is what Y's new values add to [f, r, c, i].
        self.kernel: Array

    def open(self, parts: list[Overlap]) -> None:
        """Begin a panel, or replace the open one, given the overlaps at its nodes."""
        self._last = parts[-1]
        if self._closed is not None:
            left, right = self._closed
            self._history = convolve(parts[:-1], left, right)
            self.kernel = _moments(self._last, left)
            self._right_moments = _moments(self._last, np.ascontiguousarray(right.swapaxes(1, 2)))

    def __call__(self, left: Array, right: Array) -> Array:
        self._trial = left, right
        if self._closed is None:
            self.kernel = _moments(self._last, left)
        result = _contract(right.swapaxes(1, 2), self.kernel).swapaxes(1, 2)
        if self._closed is None:
            return result
        return np.asarray(result + self._history + _contract(left, self._right_moments))

    def close(self) -> None:
        """Keep the values of the last call."""
        left, right = self._trial
        if self._closed is not None:
            left = np.concatenate([self._closed[0], left], axis=-1)
            right = np.concatenate([self._closed[1], right], axis=-1)
        self._closed = np.ascontiguousarray(left), right
