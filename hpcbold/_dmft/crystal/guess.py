"""The static Σ with which a crystal's loop begins."""

import numpy as np
from scipy.optimize import brentq

from hpcbold._lattice.cell import Cell
from hpcbold._lattice.filling import occupations
from hpcbold._lattice.zone import Zone
from hpcbold._types import Array

#: An ordered loop begins with this part of the exchange field of a saturated moment.
_SEED = 0.5


def static_sigma(couplings: Array, density: Array, moments: Array) -> Array:
    """Return a first Σ_aa of each kind, with the seed of its moment.

    It is Ū (N − ½), which puts μ between the Hubbard bands, and half of Ū N for few electrons.
    """
    flavors, electrons = len(couplings), density.sum(axis=1)
    holes, mean = flavors - electrons, couplings.sum() / flavors / (flavors - 1)
    level = mean * (electrons - np.minimum(electrons, 1) / 2 - np.maximum(1 - holes, 0) / 2)
    exchange = abs(couplings[0, 1]) * np.minimum(electrons, holes) / flavors
    return np.asarray(
        level[:, None] - np.outer(_SEED * exchange * moments, (-1) ** np.arange(flavors))
    )


def hartree_density(
    cell: Cell, zone: Zone, beta: float, mu: float, couplings: Array, counting: Array
) -> Array:
    """Return the N↑ = N↓, alike on all sites, that the static Σ of these gives at a fixed μ."""
    flavors, kinds = len(couplings), len(cell.firsts)

    def excess(electrons: float) -> float:
        density = np.full((kinds, 2), electrons / 2)
        sigma = static_sigma(couplings, density, np.zeros(kinds))
        shifts = sigma - np.tile(counting, flavors // 2)
        states = zone.levels(cell.local + cell.embedded(shifts[:, :, None] * np.eye(flavors)))
        return float(occupations(states, beta, mu)[cell.sites].sum() / len(cell.sites) - electrons)

    return np.full((kinds, 2), brentq(excess, -1e-6, flavors + 1e-6, xtol=1e-4) / 2)
