"""Which sites are the same but for a rotation of their flavors.

A site is known by its *samples*: Hermitian matrices that every symmetry of the crystal carries
from one site to the other, such as its levels and the parts of Δ at a few complex energies. A
*frame* is a unitary W with Y = W X W†, for each sample X of one site and Y of the other.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from hpcbold._types import Array

_FLIP = np.array([[0.0, 1.0], [1.0, 0.0]])


def find_frame(first: Array, other: Array, tolerance: float) -> tuple[Array, float]:
    """Return the frame that takes the samples (n, F, F) of one site to another's, and its misfit.

    Where nothing mixes the spins it keeps them or flips them, and turns both alike. Of several
    that fit within the tolerance, it is the one that turns the orbitals least.
    """
    best, least = np.eye(first.shape[-1]), np.inf
    for frame in _candidates(first, other, tolerance):
        misfit = float(np.abs(frame @ first @ frame.conj().T - other).max())
        if misfit < least:
            best, least = frame, misfit
        if least <= tolerance:
            break
    return best, least


def _candidates(first: Array, other: Array, tolerance: float) -> Iterator[Array]:
    if max(np.abs(each[:, ::2, 1::2]).max() for each in (first, other)) > tolerance:
        yield from _solutions(first, other, tolerance)
        return
    before = np.concatenate([first[:, ::2, ::2], first[:, 1::2, 1::2]])
    up, down = other[:, ::2, ::2], other[:, 1::2, 1::2]
    for of_spins, after in ((np.eye(2), [up, down]), (_FLIP, [down, up])):
        for frame in _solutions(before, np.concatenate(after), tolerance):
            yield np.kron(frame, of_spins)


def _solutions(first: Array, other: Array, tolerance: float) -> Iterator[Array]:
    """Yield unitary matrices near the solutions of the linear equations Y W = W X."""
    size = first.shape[-1]
    one = np.eye(size)
    if max(np.abs(first.imag).max(), np.abs(other.imag).max()) <= tolerance:
        first, other = first.real, other.real
    equations = [np.kron(y, one) - np.kron(one, x.T) for x, y in zip(first, other, strict=True)]
    _, misfits, rows = np.linalg.svd(np.vstack(equations), full_matrices=False)
    # Each orbital that no sample ties to the others adds a solution, and so does each degeneracy.
    found = np.sum(misfits <= tolerance * np.sqrt(len(first)))
    generic = np.sin(np.arange(1, size**2 + 1) ** 2).reshape(size, size)  # no symmetry is like it
    for count in sorted(range(1, size**2 + 1), key=lambda count: count != found):
        space = rows[-count:].conj()
        weights = np.sum(np.abs(space) ** 2, axis=0).reshape(size, size)
        exchange = one[linear_sum_assignment(weights, maximize=True)[1]]
        for guess in (one, exchange, generic):
            left, _, right = np.linalg.svd((space.conj() @ guess.ravel() @ space).reshape(size, -1))
            frame = left @ right
            if np.allclose(frame, frame.round(), rtol=0, atol=0.1):
                yield np.asarray(frame.round() + 0.0)
            yield frame
