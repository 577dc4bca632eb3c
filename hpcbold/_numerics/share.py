"""One process's part in a computation that several do together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcbold._types import Array


class Share(NamedTuple):
    """All processes run the same code, and call `total` in the same order."""

    rank: int = 0
    size: int = 1
    total: Callable[[Array], Array] = lambda values: values  # the sum over the processes

    def of(self, items: Array) -> Array:
        """Return this process's own."""
        return items[self.rank :: self.size]

    def by_cost(self, costs: Array) -> Array:
        """Return which items are this process's own. Each has a run of about equally dear ones."""
        order, own = np.argsort(costs, kind="stable"), np.zeros(len(costs), bool)
        middles = (np.cumsum(costs[order]) - costs[order] / 2) / costs.sum()
        own[order] = (middles * self.size).astype(int) == self.rank
        return own


ALONE = Share()
