"""What a run tells its user: a bar on a terminal, plain lines in a log, or Python's logging."""

import logging
import math
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

from hpcbold._driver.launcher import on_terminal
from hpcbold._errors import ResultWarning

#: How the other layers begin a warning in their log.
WARNING = "warning: "

#: A log tells of a phase after this many silent seconds, then at twice that, and so on, but at
#: least once a minute. A terminal, where the line is overwritten, need not wait as long.
FIRST_SILENCE, _LONGEST_SILENCE, _TERMINAL_SILENCE = 5.0, 60.0, 1.0


@dataclass(frozen=True)
class Progress:
    """How far a run has come."""

    fraction: float  # of the nearest limit
    steps: int
    seconds: float
    error: float | None  # relative, if there is an estimate yet
    judged: str  # what it is the error of


def percent(fraction: float) -> str:
    """Return a relative error in per cent, to two digits."""
    return f"{float(f'{100 * fraction:.2g}'):g}%"


class Report:
    """Says nothing, as every rank but the first does."""

    def note(self, text: str) -> None:
        """Say what the run is doing."""

    def warn(self, text: str) -> None:
        """Say what the user must not miss."""

    @contextmanager
    def doing(self, phase: str) -> Iterator[None]:
        """Name a phase of the run, to be told of whenever nothing else has been said for long."""
        yield

    def log(self, text: str) -> None:
        """Pass on a line from another layer."""
        if text.startswith(WARNING):
            self.warn(text.removeprefix(WARNING))
        else:
            self.note(text)

    def next_estimate(self, seconds: float) -> float:
        """Return the seconds of measuring at which to estimate the error, after one at these."""
        return math.inf

    def show(self, progress: Progress, *, estimated: bool) -> None:
        """Show progress. If `estimated`, its error is fresh rather than scaled by 1/√steps."""

    def end_progress(self) -> None:
        """Clear the way for other output."""


class _WatchfulReport(Report):
    """Breaks any long silence, from a thread of its own, so that no work has to report itself."""

    def __init__(self) -> None:
        self._speaking = threading.RLock()
        self._phases: list[tuple[str, float]] = []  # with their starts, the innermost last
        self._quiet_since = self._reminded = time.monotonic()

    def note(self, text: str) -> None:
        with self._speaking:
            self._say(text)
            self._heard()

    def show(self, progress: Progress, *, estimated: bool) -> None:
        self._heard()

    @contextmanager
    def doing(self, phase: str) -> Iterator[None]:
        with self._speaking:
            self._phases.append((phase, time.monotonic()))
        try:
            with self._watching() if len(self._phases) == 1 else nullcontext():
                yield
        finally:
            with self._speaking:
                self._phases.pop()

    @contextmanager
    def _watching(self) -> Iterator[None]:
        done = threading.Event()

        def watch() -> None:
            with suppress(OSError):  # a closed pipe is for the run's own next line to meet
                while not done.wait(FIRST_SILENCE / 20):
                    self._break_silence()

        self._heard()
        thread = threading.Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            self.end_progress()

    def _break_silence(self) -> None:
        with self._speaking:
            now = time.monotonic()
            if now - self._reminded >= self._patience():
                phase, start = self._phases[-1]
                self._remind(f"working on {phase}, for {now - start:.0f} s so far")
                self._reminded = now

    def _heard(self) -> None:
        self._quiet_since = self._reminded = time.monotonic()

    def _patience(self) -> float:
        return min(max(self._reminded - self._quiet_since, FIRST_SILENCE), _LONGEST_SILENCE)

    def _remind(self, text: str) -> None:
        self._say(text)

    def _say(self, text: str) -> None:
        raise NotImplementedError


class LoggingReport(_WatchfulReport):
    """For `hpcbold.solve`: notes go to the logger "hpcbold", and warnings to `warnings`."""

    def warn(self, text: str) -> None:
        warnings.warn(text, ResultWarning, stacklevel=2)

    def _say(self, text: str) -> None:
        logging.getLogger("hpcbold").info("%s", text)


class LineReport(_WatchfulReport):
    """For a batch log: while measuring, a line after 40 s, and then ever more rarely."""

    def warn(self, text: str) -> None:
        with self._speaking:
            self.end_progress()
            print(f"hpcbold: warning: {text}", file=sys.stderr, flush=True)

    def next_estimate(self, seconds: float) -> float:
        return seconds + min(max(seconds, 40.0), 900.0)

    def show(self, progress: Progress, *, estimated: bool) -> None:
        self._heard()
        if estimated:
            error = "not yet known" if progress.error is None else percent(progress.error)
            self.note(
                f"{time.strftime('%H:%M:%S')} {progress.fraction:4.0%}  {progress.seconds:.0f} s, "
                f"{progress.steps:,} steps per chain, "
                f"largest relative error of {progress.judged} {error}"
            )

    def _remind(self, text: str) -> None:
        self._say(f"{time.strftime('%H:%M:%S')} {text}")

    def _say(self, text: str) -> None:
        self.end_progress()
        print(text, flush=True)


class BarReport(LineReport):
    """For a terminal: one line, with the phase, or with a bar and the error reached so far."""

    _bar: Any = None

    def next_estimate(self, seconds: float) -> float:
        return max(2 * seconds, 0.5)

    def show(self, progress: Progress, *, estimated: bool) -> None:
        text = f"{progress.seconds:.0f} s"
        if progress.error is not None:
            text += f", error of {progress.judged} {percent(progress.error)}"
        with self._speaking:
            self._draw("{percentage:3.0f}%|{bar:24}| {desc}", text, progress.fraction)
            self._heard()

    def end_progress(self) -> None:
        with self._speaking:
            if self._bar is not None:
                self._bar.close()
                self._bar = None

    def _patience(self) -> float:
        return _TERMINAL_SILENCE

    def _remind(self, text: str) -> None:
        self._draw("{desc}", text, 0.0)

    def _draw(self, layout: str, text: str, fraction: float) -> None:
        if self._bar is None:
            from tqdm import tqdm

            tqdm.monitor_interval = 0
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, ncols=79, nrows=2)
        self._bar.bar_format, self._bar.n = layout, fraction
        self._bar.set_description_str(text)


def command_report() -> Report:
    """Return the report that suits where a command's output goes."""
    return BarReport() if on_terminal() else LineReport()
