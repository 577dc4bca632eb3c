"""One launch of a program: its lock, its checkpoint, and the work that it waits for."""

import math
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hpcbold._driver.alarm import REASONS, Alarm
from hpcbold._driver.crew import Crew
from hpcbold._driver.report import Report
from hpcbold._driver.team import Team
from hpcbold._errors import InputError, Stopped
from hpcbold._statistics.ledger import Ledger
from hpcbold._storage.atomic import check_writable
from hpcbold._storage.checkpoint import CheckpointFile, read_chains
from hpcbold._storage.trees import pack, unpack
from hpcbold._types import Array, Tree

T = TypeVar("T")

#: Checkpoints come at least this many seconds into a launch, and then whenever its age doubles,
#: until `run.checkpoint_every` takes over. So `status` soon has something to show.
_EARLY_CHECKPOINT = 10.0

#: Seconds that the checks may go on after a signal. Most end sooner, and leave a checkpoint.
_GRACE_OF_CHECKS = 1.0

#: Early checkpoints may take one part in so many of the time.
_CHECKPOINT_RARITY = 200

#: A reduced run keeps these steps and seconds, which give it error bars, and this target error.
_FEWEST_STEPS, _FEWEST_SECONDS, _LOOSEST_TARGET = 2**15, 0.3, 0.1

#: The fields of a ledger that only rank 0 has.
_ARRAYS = ("bins", "unfinished", "tallies")


@dataclass(frozen=True)
class Limits:
    """When sampling ends, and how it is interrupted. Times are in seconds."""

    seed: int | None = None  # None: that of the checkpoint, or else a random one
    steps: int | None = None
    time: float | None = None
    target_error: float | None = None
    wall_limit: float | None = None
    checkpoint_every: float = 300.0


class Halt(Exception):
    """The ranks have agreed to stop. The message is the reason."""

    def __init__(self, code: float) -> None:
        super().__init__(REASONS[int(code) - 1])


