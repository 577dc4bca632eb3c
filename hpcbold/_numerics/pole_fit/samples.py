"""A table of Δ, averaged over bins, and what a pole contributes to the same averages.

Data and poles are averaged alike, so binning costs a smooth table no accuracy, while it divides
noise by the root of the count and makes the fit's cost independent of the table's length.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import pairwise

import numpy as np

from hpcbold._numerics.fermi import kernel
from hpcbold._types import Array

#: Below this share of its largest value, Δ counts as zero; its inverse would overflow.
SMALLEST = 1e-250
#: Numbers that differ by less than this share are equal but for rounding.
ROUNDING = 1e-12
_MAX_UNEVEN_POINTS = 1500
_MAX_FREQUENCIES_IN_BIN = 16


class Samples(ABC):
    """Bins of a grid. Each has one part (a time) or two (Re and Im at a frequency)."""

    beta: float
    rows: Array  # the table's rows that are used, bin after bin
    starts: Array  # (bins,), indices into `rows`
    reach: float  # the largest |ε| that the grid can tell from a larger one
    has_constant: bool  # whether a constant may be added to the first part
    tau_unit: float  # what an error of 1 in a bin does to Δ(τ)

    @property
    def counts(self) -> Array:
        return np.diff(self.starts, append=len(self.rows))

    @cached_property
    def times(self) -> Array:
        """Times that resolve whatever the table can hold."""
        near = np.geomspace(min(0.1 / self.reach, 1e-3 * self.beta), self.beta / 20, 80)
        return np.unique([*near, *np.linspace(0, self.beta, 401), *(self.beta - near)])

    def has_parity(self, column: Array, sign: int) -> bool:
        """Whether a column is even (1) or odd (−1) under ε → −ε, up to rounding."""
        mirrored = self.mirrored(column)
        if mirrored is None:
            return False
        return bool(np.all(np.abs(column - sign * mirrored) <= ROUNDING * np.abs(column)))

    def average(self, values: Array) -> Array:
        """Return the mean in each bin, of values on the rows in use."""
        sums = np.add.reduceat(values, self.starts, axis=0)
        return np.asarray((sums.T / self.counts).T)

    @abstractmethod
    def binned(self, column: Array) -> Array:
        """Return a column of the table with the shape (bins, parts)."""

    @abstractmethod
    def design(self, energies: Array) -> Array:
        """Return what poles of unit weight give, with the shape (bins, parts, poles)."""

    @abstractmethod
    def floor(self, column: Array) -> float:
        """Return the size below which a diagonal element is plainly noise."""

    @abstractmethod
    def mirrored(self, column: Array) -> Array | None:
        """Return the column that the poles give when each ε becomes −ε, if the grid tells."""

    @abstractmethod
    def thinned(self) -> Array:
        """Return which bins a coarser table would keep where this one is at its weakest."""


class TimeSamples(Samples):
    """Δ(τ) at ascending times. `sizes` (times, columns) tells where it changes fast."""

    has_constant = False
    tau_unit = 1.0

    def __init__(self, tau: Array, sizes: Array, beta: float) -> None:
        self.beta, self.tau = beta, tau
        steps = np.diff(tau)
        self.step = float(steps.mean())
        uniform = np.ptp(steps) < 1e-9 * self.step + 1e-15 * beta
        self.reach = 20 / max(min(steps[0], steps[-1]), 1e-7 * beta)
        self.rows = np.arange(len(tau))
        # A bin spans a tenth of its distance from the nearer end, and one e-fold of Δ at most.
        distance = np.minimum(tau, beta - tau)[1:] + steps
        shares = steps * np.maximum(10 / distance, 100 / beta)
        logs = np.log(np.maximum(sizes, SMALLEST * max(sizes.max(), 1e-50)))
        falls = np.minimum.accumulate(logs), np.minimum.accumulate(logs[::-1])[::-1]
        shares = np.maximum(shares, np.abs(np.diff(np.maximum(*falls), axis=0)).max(axis=1))
        position = np.floor(np.cumsum(np.minimum(shares, 1.0)) + 1e-6)
        self.starts = np.flatnonzero(np.diff(position, prepend=[-1.0, 0.0]))
        if not uniform:
            if len(tau) > _MAX_UNEVEN_POINTS:
                self.rows = np.union1d(self.starts, [len(tau) - 1])
            self.starts = np.arange(len(self.rows))

    def binned(self, column: Array) -> Array:
        return self.average(column[self.rows].real)[:, None]

    def design(self, energies: Array) -> Array:
        counts = self.counts[:, None]
        first, last = self.rows[self.starts], self.rows[self.starts + self.counts - 1]
        largest = np.empty((len(first), len(energies)))
        for side, ends in ((energies >= 0, first), (energies < 0, last)):
            largest[:, side] = kernel(self.tau[ends], energies[side], self.beta)
        decay = np.maximum(np.abs(energies) * self.step, 1e-100)  # the sum is geometric
        return np.asarray(-largest * np.expm1(-decay * counts) / counts / np.expm1(-decay))[:, None]

    def floor(self, column: Array) -> float:
        values = column.real
        # Zeros are what rounding, clipping or too few samples leave of small values.
        beside_zero = np.convolve(values == 0, [1, 1, 1], "same") * values
        return float(max(values.max(), np.abs(beside_zero).max(), 0.0))

    def mirrored(self, column: Array) -> Array | None:
        symmetric = np.allclose(self.tau + self.tau[::-1], self.beta, rtol=1e-14, atol=0)
        return column[::-1] if symmetric else None

    def thinned(self) -> Array:
        keep = np.ones(len(self.starts), dtype=bool)
        keep[1:-1][:1] = keep[1:-1][-1:] = False
        return keep


class FrequencySamples(Samples):
    """Δ(iω) at ascending positive frequencies."""

    has_constant = True

    def __init__(self, omega: Array, beta: float) -> None:
        self.beta, self.reach, self.tau_unit = beta, 4 * float(omega[-1]), 10 / beta
        edges = np.unique(np.geomspace(1, len(omega) + 1, int(16 * np.log(len(omega) + 1)) + 2))
        edges = np.unique(np.round(edges).astype(int)) - 1
        bins = [
            np.arange(start, end, -((start - end) // _MAX_FREQUENCIES_IN_BIN))
            for start, end in pairwise(edges)
        ]
        self.rows = np.concatenate(bins)
        self.starts = np.cumsum([0, *map(len, bins[:-1])])
        self.omega = omega[self.rows]

    def binned(self, column: Array) -> Array:
        mean = self.average(column[self.rows])
        return np.stack([mean.real, mean.imag], axis=1)

    def design(self, energies: Array) -> Array:
        inverse = -1 / (self.omega[:, None] ** 2 + energies**2)
        parts = self.average(inverse) * energies, self.average(inverse * self.omega[:, None])
        return np.stack(parts, axis=1)

    def floor(self, column: Array) -> float:
        return float(max(column.imag.max(), ROUNDING * np.abs(column).max()))

    def mirrored(self, column: Array) -> Array:
        return -column.conj()

    def thinned(self) -> Array:
        return np.asarray(self.average(self.omega) <= max(self.omega[-1] / 2, self.omega[0]))


class DecayingSamples(FrequencySamples):
    """A Δ(iω) that has no constant, at a few frequencies, each a bin of its own."""

    has_constant = False

    def __init__(self, omega: Array, beta: float) -> None:
        super().__init__(omega, beta)
        self.rows = self.starts = np.arange(len(omega))
        self.omega, self.reach = omega, float(omega[-1])
