"""The time to 1%: CPU seconds from launch to exit of the shortest run whose true error is 1%."""

import math
from collections.abc import Iterable, Mapping
from typing import Protocol

from analysis.bench.cost import Score
from analysis.bench.harness import Trial

GOAL = 0.01
#: Sampling times are powers of 2 from this one on. Less would save a few per cent of the start-up.
SHORTEST = 1 / 16
#: The search gives up at this many times the benchmark's usual run.
_PATIENCE = 8


class Scorer(Protocol):
    """What runs trials, usually for `seconds` each."""

    seconds: float

    def scores(self, trials: Iterable[Trial]) -> Mapping[Trial, Score]: ...


def scaled_seconds(score: Score) -> float:
    """Return the time to 1% that a cost implies."""
    return score.cost / GOAL**2


def shortest_run(harness: Scorer, trial: Trial, usual: Score) -> tuple[float, Score] | None:
    """Return the least `run.time` that gives 1%, and its runs; or None if there is none.

    The search begins where the error of the `usual` runs and the law of 1/√time point to.
    """
    longest = _PATIENCE * harness.seconds
    expected = min(harness.seconds * (usual.error / GOAL) ** 2, longest)
    seconds = 2.0 ** math.floor(math.log2(max(expected, SHORTEST)))
    best, missed = None, False
    while SHORTEST <= seconds <= longest and not (best and missed):
        short = trial._replace(seconds=seconds)
        score = harness.scores([short]).get(short)
        if score and score.error <= GOAL:
            best, seconds = (seconds, score), seconds / 2
        else:
            missed, seconds = True, seconds * 2
    return best
