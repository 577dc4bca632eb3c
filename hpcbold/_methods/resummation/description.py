"""What the resummation says about a problem, as the plain data that `_observables` reads."""

from functools import cached_property

import numpy as np

from hpcbold._methods.resummation.correlators import Correlators, correlators
from hpcbold._methods.resummation.propagator import Propagator, resum
from hpcbold._methods.resummation.survey import Survey, sketch
from hpcbold._methods.resummation.work import seconds_for
from hpcbold._model.bases import rotated
from hpcbold._model.eigenstates import Eigenstates
from hpcbold._model.fock import Entries
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._model.symmetry import symmetries
from hpcbold._numerics import graded
from hpcbold._numerics.panels import Panels, bisect_until_resolved
from hpcbold._observables.description import SMALLEST_GREEN, has_gap
from hpcbold._observables.layout import G, Layout
from hpcbold._types import Array, Tree

#: Orders of G and F, each with its relative error.
Orders = list[tuple[Panels, float]]

#: The cells in τ: the least, so many per √(β × energy), so many per e-fold fall of G, and the most.
#: The first cell is then a tenth of the shortest time in G, and none holds much over two e-folds.
_FEWEST_CELLS, _CELLS_PER_ROOT, _CELLS_PER_FALL, _MOST_CELLS = 64, 4.4, 3.0, 2000
#: A factor that is this far below every G that it could enter need not be accurate.
_NEGLIGIBLE = 1e-2
#: A fit of Δ leaves faint poles far out. They may give G this weight, a third of its least error.
_FAINT_POLES = 3e-8
#: NCA is solved in full for one orbital, or if that takes no more than these seconds.
_QUICK_NCA = 0.1
#: With more lines a round trip of the tempering takes about a second, and needs a reason: a flavor
#: that has fewer lines of length β/2 than the second number, and whose rarer occupation lasts with
#: a weight above the third.
_MANY_LINES, _FEW_LONG_LINES, _CONTESTED = 60, 1e-3, 1e-4
#: β|G(β/2)| is about π A(0). NCA has a third of the true value in a cold metal, and over this.
_METALLIC = 0.08
#: The cells in which NCA's lines are counted: enough to find their median length.
_LINE_CELLS = 512


