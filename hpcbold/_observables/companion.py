"""The chain that measures χ and G2 with worms: its own Z, and how well it has mixed."""

import numpy as np

from hpcbold._observables.evaluation import Evaluation
from hpcbold._observables.layout import (
    ACCEPTED,
    COMPANION_MOVES,
    COUNTS,
    FIRST_G2_ROW,
    RANKS,
    REFUSED,
    SIGNED_Z,
    Layout,
)
from hpcbold._statistics import jackknife
from hpcbold._statistics.estimates import Estimate
from hpcbold._statistics.schema import Shape
from hpcbold._types import Array

#: With a larger relative error of its Z, a ratio by it has no meaningful error bar.
_UNUSABLE_Z = 0.2
#: With fewer round trips, a sector that holds a third of the weight is missed in one run of 25.
_FEWEST_ROUND_TRIPS = 8


def shapes(layout: Layout) -> dict[str, Shape]:
    if not layout.has_companion:
        return {}
    rows = FIRST_G2_ROW + layout.worm_components
    return {
        "companion/counts": Shape((len(COUNTS),)),
        "companion/moves": Shape((COMPANION_MOVES, 2)),
        "companion/visits": Shape((rows, 2, RANKS)),
    }


def estimates(run: Evaluation) -> dict[str, Estimate]:
    return {}


def warnings(run: Evaluation) -> dict[str, str]:
    if not run.described.layout.has_companion:
        return {}
    reason = ""
    if not is_usable(run):
        reason = "has too poor a sign, or too short a run, to give an answer"
    elif run.sums["companion/counts"][:, REFUSED].any():
        reason = "has left out diagrams that were past its range or reach"
    elif run.described.is_gapped and round_trips(run) < _FEWEST_ROUND_TRIPS:
        reason = f"has come back from high temperature only {round_trips(run):.0f} times"
    text = (
        f"The chain of the two-particle worms {reason}: χ and G2 may be wrong. G is not affected."
    )
    return {"two_particle": text} if reason else {}


def round_trips(run: Evaluation) -> float:
    return float(run.sums["companion/moves"][:, -1, ACCEPTED].sum())


def is_usable(run: Evaluation) -> bool:
    z, steps = (
        _samples(run, run.sums["companion/counts"][:, SIGNED_Z]),
        _samples(run, run.sums["steps"]),
    )
    if np.any(z <= 0):
        return False
    return bool(jackknife.standard_error(z / z[0] * steps[0] / steps) < _UNUSABLE_Z)


def normalised(run: Evaluation, values: Array) -> Array:
    """Return the final jackknife samples of its sums over its Z."""
    return ratios(run, values, run.sums["companion/counts"][:, SIGNED_Z])


def ratios(run: Evaluation, values: Array, weights: Array) -> Array:
    """Return the final jackknife samples of a ratio of sums. Without any weight it is 0."""
    z = _samples(run, weights)
    return np.asarray((_samples(run, values).T / np.where(z == 0, np.inf, z)).T)


def _samples(run: Evaluation, values: Array) -> Array:
    return jackknife.leave_one_out(jackknife.merged(values, min(run.blocks.kept, len(values))))
