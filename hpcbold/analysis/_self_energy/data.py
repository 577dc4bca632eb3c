"""One positive element Σ(iω) = Σ∞ + ∫ A(ω) dω / (iω − ω), as data for maximum entropy."""

from dataclasses import dataclass, field

import numpy as np

from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array
from hpcbold.analysis._maxent import data


@dataclass(frozen=True, eq=False)
class MatsubaraData(data.Data):
    """`green` has Re Σ and then Im Σ, in units of `weight`. The fit cannot see Σ∞.

    `tau` holds the times that the frequencies resolve, which set the widest grid that is tried.
    """

    omega_n: Array = field(default_factory=lambda: np.zeros(0))  # the last may be infinite
    weight: float = 1.0  # about ∫ A dω
    of_constant: Array = field(default_factory=lambda: np.zeros(0))  # takes a residual to Σ∞

    def kernel(self, omega: Array) -> Array:
        frequencies = np.minimum(self.omega_n, 1e100)[:, None]
        poles = 1 / (1j * frequencies - omega)
        return np.vstack([poles.real, poles.imag[np.isfinite(self.omega_n)]])

    def response(self, omega: Array) -> tuple[Array, Array]:
        values, imaginary = self.kernel(omega), slice(len(self.omega_n), None)
        envelope = (np.abs(self.green) + 3 * self.error)[imaginary, None]
        bounds = np.min(envelope / np.abs(values[imaginary]), axis=0)
        return bounds, self.whiten(values * bounds)

    def constant(self, omega: Array, weights: Array) -> Array:
        """Return the Σ∞ that fits best with each spectrum (..., omega)."""
        return np.asarray(
            self.weight * (self.green - weights @ self.kernel(omega).T) @ self.of_constant
        )


def matsubara_data(beta: float, omega_n: Array, sigma: Estimate, nominal: float) -> MatsubaraData:
    """`nominal` is an error relative to the part of Σ that decays, added to its own."""
    finite = np.isfinite(omega_n)
    sizes = -sigma.mean.imag[finite] - 2 * sigma.error[finite]
    weight = max(np.max(omega_n[finite] * sizes), omega_n[0] * sigma.error[0], 1e-12 / beta**2)
    decaying = np.abs(sigma.mean - sigma.mean[-1].real).max() + 1e-12 / beta

    def parts(values: Array) -> Array:
        return np.concatenate([values.real, values.imag[..., finite]], axis=-1) / weight

    values, rows = parts(sigma.mean - sigma.mean[-1].real), parts(sigma.deviations)
    floor = parts((1 + 1j) * np.hypot(sigma.systematic, nominal * decaying))
    errors, labels = np.hypot(np.linalg.norm(rows, axis=0), floor), np.arange(len(values))
    sampled = data.from_samples(beta, labels, values, errors, rows, floor) if rows.any() else None
    rotation = np.eye(len(values)) if not sampled or sampled.rotation is None else sampled.rotation
    constant = rotation @ (parts(np.ones(len(omega_n))) * weight / errors)
    along = constant @ rotation / (constant @ constant)
    times = np.linspace(0, beta, int(omega_n[finite][-1] * beta / np.pi) + 2)
    values[: len(omega_n)] += sigma.mean[-1].real / weight
    blind = rotation - np.outer(constant, along)
    return MatsubaraData(beta, times, values, errors, blind, omega_n, float(weight), along / errors)
