"""When `run.target_error` is reached, and when to look again. The clock plays no part."""

from dataclasses import dataclass, field

import numpy as np

from hpcbold._driver.report import percent
from hpcbold._observables.correlators import SMALLEST_SAMPLED
from hpcbold.analysis._result import Result

#: The steps per chain before the first test, which fill 128 bins.
FIRST_CHECK = 2**17

#: Each test is a chance to stop on an error that is small by luck, so there are few of them.
_LEAST_GROWTH, _MOST_GROWTH = 1.15, 4.0

#: Warnings that no run is long enough to end.
_LASTING = ("poor_sign", "refused", "resummation")

_ENDLESS = "run.target_error may never be reached, so bound the run by run.time or run.steps"


@dataclass(frozen=True)
class Verdict:
    """The factor by which the run must grow before the next test; 1 ends it."""

    growth: float
    delay: str = ""  # what keeps the run from ending, if that is more than a lack of steps
    caveats: dict[str, str] = field(default_factory=dict)  # warnings for a run that ends


def judge(result: Result | None, target: float) -> Verdict:
    """Return whether the errors are small enough and trustworthy."""
    if result is None:
        return Verdict(_MOST_GROWTH, f"there is no estimate yet, and {_ENDLESS}")
    error = result.relative_error
    doubts = [text for flag, text in result.warnings.items() if flag not in _LASTING]
    if error <= target or _out_of_reach(result, target):
        if doubts:
            return Verdict(2.0, f"the error is {percent(error)}, but the run goes on: {doubts[0]}")
        if error <= target:
            return Verdict(1.0)
        caveat = (
            f"run.target_error = {target:g} is out of reach: an error of {error:.2g} comes from "
            "the grids and the quadrature, and no more sampling would remove it"
        )
        return Verdict(1.0, caveats={"target_out_of_reach": caveat})
    excess = error / target if error < _MOST_GROWTH * target else _MOST_GROWTH
    growth = min(max(1.05 * excess**2, _LEAST_GROWTH), _MOST_GROWTH)
    if sign := result.warnings.get("poor_sign"):
        return Verdict(growth, f"the error is still {percent(error)}, and {_ENDLESS}. {sign}")
    return Verdict(growth)


def _out_of_reach(result: Result, target: float) -> bool:
    """Return whether, at every τ that misses the target, more sampling would change little."""
    green, least = result.G_tau, result.diagnostics["resummation_error"]
    size, error = (np.einsum("taa->ta", each) for each in (np.abs(green.mean), green.error))
    lasting = (error < 2 * least * size) & (least >= target)
    return bool(np.all((error <= target * size) | lasting | (size + error < SMALLEST_SAMPLED)))
