"""The smallest blocks of a family of local operators, and the blocks that repeat.

Under a symmetry, an operator is the same small matrix for each state of a multiplet. In a fitting
basis it is ⊕_i A_i ⊗ 1: the *sector* i, such as all ²T₂ terms of d⁵, comes in several *copies*.
A d shell in a cubic field then needs a fifteenth of the entries.

No group has to be named. Two generic members of the family reveal that basis: the eigenvalues of
one find the copies, and the other links them (Murota et al., Japan J. Ind. Appl. Math. 27, 125).
"""

from collections.abc import Iterator

import numpy as np

from hpcbold._model.local_space import LocalSpace
from hpcbold._model.packed import blocks_by_size
from hpcbold._numerics.partition import join, labels_of
from hpcbold._numerics.sparse import matrix_of
from hpcbold._types import Array

#: Of generic operators of size 1, eigenvalues this close are equal, and a weaker link is none.
_DEGENERATE, _UNLINKED = 1e-11, 1e-8


class Sectors:
    """A *reduced* operator is packed sector after sector. Its entries are on the first axis.

    The states of the new basis are counted like `LocalSpace.ordered`, and each stays in its block.
    """

    def __init__(
        self,
        space: LocalSpace,
        vectors: Array | None,
        sector_of: Array,
        levels: Array,
        copies: Array,
    ) -> None:
        """`vectors` is the packed unitary, and `levels` each state's row within its sector."""
        self.space, self.vectors = space, vectors
        self.sector_of, self.levels = np.unique(sector_of, return_inverse=True)[1], levels
        self.dims = np.zeros(self.sector_of.max() + 1, int)
        np.maximum.at(self.dims, self.sector_of, levels + 1)
        self.multiplicities = np.bincount(self.sector_of) // self.dims
        self.offsets, self.size = np.cumsum(self.dims**2) - self.dims**2, int(self.dims @ self.dims)
        self.shapes = [entries for _, entries in blocks_by_size(self.dims)]
        self._blocks = [x for _, x in blocks_by_size(space.dims) if x.shape[1] > 1]
        #: The sector of each reduced entry, and where the diagonals of its row and column stand.
        self.owners = np.repeat(np.arange(len(self.dims)), self.dims**2)
        first, dim = self.offsets[self.owners], self.dims[self.owners]
        self.ends = first + np.array(np.divmod(np.arange(self.size) - first, dim)) * (dim + 1)
        self.diagonal = np.flatnonzero(self.ends[0] == self.ends[1])
        rows, columns = (space.firsts[space.block_of[x]] + space.position[x] for x in space.entries)
        kept = np.flatnonzero(copies[rows] == copies[columns])
        sector = self.sector_of[rows[kept]]
        at = self.offsets[sector] + levels[rows[kept]] * self.dims[sector] + levels[columns[kept]]
        self._spread = matrix_of(np.ones(len(at)), kept, at, (len(rows), self.size))
        self._mean = matrix_of(1 / self.multiplicities[sector], at, kept, (self.size, len(rows)))

    @classmethod
    def of_blocks(cls, space: LocalSpace) -> "Sectors":
        """Those that assume no symmetry."""
        blocks = space.block_of[space.ordered]
        return cls(space, None, blocks, space.position[space.ordered], blocks)

    @classmethod
    def revealed(cls, space: LocalSpace, one: Array, other: Array) -> "Sectors":
        """Return those of two generic Hermitian operators. `miss` tells whether they hold."""
        vectors, values = np.ones_like(one), np.zeros(len(space.ordered))
        for blocks, entries in blocks_by_size(space.dims):
            states = space.firsts[blocks, None] + np.arange(entries.shape[1])
            values[states], vectors[entries] = np.linalg.eigh(one[entries])
        eigenspaces = labels_of(values, _DEGENERATE)
        roots, levels, copies = eigenspaces.copy(), 0 * eigenspaces, np.arange(len(values))
        for block in np.flatnonzero(space.dims > 1).tolist():
            first, basis = space.firsts[block], space.block(vectors, block)
            links = basis.conj().T @ space.block(other, block) @ basis
            for members in _aligned(basis, links, eigenspaces[first : first + len(basis)]):
                states = first + members
                roots[states], copies[states] = eigenspaces[states[0, 0]], states[0]
                levels[states] = np.arange(len(states))[:, None]
        return cls(space, vectors if space.dims.max() > 1 else None, roots, levels, copies)

    def expanded(self, reduced: Array) -> Array:
        """Return the packed operators (packed size, times)."""
        return self._rotated(self._spread @ reduced, back=True)

    def reduced(self, packed: Array) -> Array:
        """Return the mean over the copies, which is the average over the symmetry group."""
        return np.asarray(self._mean @ self._rotated(packed, back=False))

    def miss(self, packed: Array) -> float:
        """Return how far, relatively, operators (packed size, any) lie outside of the family."""
        rest = packed - self.expanded(self.reduced(packed))
        return float(np.max(np.abs(rest).max(axis=0) / (np.abs(packed).max(axis=0) + 1e-300)))

    def trace(self, reduced: Array) -> Array:
        return np.asarray(self.multiplicities[self.owners[self.diagonal]] @ reduced[self.diagonal])

    @property
    def families(self) -> tuple[Array, Array]:
        """Label the blocks and the sectors, alike wherever a block holds a copy of a sector."""
        space, count = self.space, len(self.space.dims)
        labels = np.arange(count + len(self.dims))
        labels = join(labels, space.block_of[space.ordered], count + self.sector_of)
        return labels[:count], labels[count:]

    def _rotated(self, packed: Array, *, back: bool) -> Array:
        if self.vectors is None:
            return packed
        result = packed.astype(np.result_type(packed, self.vectors))
        for entries in self._blocks:
            left = self.vectors[entries] if back else self.vectors[entries].conj().swapaxes(1, 2)
            half = left @ packed[entries].reshape(*entries.shape[:2], -1)
            result[entries] = left.conj()[:, None] @ half.reshape(*entries.shape, -1)
        return result


def _aligned(basis: Array, links: Array, eigenspaces: Array) -> Iterator[Array]:
    """Turn each eigenspace of a block so that its strongest link is a multiple of 1.

    Yields the columns (levels, copies) of each sector.
    """
    members = eigenspaces == np.unique(eigenspaces)[:, None]
    sizes, columns = members.sum(axis=1), [np.flatnonzero(row) for row in members]
    strengths = np.sqrt(members @ np.abs(links) ** 2 @ members.T / sizes) * (
        sizes == sizes[:, None]
    )
    waiting = np.ones(len(sizes), bool)
    for root in (each for each in range(len(sizes)) if waiting[each]):
        turns, waiting[root] = {root: np.eye(sizes[root])}, False
        while (reach := strengths[list(turns)] * waiting).max() > _UNLINKED:
            row, new = np.unravel_index(reach.argmax(), reach.shape)
            old = list(turns)[row]
            left, _, right = np.linalg.svd(links[np.ix_(columns[new], columns[old])] @ turns[old])
            turns[int(new)], waiting[new] = left @ right, False
        for level, turn in turns.items():
            basis[:, columns[level]] = basis[:, columns[level]] @ turn
        yield np.array([columns[level] for level in sorted(turns)])
