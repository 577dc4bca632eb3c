"""The scales of a problem: its shortest time, and the size against which errors of P count."""

from collections.abc import Callable

import numpy as np

from hpcbold._model.problem import Problem
from hpcbold._model.sectors import Sectors
from hpcbold._numerics.panels import truncation
from hpcbold._types import Array

#: Gives at each τ the part of P's largest entry below which no entry can matter to any G.
Floor = Callable[[Array], Array]

#: Where blocks share sectors, accuracy is relative down to this share of their largest entry.
_BLOCK_FLOOR = 1e-6
#: It is also relative only down to this share of the terms that may cancel in their Σ.
_CANCELLATION_FLOOR = 1e-4
#: Σ is only ever integrated, which damps its last coefficients by more than this factor.
_SMOOTHING = 10


class Scales:
    """Sizes of reduced functions, given as values of shape (reduced size, times)."""

    def __init__(self, problem: Problem, sectors: Sectors, floor: Floor | None = None) -> None:
        self._bath, self.sectors, self._negligible = problem.hybridization, sectors, floor
        space = sectors.space
        self.hamiltonian = sectors.reduced(space.hamiltonian[:, None])[:, 0]
        spectra = [np.linalg.eigvalsh(self.hamiltonian[x]).ravel() for x in sectors.shapes]
        levels = np.concatenate(spectra)
        coupling = np.sqrt(np.abs(np.einsum("paa->", self._bath.residues)))
        self.lowest_level = float(levels.min())
        #: The inverse of the highest energy: no part of P varies on a shorter time.
        self.shortest = float(
            1 / (np.ptp(levels) + self._bath.bandwidth + 2 * coupling + 1 / problem.beta)
        )
        self._is_scalar = space.dims.max() == 1
        self._of_blocks, self._of_sectors = sectors.families
        self._of_diagonal = self._of_sectors[sectors.owners[sectors.diagonal]]

    def of(self, propagator: Array, tau: Array) -> Array:
        """Return √|P_ii P_jj|, with floors where relative accuracy is not possible or needed."""
        return self._scale(propagator, tau, self._noise(propagator, tau))

    def truncation(self, propagator: Array, sigma: Array, tau: Array) -> float:
        """Return how far the panel with the nodes τ is from resolving P and Σ."""
        noise = self._noise(propagator, tau)
        scale = self._scale(propagator, tau, noise)
        # An error in Σ reaches P integrated over the panel, and over where it stands in [0, β].
        sigma_scale = self._with_floor(sigma, noise) + scale / (np.ptp(tau) * self._bath.beta)
        sigma_error = truncation(sigma.T, sigma_scale.T) / _SMOOTHING
        return max(truncation(propagator.T, scale.T), sigma_error)

    def with_noise(self, sizes: Array) -> Array:
        """Add to sizes (sectors, times) the floor that their blocks' other sectors set."""
        return np.asarray(
            sizes
            + _BLOCK_FLOOR
            * _largest(sizes, self._of_sectors)[self._of_sectors]
            * (not self._is_scalar)
        )

    @property
    def _response(self) -> float:
        """About the least that P / Σ can be."""
        return (2 * self.shortest) ** 2

    def _scale(self, propagator: Array, tau: Array, noise: Array | float) -> Array:
        floor = self._response * noise
        if self._negligible:
            floor = floor + self._negligible(tau) * np.abs(propagator[self.sectors.diagonal]).max(0)
        return self._with_floor(propagator, floor)

    def _noise(self, propagator: Array, tau: Array) -> Array | float:
        """Return the size below which Σ is not resolved, with shape (diagonal entries, times).

        A symmetry that the blocks do not show can make a line annihilate the state that dominates a
        neighbouring block. Σ is then left with the rounding noise of that state, and hands it on.
        """
        if self._is_scalar:
            return 0.0
        space, bath = self.sectors.space, self._bath
        lines = np.abs(np.einsum("ktaa->kat", bath.in_tau(np.stack([tau, bath.beta - tau]))))
        lines = lines[:, :, None] * (space.targets >= 0)[..., None]
        own = _largest(np.abs(propagator[self.sectors.diagonal]), self._of_diagonal)
        terms, targets = np.zeros_like(own), self._of_blocks[space.targets]
        for _ in range(space.n_flavors):
            sources = np.maximum(own, self._response * terms)
            before, terms = terms, _largest((lines * sources[targets]).max((0, 1)), self._of_blocks)
            if np.array_equal(before, terms):
                break
        return np.asarray(_CANCELLATION_FLOOR * terms[self._of_diagonal])

    def _with_floor(self, values: Array, floor: Array | float) -> Array:
        sizes = np.abs(values[self.sectors.diagonal])
        if self._is_scalar:
            return np.asarray(sizes + floor)
        least = floor + _BLOCK_FLOOR * _largest(sizes, self._of_diagonal)[self._of_diagonal]
        roots = np.empty(values.shape)
        roots[self.sectors.diagonal] = np.sqrt(sizes + least)
        return np.asarray(roots[self.sectors.ends[0]] * roots[self.sectors.ends[1]])


def _largest(sizes: Array, families: Array) -> Array:
    found = np.zeros((families.max() + 1, sizes.shape[1]))
    np.maximum.at(found, families, sizes)
    return found
