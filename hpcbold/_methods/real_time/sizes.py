"""How large an error is, and how far it spreads within a quantity."""

import numpy as np

from hpcbold._methods.real_time.dot import Dot
from hpcbold._types import Array

#: A current that cannot be told from 0 is measured against this share of the leads' Γ.
_NO_CURRENT = 0.01
#: An entry that happens to agree between two calculations gets this share of its neighbours'
#: difference, and A(ω) looks this share of its grid to each side.
_OF_NEIGHBOURS, _NEARBY = 0.25, 0.02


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
