"""ρ(t) after the leads are attached, and each lead's current Tr N (K_lead ∗ ρ)(t).

It has a step of its own, which divides that of the result. K ∗ ρ follows the midpoint rule, with
the exact integral of the lines over each step. The error is of second order in the step.
"""

import math

import numpy as np

from hpcbold._methods.real_time.dot import Dot
from hpcbold._methods.real_time.dyson import Dyson
from hpcbold._methods.real_time.grid import fading, interpolate
from hpcbold._methods.real_time.kernels.volterra import march
from hpcbold._types import Array

#: The phase by which a lead's typical frequency may turn in a step, and how much finer than Π's
#: the step may become for that.
_PHASE, _FINEST = 0.6, 6


def substeps_for(dot: Dot, step: float) -> int:
    """Return the steps between two times of the result, where Π has this `step`."""
    speed = max(2 / step, *(lead.speed / _PHASE for lead in dot.leads))
    return math.ceil(dot.time[1] * min(speed, _FINEST / step)) if len(dot.time) else 0


class Transient:
    def __init__(self, dyson: Dyson, substeps: int) -> None:
        dot, space, grid = dyson.dot, dyson.space, dyson.grid
        self._dyson, self._every = dyson, substeps
        self._step, self._steps = dot.time[1] / self._every, self._every * (len(dot.time) - 1)
        self._edges = self._step * np.arange(min(self._steps, int(grid.reach / self._step)) + 1)
        self._middles = self._edges[1:] - self._step / 2
        self._lines = dyson.lines.over_cells(self._edges)
        self._free = space.evolution(0, self._step)
        occupied = space.densities.T
        chances = np.prod(np.where(occupied, dot.initial, 1 - dot.initial), axis=1)
        self._initial = chances * space.trace(0)

    def __call__(
        self, propagator: Array, higher: Array | None, reach: float
    ) -> tuple[Array, Array]:
        """Return ρ and the currents. `higher` is sampled, and K fades out at `reach`."""
        dyson, step, size = self._dyson, self._step, len(self._initial)
        odd = propagator[:, : dyson.space.span_of("odd").stop]
        middles = interpolate(odd, self._middles / dyson.grid.step)
        cells = dyson.first_order_on_rho(self._lines, middles)
        if higher is not None:
            cells += np.diff(self._integral(higher), axis=0)
        cells *= fading(self._middles, reach)[:, None, None]
        implicit = np.linalg.inv(np.eye(size) - step / 4 * cells[0, :size])
        rho = np.zeros((self._steps + 2, size), complex)
        rho[0], rates = self._initial, np.zeros((self._steps + 1, cells.shape[1]), complex)
        march(self._free, implicit, cells, step, rho, rates)
        return rho[: -1 : self._every], rates[:: self._every, size:].real

    def _integral(self, sampled: Array) -> Array:
        """Return ∫₀ᵗ K at the edges of the steps.

        The weights up to the row n sum to the integral up to (n − ½) h, less h² K′/24.
        """
        upto = np.cumsum(sampled, axis=0, dtype=complex)
        upto[:-1] += np.diff(sampled, axis=0) / 24
        values = interpolate(
            upto, np.minimum(self._edges / self._dyson.grid.step + 0.5, len(upto) - 1)
        )
        values[0] = 0
        return values
