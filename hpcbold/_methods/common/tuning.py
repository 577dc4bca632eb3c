"""The warm-up: stages of fixed numbers of steps, after each of which the weights are retuned."""

import numpy as np

from hpcbold._methods.common.kernels.tempering import Ladder
from hpcbold._numerics import graded
from hpcbold._methods.common.ladder import Tempering
from hpcbold._types import Array, Tree
from hpcbold._observables.layout import WINDOWS, Layout, Sections

#: The lengths of the stages that are always run. More follow until the chain has settled.
_STAGES = (1, 1, 2, 2, 4, 8)
_MOST_STAGES, _LONGEST_STAGE, _LAST_STAGE = 18, 64, 4
#: So many stages can move η by six decades. Later ones only refine it.
_FULL_GAIN_STAGES = 8
#: The wanted visits of the sectors, in Z and in G.
_SHARES = np.array([[0.45, 0.0, 0.7, 0.1, 0.05], [0.18, 0.16, 0.72, 0.05, 0.04]])
_LEAST_BOOSTS, _LARGEST_BOOST = np.array([1.0, 1.0, 1.0, 0.5, 0.5]), 1e7
#: A window's counts are drawn toward the wanted shares by this many visits.
_PRIOR_VISITS = 20.0
#: No further stage begins after this much work, which takes about half a minute.
_MOST_WORK = 2e10


