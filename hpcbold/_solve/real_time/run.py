"""Running the rounds on the ranks, resumably.

After each piece the ranks sum what they have sampled, and poll for limits and signals. After each
round rank 0 solves for a new Π, and plans the next. The clock only decides where a run ends, so
one that is resumed equals an unbroken one, bit for bit.
"""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import TypeVar

import numpy as np

from hpcbold._driver.chains import stream
from hpcbold._driver.launch import Halt
from hpcbold._driver.report import Progress
from hpcbold._job.reader import job_to_dict
from hpcbold._methods.common.kernels.cache import cache_directory
from hpcbold._methods.real_time import method
from hpcbold._methods.real_time.estimate import Finding
from hpcbold._methods.real_time.observables import Higher
from hpcbold._methods.real_time.plan import Plan
from hpcbold._methods.real_time.sampler import Sums
from hpcbold._solve.launch import JobLaunch
from hpcbold._solve.real_time.launch import RealTimeLaunch
from hpcbold._statistics.estimates import Estimate
from hpcbold._storage.lock import Busy, Lock
from hpcbold._storage.trees import pack, unpack
from hpcbold.analysis._real_time import BY_ORDER, RealTimeResult, real_time_result

T = TypeVar("T")

#: A piece that takes longer runs in a thread, so that a signal need not wait for it.
_UNINTERRUPTED_SECONDS = 1.0


def run_real_time(launch: JobLaunch) -> RealTimeResult | None:
    """Run to the limits of `[run]`. Only rank 0 gets the result."""
    assert isinstance(launch, RealTimeLaunch)
    with launch.stoppable(lambda: f"at {launch.ledger.steps:,} steps per chain"):
        with launch.report.doing("the set-up"):
            rounds = _Rounds(launch)
        try:
            with launch.report.doing("the measurements"):
                return rounds.run()
        finally:
            launch.report.end_progress()


