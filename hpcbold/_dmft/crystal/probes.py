"""Iterations that are displaced on purpose, to measure the slope J of the loop's map.

Near the solution, noise of the size σ leaves the loop σ/(1 − J) away from it, and J is 0.9 for the
charge of SrVO₃. The way that the loop came seldom tells these slow modes above the noise. So one
probe goes along a typical noise, and each further one along the new part of J times the last. As
in Arnoldi's method, that finds the modes with the largest |J| first.
"""

from collections.abc import Sequence

import numpy as np

from hpcbold._dmft.residual import Residual
from hpcbold._numerics.svd import thin_svd
from hpcbold._types import Array

#: A probe is this many times its noise long, which gives 1 − J = 0.15 to a third.
_LENGTH = 30.0
#: It changes no entry of the point by more, since the map is linear only nearby.
_FARTHEST = 0.25
#: With less than so many times its noise, it gets all of `[run]`; with the second, it is not made.
_SHORT, _USELESS = 15.0, 4.0
#: Otherwise it gets this share.
PROBE_EFFORT = 0.25
#: A part of J times a probe is followed if it is this many times its noise.
_SEEN = 2.5
#: There are no more probes than these, and no new start after so many.
_MOST, _LAST_START = 8, 3
#: Nor is there one if the probes span all but this share of the noise's variance.
_LEFT = 0.15


def can_probe(centre: Residual, effort: float) -> bool:
    """Whether a move can stand out of the noise that the `centre` had with this effort."""
    return bool(np.median(centre.noise) * np.sqrt(effort) * _USELESS < _FARTHEST)


def next_probe(
    centre: Residual, effort: float, deviations: Array, done: Sequence[Residual]
) -> tuple[Array, float] | None:
    """Return the move from the centre and its share of `[run]`, or None if these are enough."""
    if len(done) >= _MOST:
        return None

    def scaled(rows: Sequence[Array] | Array) -> Array:
        """Return real vectors, in which the centre's noise has a length of about 1."""
        found = np.reshape(rows, (-1, len(centre.noise))) / centre.noise
        return np.hstack([found.real, found.imag]) / np.sqrt(np.isfinite(centre.noise).sum())

    moves = scaled([one.point - centre.point for one in done])
    images = moves + scaled([one.step - centre.step for one in done])
    spanned, noise = np.linalg.qr(moves.T)[0].T, scaled(deviations)
    news, rest = (x - x @ spanned.T @ spanned for x in (images, noise))
    seen = np.linalg.norm(news, axis=1) / np.hypot(1, np.sqrt(effort / PROBE_EFFORT))
    if np.any(seen > _SEEN):
        direction = news[np.argmax(seen)]
    elif len(done) < _LAST_START and np.sum(rest**2) > _LEFT * np.sum(noise**2) + 1e-6:
        _, sizes, axes = thin_svd(rest)
        direction = sizes @ axes
    else:
        return None
    real, imaginary = np.split(direction / np.linalg.norm(direction), 2)
    free = np.isfinite(centre.noise)
    unit = (real + 1j * imaginary) * np.where(free, centre.noise, 0) * np.sqrt(free.sum() * effort)
    longest = _FARTHEST / np.abs(unit).max()  # in units of the noise of a whole run
    share = PROBE_EFFORT if longest * np.sqrt(PROBE_EFFORT) > _SHORT else 1.0
    return unit * min(_LENGTH / np.sqrt(share), longest), share
