"""The tables of Δ, K and P that the kernels read."""

import numpy as np

from hpcbold._methods.resummation.propagator import Propagator
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._numerics import graded
from hpcbold._numerics.fermi import kernel
from hpcbold._numerics.panels import Panels
from hpcbold._types import Array

#: The relative error of one factor. A weight has tens of them, with errors of either sign.
_TOLERANCE = 2e-8
_MOST_CELLS, MOST_BYTES = 1 << 16, 1 << 29
#: The kernels read four entries at a time, and so up to this many past the last.
_OVERREAD = 3


def distinct_lines(problem: Problem) -> tuple[Array, Array]:
    """Return which of the distinct functions each Δ_ab is, and one flat index of each."""
    residues = problem.hybridization.residues.reshape(-1, problem.n_flavors**2)
    seen: dict[bytes, int] = {}
    numbers = np.array([seen.setdefault(column.tobytes(), len(seen)) for column in residues.T])
    return numbers.reshape(problem.one_body.shape), np.unique(numbers, return_index=True)[1]


def _lines(problem: Problem, scale: float = 1.0) -> graded.Functions:
    """Return the distinct Δ_ab(τ), with the bath's energies and couplings multiplied by `scale`."""
    bath, first = problem.hybridization, distinct_lines(problem)[1]
    residues = scale**2 * bath.residues.reshape(-1, problem.n_flavors**2)[:, first]
    return lambda tau: -kernel(tau, scale * bath.energies, bath.beta) @ residues


def size_for_lines(problem: Problem, floor: graded.Functions) -> tuple[int, float]:
    """Return the cells that Δ needs, and its error then."""
    bath, first = problem.hybridization, distinct_lines(problem)[1]
    largest = np.abs(bath.residues).sum(axis=0).max(initial=0.0)

    def scales(tau: Array) -> Array:
        roots = np.sqrt(np.abs(np.einsum("taa->ta", bath.in_tau(tau))))
        own = (roots[:, :, None] * roots[:, None, :]).reshape(len(tau), -1)[:, first]
        return np.asarray(own + largest * floor(tau)[:, None] + 1e-280)

    return graded.cells_needed(_lines(problem), scales, problem.beta, _TOLERANCE, _MOST_CELLS)


def line_table(problem: Problem, cells: int, scales: Array) -> Array:
    """Return the tables of Δ on the rungs of the tempering, one after the other."""
    beta, every = problem.beta, np.arange(cells)
    values = [graded.node_values(_lines(problem, x), beta, cells, every) for x in scales]
    table = graded.coefficients(np.concatenate(values)).swapaxes(1, 2)
    table = table.reshape(len(scales) * cells, -1)
    return np.ascontiguousarray(table, dtype=problem.dtype)


def retardation_coefficients(problem: Problem) -> Array:
    """Return the table of K and K′ of the bosons that are integrated out. It is empty without."""
    bosons, beta = problem.retarded, problem.beta
    if not bosons:
        return np.zeros((0, 0))

    def both(tau: Array) -> Array:
        return bosons.retardation(tau, beta)

    # K is an exponent, so that its absolute error counts.
    units = np.array([1.0, bosons.screening + 1 / beta])
    cells = graded.cells_needed(both, lambda _: units, beta, _TOLERANCE / 10, _MOST_CELLS)[0]
    parts = np.array_split(np.arange(cells), 1 + cells * len(bosons.energies) // 2**18)
    values = np.concatenate([graded.node_values(both, beta, cells, which) for which in parts])
    return np.ascontiguousarray(graded.coefficients(values).swapaxes(1, 2).reshape(cells, -1))


def _block_norms(space: LocalSpace, packed: Array) -> Array:
    """Return each block's largest sum over a row, which bounds the norm of a Hermitian one."""
    row_lengths = np.repeat(space.dims, space.dims)
    sums = np.add.reduceat(np.abs(packed), np.cumsum(row_lengths) - row_lengths, axis=-1)
    return np.maximum.reduceat(sums, np.cumsum(space.dims) - space.dims, axis=-1)


def size_for_propagator(propagator: Propagator, floor: graded.Functions) -> tuple[int, float]:
    """Return the cells that P needs, and its error then."""
    sectors, reduced = propagator.scales.sectors, propagator.reduced
    space = sectors.space

    def scales(tau: Array) -> Array:
        own = np.maximum.reduceat(np.abs(reduced(tau)), sectors.offsets, axis=1)
        return np.asarray(
            propagator.scales.with_noise(own.T).T[:, sectors.owners] + floor(tau)[:, None]
        )

    cell_bytes = graded.TERMS * space.packed_size * space.dtype.itemsize
    most = min(_MOST_CELLS, MOST_BYTES // cell_bytes)
    return graded.cells_needed(
        reduced, scales, reduced.beta, propagator.tolerance(_TOLERANCE), most
    )


def propagator_table(propagator: Panels, space: LocalSpace, cells: int) -> tuple[Array, Array]:
    """Return the coefficients, by block, then power, then entry; and each block's largest norm."""
    table = np.zeros((cells, graded.TERMS * space.packed_size + _OVERREAD), dtype=space.dtype)
    norms = np.empty((cells, len(space.dims)))
    block = np.repeat(np.arange(len(space.dims)), space.dims**2)
    within = np.arange(space.packed_size) - space.offsets[block]
    powers = np.arange(graded.TERMS)[:, None]
    places = graded.TERMS * space.offsets[block] + powers * space.dims[block] ** 2 + within
    for which in np.array_split(np.arange(cells), 1 + table.size // 2**21):
        values = graded.node_values(propagator, propagator.beta, cells, which)
        table[which[:, None, None], places] = graded.coefficients(values)
        norms[which] = 1.02 * _block_norms(space, values).max(axis=1)
    return table, norms
