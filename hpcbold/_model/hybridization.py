"""The one form in which the solver sees a bath."""

from dataclasses import dataclass

import numpy as np

from hpcbold._numerics.fermi import kernel
from hpcbold._types import Array


@dataclass(frozen=True, eq=False)
class Hybridization:
    """Δ_ab(iω) = Σ_p R_pab / (iω − ε_p), with a Hermitian residue R_p for each pole.

    Bands become poles by quadrature and tables by a fit, so the resummation and the sampler read
    the same smooth function. A fit's residues need not be positive. They are real where Δ is.
    """

    beta: float
    energies: Array  # (poles,)
    residues: Array  # (poles, flavors, flavors)

    def in_tau(self, tau: Array) -> Array:
        """Return Δ(τ) for 0 ≤ τ ≤ β, with shape (*tau.shape, flavors, flavors)."""
        return -np.tensordot(kernel(tau, self.energies, self.beta), self.residues, axes=1)

    def in_matsubara(self, omega: Array) -> Array:
        """Return Δ(iω), with shape (*omega.shape, flavors, flavors)."""
        poles = 1 / (1j * np.asarray(omega)[..., None] - self.energies)
        return np.tensordot(poles, self.residues, axes=1)

    @property
    def pattern(self) -> Array:
        """Whether each Δ_ab is other than zero."""
        return np.asarray(np.any(self.residues != 0, axis=0))

    def reach(self, negligible: float) -> float:
        """Return the energy beyond which the poles give G a spectral weight Σ|R|/ε² below this."""
        order = np.argsort(-np.abs(self.energies))
        sizes = np.abs(self.energies[order])
        weights = np.abs(self.residues[order]).max(axis=(1, 2), initial=0.0)
        far = np.cumsum(weights / (sizes**2 + 1e-300)) < negligible
        far &= np.cumsum(weights) < 1e-2 * weights.sum()  # a weak bath is all that shapes G's tails
        return float(np.max(sizes[~far], initial=0.0))

    @property
    def bandwidth(self) -> float:
        """The largest |ε_p|, which sets the shortest time on which Δ varies."""
        return float(np.max(np.abs(self.energies), initial=0.0))
