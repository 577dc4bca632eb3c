"""How small a propagator or a line can be before it no longer matters to G.

A factor that lasts τ stands in for a stretch of that length in some G, and the rest of the diagram
is at most as large as what it leaves of that G. So its error counts against the least G(τ′) with τ′
or β − τ′ below τ. One that lasts over β/2 occurs only in G near 0 and β, and counts like β − τ.
"""

import numpy as np

from hpcbold._numerics import graded
from hpcbold._numerics.panels import Panels
from hpcbold._observables.description import SMALLEST_GREEN
from hpcbold._types import Array

#: The margin below that G.
_PART = 1e-2
_CELLS = 256


class Negligible:
    """Takes times to the size below which a factor need not have a relative accuracy."""

    def __init__(self, green: Panels) -> None:
        self._tau = graded.edges(green.beta, _CELLS)
        least = np.maximum(np.abs(np.einsum("taa->ta", green(self._tau))).min(1), SMALLEST_GREEN)
        self.least_green = float(least.min())
        self.sizes = _PART * np.minimum.accumulate(np.minimum(least, least[::-1]))

    def __call__(self, tau: Array) -> Array:
        shorter = np.minimum(tau, self._tau[-1] - tau)
        return np.asarray(np.exp(np.interp(shorter, self._tau, np.log(self.sizes))))
