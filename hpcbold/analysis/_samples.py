"""What chains have measured, and the estimates that follow from it."""

from dataclasses import dataclass, replace

import numpy as np

from hpcbold._types import Array, Tree
from hpcbold._statistics.estimates import Estimates
from hpcbold._observables.estimator import Estimator
from hpcbold._statistics.jackknife import normal_deviate

#: Chains that differ by more than this many standard deviations are said to disagree.
DISAGREEMENT = 4.5


@dataclass(frozen=True, eq=False)
class Samples:
    """The bins of one expansion, each summed over chains. NCA and OCA have none."""

    expansion: str
    estimator: Tree
    bins: Array  # (bins, width); column 0 counts steps
    tallies: Array  # one row of `tally` for each chain that ever ran
    seconds: float  # of measuring

    def to_tree(self) -> Tree:
        return dict(vars(self))

    def estimate(self, estimator: Estimator, tau: Array, n_iw: int) -> Estimates:
        """Return the jackknife of the bins, with the agreement between their chains."""
        if self.expansion in ("nca", "oca"):
            return estimator.estimate(None, tau, n_iw)
        tallies = self.tallies[self.tallies[:, 0] > 0]
        estimates = estimator.estimate(self.bins, tau, n_iw, max(len(tallies), 1))
        diagnostics = {
            "steps": int(self.bins[:, 0].sum()),
            "bins": len(self.bins),
            "chains": len(tallies),
            "seconds": self.seconds,
        } | estimates.diagnostics
        warnings = dict(estimates.warnings)
        if len(tallies) > 1:
            scores = _disagreement(tally(estimator, self.bins), tallies)
            worst = int(np.argmax(scores))
            diagnostics["chain_disagreement"] = max(float(scores[worst]), 0.0)
            if scores[worst] > DISAGREEMENT:
                warnings["chains_disagree"] = (
                    f"The chains disagree on {estimator.monitors(self.bins[0])[0][worst]} by "
                    f"{scores[worst]:.1f} standard deviations, so the error bars are too small. "
                    + estimator.remedy
                )
        return replace(estimates, diagnostics=diagnostics, warnings=warnings)


def tally(estimator: Estimator, sums: Array) -> Array:
    """Return the steps, then the numerators and denominators of the monitors, on the last axis."""
    _, numerators, denominators = estimator.monitors(sums)
    return np.concatenate([sums[..., :1], numerators, denominators], axis=-1)


def append_bins(bins: list[Array], rows: Array, limit: int) -> None:
    """Append rows one by one. For each past `limit`, add up the shortest pair of neighbours."""
    steps = np.zeros(max(limit, len(bins)) + 1)
    steps[: len(bins)] = [row[0] for row in bins]
    for row in (row for row in rows if row[0] > 0):
        steps[len(bins)] = row[0]
        bins.append(row.copy())
        if len(bins) > limit:
            first = int(np.argmin(steps[:-1] + steps[1:]))
            bins[first] = bins[first] + bins.pop(first + 1)
            steps[first], steps[first + 1 : -1] = bins[first][0], steps[first + 2 :]


def largest_relative(sizes: Array, green: Array) -> float:
    """Return the largest size / |G| over the diagonal of two arrays (τ, flavors, flavors)."""
    above, below = np.einsum("taa->ta", sizes), np.abs(np.einsum("taa->ta", green))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return float(np.max(np.where(above == 0, 0.0, above / below)))


def _disagreement(bins: Array, chains: Array) -> Array:
    """Return for each monitor how far the scatter of chains exceeds that of bins, as a z-score.

    Both arguments are tallies. Either scatter estimates the variance of one step, so their ratio
    follows Fisher's F, which is turned into a normal deviate. A chain that is stuck adds to the
    first alone.
    """
    numerators, denominators = np.split(chains[:, 1:].sum(axis=0), 2)
    ratios = numerators / np.where(denominators == 0, np.inf, denominators)

    def scatter(tallies: Array) -> Array:
        above, below = np.split(tallies[:, 1:], 2, axis=1)
        residuals = above - ratios * below
        return np.sum(residuals**2 / tallies[:, :1], axis=0) / (len(tallies) - 1)

    rounding = (1e-10 * numerators) ** 2 / chains[:, 0].sum() + np.finfo(float).tiny
    within = np.maximum(scatter(bins) + rounding, 1e-30 * scatter(chains))
    return normal_deviate(scatter(chains) / within, len(chains) - 1, len(bins) - 1)
