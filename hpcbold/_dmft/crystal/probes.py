"""Iterations that are displaced on purpose, to measure the slope J of the loop's map.

Near the solution, noise of the size σ leaves the loop σ/(1 − J) away from it. J is 0.9 for the
charge of SrVO₃, since the Hartree term takes back most of a change of μ. The way that the loop came
seldom tells such slow modes above the noise. So the probes start along a shift of each kind's
levels, along the way that the loop came, and along a typical noise. Each start u is followed by
J u, in which the fast modes have died away.
"""

from collections.abc import Sequence

import numpy as np

from hpcbold._dmft.residual import Residual
from hpcbold._dmft.slopes import Secant, blur_between
from hpcbold._numerics.svd import thin_svd
from hpcbold._types import Array, Tree

#: A probe is this many times its noise long, which gives 1 − J = 0.15 to a third. A shift of the
#: levels is longer, since its mode is the slowest, and the most linear.
_LENGTH, _LENGTH_OF_SHIFT = 30.0, 80.0
#: It changes no entry of the point by more, since the map is linear only nearby.
_FARTHEST = 0.2
#: With less than so many times its noise, it gets all of `[run]`; with the second, it is not made.
_SHORT, _USELESS = 15.0, 4.0
#: Otherwise it gets this share.
PROBE_EFFORT = 0.25
#: The way that the loop came is that of so many iterations, in which the slow modes prevail.
_WAY = 3
#: J u is followed only if it is at least this part of u, and so holds a slow mode.
_LASTING = 0.35
#: Slopes are taken from points that differ by less than this in every entry. Over that distance
#: they change by the second share.
NEARBY, _CURVATURE = 0.4, 0.2
#: A secant tells something if its change is so many times its noise, or else its move.
_LONG_CHANGE, _LONG_MOVE = 4.0, 6.0


def distance(one: Residual, other: Residual) -> float:
    return float(np.abs(one.point - other.point).max())


def secants(
    trail: Sequence[Residual], here: Residual, *, recent: int, noisy: bool
) -> dict[int, Secant]:
    """Return those from `here` to earlier points, by iteration. The `recent` ones may be far away.

    A long move that hardly changes the step is the mark of a slow mode.
    """
    found = {}
    for iteration, earlier in enumerate(trail):
        move, change = earlier.point - here.point, earlier.step - here.step
        moved, changed = (float(np.linalg.norm(x / here.noise)) for x in (move, change))
        blur, far = blur_between(earlier, here, noisy=noisy), distance(earlier, here) / NEARBY
        is_telling = changed > _LONG_CHANGE * blur or (noisy and moved > _LONG_MOVE * blur)
        if is_telling and (far <= 1 or iteration >= len(trail) - recent):
            error = np.hypot(blur, _CURVATURE * min(far, 1.0) * changed)
            found[iteration] = Secant(move, change, float(error))
    return found


def can_probe(centre: Residual, effort: float) -> bool:
    """Whether a move can stand out of the noise that the `centre` had with this effort."""
    return bool(np.median(centre.noise) * np.sqrt(effort) * _USELESS < _FARTHEST)


def next_probe(
    trail: Sequence[Residual], probing: Tree, kinds: int
) -> tuple[Array, float, Tree] | None:
    """Return the next move from the centre, its share of `[run]`, and the new state of `probing`.

    That has the iteration of the `centre`, its `effort`, the `deviations` of its step, and the
    number of `starts` so far, and says whether the latest probe `is_start`. A point ends with two
    shifts for each of the `kinds`. None means that there are enough.
    """
    centre, done = trail[probing["centre"]], trail[probing["centre"] + 1 :]
    free, starts = np.isfinite(centre.noise), probing["starts"]

    def scaled(rows: Sequence[Array] | Array) -> Array:
        """Return real vectors, in which the centre's noise has a length of about 1."""
        found = np.reshape(rows, (-1, len(free))) / centre.noise
        return np.hstack([found.real, found.imag]) / np.sqrt(free.sum())

    moves, noise = scaled([one.point - centre.point for one in done]), scaled(probing["deviations"])
    if np.linalg.norm(noise) < 1e-3:  # there is none to amplify
        return None
    shifts = np.pad(np.eye(kinds).repeat(2, axis=1), [(0, 0), (len(free) - 2 * kinds, 0)])
    way = centre.point - trail[max(probing["centre"] - _WAY, 0)].point
    spanned = np.linalg.qr(moves.T)[0].T
    _, sizes, axes = thin_svd(noise - noise @ spanned.T @ spanned)
    directions = [*scaled(shifts[: kinds * free[-1]]), *scaled(way), sizes @ axes]
    image = moves[-1:] + scaled([one.step - centre.step for one in done[-1:]])
    if probing["is_start"] and np.linalg.norm(image) > _LASTING * np.linalg.norm(moves[-1]):
        direction, is_start = image[0], False
    elif starts < len(directions):
        direction, is_start = directions[starts], True
    else:
        return None
    starts += is_start
    length = _LENGTH_OF_SHIFT if starts <= len(directions) - 2 else _LENGTH
    real, imaginary = np.split(direction / np.linalg.norm(direction), 2)
    unit = (real + 1j * imaginary) * np.where(free, centre.noise, 0)
    unit *= np.sqrt(free.sum() * probing["effort"])  # the noise of a whole run
    longest = _FARTHEST / np.abs(unit).max()
    share = PROBE_EFFORT if longest * np.sqrt(PROBE_EFFORT) > _SHORT else 1.0
    following = {"starts": starts, "is_start": is_start, "count": len(done) + 1}
    return unit * min(length / np.sqrt(share), longest), share, probing | following
