"""The part of the interaction that the band structure already holds.

For N electrons in M orbitals, of which N_σ have the spin σ:

    fll    U (N − ½) − J (N_σ − ½)                   the fully localized limit
    amf    U N − [U + (M − 1) J] N_σ / M             around the mean field
    held   (N − ½) [U + (M − 1)(2U − 5J)] / (2M − 1)
"""

import numpy as np

from hpcbold._types import Array


def double_counting(formula: str | float, U: float, J: float, orbitals: int) -> tuple[float, Array]:
    """Return c and the 2 × 2 matrix S with Σ_dc,σ = c + Σ_σ′ S_σσ′ N_σ′."""
    both, own = np.ones((2, 2)), np.eye(2)
    if formula == "fll":
        return (J - U) / 2, U * both - J * own
    if formula == "amf":
        return 0.0, U * both - (U + (orbitals - 1) * J) / orbitals * own
    if formula == "held":
        mean = (U + (orbitals - 1) * (2 * U - 5 * J)) / (2 * orbitals - 1)
        return -mean / 2, mean * both
    return 0.0 if formula == "none" else float(formula), 0 * both


def mean_couplings(couplings: Array, formula: str | float) -> tuple[float, float]:
    """Return the U and J that a formula means, for an interaction with ½ Σ U_ab n_a n_b in it.

    Held's are Kanamori's, and the others Slater's.
    """
    opposite, same = couplings[::2, 1::2], (couplings[::2, ::2] + couplings[1::2, 1::2]) / 2
    orbitals = len(same)
    if orbitals == 1:
        return float(opposite[0, 0]), 0.0
    pairs = orbitals * (orbitals - 1)
    if formula != "held":
        return float(opposite.mean()), float(opposite.mean() - same.sum() / pairs)
    within = np.trace(opposite) / orbitals
    between = (opposite.sum() - np.trace(opposite) + same.sum()) / pairs  # 2U − 5J
    return float(within), float(2 * within - between) / 5
