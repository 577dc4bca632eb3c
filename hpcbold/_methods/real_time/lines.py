"""The lines of the diagrams: the leads' correlation functions, and their integrals on the grid.

C⁺_ab(t) = ∫ dω/π Γ_ba(ω) f(ω) exp(+iωt)        C⁻_ab(t) = ∫ dω/π Γ_ab(ω) (1 − f(ω)) exp(−iωt)

A line of kind s begins with B = Σ_b [C^s_ab L_b − (C^−s_ab)* R_b]. Its tables hold these two
coefficients for each channel (s, a, b) in turn.
"""

import math

import numpy as np

from hpcbold._methods.real_time.dot import Dot, Lead
from hpcbold._methods.real_time.grid import STENCIL, Grid, interpolate, lagrange
from hpcbold._types import Array

#: The phase by which a typical frequency turns in a fine step. Linear interpolation then errs by
#: 3e-4 at most. The highest frequency must stay short of π, or it would pass for a low one.
_TYPICAL_PHASE, _LARGEST_PHASE = 0.05, 2.5
#: The period of the Fourier transform, in units of the times that are needed. What it folds back
#: is C at that distance, over this squared.
_PERIODS = 8
#: Where the quadrature is split around a Fermi edge, in units of the temperature.
_AROUND_EDGE = np.linspace(-24, 24, 193)


def fine_steps(dot: Dot, step: float) -> int:
    """Return into how many parts a step must be cut for the fastest lead: an even number."""
    rates = [
        max(lead.speed / _TYPICAL_PHASE, np.abs(lead.energies).max() / _LARGEST_PHASE)
        for lead in dot.leads
    ]
    return 2 * max(math.ceil(step * max(rates) / 2), 2)


class Lines:
    """`table` is (leads, fine times, coefficients), and `weights` (leads, times, coefficients)."""

    def __init__(self, dot: Dot, channels: Array, grid: Grid) -> None:
        parts, cells = fine_steps(dot, grid.step), grid.count + STENCIL // 2
        self.step = grid.step / parts
        self.table = np.array(
            [_coefficients(lead, channels, self.step, cells * parts + 1) for lead in dot.leads]
        )
        # Simpson's rule within each step of the grid.
        x = np.arange(parts + 1) / parts
        rule = np.array([1, *[4, 2] * (parts // 2 - 1), 4, 1]) * self.step / 3
        values = self.table[:, np.arange(cells)[:, None] * parts + np.arange(parts + 1)]
        first = np.maximum(np.arange(cells) - STENCIL // 2 + 1, 0)
        shapes = lagrange(np.arange(STENCIL // 2)[:, None] + x) * rule[:, None]
        shares = shapes[np.arange(cells) - first].swapaxes(1, 2) @ values
        weights = np.zeros((len(dot.leads), cells + STENCIL, values.shape[-1]), complex)
        points = first[:, None] + np.arange(STENCIL)
        np.add.at(weights.swapaxes(0, 1), points, np.moveaxis(shares, 0, 2))
        self.weights = np.ascontiguousarray(weights[:, : grid.count])
        self.total = self.weights.sum(axis=0)

        # At short times Π − 1 is ∫ (t − s) K(s) ds. `defects` is what the steps add to that.
        t, summed = grid.times[:, None], values[:, : grid.count].sum(axis=0)
        areas = rule @ summed
        exact = t * _before(areas) - _before(t * areas + grid.step * (x * rule) @ summed)
        stepped = t * _before(self.total) - _before(t * self.total) + grid.step / 4 * self.total
        self.defects = stepped - exact

    def over_cells(self, edges: Array) -> Array:
        """Return the integrals (leads, cells, coefficients) between some times."""
        table = self.table.swapaxes(0, 1)
        areas = (table[:-2:2] + 4 * table[1::2] + table[2::2]) * self.step / 3
        upto = interpolate(_before(areas), edges / (2 * self.step))
        return np.ascontiguousarray(np.diff(upto, axis=0).swapaxes(0, 1))


def _before(values: Array) -> Array:
    """Return for each row the sum of the rows before it."""
    return np.cumsum(values, axis=0) - values


def _coefficients(lead: Lead, channels: Array, step: float, count: int) -> Array:
    (a, leaves), b = np.divmod(channels[:, 0], 2), channels[:, 1] // 2
    if lead.is_band:
        filled, empty = (one[:, a] * (a == b) for one in _of_band(lead, step, count))
    else:
        filled, empty = _of_poles(lead, lead.weights[:, b, a], step, count)
    # `filled` is C⁺, and `empty` the conjugate of C⁻.
    left, right = np.where(leaves, empty.conj(), filled), -np.where(leaves, filled.conj(), empty)
    return np.stack([left, right], axis=-1).reshape(count, -1)


def _fillings(lead: Lead, omega: Array) -> Array:
    """Return f and 1 − f."""
    half = np.tanh(lead.beta * (omega - lead.potential) / 2) / 2
    return np.array([0.5 - half, 0.5 + half])


def _of_poles(lead: Lead, residues: Array, step: float, count: int) -> Array:
    weighted = _fillings(lead, lead.energies)[:, :, None] * residues
    pieces = np.array_split(step * np.arange(count), 1 + count * len(residues) // 2**20)
    return np.concatenate([np.exp(1j * np.outer(t, lead.energies)) @ weighted for t in pieces], 1)


def _of_band(lead: Lead, step: float, count: int) -> Array:
    """Share the weight out between neighbours on a uniform grid of ω, and transform that.

    The sharing multiplies C(t) by a sinc², which is divided out. So a sharp edge costs nothing.
    """
    size = 1 << (_PERIODS * count).bit_length()
    spacing, (low, high) = 2 * np.pi / (size * step), lead.energies[[0, -1]]
    uniform = spacing * np.arange(math.ceil(low / spacing), high / spacing)
    edge = np.clip(lead.potential + _AROUND_EDGE / lead.beta, low, high)
    cuts = np.sort(np.concatenate([lead.energies, uniform, edge]))
    halves = np.diff(cuts) / 2
    omega = (cuts[:-1] + halves * (1 + np.array([[-1], [1]]) / np.sqrt(3))).ravel()  # Gauss's
    shares = np.tile(halves, 2) / np.pi * _fillings(lead, omega)
    below = np.floor(omega / spacing).astype(int)
    above = omega / spacing - below
    distinct = {column.tobytes(): column for column in lead.weights.T}
    transforms = {}
    for key, column in distinct.items():
        masses = [
            np.bincount(below % size, one * (1 - above), size)
            + np.bincount((below + 1) % size, one * above, size)
            for one in shares * np.interp(omega, lead.energies, column)
        ]
        sharing = np.sinc(np.arange(count) / size) ** 2
        transforms[key] = np.fft.rfft(masses)[:, :count].conj() / sharing
    return np.stack([transforms[column.tobytes()] for column in lead.weights.T], axis=-1)
