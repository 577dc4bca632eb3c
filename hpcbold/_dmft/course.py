"""What any loop keeps of its iterations: their residuals, and a window of their quantities."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hpcbold._dmft.convergence import WINDOW, standing
from hpcbold._dmft.residual import Residual
from hpcbold._statistics.estimates import Estimate
from hpcbold._statistics.jackknife import merged
from hpcbold._types import Array, Tree

#: The deviations kept of an iteration. Those of a window are then about as many as one run has.
ROWS = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Course:
    iteration: int = 0
    trail: tuple[Residual, ...] = ()  # of the iterations that have ended
    window: dict[str, Tree] = field(default_factory=dict)  # the quantities of each iteration
    averaged_from: int = 0  # the iterations before it ran with lower limits
    ended_at: int = 0  # the steps with which the latest iteration has ended
    chosen_at: int = 0  # the iteration in which `auto` has last chosen

    def to_tree(self) -> Tree:
        trail = {
            name: np.array([getattr(r, name) for r in self.trail]) for name in Residual._fields
        }
        return vars(self) | {"trail": trail}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        trail = tuple(map(Residual, *(tree["trail"][name] for name in Residual._fields)))
        return replace(cls(**tree), trail=trail)

    def with_residual(self, residual: Residual, steps: int = 0) -> Self:
        """End the present iteration. It may have ended before, in a loop that was then resumed.

        If raised limits have given it other `steps` since, those before it are not averaged.
        """
        is_prolonged = len(self.trail) > self.iteration and steps != self.ended_at
        return replace(
            self,
            trail=(*self.trail[: self.iteration], residual),
            ended_at=steps,
            averaged_from=max(self.averaged_from, self.iteration * is_prolonged),
        )

    def with_quantities(self, quantities: dict[str, Estimate], of_step: Array) -> Self:
        """Keep those of the present iteration, and the deviations `of_step` that go with theirs.

        Iterations before the window keep their means alone.
        """
        latest = {
            _key(name): {"mean": np.asarray(one.mean)} | _packed(one.deviations)
            for name, one in quantities.items()
        }
        window = {}
        for key, earlier in self.window.items():
            means = {name: {"mean": earlier[name]["mean"]} for name in latest if name in earlier}
            # A loop may be resumed with other grids.
            if all(one["mean"].shape == latest[name]["mean"].shape for name, one in means.items()):
                window[key] = earlier if int(key) > self.iteration - WINDOW else means
        window[str(self.iteration)] = latest | {"step": _packed(of_step)}
        return replace(self, window=window)

    @property
    def in_a_row(self) -> int:
        """How many of the last iterations, up to a window, may be averaged."""
        most = min(WINDOW, self.iteration + 1 - self.averaged_from)
        return next((n for n in range(most) if str(self.iteration - n) not in self.window), most)

    @property
    def averaged(self) -> range:
        """The last iterations that stand still, or else the very last."""
        count = max(min(standing(self.trail), self.in_a_row), 1)
        return range(len(self.trail) - count, len(self.trail))

    def has(self, name: str) -> bool:
        """Whether all iterations have a quantity. Those of an earlier version may lack it."""
        return all(_key(name) in one for one in self.window.values())

    def means(self, names: list[str]) -> dict[int, Tree]:
        """Return these quantities of each iteration that is kept."""
        return {
            int(key): {name: one[_key(name)]["mean"] for name in names}
            for key, one in self.window.items()
        }

    def deviations(self, names: list[str]) -> dict[int, Tree]:
        """Return their rows and those of the `step`, for the averaged iterations that have any."""
        return {
            k: {name: _unpacked(self.window[str(k)][_key(name)]) for name in (*names, "step")}
            for k in self.averaged
            if "step" in self.window[str(k)]
        }


def fewer_rows(deviations: Array) -> Array:
    """Return `ROWS` deviations with the same covariance."""
    rows, count = deviations, len(deviations)
    if count > ROWS:  # the rows add up to 0, so the fewer they are, the more they lack
        rows = merged(rows, ROWS) * np.sqrt((1 - 1 / count) / (1 - 1 / ROWS))
    return np.pad(rows, [(0, ROWS - len(rows))] + [(0, 0)] * (rows.ndim - 1))


def _key(path: str) -> str:
    """A slash would nest the quantity in the checkpoint."""
    return path.replace("/", ".")


def _packed(deviations: Array) -> Tree:
    varying = np.asarray(np.any(deviations != 0, axis=0))
    return {"varying": varying, "rows": fewer_rows(deviations[:, varying])}


def _unpacked(packed: Tree) -> Array:
    deviations = np.zeros((ROWS, *packed["varying"].shape), packed["rows"].dtype)
    deviations[:, packed["varying"]] = packed["rows"]
    return deviations
