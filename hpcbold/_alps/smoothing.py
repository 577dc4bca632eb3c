"""A sampled Σ(iω), without the noise that no spectrum could give.

DCore finds the impurity's levels from the tail of G₀, and that magnifies the noise of Σ at high
frequencies into spikes at the ends of its next Δ(τ). So it is handed the fit

    Σ(iω) = Σ_HF + Σ_p R_p / (iω − ε_p)

with Hermitian R_p and real ε_p, which follows Σ where that is precise, and is smooth elsewhere.
The Hartree–Fock term comes from the occupations, which know it far better than the tail of Σ does.
"""

import numpy as np

from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array

#: The spectrum of Σ ends near the Hubbard bands. This many U hold it, unless the bath is wider.
_FIRST_REACH = 3.0
#: A fit that misses Σ by more error bars than this, at any frequency, needs a wider spectrum.
_MOST_ERRORS = 3.0
#: The poles' spacing in arcsinh(ε / πT), at which they interpolate 1/(iω − ε) to about 1e-10.
_SPACING = 0.2


def hartree_fock(interaction: Array, occupations: Array) -> Array:
    """Return Σ_HF,ac = Σ_bd (U_abcd − U_abdc) ⟨c†_b c_d⟩."""
    return np.asarray(
        np.einsum("abcd,bd->ac", interaction - interaction.swapaxes(2, 3), occupations)
    )


def smoothed(sigma: Estimate, omega: Array, static: Array, repulsion: float) -> Array:
    """Return the fit, or Σ itself if none is within its errors.

    `static` is Σ_HF, and `repulsion` the largest U_ab of the terms n_a n_b.
    """
    error = sigma.error.max(axis=(1, 2))
    if not (len(sigma.deviations) and repulsion and error.all()):
        return sigma.mean
    reach = _FIRST_REACH * repulsion
    # Σ_p R_p is the variance of the Hartree field, of which each flavor gives at most U²/4.
    most_weight = sigma.mean.shape[1] * repulsion**2 / 4
    while reach < omega[-1]:
        fit = static + _fitted(sigma.mean - static, error, omega, reach, most_weight)
        if np.all(np.abs(fit - sigma.mean).max(axis=(1, 2)) <= _MOST_ERRORS * error):
            return fit
        reach *= 2
    return sigma.mean


def _fitted(sigma: Array, error: Array, omega: Array, reach: float, most_weight: float) -> Array:
    """Least squares, with |ε_p| ≤ `reach`, in which an R_p of `most_weight` costs one error bar."""
    end = np.arcsinh(reach / omega[0])
    energies = omega[0] * np.sinh(np.linspace(-end, end, 2 * int(end / _SPACING) + 3))
    basis = 1 / (1j * omega[:, None] - energies)
    # Nearby frequencies share their noise, so the n-th counts as 1/n of a measurement.
    weights = np.tile(np.sqrt(omega[0] / omega) / error, 2)[:, None]
    adjoint = sigma.conj().swapaxes(1, 2)
    parts = np.concatenate([(sigma + adjoint) / 2, (sigma - adjoint) / 2j])
    prior = np.eye(len(energies)) / most_weight
    q, r = np.linalg.qr(np.vstack([weights * np.vstack([basis.real, basis.imag]), prior]))
    residues = np.linalg.solve(r, q[: len(parts)].T @ (weights * parts.reshape(len(parts), -1)))
    return np.asarray(basis @ residues).reshape(sigma.shape)
