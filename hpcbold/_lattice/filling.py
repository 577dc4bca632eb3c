"""The chemical potential that gives a filling."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from hpcbold._lattice.frequencies import Frequencies
from hpcbold._lattice.zone import Levels, Zone
from hpcbold._types import Array

#: The filling is met to this, which is about the accuracy of its sum over frequencies.
_MET = 1e-9
#: Newton's method takes under ten steps, and bisection to the last digit about fifty.
_MOST_STEPS = 60


class Filled(NamedTuple):
    mu: float
    green: Array  # G_loc: (n, F, F)
    square: Array  # −∂G_loc/∂μ
    is_held: bool = False  # whether μ is the guess, and would be so for a slightly other Σ


def occupations(levels: Levels, beta: float, mu: float) -> Array:
    """Return those of the flavors, without interaction."""
    return np.asarray(expit(beta * (mu - levels.energies)) @ levels.weights)


def free_mu(levels: Levels, beta: float, filling: float) -> float:
    """Return μ without interaction. In a cold gap, where any would do, it is the middle."""
    weights, margin = levels.weights.sum(axis=1), 50 / beta
    ends = levels.energies.min() - margin, levels.energies.max() + margin

    def root(electrons: float) -> float:
        return float(
            brentq(lambda mu: expit(beta * (mu - levels.energies)) @ weights - electrons, *ends)
        )

    offset = min(_MET, filling / 2, (weights.sum() - filling) / 2)
    return (root(filling - offset) + root(filling + offset)) / 2


def search_mu(
    zone: Zone,
    frequencies: Frequencies,
    inverse: Array,
    filling: float | None,
    guess: float,
    stiffness: float = 0.0,
    slack: float = 0.0,
) -> Filled:
    """Solve n(μ) + stiffness × (μ − guess) = filling, where G(k)⁻¹ = inverse + μ − H(k).

    In a gap n(μ) is flat, and the least noise in Σ would send μ to an edge. The stiffness holds it
    back, and does nothing once a loop's μ has stopped moving. μ is held at the guess if there is no
    filling, or if the guess meets it to within the slack.
    """
    mu, below, above = guess, -np.inf, np.inf
    for _ in range(_MOST_STEPS):
        found = Filled(mu, *zone.green(inverse + mu * np.eye(zone.flavors)))
        if filling is None:
            return found._replace(is_held=True)
        electrons, slope = zone.agreed(
            frequencies.occupations(found.green).sum(), -frequencies.summed(found.square).sum()
        )
        excess = electrons + stiffness * (mu - guess) - filling
        if mu == guess and abs(excess) < slack:
            return found._replace(is_held=True)
        if abs(excess) < _MET:
            break
        below, above = (below, mu) if excess > 0 else (mu, above)
        longest = frequencies.reach / 8  # farther off, the bands may be past the reach
        mu -= excess / max(slope + stiffness, abs(excess) / longest)
        if not below < mu < above:
            mu = (below + above) / 2
    return found