class Launch:
    """What outlasts one run of a method. All ranks make every call together.

    `ledger` is that of the latest run, and `chains` has this rank's latest chain in each slot.
    A program that has more to check and to save overrides the methods at the end.
    """

    #: What messages call the ledger's stage, if there are several.
    stage_name = ""

    def __init__(
        self, limits: Limits, checkpoint: Path | None, team: Team, alarm: Alarm, report: Report
    ) -> None:
        self.limits, self.team, self.alarm, self.report = limits, team, alarm, report
        self.file = CheckpointFile(checkpoint) if checkpoint else None
        self.ledger = Ledger()
        self.chains: Tree = {}
        self.has_measured = False
        self._images: Iterator[bytes] = iter(())
        self._whole_limits: Limits | None = None  # while they are reduced
        self._started = time.monotonic()
        self._next_checkpoint = math.inf

    @contextmanager
    def opened(self, *, fresh: bool = False) -> Iterator[None]:
        """Refuse what cannot run, lock the checkpoint, and take up what it holds."""
        team = self.team
        try:
            with self.report.doing("the checks of the job"):
                self.patiently(self._check, here=team.is_root, grace=_GRACE_OF_CHECKS)
        except Halt as reason:
            raise Stopped(
                f"stopped by {reason} before the set-up, and no checkpoint has changed: run the "
                "same command again"
            ) from None
        with ExitStack() as stack:
            self.limits = team.on_root(lambda: self._open(stack, fresh))
            counts = Ledger(**{k: v for k, v in vars(self.ledger).items() if k not in _ARRAYS})
            counts = team.broadcast(counts)
            self.ledger = self.ledger if team.is_root else counts
            self.share()
            image = team.deal(self._images)
            self._images = iter(())  # closes the checkpoint, which HDF5 could not do at exit
            self.chains = unpack(image) if image else {}
            self._plan_checkpoint()
            yield

    @property
    def checkpoint_is_due(self) -> bool:
        is_displaced = self.file is not None and self.file.lock.lost  # which saving will raise
        return is_displaced or time.monotonic() >= self._next_checkpoint

    @contextmanager
    def stoppable(self, where: Callable[[], str]) -> Iterator[None]:
        """Around work between runs: at the alarm, write a checkpoint and raise Stopped."""
        try:
            yield
        except Halt as reason:
            self.save()
            assert self.file
            raise Stopped(
                f"stopped by {reason} {where()}; the checkpoint is {self.file.path}: run the same "
                "command to resume"
            ) from None

    @contextmanager
    def reduced(self, effort: float) -> Iterator[None]:
        """Within this, runs end after the share `effort` of the work that the limits ask."""
        whole = self._whole_limits = self.limits
        steps, time, target = whole.steps, whole.time, whole.target_error
        self.limits = replace(
            whole,
            steps=steps and max(round(effort * steps), min(steps, _FEWEST_STEPS)),
            time=time and max(effort * time, min(time, _FEWEST_SECONDS)),
            target_error=target and min(target / effort**0.5, max(target, _LOOSEST_TARGET)),
        )
        try:
            yield
        finally:
            self.limits, self._whole_limits = whole, None

    def total(self, values: Array) -> Array:
        """Return a sum over the ranks on all of them. Once a run has been made, heed the alarm."""
        if code := self.team.poll(self.alarm.code() if self.ledger.setup else 0)[0]:
            raise Halt(code)
        return self.team.broadcast(self.team.total(np.ascontiguousarray(values)))

    def pause(self) -> None:
        """Between runs: heed the alarm, and write a checkpoint if one is due."""
        code, due = self.team.poll(self.alarm.code(), self.checkpoint_is_due)
        if code:
            raise Halt(code)
        if due:
            self.save()

    def check_lock(self) -> None:
        """Raise if another run has taken over the checkpoint, and with it the result."""
        if self.file:
            self.team.on_root(self.file.check_lock)

    def save(self) -> None:
        """Write the notes, the ledger and each rank's chains, if there is a checkpoint file."""
        if (file := self.file) is None:
            return
        start, team = time.monotonic(), self.team
        image = team.on_each(lambda: pack(self.chains) if self.chains else b"")
        with self.report.doing("the checkpoint"), team.collected(image) as images:
            if team.is_root:
                team.attempt(lambda: file.write(self._snapshot(), images))
        team.poll()
        self.alarm.reserve = time.monotonic() - start
        self._plan_checkpoint()

    def patiently(
        self,
        work: Callable[[], T],
        *,
        here: bool = True,
        grace: float = 0.0,
        crew: Crew | None = None,
    ) -> T:
        """Return `work()` on the ranks where `here` holds, or raise Halt at the alarm.

        A set-up and a compilation cannot be interrupted, so they run in a thread that can be
        left behind. The alarm is not heeded for the first `grace` seconds.
        """
        heed, helpers = time.monotonic() + grace, crew or Crew(self.team, has_help=False)
        results: list[Any] = []

        def run() -> None:
            results.append(self.team.attempt(work) if here else None)
            helpers.finish()

        threading.Thread(target=run, daemon=True).start()
        while True:
            waits = not results and helpers.is_waiting(0.1)
            own = self.alarm.code() if time.monotonic() >= heed else 0
            is_done = bool(results)
            busy, waiting, done, code = self.team.poll(
                not (waits or is_done), waits, is_done and here, own
            )
            if not (busy or waiting):
                return results[0]
            if code:
                raise Halt(code)
            if not busy:
                if done:
                    raise RuntimeError("the ranks that share the set-up have got out of step")
                helpers.answer()

    def _plan_checkpoint(self) -> None:
        if self.file:
            now = time.monotonic()
            early = max(
                now - self._started, _EARLY_CHECKPOINT, _CHECKPOINT_RARITY * self.alarm.reserve
            )
            self._next_checkpoint = now + min(self.limits.checkpoint_every, early)

    def _snapshot(self) -> Tree:
        limits: Tree = {"seed": str(self.limits.seed)}  # which may be too long for HDF5's integers
        if target := (self._whole_limits or self.limits).target_error:
            limits["target_error"] = target
        return self.notes() | {"limits": limits, "ledger": self.ledger.to_tree()}

    def _check(self) -> None:
        self.check()
        if self.file:
            check_writable(self.file.path, "output.checkpoint")
            self.file.await_turn(self.report.note)

    def _open(self, stack: ExitStack, fresh: bool) -> Limits:
        limits, report, seed = self.limits, self.report, None
        if self.file:
            stack.enter_context(self.file.locked())
            if fresh and (aside := self.file.start_over(self.task())):
                report.note(f"starting over; the old checkpoint is now {aside}")
            if found := self.file.read(report.warn):
                seed = self._resume(self.file, *found)
            self.alarm.set_deadlines(limits.wall_limit)
        elif limits.wall_limit:
            raise InputError("run.wall_limit stops a run to be resumed: set output.checkpoint too")
        seeds = (seed, limits.seed, secrets.randbits(63))
        return replace(limits, seed=next(one for one in seeds if one is not None))

    def _resume(self, file: CheckpointFile, source: Path, saved: Tree) -> int | None:
        """Take up a checkpoint, and return its seed."""
        saved, self._images = self.take_up(source, saved, read_chains(source))
        if source != file.path:
            file.set_aside("damaged", previous_too=False)  # or it would displace the whole one
        self.ledger, limits = Ledger.from_tree(saved["ledger"]), saved["limits"]
        if limits.get("target_error") != self.limits.target_error:
            self.ledger.next_check = self.ledger.steps
        place = f", in {self.stage_name}" * bool(self.stage_name)
        place += f", at {self.ledger.steps:,} steps per chain" * bool(self.ledger.steps)
        self.report.note(f"resuming from {source}{place}")
        return int(limits["seed"]) if "seed" in limits else None

    def check(self) -> None:
        """On rank 0, do all that can take long before the launch has anything to lose."""

    def task(self) -> str:
        """Return a digest of what is computed, without what may change as it is resumed."""
        return ""

    def notes(self) -> Tree:
        """Return what a checkpoint holds besides the limits, the ledger and the chains."""
        return {}

    def take_up(
        self, source: Path, saved: Tree, chains: Iterator[bytes]
    ) -> tuple[Tree, Iterator[bytes]]:
        """On rank 0, read the notes of a checkpoint, or refuse it. Return it in today's format."""
        return saved, chains

    def share(self) -> None:
        """Hand to all ranks what rank 0 has found in `check` and in `take_up`."""
