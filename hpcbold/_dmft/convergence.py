"""Whether a loop is at its fixed point."""

from collections.abc import Sequence

import numpy as np

from hpcbold._dmft.residual import Residual
from hpcbold._types import Array

#: A noisy loop must stand still for this many iterations, which are then averaged.
WINDOW = 6
#: The most that one step may be, and the mean step of a window, each in units of its own noise.
_STILL, _DRIFT = 3.5, 1.2
#: With more relative noise than this, a loop could not tell if it moved.
_BLIND = 0.2


def in_noise_units(step: Array, noise: Array) -> float:
    """Return the root mean square of step / noise."""
    return float(np.linalg.norm(step / noise) / np.sqrt(np.isfinite(noise).sum()))


def typical_noise(residual: Residual) -> float:
    """Return the geometric mean of the relative noise of Δ."""
    noise = residual.noise[:-1]
    return float(np.exp(np.mean(np.log(np.minimum(noise[np.isfinite(noise)], 1.0)))))


def standing(trail: Sequence[Residual]) -> int:
    """Return how many of the last iterations, up to a window, stand still within their noise.

    Steps that are noise cancel in their sum. Those of a drift add up, even if each is too small
    to be seen.
    """
    count, total, variance = 0, 0 * trail[-1].step, 0 * trail[-1].noise.clip(max=1)
    for length, one in enumerate(reversed(trail[-WINDOW:]), 1):
        if in_noise_units(one.step, one.noise) > _STILL or typical_noise(one) > _BLIND:
            break
        total, variance = total + one.step, variance + one.noise.clip(max=1e100) ** 2
        noise = np.where(np.isfinite(one.noise), np.sqrt(variance), np.inf)
        if in_noise_units(total, noise) < _DRIFT:
            count = length
    return count


def is_converged(trail: Sequence[Residual], *, noisy: bool) -> bool:
    if noisy:
        return standing(trail) == WINDOW
    return in_noise_units(trail[-1].step, trail[-1].noise) < 1
