"""The quantities at the fixed point, and their errors, from iterations that lie near it.

Each iteration k gives a step s_k and quantities q_k. Near the solution both are linear in the
point, so the secants that undo the mean step also tell what that does to each quantity:

    q* = mean(q_k) + A mean(s_k),    A = (dq/dx) (1 − J)⁻¹,  with J the slope of the loop's map.

The points are known exactly, so only the solver's noise is left. It is independent from one
iteration to the next, and its jackknife deviations δq_k + A δs_k are those of q*.
A is itself uncertain, so a share of the shift A mean(s_k) is one more deviation.
"""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcbold._dmft.course import Course
from hpcbold._dmft.residual import Residual
from hpcbold._dmft.slopes import Measure, Secant, amounts, as_secants, measured
from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array, Tree

#: The share by which the shift may be off. The slopes come from other points or from NCA: in the
#: Mott crossover they give about half of the way, and where the map is linear nearly all of it.
_ERROR_OF_SHIFT = 0.5


class Solved(NamedTuple):
    """One quantity. Its value at the fixed point is `mean` + `shift`."""

    mean: Array
    shift: Array
    deviations: Array


@dataclass(frozen=True, eq=False)
class Average:
    count: int  # of the iterations that were averaged
    entered: list[int]  # those, and the earlier ones that gave slopes
    quantities: list[dict[str, Estimate]]  # of each kind of site
    mu: Estimate
    log_error: float = 0.0  # the largest error of log Δ at the solution, if that is the unknown


def settled(
    last: Estimate, one: Solved, before: Array, *, converged: bool, scale: Array | float = 1.0
) -> Estimate:
    """Return a quantity of the loop, with `scale` times the allowance of the `last` iteration.

    Allowances do not average out. A loop that has not converged may be anywhere, and is not
    extrapolated. The way that seems to be left, or its change since `before` if that is more, is
    one more deviation.
    """
    mean, deviations = one.mean + one.shift * converged, one.deviations
    if not converged:
        left = np.where(np.abs(mean - before) > np.abs(one.shift), mean - before, one.shift)
        deviations = np.concatenate([deviations, left[None]])
    parts = {cause: scale * part for cause, part in last.systematic_parts.items()}
    return Estimate(mean, deviations, scale * last.systematic, parts)


def entering(course: Course, measure: Measure = measured) -> list[int]:
    """Return the iterations that are averaged, and those that give slopes."""
    kept = {int(key) for key in course.window}
    return sorted(
        [*_earlier_secants(course.trail, len(course.averaged), kept, measure), *course.averaged]
    )


def _centre(window: Sequence[Residual]) -> Residual:
    points, steps, noises = (np.array(each) for each in zip(*window, strict=True))
    noise = np.hypot.reduce(noises, axis=0) / np.sqrt(len(window))
    return Residual(points.mean(axis=0), steps.mean(axis=0), noise)


def _earlier_secants(
    trail: Sequence[Residual], count: int, kept: Container[int], measure: Measure
) -> dict[int, Secant]:
    """Return the secants from the last `count` iterations to earlier ones that were `kept`."""
    secants = measure(trail[:-count], _centre(trail[-count:]), recent=0, noisy=True)
    return {iteration: one for iteration, one in secants.items() if iteration in kept}


def at_fixed_point(
    trail: Sequence[Residual],
    count: int,
    values: Mapping[int, Tree],
    deviations: Sequence[Tree],
    probes: Tree,
    direct: Callable[[Array], Tree] = lambda moves: {},
    measure: Measure = measured,
) -> dict[str, Solved]:
    """Return what the last `count` iterations of the trail say of each quantity.

    `values` holds the quantities of those, and of any earlier ones. `deviations` holds their rows,
    and those of the `step`, for all or some of the averaged iterations. `probes` may be empty.

    Of each step, the secants leave a part. That is taken as a move of the point, whose `direct`
    effects on some quantities, by rows, go into their errors alone.
    """
    first, centre = len(trail) - count, _centre(trail[-count:])
    earlier = _earlier_secants(trail, count, values, measure)
    modelled, mixtures = as_secants(probes, centre)

    def rows(name: str) -> Array:
        joined = np.concatenate([each[name] for each in deviations])
        return np.asarray(joined / np.sqrt(count * len(deviations)))

    steps = np.vstack([centre.step, rows("step")])
    secants = [*earlier.values(), *modelled]
    undoing = amounts(secants, centre.noise, steps)
    left = direct(steps + undoing @ np.reshape([x.change for x in secants], (-1, len(centre.step))))
    solved = {}
    for name in values[first]:
        mean = np.mean([values[k][name] for k in range(first, len(trail))], axis=0)
        responses = [values[k][name] - mean for k in earlier]
        responses += [np.tensordot(row, probes[name], axes=1) for row in mixtures]
        effects = np.tensordot(undoing, np.reshape(responses, (-1, *mean.shape)), axes=1)
        deviating = np.concatenate([rows(name) + effects[1:], _ERROR_OF_SHIFT * effects[:1]])
        if left:  # all quantities have the same rows
            moved = left.get(name, np.zeros_like(effects))
            deviating = np.concatenate([deviating[:-1] + moved[1:], deviating[-1:], moved[:1]])
        solved[name] = Solved(mean, effects[0], deviating)
    return solved
