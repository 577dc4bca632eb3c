"""The basis in which several Hermitian matrices are together as diagonal as they can be."""

from itertools import combinations

import numpy as np

from hpcbold._types import Array

#: Below this part of the matrices' size, an entry or a difference of two is rounding noise.
_NOISE = 1e-10
#: Matrices that commute take under ten sweeps. Others converge slowly, and need not be exact.
_MOST_SWEEPS = 40


def diagonalized(matrices: Array, basis: Array, labels: Array) -> tuple[Array, Array]:
    """Rotate the columns of `basis` that have equal labels, by Jacobi's method.

    Each rotation of a pair minimises the sum of the squares of their off-diagonal entries (Cardoso
    and Souloumiac, SIAM J. Matrix Anal. Appl. 17, 161 (1996)). Also return new labels, which are
    still equal where the matrices cannot tell two columns apart.
    """
    basis, noise = basis.astype(complex), _NOISE * np.abs(matrices).max(initial=0.0)
    pairs = [[a, b] for a, b in combinations(range(len(basis)), 2) if labels[a] == labels[b]]

    def spins(pair: list[int]) -> Array:
        """Return each 2 × 2 matrix as a vector: its parts along σ_z, σ_x and σ_y."""
        m = basis[:, pair].conj().T @ matrices @ basis[:, pair]
        return np.stack([(m[:, 0, 0] - m[:, 1, 1]).real / 2, m[:, 1, 0].real, m[:, 1, 0].imag], 1)

    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for pair in pairs:
            if np.abs((vectors := spins(pair))[:, 1:]).max(initial=0.0) > 1e-5 * noise:
                axis = np.linalg.eigh(vectors.T @ vectors)[1][:, -1]
                z, x, y = axis if axis[0] >= 0 else -axis
                cos = np.sqrt((1 + z) / 2)
                sin = (x + 1j * y) / (2 * cos)
                basis[:, pair] = basis[:, pair] @ np.array([[cos, -sin.conj()], [sin, cos]])
                largest = max(largest, abs(sin) * np.abs(vectors).max())
        if largest <= 1e-5 * noise:
            break
    rotated = basis.conj().T @ matrices @ basis
    is_alone = np.abs(rotated * (1 - np.eye(len(basis)))).max(axis=(0, 1), initial=0.0) <= noise
    refined = np.arange(len(basis))
    for a, b in pairs:
        if is_alone[a] and is_alone[b] and np.abs(spins([a, b])).max(initial=0.0) <= noise:
            refined[b] = refined[a]
    return basis, refined
