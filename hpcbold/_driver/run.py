"""Running one method, resumably: set-up, warm-up, measuring, and the decision to end."""

import math
import time

from hpcbold._driver.chains import Chains, stream
from hpcbold._driver.crew import Crew
from hpcbold._driver.launch import Halt, Launch
from hpcbold._driver.method import Assessment, Method
from hpcbold._driver.report import Progress
from hpcbold._driver.target import FIRST_CHECK, judge
from hpcbold._driver.team import Poll
from hpcbold._errors import Stopped
from hpcbold._statistics.ledger import Ledger
from hpcbold._storage.trees import pack, unpack

#: Seconds between two polls. The ranks hear of an alarm within three of these.
ROUND_SECONDS = 0.2

#: The share of the time that estimates may take only to show progress.
_PROGRESS_SHARE = 0.005

#: In a run that ends by the clock, a chain may do this many times the steps of the slowest.
_MAX_PACE = 4.0

#: The length of a run is guessed for the set-up: from a typical step, or else as a minute.
_SECONDS_PER_STEP, _UNKNOWN_SECONDS = 3e-7, 60.0


def run_method(launch: Launch, method: Method, stage: int = 0, slot: int = 0) -> dict[str, str]:
    """Run a method to the launch's limits. Its bins are then in `launch.ledger` on rank 0.

    The stage that the ledger holds is resumed. Any other starts on new random streams, from the
    chains that last ran in the same `slot`. Returns, on rank 0, the warnings of the run itself.
    Raises Stopped, after a checkpoint, at the alarm.
    """
    if launch.ledger.stage != stage:
        launch.ledger = Ledger(stage)
    run = _Run(launch, method, slot)
    try:
        with launch.report.doing("the set-up"):
            run.run()
    except Halt as reason:
        raise Stopped(run.stop(str(reason))) from None
    finally:
        launch.report.end_progress()
    return run.caveats


class _Run:
    def __init__(self, launch: Launch, method: Method, slot: int) -> None:
        self._launch, self._method, self._slot = launch, method, slot
        self._team, self._ledger, self._limits = launch.team, launch.ledger, launch.limits
        self._round_seconds = min(ROUND_SECONDS, self._limits.checkpoint_every)
        self._chains: Chains | None = None
        self._phase = "the set-up"
        self._origin = 0.0  # the clock's reading at which the ledger's seconds would have been 0
        self._next_estimate = math.inf
        self._error_of_one_step: float | None = None  # error × √steps, as last found on rank 0
        self.caveats: dict[str, str] = {}

    def run(self) -> None:
        launch, ledger = self._launch, self._ledger
        if not ledger.setup:
            # Every rank reads the set-up as it will come back from a checkpoint.
            crew = Crew(self._team, has_help=self._method.wants_help)
            self._method.share = crew.share
            image = launch.patiently(self._set_up, here=crew.is_member, crew=crew)
            ledger.setup = unpack(self._team.broadcast(image))
        self._team.on_each(lambda: self._method.adopt(ledger.setup))
        if not self._method.needs_chains:
            return
        if not (ledger.steps and self._is_finished()):
            ledger.finished = False
            self._chains = Chains(launch, self._method, self._slot)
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
        state += f" of {launch.stage_name}" * bool(launch.stage_name)
        if not launch.has_measured:
            state += ", before this launch had measured anything"
            again += " with a longer run.wall_limit" if reason == "run.wall_limit" else ""
        return f"stopped by {reason} {state}; the checkpoint is {launch.file.path}: {again}"

    def _set_up(self) -> bytes:
        launch, limits = self._launch, self._limits
        by_limit = [limits.time, limits.steps and limits.steps * _SECONDS_PER_STEP]
        seconds = min((one for one in by_limit if one), default=_UNKNOWN_SECONDS)
        seed, log = stream(launch, 0), launch.report.log
        return pack(self._method.set_up(seed, self._team.size * seconds, log))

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
            launch.report.note(f"sampling {self._method.name} on {ranks}, seed {limits.seed}")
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
        limits, steps = self._limits, self._ledger.steps
        assert limits.target_error
        is_bounded = limits.steps or limits.time
        verdict = judge(self._assess(), limits.target_error, 0 if is_bounded else steps)
        self.caveats = verdict.caveats
        if verdict.delay:
            self._launch.report.note(verdict.delay)
        return steps + math.ceil(steps * (verdict.growth - 1))

    def _assess(self) -> Assessment | None:
        found = self._method.assess(self._ledger, self._limits.target_error or 0.0)
        self._error_of_one_step = found.error * math.sqrt(self._ledger.steps) if found else None
        return found

    def _show_estimate(self) -> None:
        start, seconds = time.monotonic(), self._ledger.seconds
        self._assess()
        affordable = seconds + (time.monotonic() - start) / _PROGRESS_SHARE
        self._next_estimate = max(self._launch.report.next_estimate(seconds), affordable)
        self._show(seconds, estimated=True)

    def _show(self, seconds: float, *, estimated: bool) -> None:
        steps, limits, error = self._ledger.steps, self._limits, None
        shares = [steps / (limits.steps or math.inf), seconds / (limits.time or math.inf)]
        if self._error_of_one_step is not None:
            error = self._error_of_one_step / math.sqrt(steps)
            if limits.target_error and error > 0:  # short of 100%, until the test has been made
                shares.append(min(limits.target_error / error, 0.995) ** 2)
        progress = Progress(min(max(shares), 1.0), steps, seconds, error, self._method.judged)
        self._launch.report.show(progress, estimated=estimated)
