"""The ranks that do a set-up together.

A set-up runs in a thread that may be left behind, and such a thread must not call MPI. So it hands
each array to its rank's main thread, which adds it up with the others between two polls.
"""

from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from hpcbold._driver.team import Team
from hpcbold._numerics.share import Share
from hpcbold._types import Array

#: More would gain little, since each repeats the part that is not shared, and holds its arrays.
_MOST_RANKS = 8


class Crew:
    """Rank 0 and, if it `has_help`, the next ranks on its node, whose arithmetic is the same.

    All ranks must make one together.
    """

    def __init__(self, team: Team, *, has_help: bool) -> None:
        self._comm: Any = team.near_root(_MOST_RANKS) if has_help else None
        self.is_member = team.is_root or bool(self._comm)
        self.share = Share()
        if self._comm:
            self.share = Share(self._comm.Get_rank(), self._comm.Get_size(), self._total)
        self._asked: SimpleQueue[Array | None] = SimpleQueue()
        self._answers: SimpleQueue[Array] = SimpleQueue()
        self._waiting: Array | None = None

    def finish(self) -> None:
        """Say, from the thread, that it has ended."""
        self._asked.put(None)

    def is_waiting(self, seconds: float) -> bool:
        """Return whether the thread has asked for a sum, or does so within these seconds."""
        if self._waiting is None:
            try:
                self._waiting = self._asked.get(timeout=seconds)
            except Empty:
                return False
        return self._waiting is not None

    def answer(self) -> None:
        """Give each thread the sum. All must be waiting."""
        if self._waiting is not None:
            total = np.empty_like(self._waiting)
            self._comm.Allreduce(self._waiting, total)
            self._waiting = None
            self._answers.put(total)

    def _total(self, values: Array) -> Array:
        self._asked.put(np.ascontiguousarray(values))
        return self._answers.get()
