"""The sizes of what a chain measures, and the names of the places in its arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcbold._types import Array, Tree

#: The first index of `green`: G = −⟨c c†⟩, and F = −⟨q c†⟩ with q = [c, H_int].
G, F = 0, 1
#: The index of each move's counts.
PROPOSED, ACCEPTED = 0, 1
#: The second index of `sectors`: the diagrams that count, by their order, and those of the bridge.
ORDER_0, ORDER_1, HIGHER_ORDERS, BRIDGE_1, HIGHER_BRIDGES = SECTORS = range(5)
#: The first index of `sectors` is this for Z. Then come the groups, each in so many windows of τ.
IN_Z, WINDOWS = 0, 8
#: What the companion weighs the worm of χ by: the traces with two charges, with two spins, with
#: any two densities, and with none. The first two also number χ's operators.
CHARGE, SPIN, ANY_DENSITY, PLAIN, CHANNELS = range(5)
#: The rows of its visits are Z's, those of the channels in each window of min(τ, β − τ), and from
#: here on those of G2's components.
FIRST_G2_ROW = 1 + WINDOWS * CHANNELS
#: Their other indices: the kind of pairings, and the order up to the first that χ does not know.
PHYSICAL, BRIDGE, RANKS = 0, 1, 4
#: The index of its counts, and the number of its moves.
SIGNED_Z, MEASURED, LINES, STEPS, REFUSED = COUNTS = range(5)
COMPANION_MOVES = 15

_FLAGS = ("is_complex", "reads_chi", "samples_chi", "reads_g2")


@dataclass(frozen=True, eq=False)
class Layout:
    group_of: Array  # [flavor]; G_ab vanishes between groups
    cells: int  # of τ, as in `_numerics.graded`
    orders: int  # of p(k)
    packed_size: int  # of an operator that is diagonal in the blocks
    is_complex: bool
    reads_chi: bool = False  # off the diagrams of Z, for the densities that H_loc conserves
    samples_chi: bool = False  # with the companion's worm
    g2_axes: tuple[int, ...] = ()  # of the components of G2 that are sampled
    reads_g2: bool = False  # off M⁻¹, in place of the companion's worm

    @property
    def worm_components(self) -> int:
        """Those of G2 that the companion samples."""
        return self.g2_axes[0] if self.g2_axes and not self.reads_g2 else 0

    @property
    def has_companion(self) -> bool:
        return self.samples_chi or bool(self.worm_components)

    @cached_property
    def components(self) -> Array:
        """The pairs a, b for which G_ab may be other than zero."""
        return np.argwhere(self.pattern)

    @property
    def pattern(self) -> Array:
        return np.asarray(self.group_of[:, None] == self.group_of)

    @property
    def diagonal(self) -> Array:
        """Where the G_aa stand among the components."""
        return np.flatnonzero(np.equal(*self.components.T))

    def as_matrix(self, values: Array, axis: int = -1) -> Array:
        """Replace an axis of components by two of flavors, at the end."""
        values = np.moveaxis(values, axis, -1)
        matrix = np.zeros((*values.shape[:-1], *self.pattern.shape), dtype=values.dtype)
        matrix[..., *self.components.T] = values
        return matrix

    def to_tree(self) -> Tree:
        sizes = {name: getattr(self, name) for name in ("cells", "orders", "packed_size")}
        flags = {k: int(getattr(self, k)) for k in _FLAGS}
        return sizes | flags | {"group_of": self.group_of, "g2_axes": np.array(self.g2_axes, int)}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Layout":
        cells, orders, packed = (int(tree[name]) for name in ("cells", "orders", "packed_size"))
        flags = {name: bool(tree.get(name)) for name in _FLAGS}
        axes = tuple(map(int, tree.get("g2_axes", ())))
        return cls(tree["group_of"], cells, orders, packed, g2_axes=axes, **flags)


def diagonal(matrices: Array) -> Array:
    return np.asarray(np.einsum("...aa->...a", matrices))


def pair_scale(diagonals: Array) -> Array:
    """Return √|x_a x_b|, which bounds the other elements of a positive matrix."""
    roots = np.sqrt(np.abs(diagonals))
    return np.asarray(roots[..., :, None] * roots[..., None, :])


def probabilities(packed: Array, rows: Array, columns: Array) -> Array:
    """Return the diagonal of packed matrices with these entries, in the order of the states."""
    on_diagonal = np.flatnonzero(rows == columns)
    return np.asarray(packed[..., on_diagonal[np.argsort(rows[on_diagonal])]].real)
