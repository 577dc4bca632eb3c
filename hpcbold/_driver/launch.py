"""One launch of a job: its checks, its lock and its checkpoint."""

import hashlib
import json
import math
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from hpcbold._driver.alarm import REASONS, Alarm
from hpcbold._driver.report import WARNING, Report
from hpcbold._driver.team import Team
from hpcbold._errors import InputError, Stopped
from hpcbold._job.build import build_problem
from hpcbold._job.reader import changed_keys, job_to_dict
from hpcbold._job.schema import Job
from hpcbold._model.problem import Problem
from hpcbold._solve.methods import check_size, is_sampled
from hpcbold._storage.atomic import check_writable
from hpcbold._storage.checkpoint import CheckpointFile, read_chains
from hpcbold._storage.files import check_replaceable
from hpcbold._storage.trees import pack, unpack
from hpcbold._types import Tree
from hpcbold._statistics.ledger import Ledger
from hpcbold.analysis._merge import Snapshot
from hpcbold.analysis._physics import describe_change, physics_changes

T = TypeVar("T")

#: Checkpoints come at least this many seconds into a launch, and then whenever its age doubles,
#: until `run.checkpoint_every` takes over. So `status` soon has something to show.
_EARLY_CHECKPOINT = 10.0

#: Seconds that the checks may go on after a signal. Most end sooner, and leave a checkpoint.
_GRACE_OF_CHECKS = 1.0


class Halt(Exception):
    """The ranks have agreed to stop. The message is the reason."""

    def __init__(self, code: float) -> None:
        super().__init__(REASONS[int(code) - 1])


