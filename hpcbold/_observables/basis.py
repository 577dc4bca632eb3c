"""From integrals over cells to values at any τ and iω.

G(τ) = −Σ_p a_p K(τ, ω_p) on a fine grid of real frequencies, and no |a_p| can exceed what the
size of G allows. In units of the noise, the singular values of the map from a_p to the cells are
then the largest signal that each mode can hold. Modes that stay a thousand times below the noise
are left out, and the others are fitted by least squares. Nothing is smoothed beyond that, and
everything is done in logarithms, so G may fall through hundreds of decades.
"""

import numpy as np

from hpcbold._numerics.fermi import log_kernel
from hpcbold._numerics.svd import thin_svd
from hpcbold._types import Array

_FAINTEST_SIGNAL = 1e-3
#: What is left out also shifts the control variates, which hand it on. That shows at U = 0, where
#: they leave no noise: the bias is then up to seven times the largest single pole's remainder.
_AMPLIFICATION = 10.0
#: Past the model's own range of energies, the spectral weight falls at least as this power.
_TAIL_POWER, _TAIL_REACH = 8, 6.0


class Basis:
    """Functions whose coefficients, fitted to noisy cells, have independent errors of size 1."""

    def __init__(self, edges: Array, level: Array, noise: Array, energy_range: float) -> None:
        """`level` bounds the size of the integral over each cell, and `noise` is its error."""
        self._beta, widths = float(edges[-1]), np.diff(edges)
        step = min(0.1, 1.5 / np.ptp(np.log(level / widths)).clip(1))
        last = int(np.arcsinh(_TAIL_REACH * energy_range * self._beta * step) / step) + 8
        self._poles = np.sinh(step * (np.arange(-last, last) + 0.5)) / (step * self._beta)
        at_edges, rates = log_kernel(edges, self._poles, self._beta), np.abs(self._poles)
        logs = np.maximum(at_edges[:-1], at_edges[1:])
        logs += np.log(-np.expm1(-widths[:, None] * rates) / rates)
        self._log_bounds = np.min(np.log(level)[:, None] - logs, axis=0).clip(max=0)
        self._log_bounds -= _TAIL_POWER * np.log(np.maximum(rates / energy_range, 1))
        design = -np.exp(logs + self._log_bounds - np.log(noise)[:, None])
        left, signals, right = thin_svd(design)
        count = max(int(np.sum(signals > max(_FAINTEST_SIGNAL, 1e-13 * signals[0]))), 4)
        self._fit = left[:, :count] / noise[:, None]
        self._modes = right[:count]
        self._amplitudes = right[:count] / signals[:count, None]
        weights = self._amplitudes * np.exp(self._log_bounds)
        self._moments = weights @ np.stack([np.ones_like(rates), self._poles], axis=1)

    def project(self, integrals: Array) -> Array:
        """Fit cells (..., cells) of a function whose tails are not known."""
        return np.asarray(integrals @ self._fit)

    def fit(self, integrals: Array, moments: Array) -> Array:
        """Fit cells (..., cells), given the tails Σ a_p and perhaps Σ a_p ω_p (..., 1 or 2)."""
        coefficients, own = self.project(integrals), self._moments[:, : moments.shape[-1]]
        scale = np.linalg.norm(own, axis=0)
        missing = (moments - coefficients @ own) / scale
        return np.asarray(coefficients + missing @ np.linalg.pinv(own / scale))

    def total_weight(self, integrals: Array) -> Array:
        """Return Σ a_p = −G(0⁺) − G(β⁻) as the cells alone have it."""
        return np.asarray(integrals @ self._fit @ self._moments[:, 0])

    def in_tau(self, tau: Array) -> tuple[Array, Array]:
        """Return the functions (functions, times), and the most that those left out could add."""
        return self._evaluate(self._kernel(tau))

    def integral(self, tau: Array, weights: Array) -> tuple[Array, float]:
        """Return the same for the sum over these times, with these weights."""
        functions, omitted = self._evaluate(weights[None] @ self._kernel(tau))
        return functions[:, 0], float(omitted[0])

    def in_matsubara(self, omega: Array) -> tuple[Array, Array]:
        return self._evaluate(np.exp(self._log_bounds) / (1j * omega[:, None] - self._poles))

    def in_bosonic(self, omega: Array) -> tuple[Array, Array]:
        """The same exponentials make up a bosonic function, such as χ."""
        sizes = np.exp(self._log_bounds) * np.tanh(self._beta * self._poles / 2)
        return self._evaluate(sizes / (1j * omega[:, None] - self._poles))

    def _kernel(self, tau: Array) -> Array:
        return np.asarray(-np.exp(log_kernel(tau, self._poles, self._beta) + self._log_bounds))

    def _evaluate(self, poles: Array) -> tuple[Array, Array]:
        omitted = poles - (poles @ self._modes.T) @ self._modes
        return self._amplitudes @ poles.T, _AMPLIFICATION * np.abs(omitted).max(axis=1)
