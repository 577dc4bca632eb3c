"""The companion's warm-up, which gives each worm, channel, window and order its share of time."""

import numpy as np

from hpcbold._methods.common.ladder import Tempering
from hpcbold._observables.description import Description
from hpcbold._observables.layout import (
    BRIDGE,
    CHANNELS,
    FIRST_G2_ROW,
    LINES,
    MEASURED,
    PHYSICAL,
    RANKS,
    STEPS,
    WINDOWS,
)
from hpcbold._types import Array, Tree

#: The lengths of the stages. The last only lets the chain forget the weights before it.
_STAGES = (1, 1, 1, 1, 1, 2, 2, 2, 2, 4, 4, 8, 8, 2)
#: A chain that inherits its weights runs so many of the last ones.
_INHERITED_STAGES = 4
#: A stage of length 1 has these steps, twice as many with so many lines or components of G2.
_STEPS_OF_A_STAGE, _LINES_PER_DOUBLING, _COMPONENTS_PER_DOUBLING = 8192, 12, 8
#: The warm-up takes at most this share of the run's work, within bounds of a few and 30 seconds.
_SHARE_OF_RUN, _WORK_PER_SECOND, _MOST_WORK = 0.1, 7e8, (2e9, 2e10)
#: The work of a step, until a stage has counted it.
_FIRST_WORK = 200.0
#: Z normalises all else, and has this share of the time. The bridge has the other beside each part.
_SHARE_OF_Z, _SHARE_OF_BRIDGE = 0.25, 0.1
#: The shares of χ's channels, and the same where the main chain reads the charge and the spin.
_CHANNEL_SHARES = (0.45, 0.2, 0.28, 0.07), (0.01, 0.01, 0.9, 0.08)
#: An order that is known only leads to those that are measured, and has this share of theirs.
_SHARE_OF_KNOWN = 0.15
#: This share of χ's time is spread evenly over τ, and the rest evenly over the windows.
_EVEN_IN_TAU = 0.7
#: A stage's counts are drawn toward the wanted ones by so many visits.
_PRIOR_VISITS = 3.0
#: It changes log W within these bounds, and a small change by this part. Too high is the worse.
_STEPS, _GAIN = (-4.0, 1.6), 0.6
#: A part that needs more than this factor of its first W is below the error of the quadrature.
_LARGEST_BOOST = 1e8


class CompanionTuner:
    def __init__(self, sampling: Tree, described: Description) -> None:
        layout, beta = described.layout, described.problem.beta
        components = layout.worm_components
        self._top, self.mean_order = int(sampling["known_orders"]), 0.0
        self._shares = _shares(described, self._top, components)
        self._first = np.ones(self._shares.shape)
        self._first[1:FIRST_G2_ROW] = 1 / (beta * CHANNELS)
        self._first[FIRST_G2_ROW:] = 1 / (
            beta * described.guess.sum(1).mean() ** 2 * (components or 1)
        )
        self._logs = np.zeros(self._shares.shape)
        growth = 1 + sampling["lines"] / _LINES_PER_DOUBLING + components / _COMPONENTS_PER_DOUBLING
        self._unit = _STEPS_OF_A_STAGE * float(growth)
        run_work = _WORK_PER_SECOND * float(sampling.get("core_seconds", np.inf))
        self._most_work = float(np.clip(_SHARE_OF_RUN * run_work, *_MOST_WORK)) / sum(_STAGES)
        self.tempering, self.work_per_step = Tempering(sampling["ladder"]), _FIRST_WORK
        self._begin(0)

    @property
    def weights(self) -> Array:
        return np.asarray(self._first * np.exp(self._logs))

    @property
    def frozen(self) -> bool:
        return self.stage >= len(_STAGES) - 1

    def next_stage(self, counts: Array, visits: Array) -> None:
        self.mean_order = float(counts[LINES] / max(counts[MEASURED], 1))
        self.work_per_step = self._length / max(float(counts[STEPS]), 1)
        self.tempering.learn()
        lack = np.log((visits.sum() * self._shares + _PRIOR_VISITS) / (visits + _PRIOR_VISITS))
        # Z keeps its weight. In a stage without it, so does all else that had no visit, and these
        # are then the way out of what has trapped the chain.
        step = lack.clip(*_STEPS)
        step -= (1 - _GAIN) * step.clip(-1, 1)
        step -= step[0, PHYSICAL, 0]
        logs = np.minimum(self._logs + step * (self._shares > 0), np.log(_LARGEST_BOOST))
        # Nothing outweighs the measured orders: where a low one is rare, it would trap the chain.
        measured = logs[:, PHYSICAL, 0].copy()
        measured[1:FIRST_G2_ROW] = logs[1:FIRST_G2_ROW, PHYSICAL, self._top]
        self._logs = np.minimum(logs, measured[:, None, None])
        self._begin(self.stage + 1)

    def state(self) -> Tree:
        names = "stage", "left", "mean_order", "work_per_step"
        own = {"logs": self._logs.copy(), "length": self._length, "top": self._top}
        return (
            own
            | {name: getattr(self, name) for name in names}
            | {"tempering": self.tempering.state()}
        )

    def restore(self, tree: Tree) -> None:
        self._adopt(tree)
        self.stage, self.left, self._length = (int(tree[k]) for k in ("stage", "left", "length"))
        self.tempering.restore(tree["tempering"])

    def inherit(self, tree: Tree) -> None:
        """Start from the tuning of a similar problem."""
        if tree["logs"].shape == self._logs.shape and tree["top"] == self._top:
            self._adopt(tree)
            self.tempering.inherit(tree["tempering"])
            self._begin(len(_STAGES) - _INHERITED_STAGES)

    def _adopt(self, tree: Tree) -> None:
        self._logs, self.mean_order = tree["logs"].copy(), float(tree["mean_order"])
        self.work_per_step = float(tree["work_per_step"])

    def _begin(self, stage: int) -> None:
        """`left` is the work until the stage ends."""
        work = min(self._unit * self.work_per_step, self._most_work)
        self.stage = stage
        self.left = self._length = int(_STAGES[stage] * work)


def _shares(described: Description, top: int, components: int) -> Array:
    """Return the wanted shares of the time, laid out like the weights."""
    layout, shares = described.layout, np.zeros((FIRST_G2_ROW + components, 2, RANKS))
    if layout.samples_chi:
        widths = (2 * np.arange(WINDOWS) + 1) / WINDOWS**2
        windows = _EVEN_IN_TAU * widths + (1 - _EVEN_IN_TAU) / WINDOWS
        ranks = np.append(np.full(top, _SHARE_OF_KNOWN), 1.0)
        rows = np.outer(windows, _CHANNEL_SHARES[layout.reads_chi]).ravel()
        shares[1:FIRST_G2_ROW, PHYSICAL, : top + 1] = np.outer(rows, ranks / ranks.sum())
    shares[FIRST_G2_ROW:, PHYSICAL, 0] = 1 / (components or 1)
    shares *= (1 - _SHARE_OF_Z) / shares.sum()
    shares[0, PHYSICAL, 0] = _SHARE_OF_Z
    shares[:, BRIDGE] = shares[:, PHYSICAL] * _SHARE_OF_BRIDGE * (described.known is not None)
    return np.asarray(shares / shares.sum())