class Launch:
    """What outlasts the solution of one problem. All ranks make every call together.

    `job` has its seed, and `problem` is the job's own. `ledger` and `chain`, this rank's, are
    those of the latest problem. `loop` belongs to a DMFT loop, and is saved with them.
    """

    def __init__(self, job: Job, team: Team, alarm: Alarm, report: Report) -> None:
        self.job, self.team, self.alarm, self.report = job, team, alarm, report
        self.file = CheckpointFile(job.output.checkpoint) if job.output.checkpoint else None
        self.problem: Problem
        self.warnings: dict[str, str] = {}  # on rank 0: the doubts of the input that results keep
        self.ledger = Ledger()
        self.chain: Tree | None = None
        self.loop: Tree = {}
        self.has_measured = False
        self._source: Path | None = None
        self._started = time.monotonic()
        self._next_checkpoint = math.inf

    @contextmanager
    def opened(self, *, fresh: bool = False) -> Iterator[None]:
        """Refuse what cannot run, lock the checkpoint, and take up what it holds."""
        team = self.team
        try:
            with self.report.doing("the checks of the job"):
                problem = self.patiently(self._check, here=team.is_root, grace=_GRACE_OF_CHECKS)
        except Halt as reason:
            raise Stopped(
                f"stopped by {reason} before the set-up, and no checkpoint has changed: run the "
                "same command again"
            ) from None
        with ExitStack() as stack:
            self.job, self.problem = team.on_root(lambda: self._open(stack, problem, fresh))
            # The arrays of the ledger stay on rank 0.
            counts = Ledger(**{k: v for k, v in vars(self.ledger).items() if k not in _ARRAYS})
            counts, self.loop = team.broadcast((counts, self.loop))
            self.ledger = self.ledger if team.is_root else counts
            image = team.deal(read_chains(self._source) if self._source else iter(()))
            self.chain = unpack(image) if image else None
            self._plan_checkpoint()
            yield

    @property
    def checkpoint_is_due(self) -> bool:
        is_displaced = self.file is not None and self.file.lock.lost  # which saving will raise
        return is_displaced or time.monotonic() >= self._next_checkpoint

    def check_lock(self) -> None:
        """Raise if another run has taken over the checkpoint, and with it the result."""
        if self.file:
            self.team.on_root(self.file.check_lock)

    def save(self) -> None:
        """Write the ledger, the loop and each rank's `chain`, if the job names a checkpoint."""
        if (file := self.file) is None:
            return
        start, team = time.monotonic(), self.team
        image = team.on_each(lambda: pack(self.chain) if self.chain else b"")
        with self.report.doing("the checkpoint"), team.collected(image) as images:
            if team.is_root:
                team.attempt(lambda: file.write(self._snapshot().to_tree(), images))
        team.poll()
        self.alarm.reserve = time.monotonic() - start
        self._plan_checkpoint()

    def patiently(self, work: Callable[[], T], *, here: bool = True, grace: float = 0.0) -> T:
        """Return `work()` on the ranks where `here` holds, or raise Halt at the alarm.

        Resummation and compilation cannot be interrupted, so they run in a thread that can be
        left behind. The alarm is not heeded for the first `grace` seconds.
        """
        heed = time.monotonic() + grace
        results: list[Any] = [None]
        thread = threading.Thread(
            target=lambda: results.append(self.team.attempt(work) if here else None), daemon=True
        )
        thread.start()
        while True:
            thread.join(0.1)
            own = self.alarm.code() if time.monotonic() >= heed else 0
            busy, code = self.team.poll(thread.is_alive(), own)
            if not busy:
                return results[-1]
            if code:
                raise Halt(code)

    def _plan_checkpoint(self) -> None:
        if self.file:
            now = time.monotonic()
            early = max(now - self._started, _EARLY_CHECKPOINT, 200 * self.alarm.reserve)
            self._next_checkpoint = now + min(self.job.run.checkpoint_every, early)

    def _snapshot(self) -> Snapshot:
        job, problem = job_to_dict(self.job), self.problem.to_tree()
        return Snapshot(job, problem, self.ledger, self.loop, self.warnings)

    def _check(self) -> Problem:
        """Do all that can take long before a launch has anything to lose."""
        problem = build_problem(self.job, self._log_input)
        check_size(problem, self.job.solver)
        self._check_outputs()
        if self.file:
            self.file.await_turn(self.report.note)
        return problem

    def _open(self, stack: ExitStack, problem: Problem, fresh: bool) -> tuple[Job, Problem]:
        job, report = self.job, self.report
        seed = job.run.seed
        if self.file:
            stack.enter_context(self.file.locked())
            if fresh and (aside := self.file.start_over(_task(job))):
                report.note(f"starting over; the old checkpoint is now {aside}")
            if found := self.file.read(report.warn):
                seed = self._resume(self.file, found[0], Snapshot.from_tree(found[1]), problem)
        if not is_sampled(job.solver.expansion):
            if self.file and job.dmft:
                self.alarm.set_deadlines(None)  # [run] is ignored, but not the allocation's end
            return job, problem
        if self.file:
            self.alarm.set_deadlines(job.run.wall_limit)
        elif job.run.wall_limit:
            raise InputError("run.wall_limit stops a run to be resumed: set output.checkpoint too")
        seed = secrets.randbits(63) if seed is None else seed
        return replace(job, run=replace(job.run, seed=seed)), problem

    def _log_input(self, text: str) -> None:
        self.report.log(text)
        if text.startswith(WARNING) and not self.job.dmft:  # a loop's bath is only a first guess
            doubts = [*self.warnings.values(), text.removeprefix(WARNING)]
            self.warnings = {"bath": ". Also, ".join(doubts)}

    def _check_outputs(self) -> None:
        path = self.job.output.path
        if path:
            check_writable(path, "output.path")
        if self.file:
            check_writable(self.file.path, "output.checkpoint")
        if path:
            check_writable(path, "output.path")  # the checkpoint's folder may now have its name
            if self.file and self.file.owns(path):
                raise InputError(
                    f"output.path is {path}, a name that output.checkpoint needs: choose another"
                )
            check_replaceable(path, "output.path", "result")

    def _resume(
        self, file: CheckpointFile, source: Path, saved: Snapshot, problem: Problem
    ) -> int | None:
        """Take up a checkpoint of this very job, and return its seed."""
        job = job_to_dict(self.job)
        keys = changed_keys(saved.job, job)
        fixed = [key for key in keys if key.startswith(("solver.", "dmft."))]
        is_seeded = saved.seeds and is_sampled(self.job.solver.expansion)
        if is_seeded and self.job.run.seed not in (None, *saved.seeds):
            fixed.append("run.seed")
        changes = physics_changes(saved.job, Problem.from_tree(saved.problem), job, problem)
        if not changes and ("bath" in saved.job) != ("bath" in job):
            fixed.append("bath.kind")  # a loop without a bath starts from the atom, not its band
        changes += [describe_change(k, saved.job, job) for k in fixed if k != "dmft.iterations"]
        if changes:
            raise InputError(
                f"the checkpoint {source} belongs to another job ({'; '.join(changes)}): undo the "
                "change, set another output.checkpoint and output.path, or start over with "
                "--fresh, which sets the old checkpoint aside"
            )
        if source != file.path:
            file.set_aside("damaged", previous_too=False)  # or it would displace the whole one
        self.ledger, self.loop, self._source = saved.ledger, saved.loop, source
        if "run.target_error" in keys:
            self.ledger.next_check = self.ledger.steps
        place = f", in DMFT iteration {self.ledger.stage + 1}" * bool(self.loop)
        place += f", at {self.ledger.steps:,} steps per chain" * bool(self.ledger.steps)
        self.report.note(f"resuming from {source}{place}")
        return saved.job["run"].get("seed")


def _task(job: Job) -> str:
    """Return a digest of what a job computes, without what may change as it is resumed."""
    tables = job_to_dict(job) | {"run": {"seed": job.run.seed}, "output": {}}
    tables.get("dmft", {}).pop("iterations", None)
    return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()


_ARRAYS = ("bins", "unfinished", "tallies")
