"""How long a chain dwells on each rung of `kernels.tempering`, and how it learns their weights."""

import numpy as np

from hpcbold._methods.common.kernels.tempering import COLDER, HOTTER, PLACE, Ladder
from hpcbold._observables.layout import ACCEPTED, PROPOSED
from hpcbold._types import Array, Tree

#: A dwell has about the moves in which half of the lines are renewed: so many, and so many a line.
_LEAST_DWELL, _DWELL_PER_LINE = 12, 3.0
#: A round trip should come about once in this many moves on rung 0.
_WANTED_INTERVAL = 6000.0
#: The bounds of the share of moves above rung 0. Without a gap the plain moves change the charges
#: too, and tempering is only a safeguard.
_LEAST_SHARE, _SHARE_WITHOUT_GAP, _SHARE_WITH_GAP = 0.06, 0.08, 0.75
#: Without a gap that share falls beyond so many lines, where a round trip gets ever dearer, but not
#: below this part of it.
_FEW_LINES, _LEAST_PART = 10.0, 0.25
#: The warm-up needs at least this share to learn the weights.
_LEARNING_SHARE = 0.4
#: Crossings of a link that count as much as all that earlier stages have said of its weight.
_PRIOR_CROSSINGS = 6.0


class Tempering:
    """One chain's place on the ladder, and the weights and dwells of its rungs."""

    def __init__(self, described: Tree) -> None:
        self.scales, self._prior = described["scales"], described["log_weights"]
        self._is_gapped = bool(described["gapped"])
        self._place = np.zeros(1, PLACE)[0]
        self._corrections = np.zeros(len(self.scales))  # to the prior's log g_r
        self._crossings = np.zeros((len(self.scales), 2, 2))
        self._place["left"] = self.ladder(0.0, learning=True).dwells[0]

    @property
    def rung(self) -> int:
        return int(self._place["rung"])

    def ladder(self, order: float, *, learning: bool) -> Ladder:
        """Return what the kernel needs, for a chain whose mean order on rung 0 is `order`."""
        dwells = _LEAST_DWELL + _DWELL_PER_LINE * order * self.scales
        dwells[-1] *= 2  # the ends are passed once where the other rungs are passed twice
        one_pass = 2 * dwells[1:].sum() - dwells[-1]
        # Each link turns the chain round about as often as it lets it through.
        round_trip = one_pass * len(dwells)
        share = np.clip(round_trip / (round_trip + _WANTED_INTERVAL), _LEAST_SHARE, None)
        part = 1.0 if self._is_gapped else max(_FEW_LINES / max(order, _FEW_LINES), _LEAST_PART)
        most = _SHARE_WITH_GAP if self._is_gapped else _SHARE_WITHOUT_GAP
        share = part * max(min(share, most), _LEARNING_SHARE * learning)
        dwells[0] = one_pass * (1 - share) / share if len(dwells) > 1 else 2.0**62
        weights = self._prior + self._corrections
        return Ladder(self._place, self.scales, weights, dwells.astype(int), self._crossings)

    def learn(self) -> bool:
        """Make each link as easy to cross up as down. Return whether all of them nearly were.

        By detailed balance, the ratio of the two acceptances is g_r+1 Z_r+1 / g_r Z_r.
        """
        up, down = self._crossings[:-1, HOTTER].T, self._crossings[1:, COLDER].T
        upward, downward = ((one[ACCEPTED] + 1) / (one[PROPOSED] + 2) for one in (up, down))
        excess, tried = np.log(upward / downward), up[PROPOSED] + down[PROPOSED]
        steps = excess * tried / (tried + _PRIOR_CROSSINGS)
        self._corrections[1:] -= np.cumsum(steps)
        self._crossings[:] = 0
        return bool(np.all(np.abs(steps) < 1))

    def flattened(self, weights: Array, at_top: Array | float) -> Array:
        """Return on each rung a weight that makes up for a Boltzmann factor: (rungs, *shape)."""
        scales = self.scales.reshape(-1, *[1] * weights.ndim)
        return np.asarray(weights**scales * at_top ** (1 - scales))

    def state(self) -> Tree:
        place = {name: int(self._place[name]) for name in self._place.dtype.names}
        arrays = {"corrections": self._corrections.copy(), "crossings": self._crossings.copy()}
        return place | arrays | {"scales": self.scales}

    def restore(self, tree: Tree) -> None:
        for name in self._place.dtype.names:
            self._place[name] = tree[name]
        self._corrections[:], self._crossings[:] = tree["corrections"], tree["crossings"]

    def inherit(self, tree: Tree) -> None:
        """Start from the weights of a similar problem."""
        self._corrections[:] = np.interp(-self.scales, -tree["scales"], tree["corrections"])
