"""When `run.target_error` is reached, and when to look again. The clock plays no part."""

from dataclasses import dataclass, field

from hpcbold._driver.method import Assessment
from hpcbold._driver.report import percent

#: The steps per chain before the first test, which fill 128 bins.
FIRST_CHECK = 2**17
#: Each test is a chance to stop on an error that is small by luck, so there are few of them.
_LEAST_GROWTH, _MOST_GROWTH = 1.15, 4.0
#: A run aims this far past the steps that 1/√steps predicts, so that the next test is the last.
_OVERSHOOT = 1.05
#: A run with no other limit gives up after these steps per chain, which take some ten seconds, if
#: it has no answer yet; and after those, some minutes, if a warning outlasts the target.
_STEPS_FOR_AN_ANSWER, _STEPS_FOR_A_WARNING = 2**23, 2**28
#: A value with a larger relative error is no answer. And no run makes more steps, a month's worth.
_NO_ANSWER, _MOST_STEPS = 0.5, 2**42

_ENDLESS = "run.target_error may never be reached, so bound the run by run.time or run.steps"


@dataclass(frozen=True)
class Verdict:
    """The factor by which the run must grow before the next test; 1 ends it."""

    growth: float
    delay: str = ""  # what keeps the run from ending, if that is more than a lack of steps
    caveats: dict[str, str] = field(default_factory=dict)  # warnings for a run that ends


def judge(found: Assessment | None, target: float, unbounded_steps: int = 0) -> Verdict:
    """Return whether the errors are small enough and trustworthy.

    `unbounded_steps` are those of a run that no other limit would end.
    """

    def out_of_reach(reason: str) -> Verdict:
        caveat = f"run.target_error = {target:g} is out of reach: {reason}"
        return Verdict(1.0, caveats={"target_out_of_reach": caveat})

    found = found or Assessment(float("inf"), obstacle="There is no estimate yet.")
    error = found.error
    if error <= target or found.at_floor:
        if found.reason_to_go_on and unbounded_steps < _STEPS_FOR_A_WARNING:
            delay = f"the error is {percent(error)}, but the run goes on: {found.reason_to_go_on}"
            return Verdict(2.0, delay)
        if error <= target:
            return Verdict(1.0)
        return out_of_reach(
            f"an error of {error:.2g} comes from the grids and the quadrature, and no more "
            "sampling would remove it"
        )
    excess = error / target if error < _MOST_GROWTH * target else _MOST_GROWTH
    growth = min(max(_OVERSHOOT * excess**2, _LEAST_GROWTH), _MOST_GROWTH)
    if not found.obstacle:
        return Verdict(growth)
    is_hopeless = not error < _NO_ANSWER or unbounded_steps * (error / target) ** 2 > _MOST_STEPS
    if is_hopeless and unbounded_steps >= _STEPS_FOR_AN_ANSWER:
        return out_of_reach(
            f"the error is {percent(error)} after {unbounded_steps:,} steps per chain. To go on "
            "regardless, set run.time or run.steps, and run again"
        )
    return Verdict(growth, f"the error is still {percent(error)}, and {_ENDLESS}. {found.obstacle}")
