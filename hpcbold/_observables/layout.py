"""What each number of a bin means. The chains write bins, and the estimator reads them."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from hpcbold._types import Array, Tree

#: The *sectors* are the orders 0, 1 and higher, and the bridge at order 1 and higher. The worm's
#: visits to them are counted in this many windows of cells, for each group.
WINDOWS = 8
#: A *measurement* is a physical weight over the sampled one; these sums are not normalised.
TOTALS = np.dtype(
    [
        (name, "f8")
        for name in (
            "steps",
            "work",  # a count of operations, which `auto` reads in place of a clock
            "measurements",
            "lines",  # their number, summed over the measurements
            "reference",  # estimates Z's order 0, which is exactly 1; 0 where none is known
            "z",  # the orders of Z that are not known exactly
            "z_absolute",
            "z_measurements",
            "signed",  # Z + η∫G, with every order
            "absolute",
            "worm_part",  # how much of what the worm saw was the worm's to measure
            "refused",  # configurations that were past the range or the reach of the kernel
        )
    ]
)


class Sections(NamedTuple):
    """Views into bins, whose own axes come first."""

    totals: Any  # of dtype TOTALS
    moves: Array  # [move, proposed or accepted]
    sectors: Array  # [Z or 1 + group · WINDOWS + window, sector]: visits
    orders: Array  # [flavor, lines]: Z's absolute weight; the last entry holds all higher ones
    visits: Array  # [flavor, cell]: of the worm
    density_matrix: Array  # packed; without the known order 0
    green: Array  # [G or F, component, cell]: integrals over the cells, without the known orders


@dataclass(frozen=True, eq=False)
class Layout:
    moves: tuple[str, ...]
    group_of: Array  # [flavor]
    cells: int
    orders: int
    packed_size: int
    is_complex: bool

    @cached_property
    def components(self) -> Array:
        """The pairs a, b for which G_ab may be other than zero."""
        return np.argwhere(self.group_of[:, None] == self.group_of)

    @cached_property
    def _shapes(self) -> list[tuple[tuple[int, ...], np.dtype]]:
        real, number = np.dtype(float), np.dtype(complex if self.is_complex else float)
        groups = int(self.group_of.max()) + 1
        return [
            ((), TOTALS),
            ((len(self.moves), 2), real),
            ((1 + groups * WINDOWS, 5), real),
            ((len(self.group_of), self.orders), real),
            ((len(self.group_of), self.cells), real),
            ((self.packed_size,), number),
            ((2, len(self.components), self.cells), number),
        ]

    @property
    def width(self) -> int:
        return sum(prod(shape) * dtype.itemsize // 8 for shape, dtype in self._shapes)

    def split(self, bins: Array) -> Sections:
        """Return views into an array (..., width) whose last axis is contiguous."""
        views, start = [], 0
        for shape, dtype in self._shapes:
            end = start + prod(shape) * dtype.itemsize // 8
            views.append(bins[..., start:end].view(dtype).reshape((*bins.shape[:-1], *shape)))
            start = end
        return Sections(*views)

    def to_tree(self) -> Tree:
        sizes = {name: getattr(self, name) for name in ("cells", "orders", "packed_size")}
        names = {"moves": " ".join(self.moves), "is_complex": int(self.is_complex)}
        return sizes | names | {"group_of": self.group_of}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Layout":
        cells, orders, packed = (int(tree[name]) for name in ("cells", "orders", "packed_size"))
        moves = tuple(tree["moves"].split())
        return cls(moves, tree["group_of"], cells, orders, packed, bool(tree["is_complex"]))