class Tuner:
    """Sets η(τ) for equal relative errors, and boosts the orders that are not known exactly.

    Each flavor and window of τ has boosts of its own, as the part of G that is sampled can differ
    between them by many decades. At weak coupling the bridge needs one too, or the chain would not
    find the higher orders. Order 0 gets none: where it is rare, that would trap the chain.
    """

    def __init__(self, sampling: Tree, guess: Array, layout: Layout, beta: float) -> None:
        """`guess` (flavors, cells) is a rough integral of |G_aa| over each cell."""
        self._constant, self._known_orders = float(sampling["eta"]), int(sampling["known_orders"])
        self._segments, group_of = bool(sampling["segments"]), layout.group_of
        self._guess, self._group_of, groups = guess, group_of, int(group_of.max()) + 1
        flavors, cells = guess.shape
        self._reach = max(2, cells // 16)
        self._diagonal = np.flatnonzero(np.equal(*layout.components.T))
        widths = np.diff(graded.edges(beta, cells))
        self._target = (0.8 * widths / beta + 0.2 / cells) / flavors
        scalar = groups == len(group_of) and groups <= 4
        lines = sampling["lines"] if self._segments else min(sampling["lines"], 24)
        self._unit = int((8192 if scalar else 4096) * (1 + lines / 12))
        self._log_eta = np.zeros(guess.shape) + np.log(0.3 if self._segments else 2.0)
        self._log_boosts, self.work = np.log(np.tile(_LEAST_BOOSTS, (1 + groups * WINDOWS, 1))), 0.0
        self.mean_order = 0.0 if self._known_orders else float(sampling["lines"])
        self.stage, self.left, self.frozen = 0, self._unit * _STAGES[0], False
        self._beta, self.tempering = beta, Tempering(sampling["ladder"])

    @property
    def eta(self) -> Array:
        """The weight of the worm, per unit of τ: (flavors, cells)."""
        if self._constant:
            return np.full(self._guess.shape, self._constant)
        return np.asarray(np.exp(self._log_eta) * self._target / self._guess)

    @property
    def eta_on_rungs(self) -> Array:
        """η on each rung. Where G = −½, as at the top, the worm then has half of the time."""
        return self.tempering.flattened(self.eta, 2 / (self._beta * len(self._guess)))

    @property
    def ladder(self) -> Ladder:
        return self.tempering.ladder(self.mean_order, learning=not self.frozen)

    @property
    def boosts(self) -> Array:
        """The factors of the sectors on each rung: a row for Z, and one for each group and cell."""
        logs = [self._in_cells(column).ravel() for column in self._log_boosts[1:].T]
        physical = np.exp(np.vstack([self._log_boosts[:1], np.stack(logs, axis=1)]))
        return self.tempering.flattened(physical, 1.0)

    @property
    def past_first_stages(self) -> bool:
        return self.stage >= len(_STAGES)

    @property
    def finished(self) -> bool:
        return self.frozen and self.left == 0

    def next_stage(self, seen: Sections) -> None:
        """Learn from the stage that has ended, and begin the next."""
        order = float(seen.totals["lines"] / max(seen.totals["measurements"], 1))
        settled = abs(order - self.mean_order) < 0.3 + 0.1 * order
        self.mean_order = order
        settled &= self.tempering.learn()
        if not self._constant:
            settled &= self._flatten(seen.visits, self._wanted_visits(seen)) & self._balance(seen)
        self.stage += 1
        self.work += float(seen.totals["work"])
        settled |= self.work > _MOST_WORK
        self.frozen = self.stage >= (len(_STAGES) if settled else _MOST_STAGES)
        if self.stage < len(_STAGES):
            length = _STAGES[self.stage]
        else:
            length = min(_STAGES[-1] << (self.stage - len(_STAGES) + 1) // 2, _LONGEST_STAGE)
        self.left = self._unit * (_LAST_STAGE if self.frozen else length)

    @property
    def _gain(self) -> float:
        """A worm that stays in one place for a whole stage would make full steps oscillate."""
        return min(1.0, (_FULL_GAIN_STAGES / (self.stage + 1)) ** 2)

    def _wanted_visits(self, seen: Sections) -> Array:
        """Send the worm more often to where the sampled orders are a large part of G."""
        if not self._known_orders:
            return self._target
        sampled = np.abs(seen.green[0, self._diagonal].real) / self._guess
        sampled = graded.smoothed(sampled, self._reach)
        part = sampled / (sampled + float(seen.totals["reference"]) + 1e-300)
        demand = self._target * (part**2 + 1e-300)
        return np.asarray(0.45 * self._target + 0.55 * demand / demand.sum())

    def _flatten(self, visits: Array, wanted: Array) -> bool:
        reach = self._reach
        expected = graded.smoothed(visits.sum() * wanted, reach)
        excess = np.log((graded.smoothed(visits, reach) + 1) / (expected + 1)).clip(-2, 2)
        ceiling = np.log(1e220 * self._guess / self._target)
        self._log_eta = np.minimum(
            self._log_eta - 0.8 * self._gain * excess, np.minimum(ceiling, 40)
        )
        sampled = self._guess > 1e-190
        return bool(np.abs(excess[sampled]).max() < 1)

    def _balance(self, seen: Sections) -> bool:
        """Share the time between the sectors, and between Z and G."""
        visits, settled = seen.sectors.sum(axis=1), True
        if self._known_orders:
            change = self._reboost(seen.sectors)
            expected = (seen.sectors + 1) * np.exp(change)
            # The worm's share of the time in each window is for `_flatten` to set.
            growth = np.log(expected.sum(axis=1) / (seen.sectors + 1).sum(axis=1))
            self._log_eta += growth[0] - self._in_cells(growth[1:])[self._group_of]
            settled = bool(np.abs(change).max() < 1)
        share = 0.78 if self._known_orders else 0.5
        if self._segments:  # the inverse measures G too, except where the worm's part is large
            share = 0.08 + 0.6 * float(seen.totals["worm_part"]) / (visits[1:].sum() + 1)
        odds = share / (1 - share) * (visits[0] + 3) / (visits[1:].sum() + 3)
        self._log_eta += self._gain * np.clip(np.log(odds), -4, 4)
        return settled and bool(abs(np.log(odds)) < 0.7)

    def _reboost(self, sectors: Array) -> Array:
        """Move the boosts toward the wanted shares, and return the change of their logarithms."""
        shares = _SHARES[np.minimum(np.arange(len(sectors)), 1)] + 1e-30
        counts, before = sectors + _PRIOR_VISITS * shares, self._log_boosts
        lack = np.log(shares / counts)
        if self._known_orders == 1:
            lack[1:, 1:3] = np.log(shares[1:, 1:3].sum(1) / counts[1:, 1:3].sum(1))[:, None]
        step = (lack - lack[:, :1]).clip(-3, 3)
        step -= 0.4 * step.clip(-1, 1)  # a small step is mostly noise
        logs = (before + step).clip(np.log(_LEAST_BOOSTS), np.log(_LARGEST_BOOST))
        logs[0, 1] = 0
        logs[:, 1] = np.minimum(logs[:, 1], logs[:, 2])
        self._log_boosts = logs
        return np.asarray(logs - before)

    def _in_cells(self, windows: Array) -> Array:
        return _resampled(windows.reshape(-1, WINDOWS), self._guess.shape[1])

    def state(self) -> Tree:
        numbers = {"stage": self.stage, "left": self.left, "frozen": int(self.frozen)}
        arrays = {"log_eta": self._log_eta.copy(), "log_boosts": self._log_boosts.copy()}
        numbers |= {"mean_order": self.mean_order, "work": self.work}
        return numbers | arrays | {"tempering": self.tempering.state()}

    def restore(self, tree: Tree) -> None:
        self._log_eta, self._log_boosts = tree["log_eta"].copy(), tree["log_boosts"].copy()
        self.mean_order, self.work = float(tree["mean_order"]), float(tree["work"])
        self.tempering.restore(tree["tempering"])
        self.stage, self.left, self.frozen = (
            int(tree["stage"]),
            int(tree["left"]),
            bool(tree["frozen"]),
        )

    def inherit(self, tree: Tree) -> None:
        """Start from the tuning of a similar problem, and skip the first stages."""
        self._log_eta = _resampled(tree["log_eta"], self._guess.shape[1])
        self._log_boosts, self.mean_order = tree["log_boosts"].copy(), float(tree["mean_order"])
        self.tempering.inherit(tree["tempering"])
        self.stage = len(_STAGES) - 1
        self.left = self._unit * _STAGES[-1]


def _resampled(rows: Array, count: int) -> Array:
    """Interpolate each row from the centres of its equal parts to those of `count` others."""
    old, new = ((np.arange(parts) + 0.5) / parts for parts in (rows.shape[1], count))
    return np.stack([np.interp(new, old, row) for row in rows])
