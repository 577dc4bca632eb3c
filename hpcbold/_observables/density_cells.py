"""The sampled part of ⟨O_i(τ) O_j(0)⟩, integrated over the cells, for the O_i of `Densities`."""

import numpy as np

from hpcbold._model.symmetry import FlavorMap
from hpcbold._observables import companion
from hpcbold._observables.averaging import green_orbits
from hpcbold._observables.description import Densities, Description
from hpcbold._observables.evaluation import Evaluation
from hpcbold._types import Array


def sampled_cells(run: Evaluation, chi: Densities) -> Array:
    """Return the final jackknife samples (samples, i, j, cells), with every symmetry."""
    described, sums = run.described, run.sums
    layout, cells = described.layout, np.zeros(())
    if layout.samples_chi:
        cells = companion.normalised(run, sums["chi/worm"])
    if layout.reads_chi:
        read = _from_steps(described.edges, sums["chi/steps"], sums["chi/static"])
        read = np.einsum("ia,sabc,jb->sijc", chi.basis, read, chi.basis, optimize=True)
        read = companion.ratios(run, read, sums["chi/weight"][:, 0])
        cells = np.where(np.outer(chi.is_read, chi.is_read)[:, :, None], read, cells)
    # χ_ij(τ) = χ_ji(β − τ) = χ_ji(τ)*
    cells = (cells + cells.swapaxes(1, 2)[..., ::-1]) / 2
    cells = (cells + cells.swapaxes(1, 2).conj()) / 2
    flat = cells.reshape(len(cells), -1, layout.cells)
    return np.asarray(_average(described, chi) @ flat).reshape(cells.shape)


def _from_steps(edges: Array, steps: Array, static: Array) -> Array:
    """Integrate twice, given the moments of the spikes in each cell and the mean over all τ.

    Steps s and s′ at the distance d add s s′ [τ (β − d) / β − max(τ − d, 0)] / β, and a constant.
    """
    beta, widths, centres = edges[-1], np.diff(edges), (edges[1:] + edges[:-1]) / 2
    counts, firsts, seconds = np.moveaxis(steps, -1, 0)
    slope = np.sum(counts - firsts / beta, axis=-1, keepdims=True)
    passed, moment = (np.cumsum(x, axis=-1) - x for x in (counts, firsts))
    within = (edges[1:] ** 2 * counts - 2 * edges[1:] * firsts + seconds) / 2
    cells = (widths * (centres * (slope - passed) + moment) - within) / beta
    cells = cells + cells.swapaxes(1, 2)[..., ::-1]  # each pair the other way round
    return np.asarray(cells + widths * (static - cells.sum(axis=-1) / beta)[..., None])


def _average(described: Description, chi: Densities) -> Array:
    """Return the mean over the symmetries, as a matrix on the pairs i, j."""
    count = len(chi.basis)
    maps = [FlavorMap(each.image, np.ones(count), False) for each in described.symmetries]
    both = np.kron(chi.basis, chi.basis)
    average = both @ green_orbits(maps, (count, count, 1), is_complex=False)(both).T
    # Rounding would let the spin leak into a charge that is ten decades smaller.
    return np.where(np.abs(average) > 1e-12, average, 0.0)
