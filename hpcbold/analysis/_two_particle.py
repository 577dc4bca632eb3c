"""The axes of a result's χ and G2."""

import numpy as np

from hpcbold._job.measure import Measure, request_of
from hpcbold._types import Array
from hpcbold.analysis._result import Result


def g2_components(result: Result) -> tuple[tuple[int, ...], ...]:
    """Return the flavors (a, b, c, d) along the first axis of G2, or none without it."""
    if "G2" not in result.quantities:
        return ()
    return request_of(Measure(**result.job["measure"]), len(result.density.mean)).components


def bosonic_frequencies(result: Result, count: int) -> Array:
    return 2 * np.pi / result.beta * np.arange(count)
