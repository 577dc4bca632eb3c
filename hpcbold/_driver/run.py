"""Solving one problem, resumably: set-up, warm-up, measuring, and the decision to end."""

import math
import time
from dataclasses import replace

import numpy as np

from hpcbold._driver.chains import Chains, stream
from hpcbold._driver.launch import Halt, Launch
from hpcbold._driver.report import Progress
from hpcbold._driver.target import FIRST_CHECK, judge
from hpcbold._driver.team import Poll
from hpcbold._errors import Stopped
from hpcbold._job.reader import job_to_dict
from hpcbold._job.schema import Solver
from hpcbold._model.problem import Problem
from hpcbold._sampling import setup as sampler
from hpcbold._storage.trees import pack, unpack
from hpcbold._observables.estimator import Estimator, TooFewBins
from hpcbold._statistics.ledger import Ledger
from hpcbold.analysis._merge import NoEstimate
from hpcbold.analysis._result import Result

#: Seconds between two polls. The ranks hear of an alarm within three of these.
ROUND_SECONDS = 0.2

#: The share of the time that estimates may take only to show progress.
_PROGRESS_SHARE = 0.005

#: In a run that ends by the clock, a chain may do this many times the steps of the slowest.
_MAX_PACE = 4.0


def solve_problem(
    launch: Launch, problem: Problem, stage: int = 0, solver: Solver | None = None
) -> Result | None:
    """Run a solver, by default the job's, to the limits of `[run]`. Only rank 0 gets the result.

    The stage that `launch.ledger` holds is resumed. Any other starts on new random streams, from
    the tuning of the chains before it. Raises Stopped, after a checkpoint, at the alarm.
    """
    if launch.ledger.stage != stage:
        launch.ledger = Ledger(stage)
    solution = _Solution(launch, problem, solver or launch.job.solver)
    try:
        with launch.report.doing("the set-up"):
            solution.run()
    except Halt as reason:
        raise Stopped(solution.stop(str(reason))) from None
    finally:
        launch.report.end_progress()
    with launch.report.doing("the error bars"):
        return launch.team.on_each(lambda: solution.result() if launch.team.is_root else None)


