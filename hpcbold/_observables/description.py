"""What is known of a problem before any sampling. `resummation.description` writes its tree."""

from functools import cached_property

import numpy as np

from hpcbold._model.problem import Problem
from hpcbold._model.spin import TotalSpin
from hpcbold._model.symmetry import FlavorMap
from hpcbold._numerics import graded
from hpcbold._numerics.panels import Panels
from hpcbold._observables.averaging import Averages
from hpcbold._observables.layout import Layout, diagonal, probabilities
from hpcbold._observables.rotation import Rotation
from hpcbold._types import Array, Tree

#: Every G has this absolute error, and so one below the other number need not be sampled.
SMALLEST_GREEN, SMALLEST_SAMPLED = 1e-200, 1e-197
#: A flavor has a gap if |G| falls below this. In a metal it is π A(0) / β at least.
_GAP = 1e-3


def has_gap(green: Panels) -> bool:
    return bool(np.abs(diagonal(green(graded.edges(green.beta, 256)))).min() < _GAP)


class Densities:
    """The operators O_i = Σ_a X_ia (n_a − ν_a) whose correlations give χ, and its known orders.

    X is orthogonal. O_0 is the charge and O_1 the spin, but for factors and constants.
    """

    def __init__(self, tree: Tree) -> None:
        self.basis: Array = tree["basis"]  # X
        self.reference: Array = tree["reference"]  # ν
        #: Those that H_loc conserves, if a bare chain reads their correlations off its diagrams.
        self.is_read: Array = tree["is_read"].astype(bool)
        self.known_orders = int(tree["known_orders"])
        self.known = Panels.from_tree(tree["known"]) if "known" in tree else None

    def operators(self, states: Array) -> Array:
        """Return the O_i in these states: (states, i)."""
        values = (
            (states[:, None] >> np.arange(len(self.basis)) & 1) - self.reference
        ) @ self.basis.T
        return np.where(np.abs(values) > 1e-12, values, 0.0)


class Description:
    def __init__(self, tree: Tree) -> None:
        self.problem = Problem.from_tree(tree["problem"])
        self.layout = Layout.from_tree(tree["layout"])
        self.expansion: str = tree["method"]  # with " diagram" if it samples single pairings
        self.nca = Panels.from_tree(tree["nca"])  # its G
        self.is_sketched = bool(tree.get("sketched"))  # whether that is only a sketch
        #: The orders of G and F that were integrated, and order 0 of the packed density matrix.
        self.known = Panels.from_tree(tree["known"]) if "known" in tree else None
        self.known_density_matrix: Array = tree["density_matrix"]
        self.rows, self.columns = tree["rows"], tree["columns"]  # the states of each packed entry
        self.moments: Array = tree["moments"]  # {q_a, c†_b} and {q_a, q†_b}, packed and transposed
        self.relative_error = float(tree["relative_error"])  # of the quadratures and tables
        self.energy_range = float(tree["energy_range"])  # where G can have spectral weight
        self.is_unboosted = bool(tree["unboosted"])  # a bold expansion with a constant η
        self.is_gapped = bool(tree["gapped"])
        #: NCA's probability of each occupation state, and the part that is no brief fluctuation.
        self.nca_weights, self.lasting_weights = tree["nca_weights"]
        #: If given, the bins hold the density matrix in this eigenbasis, and F + hG in place of F.
        self.eigenbasis: Tree = tree.get("eigenbasis", {})
        #: If given, all of this is in another basis than the job's own.
        self.rotation = Rotation(tree["rotation"]) if tree.get("rotation") else None
        self._symmetries = tree["symmetries"]
        #: If given, the bins hold the density matrix only in the states with S_z = ±S.
        self.spin = TotalSpin(self.rows, self.columns) if tree.get("highest_weights") else None
        self.chi = Densities(tree["chi"]) if "chi" in tree else None
        self.g2: Tree = tree.get("G2", {})  # its components, and which of them are sampled

    @property
    def basis(self) -> Array:
        """W, whose columns are the flavors that were sampled."""
        return self.rotation.basis if self.rotation else np.eye(self.problem.n_flavors)

    @property
    def given_problem(self) -> Tree:
        return self.rotation.given_problem if self.rotation else self.problem.to_tree()

    def given_nca(self, tau: Array) -> Array:
        """Return NCA's G in the job's own basis."""
        green = self.nca(tau)
        return self.rotation.matrices(green, in_tau=True) if self.rotation else green

    @cached_property
    def edges(self) -> Array:
        return graded.edges(self.problem.beta, self.layout.cells)

    @cached_property
    def centres(self) -> Array:
        cells = self.layout.cells
        return graded.times_at(np.arange(cells) + 0.5, self.problem.beta, cells)

    @cached_property
    def guess(self) -> Array:
        """NCA's |G_aa|, integrated over each cell: (flavors, cells)."""
        integrals = graded.cell_integrals(self.nca, self.problem.beta, self.layout.cells)
        sizes = np.abs(np.einsum("caa->ac", integrals))
        return np.asarray(np.maximum(sizes, SMALLEST_GREEN * np.diff(self.edges)))

    @property
    def sampled_cells(self) -> Array:
        """Where G is large enough to be sampled: (flavors, cells)."""
        return np.asarray(self.guess > SMALLEST_SAMPLED * np.diff(self.edges))

    @cached_property
    def occupations(self) -> Array:
        """n_a in each occupation state: (states, flavors)."""
        flavors = np.arange(self.problem.n_flavors)
        return np.asarray(np.arange(1 << len(flavors))[:, None] >> flavors & 1, dtype=float)

    def probabilities(self, packed: Array) -> Array:
        """Return the diagonal in the occupation states, summed over the levels of a boson."""
        states = probabilities(packed, self.rows, self.columns)
        return np.asarray(states.reshape(*states.shape[:-1], self.problem.levels, -1).sum(axis=-2))

    def of_electrons(self, packed: Array) -> tuple[Array, Array, Array]:
        """Trace a boson out of operators (samples, entries). Also return the rows and columns."""
        if self.problem.levels == 1:
            return packed, self.rows, self.columns
        size = len(self.occupations)
        kept = np.flatnonzero(self.rows // size == self.columns // size)
        keys, places = np.unique(
            self.rows[kept] % size * size + self.columns[kept] % size, return_inverse=True
        )
        traced = np.zeros((len(keys), len(packed)), packed.dtype)
        np.add.at(traced, places, packed.T[kept])
        return traced.T, keys // size, keys % size

    def symmetrized(self, density_matrices: Array) -> Array:
        """Average measured ones (samples, entries) over the symmetries."""
        whole = self.spin.averaged(density_matrices) if self.spin else density_matrices
        return self.averages.density_matrix(whole)

    @cached_property
    def symmetries(self) -> list[FlavorMap]:
        found = self._symmetries
        fields = found["images"], found["signs"], found["conjugates"].astype(bool).tolist()
        return [FlavorMap(*each) for each in zip(*fields, strict=True)]

    @cached_property
    def averages(self) -> Averages:
        maps = self.symmetries
        layout, entries = self.layout, (self.rows, self.columns)
        return Averages(maps, self.problem.one_body, layout.cells, entries, layout.is_complex)
