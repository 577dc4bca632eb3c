"""Bosons that couple to the impurity's charge: H += Σ_j ω_j b†_j b_j + g_j (b_j + b†_j)(N − N0).

The bare expansion integrates them out. H_loc then gains −Λ (N − N0)² with Λ = Σ g²/ω, and a diagram
the factor exp(Σ_{i<j} s_i s_j K(|τ_i − τ_j|)), where s is +1 for a c† and −1 for a c.

A resummation takes a single mode into the local space instead: a state is then the integer
occupations + 2^F × level. The levels are those of the oscillator at half filling, in the middle of
all displacements. Unlike a basis that follows N, they keep c the plain operator that it was, and so
{c, c†} = 1 and the equations of motion hold at any cut.
"""

from dataclasses import dataclass

import numpy as np

from hpcbold._model.fock import Entries
from hpcbold._types import Array, Tree

#: The cut of the levels may change the weight of any charge state by this part.
CUT_ERROR = 2e-7
#: A mode that needs more levels fits into no memory.
MOST_LEVELS = 200


@dataclass(frozen=True, eq=False)
class Bosons:
    energies: Array  # ω_j > 0
    couplings: Array  # g_j ≠ 0
    offset: float  # N0
    levels: int = 1  # of a single mode in the local space; 1 if the bosons are integrated out

    @property
    def screening(self) -> float:
        """Λ. The static interaction is the bare one less 2Λ."""
        return float(np.sum(self.couplings**2 / self.energies))

    def retardation(self, tau: Array, beta: float) -> Array:
        """Return K and dK/dτ for 0 ≤ τ ≤ β: (times, 2).

        K(τ) = Σ (g/ω)² [cosh(βω/2) − cosh(ω (β/2 − τ))] / sinh(βω/2)
        """
        weights = (self.couplings / self.energies) ** 2 / -np.expm1(-beta * self.energies)
        early, late = (np.expm1(-np.outer(t, self.energies)) for t in (tau, beta - tau))
        return np.stack([(early * late) @ weights, (early - late) @ (weights * self.energies)], 1)

    def reach(self, beta: float) -> float:
        """Return how far shaking off bosons carries the spectral weight of G."""
        variance = np.sum(self.couplings**2 / np.tanh(beta * self.energies / 2))
        return float(self.screening + 3 * np.sqrt(variance) + 1.5 * self.energies.max())

    def levels_needed(self, flavors: int, beta: float) -> int:
        """Return where to cut a single mode: the full and the empty impurity displace it most."""
        omega, force = float(self.energies[0]), float(self.couplings[0]) * flavors / 2
        exact = beta * force**2 / omega - np.log(-np.expm1(-beta * omega))
        for levels in range(2, MOST_LEVELS):
            below = np.diag(force * np.sqrt(np.arange(1, levels)), -1)
            energies = np.linalg.eigvalsh(np.diag(omega * np.arange(levels)) + below)
            if exact - np.logaddexp.reduce(-beta * energies) < CUT_ERROR:
                return levels
        return MOST_LEVELS

    def local_entries(self, flavors: int) -> Entries:
        """Return what H_loc gains, but for a constant that leaves the first state at 0."""
        states = np.arange(self.levels << flavors)
        level, charge = states >> flavors, np.bitwise_count(states % (1 << flavors)).astype(float)
        if self.levels == 1:
            return Entries(states, states, -self.screening * charge * (charge - 2 * self.offset))
        diagonal = self.energies[0] * level - self.screening * (flavors - 2 * self.offset) * charge
        forces = self.couplings[0] * np.sqrt(level) * (charge - flavors / 2)
        upper = np.flatnonzero(forces)
        lower = upper - (1 << flavors)
        return Entries(
            np.concatenate([states, upper, lower]),
            np.concatenate([states, lower, upper]),
            np.concatenate([diagonal, forces[upper], forces[upper]]),
        )

    def to_tree(self) -> Tree:
        return {f"boson_{name}": value for name, value in vars(self).items()}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Bosons | None":
        if "boson_energies" not in tree:
            return None
        offset, levels = float(tree["boson_offset"]), int(tree["boson_levels"])
        return cls(tree["boson_energies"], tree["boson_couplings"], offset, levels)
