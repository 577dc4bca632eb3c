"""The warm-up of the bold chain, which also boosts the orders that are not known exactly.

Each group and window of τ has boosts of its own, as the part of G that is sampled can differ
between them by many decades. At weak coupling the bridge needs one too, or the chain would not find
the higher orders. Order 0 gets none: where it is rare, that would trap the chain.
"""

import numpy as np

from hpcbold._methods.common.tuning import Tuner, resampled
from hpcbold._numerics import graded
from hpcbold._observables.description import Description
from hpcbold._observables.evaluation import relative_green
from hpcbold._observables.layout import HIGHER_ORDERS, IN_Z, ORDER_0, ORDER_1, WINDOWS
from hpcbold._statistics.schema import Sums
from hpcbold._types import Array, Tree

#: The wanted visits of the sectors. The higher orders get most, being all that is measured; order 0
#: normalises, and the rest only leads from the one to the other. Z has no bold diagram of order 1.
_SHARES_IN_Z, _SHARES_IN_G = (0.45, 0.0, 0.7, 0.1, 0.05), (0.18, 0.16, 0.72, 0.05, 0.04)
#: No order is suppressed, and the bridge only a little. A sector that needs more than the largest
#: boost is below the error of the quadrature.
_LEAST_BOOSTS, _LARGEST_BOOST = np.array([1.0, 1.0, 1.0, 0.5, 0.5]), 1e7
#: A window's counts are drawn toward the wanted shares by this many visits.
_PRIOR_VISITS = 20.0
#: A stage changes the logarithm of a boost by at most this. Of a small change, this part is noise.
_LARGEST_STEP, _NOISY_PART = 3.0, 0.4
#: G has many more numbers to measure than Z, and so gets this share of the time.
_WORM_SHARE, _FIRST_ETA = 0.78, 2.0
#: This share of the worm's time goes to where the sampled orders are a large part of G.
_BY_DEMAND = 0.55
#: Stages grow with the order only up to this one, past which a step is too dear.
_MOST_LINES = 24


class BoldTuner(Tuner):
    def __init__(self, sampling: Tree, described: Description) -> None:
        super().__init__(sampling, described, min(sampling["lines"], _MOST_LINES), _FIRST_ETA)
        self._known_orders, groups = (
            int(sampling["known_orders"]),
            described.layout.group_of.max() + 1,
        )
        self._log_boosts = np.log(np.tile(_LEAST_BOOSTS, (1 + groups * WINDOWS, 1)))
        self.mean_order *= not self._known_orders

    @property
    def boosts(self) -> Array:
        """The factors of the sectors on each rung: a row for Z, and one for each group and cell."""
        logs = [self._in_cells(column).ravel() for column in self._log_boosts[IN_Z + 1 :].T]
        physical = np.vstack([self._log_boosts[IN_Z], np.stack(logs, axis=1)])
        # The higher orders stay common at the top, so that they melt too, and cool into any kind.
        return self.tempering.flattened(np.exp(physical), np.exp(physical.mean(axis=0)))

    def state(self) -> Tree:
        return super().state() | {"log_boosts": self._log_boosts.copy()}

    def restore(self, tree: Tree) -> None:
        super().restore(tree)
        self._log_boosts = tree["log_boosts"].copy()

    def inherit(self, tree: Tree) -> None:
        super().inherit(tree)
        self._log_boosts = tree["log_boosts"].copy()

    def _worm_share(self, seen: Sums) -> float:
        return _WORM_SHARE if self._known_orders else super()._worm_share(seen)

    def _wanted_visits(self, seen: Sums) -> Array:
        if not self._known_orders:
            return self._target
        sampled = graded.smoothed(np.abs(relative_green(self._described, seen)), self._reach)
        part = sampled / (sampled + float(seen["reference"]) + 1e-300)
        demand = self._target * (part**2 + 1e-300)
        return np.asarray((1 - _BY_DEMAND) * self._target + _BY_DEMAND * demand / demand.sum())

    def _learn_more(self, seen: Sums) -> bool:
        if not self._known_orders:
            return True
        change, visits = self._reboost(seen["sectors"]), seen["sectors"] + 1
        # The boosts must leave the worm's share of the time in each window as η has set it.
        growth = np.log(np.sum(visits * np.exp(change), axis=1) / visits.sum(axis=1))
        of_groups = self._in_cells(growth[IN_Z + 1 :])
        self._log_eta += growth[IN_Z] - of_groups[self._described.layout.group_of]
        return bool(np.abs(change).max() < 1)

    def _reboost(self, sectors: Array) -> Array:
        """Move the boosts toward the wanted shares, and return the change of their logarithms."""
        shares = np.array([_SHARES_IN_Z] + [_SHARES_IN_G] * (len(sectors) - 1)) + 1e-30
        counts, before = sectors + _PRIOR_VISITS * shares, self._log_boosts
        lack = np.log(shares / counts)
        if self._known_orders == 1:  # then order 1 of G is measured like the higher ones
            both = slice(IN_Z + 1, None), [ORDER_1, HIGHER_ORDERS]
            lack[both] = np.log(shares[both].sum(axis=1) / counts[both].sum(axis=1))[:, None]
        step = (lack - lack[:, [ORDER_0]]).clip(-_LARGEST_STEP, _LARGEST_STEP)
        step -= _NOISY_PART * step.clip(-1, 1)
        logs = (before + step).clip(np.log(_LEAST_BOOSTS), np.log(_LARGEST_BOOST))
        logs[IN_Z, ORDER_1] = 0
        logs[:, ORDER_1] = np.minimum(logs[:, ORDER_1], logs[:, HIGHER_ORDERS])
        self._log_boosts = logs
        return np.asarray(logs - before)

    def _in_cells(self, windows: Array) -> Array:
        return resampled(windows.reshape(-1, WINDOWS), self._described.layout.cells)
