"""The ranks of one launch. They wait without spinning, and they fail together."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hpcbold._errors import InputError, RankFailed, Stopped, describe
from hpcbold._types import Array

T = TypeVar("T")


class Team:
    """The ranks of an mpi4py communicator, or this process alone.

    Work that may fail on one rank goes through `attempt`. The rank then keeps to the common
    sequence of calls up to the next poll, in which every rank raises.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm: Any = comm.Dup() if comm is not None and comm.Get_size() > 1 else None
        self.rank: int = self.comm.Get_rank() if self.comm else 0
        self.size: int = self.comm.Get_size() if self.comm else 1
        self.is_root = self.rank == 0
        self.failure: Exception | None = None
        self._failed_together = False
        self._near_root: Any = None

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self.comm and error and not self.shares(error):
            from mpi4py.run import set_abort_status

            set_abort_status(1)  # the other ranks are waiting, and would keep this one from exiting
        elif self.comm:
            for comm in filter(None, (self._near_root, self.comm)):
                comm.Free()

    def shares(self, error: BaseException) -> bool:
        """Return whether all ranks have raised, and not this one alone."""
        return self._failed_together or isinstance(error, Stopped)

    def attempt(self, work: Callable[[], T]) -> T | None:
        """Return `work()`, or None if it or any earlier attempt failed."""
        if self.failure is None:
            try:
                return work()
            except Exception as error:
                self.failure = error
        return None

    def poll(self, *values: float) -> Sequence[float]:
        """Return the largest of each value over the ranks, or raise if one of them has failed."""
        return Poll(self, *values).result()

    def on_each(self, work: Callable[[], T]) -> T:
        """Return each rank's own `work()`."""
        value: Any = self.attempt(work)
        self.poll()
        return value

    def on_root(self, work: Callable[[], T]) -> T:
        """Return rank 0's `work()` on every rank."""
        value: Any = self.on_each(lambda: work() if self.is_root else None)
        return self.broadcast(value)

    def broadcast(self, value: T) -> T:
        return self.comm.bcast(value) if self.comm else value

    def gather(self, value: T) -> list[T]:
        """Return on rank 0 the value of each rank, which should be small."""
        return (self.comm.gather(value) or []) if self.comm else [value]

    def total(self, values: Array) -> Array:
        """Return on rank 0 the sum over ranks.

        MPI's own reduction chooses its order by the message's size and the nodes' layout. This
        tree rounds the same way whenever and wherever a run is resumed.
        """
        reach = 1
        while reach < self.size:
            if self.rank & reach:
                _wait(self.comm.Isend(values, self.rank - reach))
                break
            if self.rank + reach < self.size:
                received = np.empty_like(values)
                _wait(self.comm.Irecv(received, self.rank + reach))
                values = np.add(values, received, out=received)
            reach *= 2
        return values

    @contextmanager
    def collected(self, image: bytes) -> Iterator[Iterator[bytes]]:
        """Yield on rank 0 the image of each rank in turn, so that it never holds them all."""

        def receive() -> Iterator[bytes]:
            yield image
            for rank in range(1, self.size):
                self.comm.send(None, rank)
                yield self.comm.recv(source=rank)

        if self.is_root:
            images = receive()
            yield images
            for _ in images:  # those that a failed writer left would wait for ever
                pass
        else:
            _wait(self.comm.irecv(source=0))
            self.comm.send(image, 0)
            yield iter(())

    def deal(self, images: Iterator[bytes]) -> bytes | None:
        """Return to each rank its own of rank 0's images, or None if there are too few."""
        if self.is_root:
            own = self.attempt(lambda: next(images, None))
            for rank in range(1, self.size):
                self.comm.send(self.attempt(lambda: next(images, None)), rank)
        else:
            own = self.comm.recv(source=0)
        self.poll()
        return own

    @cached_property
    def _on_node(self) -> tuple[int, bool]:
        """This rank's place on its node, and whether rank 0 is there. All ranks ask together."""
        if not self.comm:
            return 0, True
        from mpi4py import MPI

        node = self.comm.Split_type(MPI.COMM_TYPE_SHARED, self.rank)
        found = node.Get_rank(), node.bcast(self.is_root)
        node.Free()
        return found

    @property
    def leads_node(self) -> bool:
        return self._on_node[0] == 0

    def near_root(self, count: int) -> Any:
        """Return to the first ranks on rank 0's node their communicator. All ranks ask together."""
        if self.comm and self._near_root is None:
            place, with_root = self._on_node
            self._near_root = self.comm.Split(int(with_root and place < count), self.rank)
        return self._near_root if self._on_node[1] and self._on_node[0] < count else None

    def raise_failure(self, rank: int) -> None:
        """Raise on every rank what failed on `rank`."""
        self._failed_together = True
        if self.comm:
            own = self.failure and (isinstance(self.failure, InputError), describe(self.failure))
            is_input, message = self.comm.bcast(own, root=rank)
            if rank != self.rank:
                raise InputError(message) if is_input else RankFailed(f"rank {rank}: {message}")
        assert self.failure
        raise self.failure


class Poll:
    """An allreduce of a few numbers, during which the ranks go on sampling."""

    def __init__(self, team: Team, *values: float) -> None:
        self._team = team
        self._values = np.array([team.size - team.rank if team.failure else 0, *values], float)
        self._request = None
        if team.comm:
            from mpi4py import MPI

            self._request = team.comm.Iallreduce(MPI.IN_PLACE, self._values, MPI.MAX)

    def is_done(self) -> bool:
        """Let MPI pass messages on, and return whether all have arrived."""
        return self._request is None or bool(self._request.Test())

    def result(self) -> Sequence[float]:
        """Wait, and return the largest of each value."""
        if self._request is not None:
            _wait(self._request)
        failed, *values = self._values.tolist()
        if failed:
            self._team.raise_failure(self._team.size - int(failed))
        return values


def _wait(request: Any) -> None:
    """Wait for a request. MPI would spin, and take the core from a rank that has work to do."""
    start = time.perf_counter()
    while not request.Test():
        if (waited := time.perf_counter() - start) > 2e-4:
            time.sleep(min(waited / 8, 5e-3))
