"""The next point of the loop: Anderson's extrapolation, made safe for noise."""

from collections.abc import Sequence

import numpy as np

from hpcbold._dmft.convergence import in_noise_units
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
#: A loop creeps if a move has left this part of the step along it, at so many times the noise.
_CREEPING, _PLAIN = 2 / 3, 3.0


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


def hastened(point: Array, earlier: Residual, last: Residual, farthest: float) -> Array:
    """Return the next point, or one that goes twice as far along the last move if the loop creeps.

    A secant says no less then, but one with almost no change of the step says nothing. Charge
    creeps like that between a site and its ligands. No entry moves by more than `farthest` for it.
    """
    move = last.point - earlier.point
    seen = move / last.noise
    size = np.vdot(seen, seen).real + 1e-100
    before, now, planned = (
        np.vdot(seen, x / last.noise).real / size
        for x in (earlier.step, last.step, point - last.point)
    )
    if not now > _CREEPING * before > 0 or in_noise_units(now * move, last.noise) < _PLAIN:
        return point
    return np.asarray(point + move * max(min(2, farthest / np.abs(move).max()) - planned, 0))
