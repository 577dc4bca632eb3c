"""The space of local operators |n⟩⟨m|, on which Π, K and the vertices act.

Π keeps the *charge* n − m, up to the changes of occupation that H_loc or a line can make, and so
has blocks. Block 0 holds the density matrix. Taking the adjoint, and flipping all spins where the
model allows it, maps blocks onto each other, and only one of each such set is *kept*.

A *label* 2a stands for c†_a, and 2a + 1 for c_a. A line has the label of its earlier end.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcbold._methods.real_time.dot import Dot
from hpcbold._methods.real_time.kernels.diagrams import Space
from hpcbold._model.fock import ANNIHILATE, CREATE, apply_product, operator_entries
from hpcbold._types import Array


class Symmetry(NamedTuple):
    """Takes the operator x to signs[x] × images[x], and a label to label ^ `relabel`."""

    images: Array
    signs: Array
    relabel: int

    @property
    def conjugates(self) -> bool:
        return bool(self.relabel & 1)


class Liouville:
    """The operator |n⟩⟨m| has the number n 2^F + m. Matrices are packed block by block."""

    def __init__(self, dot: Dot) -> None:
        flavors = self.n_flavors = dot.n_flavors
        size = 1 << flavors
        self.hamiltonian = np.zeros((size, size), complex)
        for terms in (dot.one_body, dot.interaction):
            rows, columns, values = operator_entries(terms)
            self.hamiltonian[rows, columns] += values
        self.occupations = (np.arange(size)[:, None] >> np.arange(flavors)) & 1
        self.kets, self.bras = np.divmod(np.arange(size**2), size)
        coupled = np.any([lead.pattern for lead in dot.leads], axis=0) | np.eye(flavors, dtype=bool)
        self._find_blocks(coupled)
        self._find_vertices()
        #: The terms of B: the label of the line, and that of the operator.
        self.channels = np.array(
            [
                (x, 2 * b + x % 2)
                for x in range(2 * flavors)
                for b in np.flatnonzero(coupled[x // 2])
            ]
        )
        self.symmetries = self._find_symmetries(dot)
        self._choose_kept()

    def _find_blocks(self, coupled: Array) -> None:
        unit, n = np.eye(self.n_flavors, dtype=int), self.occupations
        moves = [n[i] - n[j] for i, j in np.argwhere(self.hamiltonian)]
        moves += [unit[a] - unit[b] for a, b in np.argwhere(coupled)]
        self._moves = _echelon(np.unique(moves, axis=0))
        charges = self._reduced(n[self.kets] - n[self.bras])
        distinct = sorted(set(map(tuple, charges.tolist())), key=lambda q: (any(q), q))
        self._numbers = {charge: index for index, charge in enumerate(distinct)}
        self.charges, self.block = np.array(distinct), self.blocks_of(charges)
        self.states = [np.flatnonzero(self.block == b) for b in range(len(distinct))]
        self.dims = np.bincount(self.block)
        self.place = np.zeros_like(self.block)
        for states in self.states:
            self.place[states] = np.arange(len(states))
        #: What the operator of each label adds to the charge.
        self.shifts = np.kron(unit, [[1], [-1]])

    def _reduced(self, charges: Array) -> Array:
        for move in self._moves:
            pivot = np.flatnonzero(move)[0]
            charges = charges - (charges[:, pivot] // move[pivot])[:, None] * move
        return charges

    def blocks_of(self, charges: Array) -> Array:
        """Return the block of each charge, or −1 where no operator has it."""
        return np.array([self._numbers.get(tuple(q), -1) for q in self._reduced(charges).tolist()])

    def behind(self, block: int) -> Array:
        """Return the block into which each label takes this one, or −1."""
        return self.blocks_of(self.charges[block] + self.shifts)

    def _find_vertices(self) -> None:
        """Tabulate L_c X = c X and R_c X = p X c, where p is the parity of X."""
        size, labels = len(self.hamiltonian), 2 * self.n_flavors
        self.images = np.zeros((labels, size**2, 2), int)
        self.signs = np.zeros((labels, size**2, 2))
        parity = 1 - 2 * (np.bitwise_count(self.kets ^ self.bras).astype(int) % 2)
        moved, sign = np.zeros((labels, size), int), np.zeros((labels, size))
        for label in range(labels):
            factor = (ANNIHILATE if label % 2 else CREATE, label // 2)
            rows, columns, values = apply_product([factor], np.arange(size))
            moved[label, columns], sign[label, columns] = rows, values
        for label in range(labels):
            self.images[label, :, 0] = moved[label, self.kets] * size + self.bras
            self.images[label, :, 1] = self.kets * size + moved[label ^ 1, self.bras]
            self.signs[label, :, 0] = sign[label, self.kets]
            self.signs[label, :, 1] = parity * sign[label ^ 1, self.bras]

    def _find_symmetries(self, dot: Dot) -> list[Symmetry]:
        size, swap = len(self.hamiltonian), np.arange(self.n_flavors) ^ 1
        flipped = self.occupations[:, swap] @ (1 << np.arange(self.n_flavors))
        sign = (-1.0) ** np.sum(self.occupations[:, ::2] * self.occupations[:, 1::2], axis=1)
        pairs = [(self.hamiltonian, np.outer(sign, sign) * self.hamiltonian[flipped][:, flipped])]
        for lead in dot.leads:
            other = lead.weights[:, swap]
            pairs.append((lead.weights, other if lead.is_band else other[:, :, swap]))
        maps = [(np.arange(size), np.ones(size), 0)]
        if all(np.abs(a - b).max() <= 1e-13 * np.abs(a).max() for a, b in pairs):
            maps.append((flipped, sign, 2))
        return [
            Symmetry(to[kets] * size + to[bras], signs[kets] * signs[bras], relabel + adjoint)
            for to, signs, relabel in maps
            for adjoint, (kets, bras) in enumerate([(self.kets, self.bras), (self.bras, self.kets)])
        ]

    def image_of(self, block: int, symmetry: Symmetry) -> int:
        return int(self.block[symmetry.images[self.states[block][0]]])

    def _choose_kept(self) -> None:
        """Order the kept blocks: that of ρ, those one operator away from it, and the rest."""
        blocks = range(len(self.dims))
        kept = [b for b in blocks if all(self.image_of(b, g) <= b for g in self.symmetries)]
        near = set(self.behind(0).tolist())
        self.parts = {
            "even": [0],
            "odd": [b for b in kept if b in near],
            "rest": [b for b in kept if b and b not in near],
        }
        self.kept = [b for part in self.parts.values() for b in part]
        ends = np.cumsum(self.dims[self.kept] ** 2).tolist()
        self.span = dict(zip(self.kept, map(slice, [0, *ends], ends), strict=False))
        self.entries: int = ends[-1]
        self.first_entry = np.cumsum(self.dims**2) - self.dims**2

    def span_of(self, part: str) -> slice:
        """Return where the blocks of a part lie among the kept entries."""
        return slice(self.span[self.parts[part][0]].start, self.span[self.parts[part][-1]].stop)

    def moved(self, block: int, symmetry: Symmetry) -> tuple[Array, Array]:
        """Return where in its image each entry of a block's matrix goes, and with what sign."""
        states = self.states[block]
        places, signs = self.place[symmetry.images[states]], symmetry.signs[states]
        return (places[:, None] * len(states) + places).ravel(), np.outer(signs, signs).ravel()

    @cached_property
    def unfolding(self) -> tuple[Array, Array, Array]:
        """For each entry of all blocks: the kept one, and the signs of its two parts."""
        total = int(np.sum(self.dims**2))
        source, real, imaginary = np.zeros(total, int), np.zeros(total, int), np.zeros(total, int)
        for block in self.kept:
            for symmetry in reversed(self.symmetries):  # the identity has the last word
                places, signs = self.moved(block, symmetry)
                at = self.first_entry[self.image_of(block, symmetry)] + places
                source[at] = self.span[block].start + np.arange(len(places))
                real[at], imaginary[at] = signs, -signs if symmetry.conjugates else signs
        return source, real, imaginary

    def unfolded(self, kept: Array, block: int | None = None) -> Array:
        """Return the packed entries of one block, or of all, from the kept ones (…, entries)."""
        first = 0 if block is None else self.first_entry[block]
        which = slice(first, None if block is None else first + self.dims[block] ** 2)
        source, real, imaginary = (one[which] for one in self.unfolding)
        values = kept[..., source]
        return real * values.real + 1j * imaginary * values.imag

    def commutator(self, block: int) -> Array:
        """Return the matrix of X → [H_loc, X]."""
        kets, bras, h = (
            self.kets[self.states[block]],
            self.bras[self.states[block]],
            self.hamiltonian,
        )
        left = h[kets][:, kets] * (bras[:, None] == bras)
        return left - h[bras][:, bras].T * (kets[:, None] == kets)

    def evolution(self, block: int, time: float) -> Array:
        """Return the matrix of X → exp(−iHt) X exp(iHt)."""
        energies, vectors = np.linalg.eigh(self.commutator(block))
        return (vectors * np.exp(-1j * energies * time)) @ vectors.conj().T

    def vertex(self, label: int, block: int, side: int) -> Array:
        """Return the matrix of L (side 0) or R (side 1) on a block."""
        states = self.states[block]
        signs, matrix = self.signs[label, states, side], np.zeros((self.dims.max(), len(states)))
        matrix[self.place[self.images[label, states, side]], np.arange(len(states))] = signs
        return matrix[: self.dims[self.behind(block)[label]]]

    def trace(self, block: int) -> Array:
        """Return the row vector that takes the trace."""
        return 1.0 * (self.kets == self.bras)[self.states[block]]

    @cached_property
    def densities(self) -> Array:
        """The row vectors (flavors, states) that give ⟨n_a⟩ of a density matrix."""
        return self.occupations[self.kets[self.states[0]]].T * self.trace(0)

    @cached_property
    def transitions(self) -> Array:
        """The energies at which the isolated impurity takes up a particle."""
        blocks = set(self.behind(0)[::2].tolist())
        return np.concatenate([np.linalg.eigvalsh(self.commutator(b)) for b in sorted(blocks)])

    @cached_property
    def for_kernel(self) -> Space:
        order = np.concatenate(self.states)
        return Space(
            self.dims,
            np.cumsum(self.dims) - self.dims,
            self.first_entry,
            np.ascontiguousarray((self.place[self.images] * (self.signs != 0))[:, order]),
            np.ascontiguousarray(self.signs[:, order], np.float32),
            np.searchsorted(self.channels[:, 0], np.arange(2 * self.n_flavors + 1)),
            self.channels[:, 1].copy(),
        )

    @cached_property
    def first_order(self) -> Array:
        """The terms of K = −Σ A Π B for the kept blocks, as `kernels/volterra.py` reads them."""
        source, real, imaginary = self.unfolding
        terms = []
        for block in self.kept:
            states, inners = self.states[block], self.behind(block)
            for channel, (label, operator) in enumerate(self.channels):
                if (inner := inners[label]) < 0:
                    continue
                within = self.states[inner]
                x, later = np.nonzero(self.signs[label ^ 1, within])
                j, earlier = np.nonzero(self.signs[operator, states])
                a, b = (label ^ 1, within[x], later), (operator, states[j], earlier)
                i, y = self.place[self.images[a]], self.place[self.images[b]]
                read = self.first_entry[inner] + x[:, None] * len(within) + y
                sign = -np.outer(self.signs[a], self.signs[b]).astype(int)
                written = self.span[block].start + i[:, None] * len(states) + j
                line = np.broadcast_to(2 * channel + earlier, read.shape)
                columns = written, source[read], line, sign * real[read], sign * imaginary[read]
                terms.append(np.stack(columns, axis=-1).reshape(-1, 5).astype(np.int32))
        return np.concatenate(terms)


def _echelon(rows: Array) -> list[Array]:
    """Return a basis of the integer combinations of rows, each beginning further to the right."""
    basis = []
    for column in range(rows.shape[1]):
        while len(live := np.flatnonzero(rows[:, column])) > 1:  # Euclid's algorithm
            least = live[np.argmin(np.abs(rows[live, column]))]
            quotients = rows[:, column] // rows[least, column]
            quotients[least] = 0
            rows = rows - quotients[:, None] * rows[least]
        if len(live):
            basis.append(rows[live[0]] * np.sign(rows[live[0], column]))
            rows = np.delete(rows, live[0], axis=0)
    return basis
