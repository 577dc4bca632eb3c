"""The eigenstates of H_loc, numbered block after block and within each by energy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcbold._model.fock import Entries
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.packed import blocks_by_size
from hpcbold._numerics.sparse import Matrix, entries_of, matrix_of
from hpcbold._types import Array

#: A smaller matrix element is rounding noise where a symmetry forbids the transition. Left in, it
#: would lead to states that a cold impurity prefers by more than this factor.
_FORBIDDEN = 1e-12


@dataclass(frozen=True, eq=False)
class Eigenstates:
    space: LocalSpace
    energies: Array
    vectors: Array  # packed; the columns of each block are its eigenstates

    @classmethod
    def of(cls, space: LocalSpace) -> "Eigenstates":
        energies, vectors = np.empty(len(space.block_of)), np.empty_like(space.hamiltonian)
        for blocks, entries in blocks_by_size(space.dims):
            numbers = space.firsts[blocks, None] + np.arange(entries.shape[1])
            energies[numbers], vectors[entries] = np.linalg.eigh(space.hamiltonian[entries])
        return cls(space, energies, vectors)

    @cached_property
    def block_of(self) -> Array:
        return np.repeat(np.arange(len(self.space.dims)), self.space.dims)

    @cached_property
    def amplitudes(self) -> Matrix:
        """⟨occupation state|eigenstate⟩."""
        space, (rows, columns) = self.space, self.space.entries
        numbers = space.firsts[space.block_of[columns]] + space.position[columns]
        return matrix_of(self.vectors, rows, numbers, (len(self.energies), len(self.energies)))

    @cached_property
    def creators(self) -> list[Entries]:
        """⟨n|c†_a|m⟩ of each flavor."""
        found, adjoint = [], self.amplitudes.conj().T
        for flavor in range(self.space.n_flavors):
            entries = entries_of(adjoint @ (self.space.sparse_creator(flavor) @ self.amplitudes))
            kept = np.abs(entries[2]) > _FORBIDDEN
            found.append(Entries(*(each[kept] for each in entries)))
        return found
