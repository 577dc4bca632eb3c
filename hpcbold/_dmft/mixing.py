"""The next point of the loop: Anderson's extrapolation, made safe for noise."""

from collections.abc import Sequence

import numpy as np

from hpcbold._dmft.residual import Residual
from hpcbold._dmft.slopes import Measure, Secant, amounts, gap_scale, measured
from hpcbold._types import Array

#: The share of the step that is taken where no secant says anything. A cold metal would
#: oscillate with 1.
_SHARE = 0.75
#: So many of the latest points are used however far they are, or a loop in motion would have none.
_RECENT = 2
#: The longest extrapolation, in steps.
_REACH = 10.0


def next_point(
    trail: Sequence[Residual],
    share: float | None,
    known: Sequence[Secant] = (),
    *,
    noisy: bool,
    measure: Measure = measured,
) -> Array:
    """Return the point after the last of the trail. A given share turns the extrapolation off.

    It rests on the secants of the trail, and on those `known` otherwise. So a loop at its fixed
    point goes on undoing its slow modes by what it learned on the way.
    """
    last = trail[-1]
    plain = (share or _SHARE) * last.step
    secants = [*measure(trail[:-1], last, recent=_RECENT, noisy=noisy).values(), *known]
    if share or not secants:
        return np.asarray(last.point + plain)
    shifts = np.array([one.move + _SHARE * one.change for one in secants])
    step = plain + amounts(secants, last.noise, last.step) @ shifts
    seen, asked = step / last.noise / gap_scale(last.point), last.step / last.noise
    # Against the plain step lies an unstable solution, or the remnant of one that has vanished.
    if np.vdot(seen, asked).real <= 0:
        return np.asarray(last.point + last.step)
    excess = np.linalg.norm(seen) / np.linalg.norm(asked) / _REACH
    return np.asarray(last.point + step / max(excess, 1.0))
