"""The uniform grid of Π and K.

K is held as *weights* K_n = ∫ K(t) φ_n(t) dt, where φ_n interpolates from the point n. Then
Σ K_n f(t_n) is ∫ K f for any smooth f, however sharp K is. Sampled weights have a further row at
each end, so that every sample is shared among the same four neighbours.
"""

from typing import NamedTuple

import numpy as np

from hpcbold._types import Array

#: The points of an interpolating polynomial.
STENCIL = 6
#: f(−1) from f(0) … f(3).
_EXTRAPOLATION = np.array([4.0, -6.0, 4.0, -1.0])
#: The share of its range over which K is kept whole. Fading out the rest cancels the tails that
#: oscillate, which the edges of a band cause.
_WHOLE = 0.6


class Grid(NamedTuple):
    step: float
    count: int  # type: ignore[assignment]
    #: The points that the sampled orders reach. A long diagram adds much noise and little else.
    sampled: int

    @property
    def times(self) -> Array:
        return self.step * np.arange(self.count)

    @property
    def reach(self) -> float:
        """The longest diagram of order 1."""
        return self.step * (self.count - 2)

    @property
    def sampled_reach(self) -> float:
        return self.step * (self.sampled - 2)


def lagrange(x: Array) -> Array:
    """Return the weights (…, STENCIL) that interpolate at x from the points 0, 1, …"""
    points = np.arange(STENCIL)
    others = np.array([np.delete(points, point) for point in points])
    return np.prod((x[..., None, None] - others) / (points[:, None] - others), axis=-1)


def interpolate(values: Array, x: Array) -> Array:
    """Return the rows of `values` at the fractional indices x."""
    first = np.clip(np.floor(x).astype(int) - STENCIL // 2 + 1, 0, len(values) - STENCIL)
    weights = lagrange(x - first).reshape(len(x), STENCIL, *[1] * (values.ndim - 1))
    return np.asarray(sum(weights[:, i] * values[first + i] for i in range(STENCIL)))


def padded(values: Array) -> Array:
    """Return a table with a row for the time −step before it, and its last row twice."""
    return np.concatenate([[_EXTRAPOLATION @ values[:4]], values, values[-1:]])


def folded(sampled: Array, count: int) -> Array:
    """Return sampled weights on the grid itself, which has `count` points."""
    weights = np.zeros((count, *sampled.shape[1:]), complex)
    weights[: len(sampled) - 2] = sampled[1:-1]
    weights[:4] += np.multiply.outer(_EXTRAPOLATION, sampled[0])
    return weights


def fading(times: Array, reach: float) -> Array:
    """Return the factor that takes K smoothly to 0 at `reach`."""
    return np.cos(np.pi / 2 * np.clip((times / reach - _WHOLE) / (1 - _WHOLE), 0, 1)) ** 2


def fourier(weights: Array, step: float, omega: Array) -> Array:
    """Return Σ_n weights[n] exp(iω n step) on a uniform grid of ω, by Bluestein's convolution."""
    count, angle = len(weights), step * (omega[-1] - omega[0]) / max(len(omega) - 1, 1)
    n, lags = np.arange(count), np.arange(1 - count, len(omega))
    size = 1 << len(lags).bit_length()
    chirped = weights.T * np.exp(1j * (omega[0] * step * n + angle * n**2 / 2))
    product = np.fft.fft(chirped, size) * np.fft.fft(np.exp(-0.5j * angle * lags**2), size)
    wanted = np.fft.ifft(product)[..., count - 1 : len(lags)]
    return (wanted * np.exp(0.5j * angle * lags[count - 1 :] ** 2)).T
