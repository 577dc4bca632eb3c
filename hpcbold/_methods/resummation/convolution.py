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
    wider: the weights are applied to X, so that each entry of Y costs one matrix product.
    """

    def __init__(self) -> None:
        self._lefts: list[Array] = []  # X on the closed panels
        self._right = np.zeros((0, 0, 0, 0))  # Y: (functions, nodes, rows, columns), with room
        #: [function, (row, node i), (node k, row)]: what Y's new values add to the result.
        self.kernel: Array

    def open(self, parts: list[Overlap]) -> None:
        """Begin a panel, or replace the open one, given the overlaps at its nodes."""
        self._last, self._early = parts[-1], None
        if not self._lefts:
            return
        functions, rows, _, count = self._lefts[0].shape
        closed = len(self._lefts) * count
        moments = np.zeros((functions, rows, rows, closed + count, count), self._lefts[0].dtype)
        for part in parts[:-1]:
            moments[:, :, :, part.right] += _moments(part, self._lefts[part.left.start // count])
        kernel = _as_matrix(moments)
        self._history = kernel[..., : closed * rows] @ self._stored(slice(0, closed))
        self.kernel = kernel[..., closed * rows :].copy()
        if self._right.shape[3] <= _NARROW * rows and self._last.right.stop <= closed:
            early = self._right[:, self._last.right].transpose(0, 2, 3, 1)
            of_right = _weighed(early, self._last.weights).transpose(0, 1, 3, 4, 2)
            self._early = of_right.reshape(functions, rows * count, -1)

    def __call__(self, left: Array, right: Array) -> Array:
        functions, rows, columns, count = right.shape
        self._left, new = left, slice(len(self._lefts) * count, (len(self._lefts) + 1) * count)
        if self._right.shape[1] < new.stop:
            room = np.empty((functions, new.stop + _ROOM * count, rows, columns), right.dtype)
            if self._lefts:
                room[:, : new.start] = self._right[:, : new.start]
            self._right = room
        self._right[:, new] = right.transpose(0, 3, 1, 2)
        if self._early is not None:
            result = left.reshape(functions, rows, -1) @ self._early
        else:
            of_left = _as_matrix(_moments(self._last, left))
            result = of_left @ self._stored(self._last.right)
            self.kernel = self.kernel if self._lefts else of_left
        result = result.reshape(functions, -1, columns)
        if self._lefts:
            result += self._history + self.kernel @ self._stored(new)
        return np.asarray(result.reshape(functions, rows, count, columns).swapaxes(2, 3))

    def close(self) -> None:
        """Keep the values of the last call."""
        self._lefts.append(self._left)

    def _stored(self, nodes: slice) -> Array:
        return self._right[:, nodes].reshape(len(self._right), -1, self._right.shape[3])


def _moments(part: Overlap, left: Array) -> Array:
    """Integrate X against each polynomial of Y: (functions, rows, rows, node k, node i)."""
    return _weighed(left, part.by_left)


def _weighed(values: Array, weights: Array) -> Array:
    """Sum over the last axis of the values and the first of the real weights, in one product."""
    flat, matrix = values.reshape(-1, len(weights)), weights.reshape(len(weights), -1)
    result = (
        flat.real @ matrix + 1j * (flat.imag @ matrix) if np.iscomplexobj(flat) else flat @ matrix
    )
    return np.asarray(result.reshape(*values.shape[:-1], *weights.shape[1:]))


def _as_matrix(moments: Array) -> Array:
    functions, rows, _, _, count = moments.shape
    return moments.transpose(0, 1, 4, 3, 2).reshape(functions, rows * count, -1)
