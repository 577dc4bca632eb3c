"""The scales of a problem: its shortest time, and the size against which errors of P count."""

import numpy as np

from hpcbold._methods.resummation.layout import Layout
from hpcbold._model.problem import Problem
from hpcbold._numerics.panels import truncation
from hpcbold._types import Array

#: Within a block, accuracy is relative down to this share of its largest diagonal entry.
_BLOCK_FLOOR = 1e-6
#: It is also relative only down to this share of the terms that may cancel in the block's Σ.
_CANCELLATION_FLOOR = 1e-4
#: Σ is only ever integrated, which damps its last coefficients by more than this factor.
_SMOOTHING = 10


class Scales:
    """Sizes of block-diagonal functions, given as values of shape (packed size, times)."""

    def __init__(self, problem: Problem, layout: Layout) -> None:
        self._bath, self._layout = problem.hybridization, layout
        space = layout.space
        spectra = [np.linalg.eigvalsh(space.hamiltonian[b.entries]).ravel() for b in layout.shapes]
        levels = np.concatenate(spectra)
        coupling = np.sqrt(np.abs(np.einsum("paa->", self._bath.residues)))
        self.lowest_level = float(levels.min())
        #: The inverse of the highest energy: no part of P varies on a shorter time.
        self.shortest = float(
            1 / (np.ptp(levels) + self._bath.bandwidth + 2 * coupling + 1 / problem.beta)
        )
        self._is_scalar = layout.size == len(space.dims)
        self._firsts = np.cumsum(space.dims) - space.dims

    def of(self, propagator: Array, tau: Array) -> Array:
        """Return √|P_ii P_jj|, with floors where rounding leaves no relative accuracy."""
        return self._with_floor(propagator, self._response * self._floor(propagator, tau))

    def truncation(self, propagator: Array, sigma: Array, tau: Array) -> float:
        """Return how far the panel with the nodes τ is from resolving P and Σ."""
        floor = self._floor(propagator, tau)
        scale = self._with_floor(propagator, self._response * floor)
        # An error in Σ reaches P integrated over the panel, and over where it stands in [0, β].
        sigma_scale = self._with_floor(sigma, floor) + scale / (np.ptp(tau) * self._bath.beta)
        sigma_error = truncation(sigma.T, sigma_scale.T) / _SMOOTHING
        return max(truncation(propagator.T, scale.T), sigma_error)

    @property
    def _response(self) -> float:
        """About the least that P / Σ can be."""
        return (2 * self.shortest) ** 2

    def _floor(self, propagator: Array, tau: Array) -> Array | float:
        """Return the size below which each block's Σ is not resolved, with shape (blocks, times).

        A symmetry that the blocks do not show can make a line annihilate the state that dominates a
        neighbouring block. Σ is then left with the rounding noise of that state, and hands it on.
        """
        if self._is_scalar:
            return 0.0
        space, bath = self._layout.space, self._bath
        lines = np.abs(np.einsum("ktaa->kat", bath.in_tau(np.stack([tau, bath.beta - tau]))))
        lines = lines[:, :, None] * (space.targets >= 0)[..., None]
        own = np.maximum.reduceat(np.abs(propagator[self._layout.diagonal]), self._firsts)
        terms = np.zeros_like(own)
        for _ in range(space.n_flavors):
            sources = np.maximum(own, self._response * terms)
            terms = (lines * sources[space.targets]).max(axis=(0, 1))
        return np.asarray(_CANCELLATION_FLOOR * terms)

    def _with_floor(self, values: Array, floor: Array | float) -> Array:
        layout = self._layout
        sizes = np.abs(values[layout.diagonal])
        if self._is_scalar:
            return np.asarray(sizes)
        least = floor + _BLOCK_FLOOR * np.maximum.reduceat(sizes, self._firsts)
        roots = np.empty_like(sizes)
        roots[layout.rows[layout.diagonal]] = np.sqrt(
            sizes + least.repeat(layout.space.dims, axis=0)
        )
        return np.asarray(roots[layout.rows] * roots[layout.columns])
