"""All that the ranks have sampled, over all rounds.

Each round samples with the Π of the one before. Older rounds had a worse Π, so at the start of a
round all that is in the pool loses weight. The sums are kept in independent *replicas*, each with
shifts of its own, whose scatter is the noise.
"""

from dataclasses import dataclass, field

import numpy as np

from hpcbold._methods.real_time.observables import Higher
from hpcbold._methods.real_time.sampler import Sums, Task
from hpcbold._types import Array, Tree

REPLICAS = 16
#: With rounds that double, this adds 13% to the noise, and an old Π fades fourfold in each.
_FADING = 0.5


@dataclass(eq=False)
class Account:
    """Of one task. The part "rest" acts only within other diagrams, and pools its replicas."""

    weights: Array  # (replicas, times + 2, columns)
    counts: Array  # (REPLICAS,): sets of times
    seen: Array
    moments: Array

    def mean(self, without: slice = slice(0)) -> Array:
        """Return the weights of K, from all replicas or without some."""
        total, count = self.weights.sum(axis=0, dtype=complex), self.counts.sum()
        if len(self.weights) > 1 and self.counts[without].sum() < count:
            total -= self.weights[without].sum(axis=0, dtype=complex)
            count -= self.counts[without].sum()
        return np.asarray(total / count)


@dataclass(eq=False)
class Pool:
    accounts: dict[Task, Account] = field(default_factory=dict)
    #: The sum of the Π that were sampled with, weighted as order 2 is.
    used: Array = field(default_factory=lambda: np.zeros(()))

    def add(self, task: Task, replica: int, sums: Sums, count: int, propagator: Array) -> None:
        if task not in self.accounts:
            shape = (1 if task.part == "rest" else REPLICAS, *sums.weights.shape)
            empty = np.zeros(REPLICAS), np.zeros_like(sums.seen), np.zeros_like(sums.moments)
            self.accounts[task] = Account(np.zeros(shape, np.complex64), *empty)
        account = self.accounts[task]
        account.weights[replica % len(account.weights)] += sums.weights
        account.counts[replica] += count
        account.seen += sums.seen
        account.moments += sums.moments
        if task == Task(2, "even"):
            self.used = self.used + count * propagator

    def fade(self) -> None:
        self.used = _FADING * self.used
        for account in self.accounts.values():
            for values in vars(account).values():
                values *= _FADING

    @property
    def mean_propagator(self) -> Array:
        return np.asarray(self.used / self.accounts[Task(2, "even")].counts.sum())

    def highest_order(self, parts: list[str]) -> int:
        """Return the order up to which these parts have replicas enough for an error."""
        least = {"even": REPLICAS // 2, "odd": 3, "vertex": REPLICAS // 2, "rest": 1}

        def has(task: Task) -> bool:
            found = self.accounts.get(task)
            return found is not None and int(np.count_nonzero(found.counts)) >= least[task.part]

        order = 1
        while all(has(Task(order + 1, part)) for part in parts):
            order += 1
        return order

    def summed(self, order: int, without: slice = slice(0)) -> Higher:
        """Return the orders from 2 to this one."""
        parts: dict[str, Array] = {}
        for task in sorted(self.accounts):
            if task.order <= order:
                parts[task.part] = parts.get(task.part, 0) + self.accounts[task].mean(without)
        return Higher(**parts)

    def to_tree(self) -> Tree:
        accounts = {str(task): dict(vars(one)) for task, one in self.accounts.items()}
        return {"used": np.asarray(self.used), "accounts": accounts}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Pool":
        accounts = {Task.named(name): Account(**one) for name, one in tree["accounts"].items()}
        return cls(accounts, tree["used"])