class Describer:
    """Describes one problem for any expansion, and does the work that they share once.

    With `may_sketch`, a large model is surveyed by a sketch of NCA, which is enough for `cthyb`.
    """

    def __init__(self, problem: Problem, *, may_sketch: bool = False) -> None:
        self.problem, self.space = problem, LocalSpace(problem)
        is_large = problem.n_flavors > 2 and seconds_for(problem, self.space, "nca") > _QUICK_NCA
        self.is_sketched, self._may_sketch = may_sketch and is_large, may_sketch
        self.rotation: Tree = {}  # the way back to the job's own basis, if this is another

    def in_basis(self, basis: Array) -> "Describer":
        """Return the same problem for the flavors d_α, where c_a = Σ_α W_aα d_α."""
        other = Describer(rotated(self.problem, basis), may_sketch=self._may_sketch)
        rows, columns = self.space.entries
        other.rotation = {"basis": basis, "problem": self.problem.to_tree()}
        other.rotation |= {"rows": rows, "columns": columns, "group_of": self.space.group_of}
        return other

    def in_full(self) -> "Describer":
        """Return a describer whose survey is the whole NCA."""
        if not self.is_sketched:
            return self
        other = Describer(self.problem)
        other.rotation = self.rotation
        return other

    @cached_property
    def eigenstates(self) -> Eigenstates:
        return Eigenstates.of(self.space)

    @cached_property
    def nca(self) -> Propagator:
        return resum(self.problem, self.space, "nca")

    @cached_property
    def survey(self) -> Survey:
        if self.is_sketched:
            return sketch(self.problem, self.eigenstates, self.energy_range)
        space, beta, panels = self.space, self.problem.beta, self._nca_order.panels
        rows, columns = space.entries
        whole, half = self.nca.panels(np.array([beta, beta / 2]))
        weights = [
            np.bincount(rows, x) for x in (whole.real * (rows == columns), np.abs(half) ** 2)
        ]
        return Survey(
            Panels(panels.edges, panels.values[:, :, G]),
            self.nca.shift,
            lambda tau: space.block_traces(self.nca.panels(tau)),
            np.array(weights),
        )

    @cached_property
    def is_gapped(self) -> bool:
        """Whether low states may compete between which no short move leads."""
        if not has_gap(self.survey.green):
            return False
        if self.lines[0] < _MANY_LINES:
            return True
        beta, lasting = self.problem.beta, self.survey.state_weights[1]
        half = np.array(beta / 2)
        long_lines = beta**2 * self.survey.green(half) * self.problem.hybridization.in_tau(half)
        filled = np.arange(len(lasting))[:, None] >> np.arange(self.problem.n_flavors) & 1
        rarer = np.minimum(lasting @ filled, lasting @ (1 - filled)) / lasting.sum()
        return bool(np.any((np.abs(np.diag(long_lines)) < _FEW_LONG_LINES) & (rarer > _CONTESTED)))

    @cached_property
    def lines(self) -> tuple[float, float]:
        """NCA's number of lines and their median length."""
        counts = self._line_counts.sum(axis=1)
        shorter = np.cumsum((counts + counts[::-1])[: _LINE_CELLS // 2])
        edges = graded.edges(self.problem.beta, _LINE_CELLS)
        median = edges[1 + np.searchsorted(shorter, shorter[-1] / 2)]
        return float(shorter[-1]), float(median if shorter[-1] > 0 else 1 / self.energy_range)

    @property
    def metallic_lines(self) -> float:
        """The lines of the flavors that have spectral weight at the Fermi level."""
        beta = self.problem.beta
        is_metallic = beta * np.abs(np.diag(self.survey.green(beta / 2))) > _METALLIC
        return float(self._line_counts[:, is_metallic].sum())

    @cached_property
    def _line_counts(self) -> Array:
        """β∫Δ(τ) G(β − τ) dτ, by cell and flavor."""
        beta, bath = self.problem.beta, self.problem.hybridization

        def density(tau: Array) -> Array:
            green = self.survey.green(beta - tau)
            return np.asarray(np.abs(np.einsum("...ab,...ba->...a", bath.in_tau(tau), green)))

        return beta * graded.cell_integrals(density, beta, _LINE_CELLS)

    @cached_property
    def _nca_order(self) -> Correlators:
        return correlators(self.problem, self.space, self.nca, 0)

    def propagator(self, approximation: str) -> Propagator:
        return (
            self.nca if approximation == "nca" else resum(self.problem, self.space, approximation)
        )

    def lowest_orders(self, propagator: Propagator, count: int) -> Orders:
        return [
            self._nca_order
            if order == 0 and propagator is vars(self).get("nca")
            else correlators(self.problem, self.space, propagator, order)
            for order in range(count)
        ]

    def resummed(self, approximation: str) -> Tree:
        """Describe NCA or OCA itself. OCA's G has order 1 too."""
        propagator = self.propagator(approximation)
        orders = self.lowest_orders(propagator, 1 + (approximation == "oca"))
        return self.with_orders(approximation, propagator, orders, 0.0)

    def with_orders(self, name: str, propagator: Propagator, orders: Orders, error: float) -> Tree:
        """Describe an expansion in which these orders are known."""
        known = _summed([panels for panels, _ in orders]).to_tree()
        exact = {"known": known, "density_matrix": propagator.panels(self.problem.beta)}
        return self.unresummed(name, max(error, orders[-1][1])) | exact

    def unresummed(self, name: str, error: float) -> Tree:
        """Describe an expansion that samples every order."""
        nothing = np.zeros(self.space.packed_size, dtype=self.problem.dtype)
        own = {"method": name, "unboosted": 0, "density_matrix": nothing, "relative_error": error}
        return self._shared | own

    def negligible(self, tau: Array) -> Array:
        """Return the size below which a factor that lasts τ cannot matter to any G."""
        grid, smallest = self._smallest_green
        so_far = np.minimum.accumulate(np.minimum(smallest, smallest[::-1]))
        shorter = np.minimum(tau, self.problem.beta - tau)  # a longer one is in G near 0 or β only
        return np.asarray(_NEGLIGIBLE * np.exp(np.interp(shorter, grid, np.log(so_far))))

    @cached_property
    def energy_range(self) -> float:
        """Where G can have spectral weight: one local transition, and excitations of the bath."""
        problem = self.problem
        local = max(abs(q).sum(axis=0).max() for q in self.space.sparse_commutators)
        local += np.abs(problem.one_body).sum(axis=0).max()
        of_bath = problem.hybridization.reach(_FAINT_POLES) + 2 * self._coupling
        return float(local + of_bath + 4 / problem.beta)

    @cached_property
    def layout(self) -> Layout:
        problem, space = self.problem, self.space
        root, fall = (
            np.sqrt(problem.beta * self.energy_range),
            -np.log(self._smallest_green[1].min()),
        )
        cells = np.clip(
            max(_CELLS_PER_ROOT * root, _CELLS_PER_FALL * fall), _FEWEST_CELLS, _MOST_CELLS
        )
        # No expansion has a higher mean order; p(k) has room for six standard deviations more.
        order = problem.beta * self._coupling / 2
        orders = 16 * int(min(order + 6 * np.sqrt(order), 1000) / 16 + 2)
        whole = 16 * int(np.ceil(cells / 16))  # so that the windows of τ divide each half
        return Layout(space.group_of, whole, orders, space.packed_size, problem.dtype.kind == "c")

    @cached_property
    def _shared(self) -> Tree:
        found, flavors = symmetries(self.problem, self.space), self.problem.n_flavors
        return {
            "problem": self.problem.to_tree(),
            "nca": self.survey.green.to_tree(),
            "layout": self.layout.to_tree(),
            "nca_weights": self.survey.state_weights,
            "gapped": int(self.is_gapped),
            "rotation": self.rotation,
            "rows": self.space.entries[0],
            "columns": self.space.entries[1],
            "moments": _moment_operators(self.space),
            "energy_range": self.energy_range,
            "symmetries": {
                "images": np.array([each.image for each in found], dtype=int).reshape(-1, flavors),
                "signs": np.array([each.signs for each in found]).reshape(-1, flavors),
                "conjugates": np.array([each.conjugate for each in found], dtype=int),
            },
        }

    @cached_property
    def _coupling(self) -> float:
        """The largest V of a flavor, with V² = Σ_p |V_p|²."""
        residues = self.problem.hybridization.residues
        return float(np.sqrt(np.abs(np.einsum("paa->a", residues)).max()))

    @cached_property
    def _smallest_green(self) -> tuple[Array, Array]:
        """Some times, and the smallest |G_aa| of NCA at each."""
        grid = graded.edges(self.problem.beta, 256)
        sizes = np.abs(np.einsum("taa->ta", self.survey.green(grid)))
        return grid, np.maximum(sizes.min(axis=1), SMALLEST_GREEN)


def _summed(parts: list[Panels]) -> Panels:
    edges = np.unique(np.concatenate([part.edges for part in parts]))

    def sample(tau: Array) -> Array:
        return np.asarray(sum(part.interpolate(tau) for part in parts))

    count = max(part.values.shape[1] for part in parts)
    return bisect_until_resolved(sample, lambda *_: True, edges, count)


def _moment_operators(space: LocalSpace) -> Array:
    """Return {q_a, c†_b} and {q_a, q†_b}, packed and transposed: (2, components, entries)."""
    components = np.argwhere(space.group_of[:, None] == space.group_of).tolist()
    packed = np.zeros((2, len(components), space.packed_size), dtype=space.dtype)
    for number, (a, b) in enumerate(components):
        lowering = space.sparse_commutators[a]
        raisings = space.sparse_creator(b), space.sparse_commutators[b].conj().T
        for row, raising in zip(packed, raisings, strict=True):
            both = (lowering @ raising + raising @ lowering).tocoo()
            row[number] = space.pack(Entries(both.col, both.row, both.data))
    return packed
