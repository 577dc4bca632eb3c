"""(X ∗ Y)(τ) = ∫ X(τ − t) Y(t) dt over 0 < t < τ, for piecewise polynomials of matrices.

A *stack* holds several functions of one shape at all nodes: (functions, rows, columns, nodes).
Every term of the integral is summed by itself, so small values keep their relative accuracy.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcbold._numerics.panels import gauss_rule, lagrange_basis
from hpcbold._types import Array

#: A Y of at most so many columns per row is cheaper to weigh once than X is in every iteration.
_NARROW = 2
#: Y's array grows by so many panels at a time.
_ROOM = 4


class Overlap(NamedTuple):
    """What one panel of X contributes at the times τ_i: Σ_jk X_j Y_k weights[k, j, i]."""

    left: slice  # the nodes j of X
    right: slice  # the nodes k of Y
    weights: Array
    by_left: Array  # the same as [j, k, i]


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
            own = weights[place : place + many].reshape(-1, count, len(tau))
            result.append(Overlap(left, right, own, np.ascontiguousarray(own.swapaxes(0, 1))))
    return result


class GrowingConvolution:
    """X ∗ Y at the nodes of an open panel, while the values of X and Y there are still sought.

    No panel but the first may be longer than all before it together. X ∗ Y is then linear in the
    new values, and what the closed panels give is computed once. X is square, and Y may be far
    wider: the weights are applied to X, so that all else is one matrix product.
    """

    def __init__(self) -> None:
        self._left = np.zeros((0, 0, 0, 0))  # X's transpose on the closed panels
        self._right = np.zeros((0, 0, 0, 0, 0))  # Y: (functions, columns, panels, rows, nodes)
        self._closed = 0
        #: [function, (row, node) of Y, (row, node) of the result]: what Y's new values add.
        self.kernel: Array

    def open(self, parts: list[Overlap]) -> None:
        """Begin a panel, or replace the open one, given the overlaps at its nodes."""
        self._last, self._early = parts[-1], None
        if not self._closed:
            return
        functions, rows, _, nodes = self._left.shape
        count, flat = nodes // self._closed, self._left.reshape(-1, nodes)
        self._history: Array | float = 0.0
        for panel, part in enumerate(parts):  # the weights are symmetric, so Y can take X's part
            early = flat[:, part.right]
            moments = _product(early, part.weights.reshape(-1, count**2)[: early.shape[1]])
            moments = moments.reshape(functions, rows, rows, count, count).swapaxes(2, 3)
            self.kernel = moments.reshape(functions, rows * count, -1)
            if panel < self._closed:
                self._history += self._with_right(panel, self.kernel)
        columns, panels = self._right.shape[1], slice(0, self._last.right.stop // count)
        if columns <= _NARROW * rows and panels.stop <= self._closed:
            early = self._right[:, :, panels].swapaxes(2, 3).reshape(-1, panels.stop * count)
            moments = _product(early, self._last.weights.reshape(-1, count**2))
            self._early = moments.reshape(functions, columns, rows * count, count)

    def __call__(self, left: Array, right: Array) -> Array:
        functions, rows, columns, count = right.shape
        if self._right.shape[2] == self._closed:
            room = np.empty((functions, columns, self._closed + _ROOM, rows, count), right.dtype)
            if self._closed:
                room[:, :, : self._closed] = self._right
            self._right = room
        self._right[:, :, self._closed], self._new = right.swapaxes(1, 2), left.swapaxes(1, 2)
        if self._early is not None:
            result = left.reshape(functions, 1, rows, -1) @ self._early
            result = result.reshape(functions, columns, -1)
        else:
            moments = _product(self._new.reshape(-1, count), self._last.by_left.reshape(count, -1))
            moments = moments.reshape(functions, rows, rows, -1, count, count)
            moments = np.ascontiguousarray(moments.transpose(0, 3, 1, 4, 2, 5))
            result = self._with_right(0, moments)
        if self._closed:
            result += self._history + self._with_right(self._closed, self.kernel)
        else:
            self.kernel = moments.reshape(functions, rows * count, -1)
        return np.asarray(result.reshape(functions, columns, rows, count).swapaxes(1, 2))

    def close(self) -> None:
        """Keep the values of the last call."""
        self._left = np.concatenate([self._left, self._new] if self._closed else [self._new], -1)
        self._closed += 1

    def _with_right(self, first: int, kernel: Array) -> Array:
        """Multiply Y, from this panel on, into a kernel."""
        functions, columns, _, rows, count = self._right.shape
        matrix = kernel.reshape(functions, -1, rows * count)
        flat = self._right.reshape(functions, columns, -1)[..., first * rows * count :]
        return np.asarray(flat[..., : matrix.shape[1]] @ matrix)


def _product(values: Array, weights: Array) -> Array:
    """Multiply by real weights, in real arithmetic."""
    if np.iscomplexobj(values):
        return np.asarray(values.real.copy() @ weights + 1j * (values.imag.copy() @ weights))
    return np.asarray(values @ weights)
