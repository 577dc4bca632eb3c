"""How large an error is, and how far it spreads within a quantity."""

import numpy as np

from hpcbold._methods.real_time.dot import Dot
from hpcbold._types import Array

#: A current that cannot be told from 0 is measured against this share of the leads' Γ.
_NO_CURRENT = 0.01
#: An entry that happens to agree between two calculations gets this share of its neighbours'
#: difference, and A(ω) looks this share of its grid to each side.
_OF_NEIGHBOURS, _NEARBY = 0.25, 0.02

#: A(ω) jumps or kinks where a band ends, which no finite range of K resolves. Within this share of
#: the band's half-width its error says so, but does not count against a target.
_NEAR_EDGE = 0.05


def edge_distance(dot: Dot, omega: Array, relative: bool = False) -> Array:
    """Return how far each ω lies from the end of a band, if `relative` in its half-widths."""
    ends = np.array([lead.energies[[0, -1]] for lead in dot.leads])
    distances = np.abs(omega[:, None, None] - ends) / (np.diff(ends) / 2 if relative else 1)
    return np.asarray(distances.min(axis=(1, 2)))


def judged(dot: Dot, omega: Array, path: str) -> Array | slice:
    """Return the rows of a quantity whose errors count."""
    counts = edge_distance(dot, omega, relative=True) > _NEAR_EDGE
    return counts if path == "A" and counts.any() else slice(None)


def rounded_off(dot: Dot, omega: Array, spectrum: Array, width: float) -> Array:
    """Return half of what A varies by around the end of a band, within the width of its blur."""
    sides = [np.interp(omega + x, omega, a) for a in spectrum.T for x in (-width, 0, width)]
    spread = np.ptp(np.reshape(sides, (-1, 3, len(omega))), axis=1).T
    return np.asarray(spread / 2 * (edge_distance(dot, omega) < width)[:, None])


def scale(dot: Dot, path: str, mean: Array, error: Array | float = 0.0) -> float:
    """Return what the errors of a quantity are relative to: its largest value, unless that is 0."""
    largest = float(np.abs(mean).max())
    if "current" not in path:
        return max(largest, 1e-12)
    if path == "steady/current" and len({(one.potential, one.beta) for one in dot.leads}) == 1:
        return dot.rate  # in equilibrium
    is_zero = largest < max(3 * np.max(error), 1e-7 * dot.rate)
    return max(largest, _NO_CURRENT * dot.rate) if is_zero else largest


def envelope(path: str, difference: Array) -> Array:
    """Return the size of a difference, without the zeros at which it changes its sign."""
    size = np.abs(difference)
    if path.endswith("_t"):
        size = np.maximum.accumulate(size, axis=0)
    elif path == "A":
        reach = int(_NEARBY * len(size)) + 1
        around = np.pad(size, ((reach, reach), (0, 0)), mode="edge")
        size = np.lib.stride_tricks.sliding_window_view(around, 2 * reach + 1, axis=0).max(axis=-1)
    of_flavors = tuple(range(not path.startswith("steady"), size.ndim))
    return np.maximum(size, _OF_NEIGHBOURS * size.max(axis=of_flavors, keepdims=True))
