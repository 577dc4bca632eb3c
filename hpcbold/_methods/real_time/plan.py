"""What a round samples: which tasks, how often, and with which density of gaps.

A round is a list of *pieces*, each some sets of times of one task for one replica. Every rank does
every piece, with shifts of its own. Costs come from counting operations, never from a clock.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcbold._methods.real_time.gaps import learnt
from hpcbold._methods.real_time.kernels.lanes import LANES
from hpcbold._methods.real_time.observables import probed_flavors
from hpcbold._methods.real_time.pool import REPLICAS, Pool
from hpcbold._methods.real_time.sampler import Sampler, Task
from hpcbold._types import Array, Tree

#: The ranks meet after each piece. It lasts about this long at most, and has no more sets.
_PIECE_SECONDS, _PIECE_SETS = 0.5, 2**17
#: How much of the noise of Π's other blocks reaches ρ, which they touch only within diagrams.
_INDIRECT = {"odd": 0.3, "rest": 0.1}
#: In three dimensions the even points of the sequence leave this share of the noise.
_EVENNESS_AT_ORDER_2 = 0.4
#: The noise of a new order is guessed as this share of that of the last.
_NEXT_ORDER = 0.5
#: No task gets less of a round, in case its noise has yet to show.
_LEAST_SHARE = 0.01


class Piece(NamedTuple):
    task: Task
    replica: int
    first: int  # in the sequence of points
    sets: int


class Share(NamedTuple):
    """Of one task in a round."""

    chances: Array  # (gaps, cells)
    sets: int  # in a piece
    every: int  # it serves one replica in so many


@dataclass(frozen=True, eq=False)
class Plan:
    propagator: Array
    seconds: float  # that it was meant to take
    sweeps: int  # over all replicas
    shares: dict[Task, Share]

    @property
    def order(self) -> int:
        return max((task.order for task in self.shares), default=1)

    @cached_property
    def _sweep(self) -> list[tuple[Task, int]]:
        tasks = sorted(self.shares.items())
        return [(task, r) for r in range(REPLICAS) for task, one in tasks if r % one.every == 0]

    def __len__(self) -> int:
        return self.sweeps * len(self._sweep)

    def piece(self, index: int) -> Piece:
        sweep, place = divmod(index, len(self._sweep))
        task, replica = self._sweep[place]
        return Piece(task, replica, sweep * self.shares[task].sets, self.shares[task].sets)

    def to_tree(self) -> Tree:
        shares = {str(task): one._asdict() for task, one in self.shares.items()}
        return {k: getattr(self, k) for k in ("propagator", "seconds", "sweeps")} | {
            "shares": shares
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> "Plan":
        shares = {Task.named(name): Share(**one) for name, one in tree["shares"].items()}
        return cls(tree["propagator"], tree["seconds"], tree["sweeps"], shares)


class Planner:
    def __init__(self, sampler: Sampler) -> None:
        self._sampler, dot, space = sampler, sampler.dyson.dot, sampler.dyson.space
        rows = {part: space.dims[blocks].sum() for part, blocks in space.parts.items()}
        #: What the norm of a sample is worth, as an energy.
        self._worth = {part: _INDIRECT.get(part, 1.0) / rows[part] ** 0.5 for part in rows}
        #: Of how many replicas one must be served. Noise that acts directly needs them all.
        self._rarest = {"even": 1, "odd": REPLICAS // 4, "rest": REPLICAS}
        if dot.has_spectrum:
            self._worth["odd"] = 1 / rows["odd"] ** 0.5
            self._worth["vertex"] = dot.rate / (rows["even"] * len(probed_flavors(space))) ** 0.5
            self._rarest |= {"odd": 1, "vertex": 1}
        self.parts = list(self._worth)

    def least_seconds(self, order: int) -> float:
        """Return the least that a round must spend on an order."""
        costs = (self._seconds(Task(order, part)) / self._rarest[part] for part in self.parts)
        return REPLICAS * LANES * sum(costs)

    def plan(self, pool: Pool, last: Plan, propagator: Array, order: int, seconds: float) -> Plan:
        """Share the time in proportion to noise × √cost, which makes the summed variance least."""
        tasks = [Task(k, part) for k in range(2, order + 1) for part in self.parts]
        costs = np.array([self._seconds(task) for task in tasks])
        wants = np.array([self._noise(pool, task) for task in tasks]) * np.sqrt(costs)
        times = seconds * np.maximum(wants / max(wants.sum(), 1e-300), _LEAST_SHARE) / REPLICAS
        sweeps = math.ceil(np.max(times / np.minimum(_PIECE_SECONDS, _PIECE_SETS * costs)))
        shares = {}
        for task, batches in zip(tasks, times / costs / LANES / sweeps, strict=True):
            every = min(1 << max(round(-math.log2(batches)), 0), self._rarest[task.part])
            lanes, within = LANES * max(round(batches), 1), self._within_reach(pool, task)
            # Sets that are too long take no lane. The others should seldom need a further batch.
            sets = max(int((lanes - 1.3 * math.sqrt(lanes * (1 - within))) / within), lanes)
            shares[task] = Share(self._chances(pool, last, task), sets, every)
        return Plan(propagator, seconds, sweeps, shares)

    def _seconds(self, task: Task) -> float:
        return self._sampler.diagrams(task).seconds

    def _within_reach(self, pool: Pool, task: Task) -> float:
        account = pool.accounts.get(task) or pool.accounts.get(task._replace(order=task.order - 1))
        return float(np.clip(account.moments[2] / account.counts.sum(), 0.1, 1)) if account else 1.0

    def _noise(self, pool: Pool, task: Task) -> float:
        if (account := pool.accounts.get(task)) is None:
            if task.order == 2:
                return self._worth[task.part]
            return _NEXT_ORDER * self._noise(pool, task._replace(order=task.order - 1))
        size = math.sqrt(account.moments[1] / account.counts.sum())
        return size * self._worth[task.part] * (_EVENNESS_AT_ORDER_2 if task.order == 2 else 1.0)

    def _chances(self, pool: Pool, last: Plan, task: Task) -> Array:
        if task in last.shares:
            account = pool.accounts[task]
            effective = account.moments[0] ** 2 / max(account.moments[1], 1e-300)
            return learnt(last.shares[task].chances, account.seen, effective)
        if task.order == 2:
            return np.tile(self._sampler.gaps.first_guess(), (task.n_gaps, 1))
        # The two new gaps are like the innermost ones of the order before.
        lower = self._chances(pool, last, task._replace(order=task.order - 1))
        middle = task.order - 2 - (task.part == "vertex")
        pair = [middle, middle] if task.order == 3 else [middle, middle + 1]
        return np.insert(lower, middle, lower[pair], axis=0)
