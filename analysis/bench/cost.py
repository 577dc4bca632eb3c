"""What an accuracy costs: CPU seconds × (relative error)².

G is averaged over spin, and over 20 equal windows of 1001 uniform times. The squared relative error
of a window is a mean over seeds, and that of a solver the geometric mean over windows and orbitals.
"""

from dataclasses import dataclass

import numpy as np

from hpcbold._types import Array, Tree

N_TAU = 1001
WINDOWS = 20

#: Sets of orbitals that are equivalent by symmetry.
Classes = tuple[tuple[int, ...], ...]


def window_averages(diagonal: Array) -> Array:
    """Map G_aa (..., N_TAU, flavors) to (..., WINDOWS, orbitals), by the trapezoid rule."""
    orbitals = (diagonal[..., 0::2].real + diagonal[..., 1::2].real) / 2
    intervals = (orbitals[..., 1:, :] + orbitals[..., :-1, :]) / 2
    shape = (*intervals.shape[:-2], WINDOWS, (N_TAU - 1) // WINDOWS, intervals.shape[-1])
    return intervals.reshape(shape).mean(axis=-2)


def class_averages(values: Array, classes: Classes) -> Array:
    """Map (..., orbitals) to (..., classes)."""
    return np.stack([values[..., list(members)].mean(axis=-1) for members in classes], axis=-1)


@dataclass(frozen=True, eq=False)
class Score:
    """The runs of one solver on one model, one for each seed, beside the exact window averages."""

    runs: list[Tree]
    exact: Array

    def mean(self, key: str) -> float:
        return float(np.mean([run[key] for run in self.runs]))

    @property
    def error(self) -> float:
        """The true relative error."""
        return typical(self._deviations)

    @property
    def error_bar(self) -> float:
        """The relative error that the runs claim."""
        return typical(self.stacked("bars") / self.exact)

    @property
    def cost(self) -> float:
        return self.mean("seconds") * self.error**2

    @property
    def claimed_cost(self) -> float:
        return self.mean("seconds") * self.error_bar**2

    @property
    def scatter(self) -> float:
        """The relative uncertainty of the cost, by the jackknife over seeds."""
        count = len(self.runs)
        if count < 3:
            return float("nan")
        logs = [2 * np.log(typical(np.delete(self._deviations, i, 0))) for i in range(count)]
        return float(np.sqrt(count - 1) * np.std(logs))

    @property
    def blind(self) -> bool:
        """Whether no run recorded anything in some window, so that the cost means nothing."""
        return bool(np.any(np.all(self.stacked("windows") == 0, axis=0)))

    @property
    def _deviations(self) -> Array:
        return self.stacked("windows") / self.exact - 1

    def stacked(self, key: str) -> Array:
        return np.array([run[key] for run in self.runs])


def typical(relative: Array) -> float:
    """Return the root of the mean square over the first axis, averaged geometrically over all."""
    squares = np.maximum(np.mean(relative**2, axis=0), np.finfo(float).eps ** 2)
    return float(np.exp(np.mean(np.log(squares)) / 2))
