"""One process's part in a computation that several do together."""

from collections.abc import Callable
from typing import NamedTuple

from hpcbold._types import Array


class Share(NamedTuple):
    """All processes run the same code, and call `total` in the same order. By default there is one."""

    rank: int = 0
    size: int = 1
    total: Callable[[Array], Array] = lambda values: values  # the sum over the processes

    def of(self, items: Array) -> Array:
        """Return this process's own."""
        return items[self.rank :: self.size]


ALONE = Share()
