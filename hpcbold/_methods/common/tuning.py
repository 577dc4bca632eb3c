"""The warm-up: stages of fixed numbers of steps, after each of which the weights are retuned.

The worm's weight η(τ) begins as 1 / |G| of NCA. It is then lowered where the worm has been too
often and raised elsewhere, so that G gets about the same relative error at all τ.
"""

import numpy as np

from hpcbold._methods.common.kernels.tempering import Ladder
from hpcbold._methods.common.ladder import Tempering
from hpcbold._numerics import graded
from hpcbold._observables.description import Description
from hpcbold._observables.layout import IN_Z
from hpcbold._statistics.schema import Sums
from hpcbold._types import Array, Tree

#: The lengths of the stages that are always run: short ones first, while the weights are far off.
_STAGES = (1, 1, 2, 2, 4, 8)
#: More follow until the chain has settled, twice as long every other time. The last one only lets
#: the chain forget the weights before it.
_MOST_STAGES, _LONGEST_STAGE, _LAST_STAGE = 18, 64, 4
#: A stage of length 1 has these steps, for about a thousand measurements. They are fewer where a
#: step is dear: on matrix blocks, and with more than so many flavors.
_STEPS_OF_A_STAGE, _DEARER_STEPS, _FEW_FLAVORS = 8192, 4096, 4
#: A chain with this many lines needs twice the steps to renew them.
_LINES_PER_DOUBLING = 12
#: No further stage begins after this share of the run's work, within bounds that take about two
#: seconds and half a minute.
_SHARE_OF_RUN, _WORK_PER_SECOND, _MOST_WORK = 0.1, 7e8, (1.5e9, 2e10)
#: Within a stage the work is looked at after so many steps, and then about ten times a second.
_FIRST_PAUSE, _WORK_BETWEEN_PAUSES = 8, 7e7
#: The steps between two looks are no more than these, since a chain that drifts to a high order
#: can become a hundred thousand times slower.
_LONGEST_STRIDE = 2048
#: No further stage begins with a sign below this, which no tuning can save.
_HOPELESS_SIGN = 0.03
#: So many stages can move η by six decades. Later ones only refine it.
_FULL_GAIN_STAGES = 8
#: This share of the visits is spread evenly over τ. The rest goes evenly to the cells, which are
#: narrow near 0 and β, where G decides its own tail.
_EVEN_IN_TAU = 0.8
#: One stage changes log η(τ) by this part of what its noisy counts suggest, and they by so much.
_DAMPING, _LARGEST_STEP = 0.8, 2.0
#: The worm's share of the time is counted more surely, and may move log η by this.
_LARGEST_SHIFT = 4.0
#: A chain has settled if its counts are within these factors of the wanted ones, in a cell and in
#: all, and if its mean order has changed by less than so many lines and this part.
_CELL_TOLERANCE, _SHARE_TOLERANCE, _ORDER_TOLERANCE = np.e, 2.0, (0.3, 0.1)
#: The worm is lost if some τ has had less than this share of its visits.
_LOST = 0.01
#: η stays below this, so that weights cannot overflow; and within this logarithm of its guess.
_LARGEST_ETA, _LARGEST_LOG = 1e220, 40
#: Where G is this near to that ceiling, the worm need not come.
_NEAR_THE_CEILING = 1e-190
#: Beside M⁻¹ the worm has this share of the time, to watch for what M⁻¹ misses, and this much more
#: if it alone measures all that it sees. Its time over Z's lies between those at first.
_LEAST_SHARE, _FURTHER_SHARE, _FIRST_BARE_ETA = 0.05, 0.6, 0.3
#: A flavor's share of the worm goes with this plus the part that the worm measures there, which is
#: drawn toward that of all flavors by so many visits.
_LEAST_NEED, _PRIOR_VISITS = 0.2, 10.0
#: A stretch of the worm computes every determinant anew. For each so many lines it waits one more
#: measurement, and it is less use there, since no gap is long.
_LINES_PER_WAIT = 6.0