class _Solution:
    def __init__(self, launch: Launch, problem: Problem, solver: Solver) -> None:
        self._launch, self._problem, self._solver = launch, problem, solver
        self._team, self._ledger, self._limits = launch.team, launch.ledger, launch.job.run
        self._round_seconds = min(ROUND_SECONDS, self._limits.checkpoint_every)
        self._estimator: Estimator
        self._chains: Chains | None = None
        self._phase = "the set-up"
        self._origin = 0.0  # the clock's reading at which the ledger's seconds would have been 0
        self._next_estimate = math.inf
        self._estimate: Result | None = None  # the latest, on rank 0
        self._estimate_steps = -1
        self._caveats: dict[str, str] = {}

    def run(self) -> None:
        launch, ledger = self._launch, self._ledger
        if not ledger.setup:
            # Every rank reads the set-up as it will come back from a checkpoint.
            image = launch.patiently(self._prepare, here=self._team.is_root)
            ledger.setup = unpack(self._team.broadcast(image))
        self._estimator = self._team.on_each(lambda: Estimator(ledger.setup["estimator"]))
        if not sampler.is_sampled(ledger.setup["expansion"]):
            return
        if not (ledger.steps and self._is_finished()):
            ledger.finished = False
            self._chains = Chains(launch, self._estimator)
            with launch.report.doing("the warm-up"):
                self._warm_up(self._chains)
            with launch.report.doing("the measurements"):
                self._measure(self._chains)
        if not ledger.finished:
            ledger.finished = True
            self._save()

    def stop(self, reason: str) -> str:
        """Write a checkpoint, and return what to tell the user."""
        self._save()
        launch = self._launch
        assert launch.file
        again = "run the same command to resume"
        state = f"during {self._phase}"
        if self._phase == "measuring":
            state = f"at {self._ledger.steps:,} steps per chain"
        state += f" of DMFT iteration {self._ledger.stage + 1}" * bool(launch.loop)
        if not launch.has_measured:
            state += ", before this launch had measured anything"
            again += " with a longer run.wall_limit" if reason == "run.wall_limit" else ""
        return f"stopped by {reason} {state}; the checkpoint is {launch.file.path}: {again}"

    def result(self) -> Result:
        if self._estimate_steps != self._ledger.steps:
            self._update_estimate()
        if self._estimate is None:
            raise NoEstimate(
                f"{self._ledger.steps:,} steps per chain are too few for error bars, so there is "
                "no result: raise run.steps or run.time, and run again"
            )
        warnings = self._launch.warnings | self._estimate.warnings | self._caveats
        return replace(self._estimate, warnings=warnings)

    def _prepare(self) -> bytes:
        launch, limits = self._launch, self._limits
        by_limit = [limits.time, limits.steps and limits.steps * 3e-7]
        budget = self._team.size * min((one for one in by_limit if one), default=60.0)
        seed, log = stream(launch, 0), launch.report.log
        return pack(sampler.prepare(self._problem, self._solver, seed, budget, log))

    def _save(self) -> None:
        if self._chains:
            self._chains.record()
        self._launch.save()

    def _warm_up(self, chains: Chains) -> None:
        launch, team = self._launch, self._team
        self._phase = "the warm-up"
        while True:
            team.attempt(lambda: chains.warm_up(self._round_seconds))
            cold, code, due = team.poll(
                not chains.warm, launch.alarm.code(), launch.checkpoint_is_due
            )
            if code:
                raise Halt(code)
            if due:
                self._save()
            if not cold:
                return

    def _measure(self, chains: Chains) -> None:
        """Sample, and between rounds do whatever needs all ranks at the same step."""
        launch, ledger, limits = self._launch, self._ledger, self._limits
        self._phase, launch.has_measured = "measuring", True
        if not ledger.stage:
            ranks = f"{self._team.size} rank{'s' * (self._team.size > 1)}"
            launch.report.note(
                f"sampling {ledger.setup['expansion']} on {ranks}, seed {limits.seed}"
            )
        self._origin = time.monotonic() - ledger.seconds
        self._next_estimate = ledger.seconds + launch.report.next_estimate(0.0)
        ledger.next_check = max(ledger.next_check, FIRST_CHECK)
        while True:
            check = ledger.next_check if limits.target_error else None
            self._sample(chains, min(n for n in (chains.next_exchange(), limits.steps, check) if n))
            code, save, estimate, ledger.seconds, _ = self._poll(chains).result()
            chains.exchange()
            if self._is_finished(checking=not code):
                return
            if code:
                raise Halt(code)
            if estimate:
                chains.record()
                self._team.on_root(self._show_estimate)
            if save:
                self._save()

    def _poll(self, chains: Chains) -> Poll:
        launch, seconds = self._launch, time.monotonic() - self._origin
        due = (launch.alarm.code(), launch.checkpoint_is_due, seconds >= self._next_estimate)
        return Poll(self._team, *due, seconds, chains.seconds_per_step)

    def _sample(self, chains: Chains, goal: int) -> None:
        """Advance in rounds to the step `goal`, or until something is due.

        A round's poll is read only after that round, so a rank that is briefly slow holds up no
        other. The clock decides how the steps are cut into rounds, which changes no result.
        """
        ledger, limits = self._ledger, self._limits
        *_, seconds, slowest = self._poll(chains).result()
        steps = 64 + ledger.steps // 2
        while ledger.steps < goal:
            left = (limits.time or math.inf) - seconds
            span = min(self._round_seconds, max(left, 1e-3))
            steps = min(math.ceil(span / slowest), 4 * steps, goal - ledger.steps)
            pace = 1.0
            if limits.time and not limits.steps:
                pace = min(max(slowest / chains.seconds_per_step, 1.0), _MAX_PACE)
            poll, end = self._poll(chains), ledger.steps + steps
            while ledger.steps < end:
                rest = end - ledger.steps
                chains.advance(rest if poll.is_done() else min(rest, steps // 16 + 1), pace)
            *due, seconds, slowest = poll.result()
            seconds += min(span, steps * slowest)
            self._show(seconds, estimated=False)
            if any(due) or seconds >= (limits.time or math.inf):
                return

    def _is_finished(self, *, checking: bool = True) -> bool:
        ledger, limits = self._ledger, self._limits
        if ledger.steps >= (limits.steps or math.inf) or ledger.seconds >= (
            limits.time or math.inf
        ):
            return True
        if not (checking and limits.target_error and ledger.steps >= ledger.next_check):
            return False
        if self._chains:
            self._chains.record()
        ledger.next_check = self._team.on_root(self._check_target)
        return ledger.next_check == ledger.steps

    def _check_target(self) -> int:
        assert self._limits.target_error
        self._update_estimate()
        verdict = judge(self._estimate, self._limits.target_error)
        self._caveats = verdict.caveats
        if verdict.delay:
            self._launch.report.note(verdict.delay)
        return self._ledger.steps + math.ceil(self._ledger.steps * (verdict.growth - 1))

    def _update_estimate(self) -> None:
        job, problem, estimator = self._launch.job, self._problem, self._estimator
        samples = self._ledger.samples()
        tau = np.linspace(0, problem.beta, job.output.n_tau)
        self._estimate, self._estimate_steps = None, self._ledger.steps
        try:
            estimates = samples.estimate(estimator, tau, job.output.n_iw)
        except TooFewBins:
            return
        self._estimate = Result(
            job=job_to_dict(job),
            problem=problem.to_tree(),
            expansion=samples.expansion,
            seeds=(job.run.seed,) if self._ledger.steps and job.run.seed is not None else (),
            quantities=estimates.quantities,
            G_nca=estimator.reference(tau),
            diagnostics=estimates.diagnostics,
            warnings=estimates.warnings,
            samples=(samples,),
        )

    def _show_estimate(self) -> None:
        start, seconds = time.monotonic(), self._ledger.seconds
        self._update_estimate()
        affordable = seconds + (time.monotonic() - start) / _PROGRESS_SHARE
        self._next_estimate = max(self._launch.report.next_estimate(seconds), affordable)
        self._show(seconds, estimated=True)

    def _show(self, seconds: float, *, estimated: bool) -> None:
        steps, limits, error = self._ledger.steps, self._limits, None
        shares = [steps / (limits.steps or math.inf), seconds / (limits.time or math.inf)]
        if self._estimate:
            error = self._estimate.relative_error * math.sqrt(self._estimate_steps / steps)
            if limits.target_error and error > 0:
                shares.append(min(limits.target_error / error, 0.995) ** 2)
        progress = Progress(min(max(shares), 1.0), steps, seconds, error)
        self._launch.report.show(progress, estimated=estimated)
