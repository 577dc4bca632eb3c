"""From Π and the sampled orders of K to the quantities of a result."""

import math
from typing import NamedTuple

import numpy as np

from hpcbold._methods.real_time.dyson import Dyson
from hpcbold._methods.real_time.grid import fading, folded, fourier
from hpcbold._methods.real_time.liouville import Liouville
from hpcbold._methods.real_time.transient import Transient
from hpcbold._types import Array

#: By their paths in the result file.
Values = dict[str, Array]


class Higher(NamedTuple):
    """Sampled weights (times + 2, …), summed from order 2 on. None stands for 0."""

    even: Array | None = None  # K on ρ, with the rows of the currents
    odd: Array | None = None
    rest: Array | None = None
    vertex: Array | None = None

    def kernel(self, dyson: Dyson) -> Array:
        """Return the weights of K in the kept blocks."""
        space = dyson.space
        weights = np.zeros((dyson.grid.count, space.entries), complex)
        for part in space.parts:
            if (sampled := getattr(self, part)) is not None:
                span = space.span_of(part)
                weights[:, span] = folded(sampled[:, : span.stop - span.start], len(weights))
        return weights


def probed_flavors(space: Liouville) -> range:
    """Return the flavors whose spectra no symmetry gives."""
    return range(0, space.n_flavors, len(space.symmetries) // 2)


class Observer:
    def __init__(self, dyson: Dyson, omega: Array, substeps: int) -> None:
        self.dyson, self.omega, self._space = dyson, omega, dyson.space
        self._transient = Transient(dyson, substeps) if substeps else None

    def __call__(self, propagator: Array, higher: Higher, shortened: float = 1.0) -> Values:
        """Return all quantities. K is used over this share of its range."""
        dyson, values = self.dyson, Values()
        if shortened < 1:
            grid = dyson.grid
            cut = fading(
                grid.step * np.arange(-1, grid.sampled + 1), shortened * grid.sampled_reach
            )
            higher = Higher(*(None if one is None else one * cut[:, None] for one in higher))
        if self._transient:
            values |= self._in_time(self._transient, propagator, higher, shortened)
        if dyson.dot.has_steady_state:
            window = fading(dyson.grid.times, shortened * dyson.grid.reach)
            rho, currents = self._steady_state(propagator, higher, window)
            density, pairs = self._densities(rho)
            values["steady/density"], values["steady/density_density"] = density, pairs
            values["steady/current"] = currents
            if len(self.omega):
                values["A"] = self._spectrum(propagator, higher, window, rho)
        return values

    def _rates(self, propagator: Array, higher: Higher, window: Array) -> tuple[Array, Array]:
        """Return −i [H_loc, ·] + ∫ K dt on ρ, and the rows that give the steady currents."""
        dyson, size = self.dyson, self._space.dims[0]
        total = dyson.integral_on_rho(propagator, window)
        if higher.even is not None:
            total += (window @ folded(higher.even, len(window))).reshape(total.shape)
        return total[:size] - 1j * self._space.commutator(0), total[size:]

    def _densities(self, rho: Array) -> tuple[Array, Array]:
        rows = self._space.densities
        return rho.real @ rows.T, np.tensordot(rho.real, rows.T[:, :, None] * rows.T[:, None], 1)

    def _in_time(
        self, transient: Transient, propagator: Array, higher: Higher, shortened: float
    ) -> Values:
        dyson, even = self.dyson, higher.even
        reach = shortened * dyson.grid.reach if dyson.dot.has_steady_state else math.inf
        sampled = None if even is None else even.reshape(len(even), -1, self._space.dims[0])
        rho, currents = transient(propagator, sampled, reach)
        density, pairs = self._densities(rho)
        return {"density_t": density, "density_density_t": pairs, "current_t": currents}

    def _steady_state(
        self, propagator: Array, higher: Higher, window: Array
    ) -> tuple[Array, Array]:
        """Solve (−i [H_loc, ·] + ∫ K dt) ρ = 0 with Tr ρ = 1.

        Spins may relax so slowly that rounding would polarize them, so ρ is given the symmetry.
        """
        space = self._space
        matrix, currents = self._rates(propagator, higher, window)
        conditions, states = [space.trace(0)[None]], space.states[0]
        for flip in space.symmetries[2:3]:
            unit = np.eye(len(states))
            conditions.append(unit[space.place[flip.images[states]]] - unit * flip.signs[states])
        system = np.concatenate([*conditions, matrix / self.dyson.dot.rate])
        rho = np.linalg.lstsq(system, np.eye(len(system))[0], rcond=1e-13)[0]
        return rho, (currents @ rho).real

    def _spectrum(self, propagator: Array, higher: Higher, window: Array, rho: Array) -> Array:
        """Return −Im G^R/π, with G^R(ω) = −i Tr[c Π(ω) Λ(ω) ρ]. At order 1, Λ ρ = {c†, ρ}."""
        dyson, space, omega = self.dyson, self._space, self.omega
        weights = dyson.first_order("odd", dyson.lines.total, propagator)
        if higher.odd is not None:
            weights[:, space.span_of("odd")] += folded(higher.odd, len(weights))
        columns, first = [], 0
        for flavor in probed_flavors(space):
            block = space.behind(0)[2 * flavor]
            size = space.dims[block]
            created = sum(space.vertex(2 * flavor, 0, side) for side in (0, 1)) @ rho
            if higher.vertex is not None:
                vertex = higher.vertex[:, first : (first := first + size * len(rho))]
                sampled = folded(vertex.reshape(len(vertex), size, -1) @ rho, len(window))
                created = created + fourier(sampled * window[:, None], dyson.grid.step, omega)
            kernel = fourier(
                space.unfolded(weights, block) * window[:, None], dyson.grid.step, omega
            )
            inverse = 1j * (space.commutator(block) - omega[:, None, None] * np.eye(size))
            inverse -= kernel.reshape(-1, size, size)
            evolved = np.linalg.solve(inverse, created[..., None])[..., 0]
            removed = space.trace(0) @ space.vertex(2 * flavor + 1, block, 0)
            columns.append((evolved @ removed).real / np.pi)
        return np.repeat(np.array(columns).T, space.n_flavors // len(columns), axis=1)