class Tuner:
    """What a method leaves as it is, it shares with the others."""

    def __init__(self, sampling: Tree, described: Description, lines: float, eta: float) -> None:
        """`lines` is the expected order, and `eta` the first guess of the worm's time over Z's."""
        self._constant, self._described = float(sampling["eta"]), described
        flavors, cells = described.guess.shape
        self._reach = max(2, cells // 16)  # counts are smoothed over so many cells
        widths = np.diff(described.edges) / described.problem.beta
        self._target = (_EVEN_IN_TAU * widths + (1 - _EVEN_IN_TAU) / cells) / flavors
        is_cheap = len(described.layout.components) == flavors <= _FEW_FLAVORS
        steps = _STEPS_OF_A_STAGE if is_cheap else _DEARER_STEPS
        self._unit = int(steps * (1 + lines / _LINES_PER_DOUBLING))
        self._log_eta = np.full((flavors, cells), np.log(eta))  # over its guess
        self.mean_order, self.work = float(sampling["lines"]), 0.0
        self.stage, self.left, self.frozen = 0, self._unit * _STAGES[0], False
        run_work = _WORK_PER_SECOND * float(sampling.get("core_seconds", np.inf))
        self._most_work = float(np.clip(_SHARE_OF_RUN * run_work, *_MOST_WORK))
        self.pause_at = self.left - _FIRST_PAUSE  # the value of `left` at the next look at the work
        self.tempering = Tempering(sampling["ladder"])

    @property
    def eta(self) -> Array:
        """The weight of the worm, per unit of τ: (flavors, cells)."""
        if self._constant:
            return np.full(self._log_eta.shape, self._constant)
        return np.asarray(np.exp(self._log_eta) * self._target / self._described.guess)

    @property
    def eta_on_rungs(self) -> Array:
        """η on each rung. Where G = −½, as at the top, the worm then has half of the time."""
        problem = self._described.problem
        return self.tempering.flattened(self.eta, 2 / (problem.beta * problem.n_flavors))

    @property
    def ladder(self) -> Ladder:
        return self.tempering.ladder(self.mean_order, learning=not self.frozen)

    @property
    def past_first_stages(self) -> bool:
        return self.stage >= len(_STAGES) or self.frozen

    @property
    def finished(self) -> bool:
        return self.frozen and self.left == 0

    def look_at_work(self, seen: Sums) -> None:
        """End a stage that has outlasted the warm-up's work, or else set its next pause."""
        work, steps = float(seen["work"]), float(seen["steps"])
        allowed = self._most_work / 2 + (not self.frozen) * (self._most_work - self.work)
        self.left *= work < allowed
        stride = min(8 * steps, _WORK_BETWEEN_PAUSES * steps / (work + 1), _LONGEST_STRIDE)
        self.pause_at = max(self.left - _FIRST_PAUSE - int(stride), 0)

    def next_stage(self, seen: Sums) -> None:
        """Learn from the stage that has ended, and begin the next."""
        order = float(seen["lines"] / max(float(seen["measurements"]), 1))
        settled = bool(abs(order - self.mean_order) < np.dot(_ORDER_TOLERANCE, (1, order)))
        self.mean_order = order
        settled &= self.tempering.learn()
        if not self._constant:
            settled &= self._flatten(seen) & self._learn_more(seen) & self._balance(seen)
        self.work += float(seen["work"])
        # η's guess can be off by more decades than the stages mend. A run that has more work to
        # give than the least then repeats a stage, which keeps its length and its gain.
        may_repeat = self.stage >= len(_STAGES) and self.work < self._most_work - _MOST_WORK[0]
        self.stage += not (may_repeat and self._is_lost(seen))
        settled |= bool(abs(seen["signed"]) < _HOPELESS_SIGN * seen["absolute"])
        self.frozen = self.stage >= (len(_STAGES) if settled else _MOST_STAGES)
        self.frozen |= self.work > self._most_work
        if self.stage < len(_STAGES):
            length = _STAGES[self.stage]
        else:
            length = min(_STAGES[-1] << (self.stage - len(_STAGES) + 1) // 2, _LONGEST_STAGE)
        last = min(_LAST_STAGE, length // 2)
        self.left = self._unit * (max(last, 1) if self.frozen else length)
        self.pause_at = self.left - _FIRST_PAUSE

    def state(self) -> Tree:
        numbers: Tree = {"stage": self.stage, "left": self.left, "frozen": int(self.frozen)}
        numbers |= {"mean_order": self.mean_order, "work": self.work, "pause_at": self.pause_at}
        return numbers | {"log_eta": self._log_eta.copy(), "tempering": self.tempering.state()}

    def restore(self, tree: Tree) -> None:
        self._log_eta, self.frozen = tree["log_eta"].copy(), bool(tree["frozen"])
        self.mean_order, self.work = float(tree["mean_order"]), float(tree["work"])
        self.stage, self.left = int(tree["stage"]), int(tree["left"])
        self.pause_at = int(tree.get("pause_at", 0))
        self.tempering.restore(tree["tempering"])

    def inherit(self, tree: Tree) -> None:
        """Start from the tuning of a similar problem, and skip the first stages."""
        self._log_eta = resampled(tree["log_eta"], self._log_eta.shape[1])
        self.mean_order = float(tree["mean_order"])
        self.tempering.inherit(tree["tempering"])
        self.stage, self.left = len(_STAGES) - 1, self._unit * _STAGES[-1]
        self.pause_at = self.left - _FIRST_PAUSE

    def _worm_share(self, seen: Sums) -> float:
        """Return the share of the time that the worm should have."""
        return 0.5

    def _wanted_visits(self, seen: Sums) -> Array:
        """Return the shares (flavors, cells) of the worm's time."""
        return self._target

    def _learn_more(self, seen: Sums) -> bool:
        """Tune the method's own weights, and return whether they have settled."""
        return True

    @property
    def _gain(self) -> float:
        """A worm that stays in one place for a whole stage would make full steps oscillate."""
        return min(1.0, (_FULL_GAIN_STAGES / (self.stage + 1)) ** 2)

    def _flatten(self, seen: Sums) -> bool:
        guess, visits = self._described.guess, graded.smoothed(seen["visits"], self._reach)
        wanted = graded.smoothed(seen["visits"].sum() * self._wanted_visits(seen), self._reach)
        excess = np.log((visits + 1) / (wanted + 1)).clip(-_LARGEST_STEP, _LARGEST_STEP)
        ceiling = np.minimum(np.log(_LARGEST_ETA * guess / self._target), _LARGEST_LOG)
        self._log_eta = np.minimum(self._log_eta - _DAMPING * self._gain * excess, ceiling)
        return bool(np.abs(excess[guess > _NEAR_THE_CEILING]).max() < np.log(_CELL_TOLERANCE))

    def _is_lost(self, seen: Sums) -> bool:
        """Return whether the worm has stayed far from where it should have come often."""
        visits = graded.smoothed(seen["visits"], self._reach)
        wanted = graded.smoothed(seen["visits"].sum() * self._wanted_visits(seen), self._reach)
        is_missed = (visits < _LOST * wanted) & (wanted > 1)
        return not self._constant and bool(
            is_missed[self._described.guess > _NEAR_THE_CEILING].any()
        )

    def _balance(self, seen: Sums) -> bool:
        """Share the time between Z and G. A few visits are added, for a stage that had none."""
        in_z, share = seen["sectors"][IN_Z].sum(), self._worm_share(seen)
        lack = np.log(share / (1 - share) * (in_z + 3) / (seen["sectors"].sum() - in_z + 3))
        self._log_eta += self._gain * np.clip(lack, -_LARGEST_SHIFT, _LARGEST_SHIFT)
        return bool(abs(lack) < np.log(_SHARE_TOLERANCE))


class BareTuner(Tuner):
    """For a chain in which M⁻¹ measures most of G. The worm has only the share that pays."""

    def __init__(self, sampling: Tree, described: Description) -> None:
        super().__init__(sampling, described, float(sampling["lines"]), _FIRST_BARE_ETA)
        self.worm_part = 0.5  # how much of what the worm saw was the worm's to measure

    @property
    def stretch_period(self) -> int:
        """The measurements from one `kernels.stretch` of the worm to the next."""
        return 1 + int(self.mean_order / _LINES_PER_WAIT)

    def next_stage(self, seen: Sums) -> None:
        self.worm_part = float(seen["worm_part"] / (seen["sectors"][IN_Z + 1 :].sum() + 1))
        super().next_stage(seen)

    def state(self) -> Tree:
        return super().state() | {"worm_part": self.worm_part}

    def restore(self, tree: Tree) -> None:
        super().restore(tree)
        self.worm_part = float(tree.get("worm_part", self.worm_part))

    def _worm_share(self, seen: Sums) -> float:
        return _LEAST_SHARE + _FURTHER_SHARE * self.worm_part

    def _wanted_visits(self, seen: Sums) -> Array:
        """Send the worm to the flavors in which M⁻¹ leaves it most to do."""
        parts, visits = seen["worm_parts"].T
        needs = _LEAST_NEED + (parts + _PRIOR_VISITS * self.worm_part) / (visits + _PRIOR_VISITS)
        return np.asarray(self._target * (needs / needs.mean())[:, None])


def resampled(rows: Array, count: int) -> Array:
    """Interpolate each row from the centres of its equal parts to those of `count` others."""
    old, new = ((np.arange(parts) + 0.5) / parts for parts in (rows.shape[1], count))
    return np.stack([np.interp(new, old, row) for row in rows])
