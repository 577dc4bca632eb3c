"""The impurity's Fock space, cut into the blocks in which every propagator is diagonal."""

from functools import cached_property

import numpy as np

from hpcbold._model.fock import (
    ANNIHILATE,
    COMMUTATOR,
    CREATE,
    Entries,
    apply_product,
    operator_entries,
)
from hpcbold._model.problem import Problem
from hpcbold._numerics.partition import join, join_where_equal, members
from hpcbold._numerics.sparse import Matrix, matrix_of
from hpcbold._types import Array


class LocalSpace:
    """Blocks of occupation states, and the local operators between them.

    Flavors fall into `groups`, outside of which G_ab and Δ_ab vanish. All c_a of a group map a
    block into the same single block, and so do all c†_a. A block-diagonal operator is *packed*
    as a vector: block after block, each by rows, block B starting at `offsets[B]`.

    What bosons add to H_loc counts as part of H_int. The level of a mode that is not integrated out
    stands in the bits of a state above those of the flavors.
    """

    def __init__(self, problem: Problem) -> None:
        self.n_flavors = problem.n_flavors
        self.dtype = problem.dtype
        self._one_body = _on_levels(operator_entries(problem.one_body), problem)
        self._interaction = _on_levels(operator_entries(problem.interaction), problem)
        everything = np.arange(problem.levels << self.n_flavors)
        if problem.bosons:
            terms = self._interaction, problem.bosons.local_entries(self.n_flavors)
            self._interaction = _added(terms, len(everything))
        self._creators = [apply_product([(CREATE, a)], everything) for a in range(self.n_flavors)]
        self.block_of, self.group_of = self._partition(problem.hybridization.pattern)
        self.groups = members(self.group_of)
        self.dims = np.bincount(self.block_of)
        self.offsets = np.concatenate([[0], np.cumsum(self.dims**2)])
        #: The states block after block, and where each block begins among them.
        self.ordered = np.argsort(self.block_of, kind="stable")
        self.firsts = np.cumsum(self.dims) - self.dims
        self.position = np.zeros_like(everything)
        self.position[self.ordered] = everything - np.repeat(self.firsts, self.dims)
        #: targets[kind, flavor, block] is the block that the operator leads to, or −1.
        self.targets = np.full((2, self.n_flavors, len(self.dims)), -1)
        for flavor, (rows, columns, _) in enumerate(self._creators):
            self.targets[CREATE, flavor, self.block_of[columns]] = self.block_of[rows]
            self.targets[ANNIHILATE, flavor, self.block_of[rows]] = self.block_of[columns]

    @property
    def packed_size(self) -> int:
        return int(self.offsets[-1])

    @cached_property
    def states(self) -> list[Array]:
        """Those of each block."""
        return np.split(self.ordered, self.firsts[1:])

    @cached_property
    def interaction(self) -> Array:
        """H_int, packed."""
        return self.pack(self._interaction)

    @cached_property
    def hamiltonian(self) -> Array:
        """H_loc, packed."""
        return self.pack(self._one_body) + self.interaction

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """The states of the row and of the column of each packed entry."""
        block = np.repeat(np.arange(len(self.dims)), self.dims**2)
        places = np.divmod(np.arange(self.packed_size) - self.offsets[block], self.dims[block])
        rows, columns = (self.ordered[self.firsts[block] + place] for place in places)
        return rows, columns

    @cached_property
    def operators(self) -> dict[tuple[int, int, int], Array]:
        """The matrix of every c, c† and q that does not vanish, by kind, flavor and block."""
        matrices = {}
        for flavor, block in np.argwhere(self.targets[ANNIHILATE] >= 0).tolist():
            target = int(self.targets[ANNIHILATE, flavor, block])
            matrix = matrices[ANNIHILATE, flavor, block] = self.operator(ANNIHILATE, flavor, block)
            matrices[CREATE, flavor, target] = matrix.T
            before, after = (self.block(self.interaction, each) for each in (block, target))
            matrices[COMMUTATOR, flavor, block] = matrix @ before - after @ matrix
        return matrices

    def sparse_creator(self, flavor: int) -> Matrix:
        """Return c† over all occupation states."""
        return self._over_all_states(self._creators[flavor])

    @cached_property
    def sparse_commutators(self) -> list[Matrix]:
        """q = [c, H_int] of each flavor, over all occupation states."""
        interaction = self._over_all_states(self._interaction)
        lowering = (self.sparse_creator(flavor).T for flavor in range(self.n_flavors))
        return [c @ interaction - interaction @ c for c in lowering]

    def _over_all_states(self, entries: Entries) -> Matrix:
        count = len(self.block_of)
        return matrix_of(entries.values, entries.rows, entries.columns, (count, count))

    def pack(self, entries: Entries) -> Array:
        """Return the block-diagonal part of an operator, packed."""
        inside = self.block_of[entries.rows] == self.block_of[entries.columns]
        packed = np.zeros(self.packed_size, dtype=self.dtype)
        index = self.packed_index(entries.rows[inside], entries.columns[inside])
        packed[index] = entries.values[inside]
        return packed

    def packed_index(self, rows: Array, columns: Array) -> Array:
        """Return where the entries between states of one block stand in a packed operator."""
        blocks = self.block_of[rows]
        within = self.position[rows] * self.dims[blocks] + self.position[columns]
        return self.offsets[blocks] + within

    def block(self, packed: Array, block: int) -> Array:
        """Return one block of packed operators (..., packed_size), with shape (..., d, d)."""
        dim = self.dims[block]
        entries = packed[..., self.offsets[block] : self.offsets[block + 1]]
        return entries.reshape(*packed.shape[:-1], dim, dim)

    def block_traces(self, packed: Array) -> Array:
        """Return the trace over each block of a packed Hermitian operator."""
        states = np.arange(len(self.block_of))
        return np.bincount(self.block_of, packed[self.packed_index(states, states)].real)

    def operator(self, kind: int, flavor: int, block: int) -> Array:
        """Return the real matrix of c or c† from `block` to its target, which must exist."""
        rows, columns, signs = apply_product([(kind, flavor)], self.states[block])
        matrix = np.zeros((self.dims[self.targets[kind, flavor, block]], self.dims[block]))
        matrix[self.position[rows], self.position[columns]] = signs
        return matrix

    def _partition(self, pattern: Array) -> tuple[Array, Array]:
        """Label states by block and flavors by group, merging until both are consistent."""
        blocks = np.arange(2 * len(self._creators[0].rows))
        for term in (self._one_body, self._interaction):
            blocks = join(blocks, term.rows, term.columns)
        groups = join(np.arange(self.n_flavors), *np.nonzero(pattern))
        while True:
            counts = (blocks.max(), groups.max())
            for group in np.unique(groups):
                creators = [self._creators[a] for a in np.flatnonzero(groups == group)]
                fuller = np.concatenate([c.rows for c in creators])
                emptier = np.concatenate([c.columns for c in creators])
                blocks = join_where_equal(blocks, fuller, blocks[emptier])
                blocks = join_where_equal(blocks, emptier, blocks[fuller])
            links = [blocks[c.rows] * len(blocks) + blocks[c.columns] for c in self._creators]
            flavors = np.repeat(np.arange(self.n_flavors), len(links[0]))
            groups = join_where_equal(groups, flavors, np.concatenate(links))
            if counts == (blocks.max(), groups.max()):
                return blocks, groups


def _on_levels(entries: Entries, problem: Problem) -> Entries:
    """Repeat an operator of the electrons on each level of the boson."""
    firsts = np.arange(problem.levels)[:, None] << problem.n_flavors
    rows, columns = ((firsts + states).ravel() for states in entries[:2])
    return Entries(rows, columns, np.tile(entries.values, problem.levels))


def _added(terms: tuple[Entries, ...], states: int) -> Entries:
    rows, columns, values = map(np.concatenate, zip(*terms, strict=True))
    keys, places = np.unique(rows * states + columns, return_inverse=True)
    sums = np.zeros(len(keys), values.dtype)
    np.add.at(sums, places, values)
    return Entries(keys // states, keys % states, sums)
