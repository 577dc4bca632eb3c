"""The bold propagator: Π′ = −i [H_loc, Π] + K ∗ Π, with K of order 1 made from Π itself.

The free evolution U over a step h is exact, and the rest follows the trapezoidal rule:

    P_n = U P_{n−1} + h/2 (g_n + U g_{n−1}),        g_n = Σ_m K_m P_{n−m},        P_0 ≈ ½

P_n exceeds Π(t_n) by h² K(t_n)/6, which is subtracted. What is left is of the order (Γh)².
"""

import numpy as np

from hpcbold._methods.real_time.dot import Dot
from hpcbold._methods.real_time.grid import Grid
from hpcbold._methods.real_time.kernels import volterra
from hpcbold._methods.real_time.kernels.lanes import LANES, new_slots
from hpcbold._methods.real_time.lines import Lines
from hpcbold._methods.real_time.liouville import Liouville
from hpcbold._types import Array


class Dyson:
    """Π and the weights of K have the shape (times, kept entries)."""

    def __init__(self, dot: Dot, space: Liouville, grid: Grid) -> None:
        self.dot, self.space, self.grid = dot, space, grid
        self.lines = Lines(dot, space.channels, grid)
        self._free = np.concatenate([space.evolution(b, grid.step).ravel() for b in space.kept])
        self._terms = {}
        for part in ("even", "odd"):
            span, written = space.span_of(part), space.first_order[:, 0]
            self._terms[part] = space.first_order[(span.start <= written) & (written < span.stop)]

    def solve(self, higher: Array | None = None) -> Array:
        """Return Π, given the weights of K from order 2 on."""
        space, step, count = self.space, self.grid.step, self.grid.count
        out = np.zeros((count, space.entries), complex)
        higher = np.zeros_like(out) if higher is None else higher
        out[0] = np.concatenate([np.eye(space.dims[b]).ravel() for b in space.kept])
        first = higher[:1].copy()
        volterra.add_first_order(space.first_order, self.lines.total, out, first)
        matrices = (self._matrices(out[0] - step / 2 * first[0], b) for b in space.kept)
        implicit = np.concatenate([np.linalg.inv(one).ravel() for one in matrices])
        tables = np.zeros((2, space.entries, 2, count + LANES), np.float32)
        rows, dims = np.zeros((5, space.entries), complex), space.dims[space.kept]
        work = volterra.Stepping(dims, self._free, implicit, rows, *tables, new_slots(1))  # type: ignore[call-arg]
        lines = self.lines.total, self.lines.defects
        volterra.propagate(work, space.first_order, *lines, higher, step, out)
        return out

    def first_order(self, part: str, lines: Array, propagator: Array) -> Array:
        """Return −Σ A Π B at each time, in the kept entries up to the end of a part."""
        out = np.zeros((len(lines), self.space.span_of(part).stop), complex)
        volterra.add_first_order(self._terms[part], lines, np.ascontiguousarray(propagator), out)
        return out

    def with_currents(self, by_lead: Array) -> Array:
        """Return K on ρ, and below it the row Tr N K_lead of each lead.

        `by_lead` is (times, leads, states²), and the result (times, states + leads, states).
        """
        size = self.space.dims[0]
        matrices = by_lead.reshape(*by_lead.shape[:2], size, size)
        currents = self.space.densities.sum(axis=0) @ matrices
        return np.concatenate([matrices.sum(axis=1), currents], axis=1)

    def first_order_on_rho(self, lines: Array, propagator: Array) -> Array:
        """Return K of order 1 `with_currents`, from the lines of each lead."""
        by_lead = [self.first_order("even", one, propagator) for one in lines]
        return self.with_currents(np.stack(by_lead, axis=1))

    def integral_on_rho(self, propagator: Array, window: Array) -> Array:
        """Return ∫ K dt of order 1 `with_currents`, with K times a window."""
        written, read, line, real, imaginary = self._terms["even"].T
        lines = (self.lines.weights * window[:, None]).swapaxes(1, 2)
        near = propagator[:, : self.space.span_of("odd").stop]
        terms = real * (lines @ near.real)[:, line, read]
        terms += 1j * imaginary * (lines @ near.imag)[:, line, read]
        by_lead = np.zeros((len(lines), self.space.dims[0] ** 2), complex)
        np.add.at(by_lead.T, written, terms.T)
        return np.asarray(self.with_currents(by_lead[None])[0])

    def responding(self, propagator: Array, change: Array) -> Array:
        """Return Π + Π ∗ δK ∗ Π in the odd blocks, which are all that order 1 needs to act on ρ."""
        out, count = propagator.copy(), self.grid.count
        # The product is three times as long as its factors. Its last third is damped away.
        size = 1 << (2 * count - 1).bit_length()
        damping = np.exp(-4.0 * np.arange(count) / count)[:, None, None]
        for block in self.space.parts["odd"]:
            halved = self._matrices(propagator, block) * damping
            halved[0] /= 2
            outer = np.fft.fft(halved, size, axis=0)
            inner = np.fft.fft(self._matrices(change, block) * damping, size, axis=0)
            response = np.fft.ifft(outer @ inner @ outer, axis=0)[:count] / damping
            out[:, self.space.span[block]] += self.grid.step * response.reshape(count, -1)
        return out

    def _matrices(self, packed: Array, block: int) -> Array:
        size = self.space.dims[block]
        return packed[..., self.space.span[block]].reshape(*packed.shape[:-1], size, size)
