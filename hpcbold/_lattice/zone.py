"""Sums over the Brillouin zone of G(k) = [A − H(k)]⁻¹, for matrices A over the cell's flavors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcbold._lattice.hamiltonian import Hamiltonian
from hpcbold._numerics.share import ALONE, Share
from hpcbold._types import Array

#: The entries that are worked on at once, which stay in a core's cache.
_BATCH = 1 << 14
#: Up to this size, inverting all points at once by whole rows beats LAPACK's call for each.
_SMALL = 10


class _Piece(NamedTuple):
    """Some points of one spin, or of both where these mix."""

    matrices: Array  # H(k): (rows, rows, points)
    weights: Array
    flavors: list[slice]  # to which the rows belong; several if these are alike
    #: The sum counts as it is (False), transposed and with a transposed A (True), or both ways.
    transposed: tuple[bool, ...]


class Levels(NamedTuple):
    """The states without interaction."""

    energies: Array  # (states,)
    weights: Array  # (states, flavors): of the point, times the state's share in each flavor


class Zone:
    """One process's points of a mesh. Each sum is over all processes, which must call together."""

    def __init__(self, hamiltonian: Hamiltonian, mesh: Array, share: Share = ALONE) -> None:
        matrices, self._weights = hamiltonian.on_mesh(mesh, share)
        self._matrices = np.ascontiguousarray(np.moveaxis(matrices, 1, -1))
        self._is_spinor, self._is_halved = hamiltonian.is_spinor, hamiltonian.is_real
        self._total, self._is_first = share.total, share.rank == 0
        self.flavors = 2 * hamiltonian.orbitals

    def agreed(self, *values: float) -> list[float]:
        """Return the first process's values, which others may have rounded differently."""
        return list(map(float, self._total(np.array(values) * self._is_first)))

    def mean(self) -> Array:
        """Return the mean of H(k), which is H(R = 0) unless the mesh is coarser than its range."""
        found = np.zeros((self.flavors, self.flavors), complex)
        for piece in self._pieces(found):
            _add(found, piece, piece.matrices @ piece.weights)
        return self._total(found)

    def levels(self, local: Array) -> Levels:
        """Diagonalize H(k) + local at this process's points."""
        energies, weights = [], []
        for piece in self._pieces(local):
            values, vectors = np.linalg.eigh(
                np.moveaxis(piece.matrices, -1, 0) + _own(local, piece)
            )
            shares = np.zeros((*values.shape, self.flavors))
            for flavors in piece.flavors:
                shares[..., flavors] = np.abs(vectors.swapaxes(1, 2)) ** 2
            shares *= len(piece.transposed) * piece.weights[:, None, None]
            energies.append(values.ravel())
            weights.append(shares.reshape(-1, self.flavors))
        return Levels(np.concatenate(energies), np.concatenate(weights))

    def green(self, inverse: Array) -> tuple[Array, Array]:
        """Return the means of G(k) and of G(k)² = −∂G(k)/∂μ, for each A in `inverse` (n, F, F)."""
        found = np.zeros((2, *inverse.shape), complex)
        for piece in self._pieces(inverse):
            for index, own in enumerate(_own(inverse, piece)):
                green = inverted(own[..., None] - piece.matrices)
                weighted = green * piece.weights
                square = sum(weighted[:, b] @ green[b].T for b in range(len(green)))
                _add(found[:, index], piece, np.stack([weighted.sum(axis=-1), square]))
        first, second = self._total(found)
        return first, second

    def response(self, inverse: Array, changes: Array, chosen: Array) -> Array:
        """Return the mean of G(k) δ G(k) among the `chosen` flavors.

        That is how G_loc follows small `changes` δ (rows, n, F, F) of Σ, which have no others.
        """
        found, is_chosen = np.zeros(changes.shape, complex), np.isin(range(self.flavors), chosen)
        for piece in self._pieces(inverse, changes):
            rows = np.flatnonzero(is_chosen[piece.flavors[0]])
            block, size = (..., rows[:, None], rows), len(rows) ** 2
            deltas = _own(changes, piece)
            part = np.zeros(deltas.shape, complex)
            for index, own in enumerate(_own(inverse, piece)):
                green = inverted(own[..., None] - piece.matrices)[rows[:, None], rows]
                flat = green.reshape(size, -1)
                pairs = ((flat * piece.weights) @ flat.T).reshape((len(rows),) * 4)
                part[:, index][block] = np.tensordot(
                    deltas[:, index][block], pairs, ((1, 2), (1, 2))
                )
            _add(found, piece, part)
        return self._total(found)

    def _pieces(self, *local: Array) -> Iterator[_Piece]:
        """Cut the work as far as the symmetries of H and of these matrices allow."""
        mixes = self._is_spinor or any(x[..., ::2, 1::2].any() for x in local)
        alike = len(self._matrices) == 1 and all(
            _same(x[..., ::2, ::2], x[..., 1::2, 1::2]) for x in local
        )
        spins = [slice(0, None, 2), slice(1, None, 2)]
        blocks = [[slice(None)]] if mixes else [spins] if alike else [spins[:1], spins[1:]]
        ways: list[tuple[bool, ...]] = [(False,)]
        if self._is_halved:  # G(−k) with A is the transpose of G(k) with Aᵀ
            is_symmetric = all(_same(x, x.swapaxes(-1, -2)) for x in local)
            ways = [(False, True)] if is_symmetric else [(False,), (True,)]
        step = max(_BATCH // self._matrices.shape[1] ** 2, 64)
        for start in range(0, len(self._weights), step):
            sets = self._matrices[..., start : start + step]
            weights = self._weights[start : start + step] / (1 + self._is_halved)
            if mixes and not self._is_spinor:
                sets = np.moveaxis(over_flavors(np.moveaxis(sets, -1, 1)), 0, -1)[None]
            for spin, flavors in enumerate(blocks):
                for way in ways:
                    yield _Piece(sets[spin % len(sets)], weights, flavors, way)


def over_flavors(sets: Array) -> Array:
    """Return matrices (sets, ..., orbitals, orbitals) of both spins or of each, as one."""
    found = np.zeros((*sets.shape[1:-2], *[2 * sets.shape[-1]] * 2), sets.dtype)
    found[..., ::2, ::2], found[..., 1::2, 1::2] = sets[0], sets[-1]
    return found


def inverted(matrices: Array) -> Array:
    """Invert matrices (rows, rows, points), whose array is used up.

    Gauss–Jordan elimination needs no pivoting here: off the real axis every leading block of
    ω − H − Σ has a definite anti-Hermitian part, and so no pivot is smaller than Im ω.
    """
    if len(matrices) > _SMALL:
        return np.moveaxis(np.linalg.inv(np.moveaxis(matrices, -1, 0)), 0, -1)
    for pivot, row in enumerate(matrices):
        reciprocal = 1 / row[pivot]
        row[pivot] = 1
        row *= reciprocal
        for other in (*matrices[:pivot], *matrices[pivot + 1 :]):
            change = other[pivot] * row
            other[pivot] = 0
            other -= change
    return matrices


def _own(local: Array, piece: _Piece) -> Array:
    block = local[..., piece.flavors[0], piece.flavors[0]]
    return block.swapaxes(-1, -2) if piece.transposed[0] else block


def _add(total: Array, piece: _Piece, part: Array) -> None:
    part = sum(part.swapaxes(-1, -2) if way else part for way in piece.transposed)  # type: ignore[assignment]
    for flavors in piece.flavors:
        total[..., flavors, flavors] += part


def _same(one: Array, other: Array) -> bool:
    """Whether they differ by no more than the rounding of a rotation."""
    return bool(np.abs(one - other).max(initial=0.0) <= 1e-13 * np.abs(one).max(initial=0.0))
