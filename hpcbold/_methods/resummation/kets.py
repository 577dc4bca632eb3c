"""The first part of a diagram, as a list of numbers, and the vertices that lengthen it.

A *ket* is what that part makes of one occupation state, for one choice of the lines that are still
open. That choice is its *label*: ℓ for one line, and ℓ × lines + ℓ′ if ℓ′ has opened after ℓ.
Functions of time have their entries on the first axis, and their times on the last.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from hpcbold._methods.resummation.lines import CLOSES, SPANS, Lines
from hpcbold._model.fock import apply_product
from hpcbold._model.local_space import LocalSpace
from hpcbold._numerics.sparse import matrix_of
from hpcbold._types import Array


class Terms(NamedTuple):
    """Each adds coefficient × its factor of time × an old entry to a new one."""

    entries: Array  # the old ones
    labels: Array  # this and the next two name the new ones
    rows: Array
    columns: Array
    coefficients: Array
    factors: Array  # rows of `Lines.factors`

    def __neg__(self) -> "Terms":
        return self._replace(coefficients=-self.coefficients)


class Kets:
    """Those that end in one block are the columns of one matrix, which is stored by rows."""

    def __init__(self, space: LocalSpace, *reached: tuple[Array, Array, Array]) -> None:
        """Make room for the given labels, rows and columns."""
        self.space = space
        self._keys = np.unique(np.concatenate([self._key(*each) for each in reached]))
        blocks = self._keys >> 48
        self.widths = np.bincount(blocks, minlength=len(space.dims))
        self._firsts, sizes = np.cumsum(self.widths) - self.widths, self.widths * space.dims
        self.offsets, self.size = np.cumsum(sizes) - sizes, int(sizes.sum())
        block = np.repeat(np.arange(len(sizes)), sizes)
        row, ket = np.divmod(np.arange(self.size) - self.offsets[block], self.widths[block])
        #: Of each entry. `places` counts the rows through all blocks, as `LocalSpace.ordered` does.
        self.places, keys = space.firsts[block] + row, self._keys[self._firsts[block] + ket]
        self.rows = space.ordered[self.places]
        self.labels, self.columns = keys >> 16 & 0xFFFFFFFF, keys & 0xFFFF

    @classmethod
    def diagonal(cls, space: LocalSpace) -> "Kets":
        """Those without a line, whose entries are those of a packed operator."""
        return cls(space, (0 * space.ordered, space.ordered, space.ordered))

    def _key(self, labels: Array, rows: Array, columns: Array) -> Array:
        return np.asarray(self.space.block_of[rows] << 48 | labels << 16 | columns)

    def find(self, labels: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Return which of these entries there are, and where they stand."""
        keys = self._key(labels, rows, columns)
        kets = np.searchsorted(self._keys, keys)
        found = np.flatnonzero(np.append(self._keys, -1)[kets] == keys)
        block, row = self.space.block_of[rows[found]], self.space.position[rows[found]]
        ket = kets[found] - self._firsts[block]
        return found, self.offsets[block] + row * self.widths[block] + ket

    def times(self, packed: Array, values: Array) -> Array:
        """Multiply from the left by one packed block-diagonal operator."""
        space = self.space
        result = values * packed[space.packed_index(self.rows, self.rows), None]
        for block in np.flatnonzero((space.dims > 1) & (self.widths > 0)).tolist():
            dim, first = space.dims[block], self.offsets[block]
            part = slice(first, first + dim * self.widths[block])
            product = space.block(packed, block) @ values[part].reshape(dim, -1)
            result[part] = product.reshape(-1, values.shape[1])
        return result

    def sandwich(self, kind: int, a: int, b: int) -> tuple[Array, Array, Array, Array]:
        """Return the entries of A that L_a A L†_b keeps, their rows and columns, and the signs."""
        ladder = _ladder(self.space.n_flavors, len(self.space.ordered))
        signs = ladder[kind, a][self.rows] * ladder[kind, b][self.columns]
        kept = np.flatnonzero(signs)
        return kept, self.rows[kept] ^ 1 << a, self.columns[kept] ^ 1 << b, signs[kept]

    def spanned(self, lines: Lines) -> Terms:
        """Close the line that has opened at τ = 0."""
        parts = []
        for number, span in enumerate(lines.spans):
            kept, *rest = self.sandwich(*span)
            factors = np.full(len(kept), SPANS * len(lines) + number)
            parts.append((kept, self.labels[kept], *rest, factors))
        return _joined(parts)

    def opened(self, lines: Lines, which: Array, part: int) -> Terms:
        """Open each of these lines, with its factor from this part of the table."""
        line, entries = np.repeat(which, self.size), np.tile(np.arange(self.size), len(which))
        labels, factors = self.labels[entries] * len(lines) + line, part * len(lines) + line
        return _joined(self._acted(lines.kinds, lines.amplitudes, line, entries, labels, factors))

    def closed(self, lines: Lines, *, older: bool = False) -> Terms:
        """Close the line that has opened last, or the older of two."""
        labels, line = np.divmod(self.labels, len(lines))[:: -1 if older else 1]
        adjoint, factors = (1 - lines.kinds, lines.amplitudes.conj()), CLOSES * len(lines) + line
        return _joined(self._acted(*adjoint, line, np.arange(self.size), labels, factors))

    def _acted(
        self, kinds: Array, amplitudes: Array, line: Array, entries: Array, *passed: Array
    ) -> Iterator[tuple[Array, ...]]:
        ladder, rows = _ladder(self.space.n_flavors, len(self.space.ordered)), self.rows[entries]
        flavors = np.argsort(amplitudes == 0, axis=1, kind="stable")
        for each in flavors.T[: np.count_nonzero(amplitudes, axis=1).max()]:
            flavor = each[line]
            values = amplitudes[line, flavor] * ladder[kinds[line], flavor, rows]
            kept = np.flatnonzero(values)
            old, (labels, factors) = entries[kept], (one[kept] for one in passed)
            yield (
                old,
                labels,
                rows[kept] ^ 1 << flavor[kept],
                self.columns[old],
                values[kept],
                factors,
            )


class Vertex:
    """`Terms` as two sparse matrices, between which stand the factors of time."""

    def __init__(self, terms: Terms, old: Kets, new: Kets) -> None:
        found, targets = new.find(terms.labels, terms.rows, terms.columns)
        pairs, pair = np.unique(targets << 24 | terms.factors[found], return_inverse=True)
        places, count = (pair, terms.entries[found]), len(pairs)
        self._gather = matrix_of(terms.coefficients[found], *places, (count, old.size))
        self._factors = pairs & 0xFFFFFF
        self._add = matrix_of(np.ones(count), pairs >> 24, np.arange(count), (new.size, count))

    def __call__(self, table: Array, values: Array) -> Array:
        return np.asarray(self._add @ (table[self._factors] * (self._gather @ values)))


def _joined(parts: "Iterator[tuple[Array, ...]] | list[tuple[Array, ...]]") -> Terms:
    return Terms(*map(np.concatenate, zip(*parts, strict=True)))


@cache
def _ladder(flavors: int, states: int) -> Array:
    """Return the sign [kind, flavor, state] of c or c†, and 0 where it gives nothing."""
    signs = np.zeros((2, flavors, states), np.int8)
    for kind, flavor in np.ndindex(2, flavors):
        found = apply_product([(kind, flavor)], np.arange(states))
        signs[kind, flavor, found.columns] = found.values
    return signs
