"""Reasons to stop early: signals, `run.wall_limit`, and the end of the Slurm allocation."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from hpcbold._storage.processes import slurm_job

_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)

#: `Alarm.code` counts these from 1, so that ranks can agree on a reason by a maximum.
REASONS = ("run.wall_limit", "the end of the Slurm allocation", *(one.name for one in _SIGNALS))


class Alarm:
    """One rank's view of whether the launch must stop. Its clock starts when it is made."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._deadlines = [math.inf, math.inf]
        self._signalled = 0
        #: Seconds that the last checkpoint took, which the deadlines leave room for.
        self.reserve = 0.0

    def listen(self) -> None:
        """Note signals from now on, rather than die of them."""
        for number in _SIGNALS:
            signal.signal(number, self._note)

    def ignore(self) -> None:
        """Let no signal change the exit status. Python drops its handlers as it exits."""
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Listen for a while, where Python allows it, and then give the signals back."""
        is_main = threading.current_thread() is threading.main_thread()
        handlers = {number: signal.getsignal(number) for number in _SIGNALS if is_main}
        if is_main:
            self.listen()
        try:
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def set_deadlines(self, wall_limit: float | None) -> None:
        """Stop a little before `wall_limit` seconds have passed, and before Slurm's limit."""
        if wall_limit is not None:
            self._deadlines[0] = self._started + wall_limit - min(1.0, wall_limit / 5)
        if (left := _slurm_seconds_left()) is not None:
            self._deadlines[1] = time.monotonic() + left - min(max(left / 20, 2.0), 60.0)

    def code(self) -> int:
        """Return 0 to go on, or else 1 + the index of the reason in REASONS."""
        horizon = time.monotonic() + self.reserve
        passed = (code for code, end in enumerate(self._deadlines, 1) if horizon >= end)
        return self._signalled or next(passed, 0)

    def _note(self, number: int, frame: object) -> None:
        self._signalled = 1 + REASONS.index(signal.Signals(number).name)


def _slurm_seconds_left() -> float | None:
    """Slurm exports the job's end from version 23.02 on; before that, squeue knows it."""
    ends = os.environ.get("SLURM_JOB_END_TIME", "")
    if not ends.isdecimal() and (job := slurm_job()):
        import subprocess

        command = ["squeue", "--noheader", f"--jobs={job}", "--format=%e"]
        environment = os.environ | {"SLURM_TIME_FORMAT": "%s"}
        try:
            answer = subprocess.run(command, env=environment, capture_output=True, timeout=5)
        except (OSError, subprocess.TimeoutExpired):
            return None
        ends = answer.stdout.decode(errors="replace")  # a line for each part of the job
    # An end in the past belongs to a job whose limit has since been raised.
    left = (int(end) - time.time() for end in ends.split() if end.isdecimal())
    return min((seconds for seconds in left if seconds > 0), default=None)
