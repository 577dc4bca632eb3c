"""What the resummation says about a problem, as the plain data that `_observables` reads."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hpcbold._methods.resummation.budget import Budget
from hpcbold._methods.resummation.correlators import Correlators, correlators
from hpcbold._methods.resummation.expansions import ORDERS, PROPAGATORS, is_sampled
from hpcbold._methods.resummation.lines import Lines
from hpcbold._methods.resummation.negligible import Negligible
from hpcbold._methods.resummation.propagator import Propagator, resum
from hpcbold._methods.resummation.reduction import reduce
from hpcbold._methods.resummation.survey import Survey, of_electrons, sketch
from hpcbold._methods.resummation.work import Work
from hpcbold._model.bases import rotated
from hpcbold._model.bosons import CUT_ERROR
from hpcbold._model.eigenstates import Eigenstates
from hpcbold._model.fock import Entries
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._model.symmetry import symmetries
from hpcbold._numerics import graded
from hpcbold._numerics.panels import Panels, bisect_until_resolved
from hpcbold._numerics.sparse import entries_of
from hpcbold._observables.description import has_gap
from hpcbold._observables.layout import Layout
from hpcbold._types import Array, Tree

#: Orders of G and F, each with its relative error.
Orders = list[tuple[Panels, float]]

#: The cells in τ: the least, so many per √(β × energy), so many per e-fold fall of G, and the most.
#: The first cell is then a tenth of the shortest time in G, and none holds much over two e-folds.
_FEWEST_CELLS, _CELLS_PER_ROOT, _CELLS_PER_FALL, _MOST_CELLS = 64, 4.4, 3.0, 2000
#: If the sketch's G is larger than NCA's by more, NCA is solved again for the smaller values.
_SKETCH_MARGIN = 10.0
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
#: A propagator is `ROUGH` if it would otherwise take over these seconds, and this share of the run.
_LONG, _LARGE_SHARE = 3.0, 0.05
#: It never is for a smaller target error.
_ROUGH_TARGET = 1e-3
#: That takes this part of the time. Of any resummation, the other part is not shared by the ranks.
_ROUGH_PART, _UNSHARED_PART = 0.5, 0.15
#: Order 1 of G is integrated for BoldNCA if that takes no more than these seconds, or this share.
_QUICK_ORDER, _SHARE_OF_ORDER = 3.0, 0.1
#: The cut of a boson's levels changes G by up to so many times what it does to a state's weight.
_CUT_MARGIN = 5.0
_UNLIMITED = Budget()


class Describer:
    """Describes one problem for any expansion, and does the work that they share once.

    With `may_sketch`, a large model is surveyed by a sketch of NCA, which is enough for `cthyb`.
    So is any model whose bosons are integrated out, of which NCA would see the static part only.
    The processes that share a set-up must all ask for the same things, in the same order.
    """

    def __init__(
        self, problem: Problem, *, may_sketch: bool = False, budget: Budget = _UNLIMITED
    ) -> None:
        self.problem, self.space = problem, LocalSpace(problem)
        is_large = problem.n_flavors > 2 and Work(problem, self.space).seconds("nca") > _QUICK_NCA
        self.is_sketched = may_sketch and (is_large or bool(problem.retarded))
        self._may_sketch = may_sketch
        self.budget, self._share = budget, budget.share
        self.rotation: Tree = {}  # the way back to the job's own basis, if this is another
        self._propagators: dict[str, Propagator] = {}
        self._orders: dict[tuple[Propagator, int], Correlators] = {}

    def in_basis(self, basis: Array) -> "Describer":
        """Return the same problem for the flavors d_α, where c_a = Σ_α W_aα d_α."""
        problem = rotated(self.problem, basis)
        other = Describer(problem, may_sketch=self._may_sketch, budget=self.budget)
        rows, columns = self.space.entries
        other.rotation = {"basis": basis, "problem": self.problem.to_tree()}
        other.rotation |= {"rows": rows, "columns": columns, "group_of": self.space.group_of}
        return other

    def in_full(self) -> "Describer":
        """Return a describer whose survey is the whole NCA."""
        if self.problem.bosons:
            return self.for_expansion("nca")
        if not self.is_sketched:
            return self
        other = Describer(self.problem, budget=self.budget)
        other.rotation, other._sketch, other._work = self.rotation, self._sketch, self._work
        return other

    def for_expansion(self, expansion: str) -> "Describer":
        """Return one whose bosons are integrated out for `cthyb`, and else in the local space."""
        if not self.problem.bosons or bool(self.problem.retarded) == (expansion == "cthyb"):
            return self
        return self._twin

    @cached_property
    def _twin(self) -> "Describer":
        other = Describer(self.problem.with_mode(), budget=self.budget)
        other.rotation, other._twin = self.rotation, self
        return other

    def whole_seconds(self, step: str) -> float:
        """Return those of a step of `Work` that one process does alone, and with no symmetry."""
        return Work(self.problem, self.space, None, self.negligible.least_green).seconds(step)

    def waiting(self, expansion: str) -> float:
        """Return the seconds that the run is expected to wait for a resummation."""
        approximation = PROPAGATORS[expansion]
        known = self.known_orders(approximation) if is_sampled(expansion) else 1
        steps = [approximation, *(f"order-{order}" for order in range(1, known))]
        return sum(self._waiting(step, approximation) for step in steps)

    def known_orders(self, approximation: str) -> int:
        """Return how many orders of G a bold expansion gets by quadrature."""
        longest = max(_QUICK_ORDER, _SHARE_OF_ORDER * self.budget.seconds)
        return max(ORDERS[approximation], 1 + (self._waiting("order-1", "nca") <= longest))

    def _waiting(self, step: str, approximation: str) -> float:
        shared = _UNSHARED_PART + (1 - _UNSHARED_PART) / self._share.size
        return (
            self._work.seconds(step)
            * shared
            * (_ROUGH_PART if self._is_rough(approximation) else 1)
        )

    def _is_rough(self, approximation: str) -> bool:
        """Whether the run is too short for its statistical error to come near a rough P's."""
        longest = max(_LONG, _LARGE_SHARE * self.budget.seconds * self.budget.ranks)
        is_precise = (self.budget.target_error or 1) < _ROUGH_TARGET
        return self._work.seconds(approximation) > longest and not is_precise

    def _resum(
        self, approximation: str, floor: Negligible | None, similar: Propagator | None
    ) -> Propagator:
        is_rough = approximation != "bare" and self._is_rough(approximation)
        return resum(
            self.problem, self.space, approximation, floor, similar, self._share, is_rough=is_rough
        )

    @cached_property
    def eigenstates(self) -> Eigenstates:
        return Eigenstates.of(self.space)

    @cached_property
    def nca(self) -> Propagator:
        """With one orbital each state matters to G. With more, the sketch says which do."""
        if self.problem.n_flavors == 2:
            return self._resum("nca", None, None)
        floor = Negligible(self._sketch.green)
        found = self._resum("nca", floor, None)
        own = Negligible(self._order(found, 0).green)
        if np.all(floor.sizes < _SKETCH_MARGIN * own.sizes):
            return found
        return self._resum("nca", own, found)

    @cached_property
    def _sketch(self) -> Survey:
        return sketch(self.problem, self.eigenstates, self.energy_range)

    @cached_property
    def _work(self) -> Work:
        if self.problem.n_flavors == 2 or not self.problem.hybridization.pattern.any():
            return Work(self.problem, self.space)
        sectors, _ = reduce(self.space, Lines.of(self.problem.hybridization, self.space), 1)
        return Work(self.problem, self.space, sectors, Negligible(self._sketch.green).least_green)

    @cached_property
    def survey(self) -> Survey:
        if self.is_sketched:
            return self._sketch
        space, beta = self.space, self.problem.beta
        rows, columns = space.entries
        whole, half = self.nca.panels(np.array([beta, beta / 2]))
        weights = [
            np.bincount(rows, x) for x in (whole.real * (rows == columns), np.abs(half) ** 2)
        ]
        return Survey(
            self._order(self.nca, 0).green,
            self.nca.shift,
            lambda tau: space.block_traces(self.nca.panels(tau)),
            of_electrons(self.problem, np.array(weights)),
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
    def fewest_lines(self) -> float:
        """Those of the flavor that has least."""
        return float(self._line_counts.sum(axis=0).min())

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

    def propagator(self, approximation: str) -> Propagator:
        """Each resummation starts from the best one so far."""
        if approximation == "nca":
            return self.nca
        if approximation not in self._propagators:
            floor = self.negligible if self.problem.n_flavors > 2 else None
            similar = None if approximation == "bare" else self._propagators.get("oca", self.nca)
            found = self._resum(approximation, floor, similar)
            self._propagators[approximation] = found
        return self._propagators[approximation]

    def _order(self, propagator: Propagator, order: int) -> Correlators:
        if (propagator, order) not in self._orders:
            found = correlators(self.problem, self.space, propagator, order, self._share)
            self._orders[propagator, order] = found
        return self._orders[propagator, order]

    def lowest_orders(self, propagator: Propagator, count: int) -> Orders:
        return [self._order(propagator, order) for order in range(count)]

    def resummed(self, approximation: str) -> Tree:
        """Describe NCA, OCA or TCA itself. Their G has one line less than their self-energy."""
        propagator = self.propagator(approximation)
        orders = self.lowest_orders(propagator, ORDERS[approximation])
        return self.with_orders(approximation, propagator, orders, 0.0)

    def with_orders(self, name: str, propagator: Propagator, orders: Orders, error: float) -> Tree:
        """Describe an expansion in which these orders are known."""
        known = _summed([panels for panels, _ in orders]).to_tree()
        exact = {"known": known, "density_matrix": propagator.panels(self.problem.beta)}
        return self.unresummed(name, max(error, orders[-1][1])) | exact

    def unresummed(self, name: str, error: float) -> Tree:
        """Describe an expansion that samples every order."""
        error = max(error, _CUT_MARGIN * CUT_ERROR * (self.problem.levels > 1))
        nothing = np.zeros(self.space.packed_size, dtype=self.problem.dtype)
        own = {"method": name, "unboosted": 0, "density_matrix": nothing, "relative_error": error}
        return self._shared | own

    @cached_property
    def negligible(self) -> Negligible:
        return Negligible(self.survey.green)

    @cached_property
    def energy_range(self) -> float:
        """Where G can have spectral weight: one local transition, and excitations of the bath."""
        problem = self.problem
        local = max(abs(q).sum(axis=0).max() for q in self.space.sparse_commutators)
        local += np.abs(problem.one_body).sum(axis=0).max()
        of_bath = problem.hybridization.reach(_FAINT_POLES) + 2 * self._coupling
        of_bosons = problem.bosons.reach(problem.beta) if problem.bosons else 0.0
        return float(local + of_bath + of_bosons + 4 / problem.beta)

    @cached_property
    def layout(self) -> Layout:
        problem, space = self.problem, self.space
        root, fall = (
            np.sqrt(problem.beta * self.energy_range),
            -np.log(self.negligible.least_green),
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
            "sketched": int(self.is_sketched),
            "gapped": int(self.is_gapped),
            "rotation": self.rotation,
            "rows": self.space.entries[0],
            "columns": self.space.entries[1],
            "moments": _moments(self.problem, self.space),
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


def _summed(parts: list[Panels]) -> Panels:
    edges = np.unique(np.concatenate([part.edges for part in parts]))

    def sample(tau: Array) -> Array:
        return np.asarray(sum(part.interpolate(tau) for part in parts))

    count = max(part.values.shape[1] for part in parts)
    return bisect_until_resolved(sample, lambda *_: True, edges, count)


def _moments(problem: Problem, space: LocalSpace) -> Array:
    """Bosons add X c to q, with X = Σ g (b + b†). Integrated out, they leave ⟨X⟩ = −2Λ ⟨N − N0⟩.

    The second moment is then not known.
    """
    if not (bosons := problem.retarded):
        return _moment_operators(space)
    packed, (rows, columns) = (
        _moment_operators(LocalSpace(replace(problem, bosons=None))),
        space.entries,
    )
    a, b = np.nonzero(space.group_of[:, None] == space.group_of)
    field = -2 * bosons.screening * (np.bitwise_count(rows) - bosons.offset) * (rows == columns)
    packed[0, a == b], packed[1] = packed[0, a == b] + field, 0
    return packed


def _moment_operators(space: LocalSpace) -> Array:
    """Return {q_a, c†_b} and {q_a, q†_b}, packed and transposed: (2, components, entries)."""
    components = np.argwhere(space.group_of[:, None] == space.group_of).tolist()
    packed = np.zeros((2, len(components), space.packed_size), dtype=space.dtype)
    for number, (a, b) in enumerate(components):
        lowering = space.sparse_commutators[a]
        raisings = space.sparse_creator(b), space.sparse_commutators[b].conj().T
        for row, raising in zip(packed, raisings, strict=True):
            row[number] = space.pack(
                Entries(*entries_of((lowering @ raising + raising @ lowering).T))
            )
    return packed
