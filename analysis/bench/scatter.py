"""Cost and agreement without an exact answer, from the scatter of runs with different seeds."""

import numpy as np
from scipy import stats

from analysis.bench.cost import Score, typical
from hpcbold._types import Array, Tree

#: A mean of G whose runs scatter by more than this rests on rare events, and is usually too low.
_SIGNAL = 0.3


class Scatter(Score):
    """At least two runs of one solver, whose mean stands in for the exact window averages."""

    def __init__(self, runs: list[Tree]) -> None:
        super().__init__(runs, np.mean([run["windows"] for run in runs], axis=0))

    @property
    def error(self) -> float:
        """The relative standard deviation of one run."""
        return _relative_scatter(self.stacked("windows"))

    @property
    def error_bar(self) -> float:
        return typical(_relative(self.stacked("bars"), self.exact))

    @property
    def has_signal(self) -> Array:
        """For each window and class, whether the runs resolve G there."""
        return self.stacked("windows").std(axis=0, ddof=1) < _SIGNAL * np.abs(self.exact)

    @property
    def scatter(self) -> float:
        windows, count = self.stacked("windows"), len(self.runs)
        if count < 4:  # what is left of fewer runs often agrees by chance
            return float("nan")
        logs = [2 * np.log(_relative_scatter(np.delete(windows, i, 0))) for i in range(count)]
        return float(np.sqrt(count - 1) * np.std(logs))


def deviations(first: Array, second: Array) -> Array:
    """Return how far the means of two sets of runs (seeds, ...) differ, in standard errors.

    Errors from a few seeds are uncertain themselves, so the ratio follows Student's t, with
    Welch's degrees of freedom. The result is the normal deviate that is just as improbable: its
    root mean square is 1 where the two agree.
    """
    sets = (first, second)
    variances = [runs.var(axis=0, ddof=1) / len(runs) for runs in sets]
    total, difference = sum(variances), np.abs(first.mean(axis=0) - second.mean(axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = [(v / total) ** 2 / (len(r) - 1) for v, r in zip(variances, sets, strict=True)]
        normal = stats.norm.isf(stats.t.sf(difference / np.sqrt(total), 1 / sum(shares)))
    return np.where(total > 0, normal, np.where(difference > 0, np.inf, 0))


def _relative_scatter(windows: Array) -> float:
    return typical(_relative(windows.std(axis=0, ddof=1)[None], windows.mean(axis=0)))


def _relative(errors: Array, mean: Array) -> Array:
    """A window in which nothing was recorded has a relative error of 1."""
    return np.divide(errors, mean, out=np.ones_like(errors), where=mean != 0)
