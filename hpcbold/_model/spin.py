"""Rotations of the total spin, where they leave the whole model as it is.

Every state of a multiplet then gives the same sum of diagrams. So a trace needs only those with
S_z = ±S, whose blocks are the smallest: one state in place of 28 for a half-filled d shell.
"""

from functools import cached_property

import numpy as np

from hpcbold._model.local_space import LocalSpace
from hpcbold._model.packed import blocks_by_size
from hpcbold._model.problem import Problem
from hpcbold._numerics.sparse import Matrix, matrix_of
from hpcbold._types import Array

#: A term that breaks the symmetry by less, relatively, is rounding noise.
_ROUNDING = 1e-12
#: The bits of the flavors with spin up.
_UP = 0x5555


class TotalSpin:
    """Acts on packed operators whose entries have these rows and columns."""

    def __init__(self, rows: Array, columns: Array) -> None:
        self._rows, self._columns = rows, columns
        self._states = int(rows.max()) + 1
        self._orbitals = self._states.bit_length() // 2
        self._keys = rows * self._states + columns
        self._order = np.argsort(self._keys)

    @cached_property
    def twice_z(self) -> Array:
        """2 S_z of each entry's row."""
        up, down = (np.bitwise_count(x & _UP).astype(int) for x in (self._rows, self._rows >> 1))
        return np.asarray(up - down)

    def flipped(self, *steps: tuple[int, int]) -> Matrix | None:
        """Return the map that applies S⁺ (0) or S⁻ (1) to the rows (0) or columns (1), in turn.

        It is None if the result has entries that a packed operator lacks.
        """
        old, ends = np.arange(len(self._rows)), np.stack([self._rows, self._columns])
        for side, lowers in steps:
            shifts = 2 * np.arange(self._orbitals)[:, None]
            orbital, kept = np.nonzero(ends[side] >> shifts & 3 == 2 - lowers)
            old, ends = old[kept], ends[:, kept]
            ends[side] ^= 3 << 2 * orbital  # the two flavors are neighbours, so there is no sign
        keys = ends[0] * self._states + ends[1]
        new = self._order[np.searchsorted(self._keys, keys, sorter=self._order) % len(self._order)]
        if np.any(self._keys[new] != keys):
            return None
        return matrix_of(np.ones(len(old)), new, old, (len(self._rows), len(self._rows)))

    @cached_property
    def casimir(self) -> Matrix | None:
        """A ↦ Σ_α [S_α, [S_α, A]], which is k (k + 1) on the part of A with the spin k."""
        maps = [self.flipped((side, 0), (side, 1)) for side in (0, 1)]
        maps += [self.flipped((0, lowers), (1, lowers)) for lowers in (0, 1)]
        found = [each for each in maps if each is not None]
        if len(found) < len(maps):
            return None
        places = np.arange(len(self._rows))
        of_z = matrix_of(self.twice_z.astype(float), places, places, (len(places), len(places)))
        return found[0] + found[1] + of_z - found[2] - found[3]

    def averaged(self, packed: Array) -> Array:
        """Return operators (samples, entries), averaged over all rotations of the spin."""
        assert self.casimir is not None
        columns = packed.T
        for spin in range(1, self._orbitals + 1):
            columns = columns - self.casimir @ columns / (spin * (spin + 1))
        return np.asarray(columns.T)


def highest_weights(problem: Problem, space: LocalSpace) -> Array | None:
    """Return the packed W for which Tr W A = Tr A if A is invariant, or None without the symmetry.

    W is 1 on singlets, S + ½ on the other states with S_z = ±S, and 0 elsewhere.
    """
    spin, residues = TotalSpin(*space.entries), problem.hybridization.residues
    alike = np.kron(residues[:, ::2, ::2], np.eye(2))
    sizes = np.abs(residues).max(axis=(1, 2), keepdims=True, initial=0.0)
    if space.dims.max() == 1 or np.any(np.abs(residues - alike) > _ROUNDING * sizes):
        return None
    if problem.levels > 1:  # `TotalSpin` reads every bit of a state as a flavor
        return None
    rows, columns = space.entries
    if np.any(spin.twice_z != spin.twice_z[space.packed_index(columns, rows)]):
        return None
    hamiltonian, square = space.hamiltonian, spin.flipped((0, 0), (0, 1))
    if spin.casimir is None or square is None:
        return None
    if np.abs(spin.casimir @ hamiltonian).max() > _ROUNDING * np.abs(hamiltonian).max():
        return None
    identity = (rows == columns).astype(float)
    # S⁻S⁺ vanishes where S_z = S, and S⁺S⁻ where S_z = −S. Elsewhere both are at least 1.
    ladder, weights = square @ identity + np.minimum(spin.twice_z, 0) * identity, 0 * identity
    for _, entries in blocks_by_size(space.dims):
        values, vectors = np.linalg.eigh(ladder[entries])
        weights[entries] = (vectors * (values < 0.5)[:, None]) @ vectors.swapaxes(1, 2)
    return np.asarray(weights * np.where(spin.twice_z, (np.abs(spin.twice_z) + 1) / 2, 1))


def block_weights(space: LocalSpace, packed: Array, outer: Array) -> Array:
    """Return Tr W P over each block. An empty W is 1."""
    if not len(outer):
        return space.block_traces(packed)
    return np.add.reduceat((outer * packed).real, space.offsets[:-1])