class _Rounds:
    def __init__(self, launch: RealTimeLaunch) -> None:
        self._launch, self._team, self._ledger = launch, launch.team, launch.ledger
        team, limits, settings = launch.team, launch.limits, launch.job.real_time
        assert settings
        # Rank 0 compiles, and then one rank on each node that does not see its cache.
        for here in (team.is_root, team.leads_node and not team.is_root):
            launch.patiently(partial(_compile, launch.report.note), here=here)
        if not self._ledger.setup:
            image = self._on_root(lambda: pack(method.set_up(launch.dot, limits.target_error)))
            self._ledger.setup = {"grids": unpack(team.broadcast(image))}
        wishes = method.Wishes(
            settings.order, limits.target_error, bool(limits.steps or limits.time)
        )
        grids = self._ledger.setup["grids"]
        self._expansion = launch.patiently(lambda: method.Expansion(launch.dot, grids, wishes))
        self._error: float | None = None
        self._origin = time.monotonic() - self._ledger.seconds
        self._next_line = self._ledger.seconds + launch.report.next_estimate(0.0)

    def run(self) -> RealTimeResult | None:
        launch, team, ledger = self._launch, self._team, self._ledger
        ranks = f"{team.size} rank{'s' * (team.size > 1)}"
        launch.report.note(f"sampling in real time on {ranks}, seed {launch.limits.seed}")
        ledger.chains, ledger.streams, ledger.finished = (
            team.size,
            max(team.size, ledger.streams),
            False,
        )
        if launch.plan is None:
            launch.plan = team.broadcast(self._on_root(self._expansion.no_plan))
        while True:
            if not self._sample(launch.plan):
                found = self._on_root(lambda: self._expansion.finding(launch.pool))
                result = self._keep(found, {}) if team.is_root else None
                break
            last = launch.plan
            verdict = self._on_root(
                partial(self._expansion.judge, launch.pool, last, launch.report.note)
            )
            result = self._keep(verdict.finding, verdict.caveats) if team.is_root else None
            if (plan := team.broadcast(verdict.plan if team.is_root else None)) is None:
                break
            launch.plan, launch.done, ledger.stage = plan, 0, ledger.stage + 1
            if team.is_root:
                launch.pool.fade()
        ledger.finished = True
        launch.save()
        return result

    def _on_root(self, work: Callable[[], T]) -> T:
        return self._launch.patiently(work, here=self._team.is_root)

    def _sample(self, plan: Plan) -> bool:
        """Do the rest of a round. Return whether the run's limits let it go on."""
        launch, team, ledger, limits = self._launch, self._team, self._ledger, self._launch.limits
        team.attempt(lambda: self._expansion.begin(plan))
        while ledger.steps < (limits.steps or math.inf) and ledger.seconds < (
            limits.time or math.inf
        ):
            if launch.done == len(plan):
                return True
            piece = plan.piece(launch.done)
            part = Higher._fields.index(piece.task.part)
            seed = stream(launch, 1, team.rank, piece.task.order, part, piece.replica)
            work = partial(self._expansion.sample, plan, piece, seed)
            is_long = self._expansion.seconds(piece) > _UNINTERRUPTED_SECONDS
            sums = launch.patiently(work) if is_long else team.attempt(work)
            now = time.monotonic() - self._origin
            code, save, ledger.seconds = team.poll(
                launch.alarm.code(), launch.checkpoint_is_due, now
            )
            assert sums  # a failure has been raised by the poll
            total = Sums(*map(team.total, sums))
            if team.is_root:
                launch.pool.add(
                    piece.task, piece.replica, total, piece.sets * team.size, plan.propagator
                )
            launch.done += 1
            ledger.steps += piece.sets
            self._show()
            if code:
                raise Halt(code)
            if save:
                launch.save()
        return False

    def _show(self) -> None:
        ledger, limits, report = self._ledger, self._launch.limits, self._launch.report
        shares = [
            ledger.steps / (limits.steps or math.inf),
            ledger.seconds / (limits.time or math.inf),
        ]
        if limits.target_error and self._error:
            shares.append(min(limits.target_error / self._error, 0.995) ** 2)
        if is_due := ledger.seconds >= self._next_line:
            self._next_line = report.next_estimate(ledger.seconds)
        progress = Progress(
            min(max(shares), 1.0), ledger.steps, ledger.seconds, self._error, "any quantity"
        )
        report.show(progress, estimated=is_due)

    def _keep(self, found: Finding, caveats: dict[str, str]) -> RealTimeResult:
        """Return a finding as a result, and put that where `status` finds it in a checkpoint."""
        launch, ledger, grids = self._launch, self._ledger, self._ledger.setup["grids"]
        self._error, quantities = found.relative(), dict(found.quantities)
        for path, values in found.by_order.items():
            best = found.quantities[path]
            parts = (one for cause, one in best.systematic_parts.items() if cause != "orders")
            error = np.hypot(np.linalg.norm(best.deviations, axis=0), sum(parts)) + 0 * values
            quantities[f"{BY_ORDER}/{path}"] = Estimate(values, np.zeros((0, *values.shape)), error)
        causes = ("noise", *next(iter(found.quantities.values())).systematic_parts)
        diagnostics = {
            "order": found.order,
            "relative_error": self._error,
            **{f"error_from_{cause}": found.relative(cause) for cause in causes},
            "steps": ledger.steps,
            "seconds": ledger.seconds,
            "chains": ledger.chains,
            "rounds": ledger.stage,
            "step": grids["step"],
            "range": grids["step"] * grids["count"],
        }
        warnings = self._expansion.warnings(found) | caveats
        job, grid = job_to_dict(launch.job), (launch.dot.time, grids["omega"])
        result = real_time_result(job, launch.physics, quantities, diagnostics, warnings, *grid)
        ledger.setup["latest"] = result.findings()
        return result


def _compile(note: Callable[[str], None]) -> None:
    """Put the kernels into the cache unless they are there, or wait while another process does."""
    marker = cache_directory() / "compiled-real-time"
    while not marker.exists():
        with ExitStack() as stack:
            try:
                stack.enter_context(Lock(cache_directory() / "real-time.lock"))
            except Busy:
                continue  # each refusal has taken a second or two
            except OSError:
                pass  # a cache that cannot hold a lock holds no kernel either
            note("compiling the kernels of real time, once; this takes some seconds")
            method.load_kernels()
            with suppress(OSError):
                marker.touch()
            return
