"""Local operators that take each block into one block, packed as flat lists of entries.

Functions of time have their entries on the first axis here, and their times on the last.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcbold._model.fock import apply_product
from hpcbold._model.local_space import LocalSpace
from hpcbold._types import Array


class Blocks(NamedTuple):
    """The blocks of one shape, by where their entries stand."""

    entries: Array  # (blocks, rows, columns) in the layout itself
    source: Array  # (blocks, columns, columns) in a packed block-diagonal operator
    target: Array  # (blocks, rows, rows) likewise


class Sandwich(NamedTuple):
    """(L_a A L†_b)[after] = signs · A[before], where L is c or c†."""

    before: Array
    after: Array
    signs: Array


class Layout:
    """The entries of an operator that leads from block B to targets[B], or nowhere if that is −1.

    Without targets it is block diagonal, and packed as in `LocalSpace`.
    """

    def __init__(self, space: LocalSpace, targets: Array | None = None) -> None:
        self.space = space
        dims = space.dims
        self._targets = np.arange(len(dims)) if targets is None else targets
        self._heights = np.where(self._targets >= 0, dims[self._targets], 0)
        sizes = self._heights * dims
        self._offsets = np.cumsum(sizes) - sizes
        self.size = int(sizes.sum())
        self._block = np.repeat(np.arange(len(dims)), sizes)
        row, column = np.divmod(
            np.arange(self.size) - self._offsets[self._block], dims[self._block]
        )
        states, first = np.concatenate(space.states), np.cumsum(dims) - dims
        self.rows = states[first[self._targets[self._block]] + row]
        self.columns = states[first[self._block] + column]
        self._sandwiches: dict[tuple[int, int, int], Sandwich] = {}

    def index(self, rows: Array, columns: Array) -> Array:
        """Return where the entries between these states stand."""
        space, blocks = self.space, self.space.block_of[columns]
        within = space.position[rows] * space.dims[blocks] + space.position[columns]
        return np.asarray(self._offsets[blocks] + within)

    @cached_property
    def shapes(self) -> list[Blocks]:
        """All blocks, with those of equal shape together."""
        dims, offsets = self.space.dims, self.space.offsets
        result = []
        for rows, columns in sorted(set(zip(self._heights.tolist(), dims.tolist(), strict=True))):
            if rows:
                blocks = np.flatnonzero((self._heights == rows) & (dims == columns))
                entries = _matrices(self._offsets[blocks], rows, columns)
                source = _matrices(offsets[blocks], columns, columns)
                target = _matrices(offsets[self._targets[blocks]], rows, rows)
                result.append(Blocks(entries, source, target))
        return result

    def sandwich(self, kind: int, a: int, b: int) -> Sandwich:
        """Return the map from A to L_a A L†_b, for two flavors of one group."""
        if (kind, a, b) not in self._sandwiches:
            rows, row_signs = _ladder(kind, a, self.rows)
            columns, column_signs = _ladder(kind, b, self.columns)
            signs, block_of = row_signs * column_signs, self.space.block_of
            kept = np.flatnonzero(
                (signs != 0) & (self._targets[block_of[columns]] == block_of[rows])
            )
            after = self.index(rows[kept], columns[kept])
            self._sandwiches[kind, a, b] = Sandwich(kept, after, signs[kept])
        return self._sandwiches[kind, a, b]

    def times(self, packed: Array, values: Array, *, from_left: bool) -> Array:
        """Return H·A or A·H, for one packed block-diagonal H and A of shape (size, ...)."""
        flat = values.reshape(self.size, -1)
        result = np.empty_like(flat)
        for entries, source, target in self.shapes:
            if from_left:
                product = packed[target] @ flat[entries].reshape(*entries.shape[:2], -1)
                result[entries] = product.reshape(*entries.shape, -1)
            else:
                result[entries] = packed[source].swapaxes(1, 2)[:, None] @ flat[entries]
        return result.reshape(values.shape)

    @cached_property
    def diagonal(self) -> Array:
        """Where a block-diagonal operator's diagonal stands, block after block."""
        return np.flatnonzero(self.rows == self.columns)


def _matrices(offsets: Array, rows: int, columns: int) -> Array:
    return offsets[:, None, None] + np.arange(rows * columns).reshape(rows, columns)


def _ladder(kind: int, flavor: int, states: Array) -> tuple[Array, Array]:
    """Return where c or c† takes each state, and the sign, which is 0 if it gives nothing."""
    signs = np.zeros(len(states))
    allowed = (states >> flavor) & 1 != kind
    signs[allowed] = apply_product([(kind, flavor)], states[allowed]).values
    return states ^ (1 << flavor), signs
