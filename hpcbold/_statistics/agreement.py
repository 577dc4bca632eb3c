"""Whether independent chains agree with each other, in a few ratios that are watched."""

from typing import NamedTuple

import numpy as np

from hpcbold._statistics.jackknife import normal_deviate
from hpcbold._types import Array

#: Chains that differ by more standard deviations disagree. Chance does that once in 300,000.
DISAGREEMENT = 4.5


class Monitors(NamedTuple):
    """Some ratios, whose numerators and denominators (..., monitors) are linear in the bins."""

    names: list[str]
    numerators: Array
    denominators: Array


def tally(steps: Array, monitors: Monitors) -> Array:
    """Return the steps, then the numerators and the denominators, on the last axis."""
    return np.concatenate([steps[..., None], monitors.numerators, monitors.denominators], axis=-1)


def disagreement(bins: Array, chains: Array) -> Array:
    """Return for each monitor how far the scatter of chains exceeds that of bins, as a z-score.

    Both arguments are tallies. Either scatter estimates the variance of one step, so their ratio
    follows Fisher's F. A chain that is stuck adds to the first alone.
    """
    numerators, denominators = np.split(chains[:, 1:].sum(axis=0), 2)
    ratios = numerators / np.where(denominators == 0, np.inf, denominators)

    def scatter(tallies: Array) -> Array:
        above, below = np.split(tallies[:, 1:], 2, axis=1)
        residuals = above - ratios * below
        return np.sum(residuals**2 / tallies[:, :1], axis=0) / (len(tallies) - 1)

    rounding = (1e-10 * numerators) ** 2 / chains[:, 0].sum() + np.finfo(float).tiny
    within = np.maximum(scatter(bins) + rounding, 1e-30 * scatter(chains))  # against overflow
    return normal_deviate(scatter(chains) / within, len(chains) - 1, len(bins) - 1)
