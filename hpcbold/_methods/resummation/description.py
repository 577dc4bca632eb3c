"""The deterministic part of a solution, as the plain data that a checkpoint keeps."""

from functools import cached_property

import numpy as np

from hpcbold._model.fock import ANNIHILATE, COMMUTATOR, CREATE
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._model.symmetry import symmetries
from hpcbold._numerics import graded
from hpcbold._numerics.panels import Panels, bisect_until_resolved
from hpcbold._methods.resummation.correlators import correlators
from hpcbold._methods.resummation.propagator import Propagator, resum
from hpcbold._methods.resummation.work import seconds_for
from hpcbold._sampling import moves, tables
from hpcbold._methods.common.rungs import rung_scales
from hpcbold._types import Array, Tree
from hpcbold._observables.correlators import SMALLEST_GREEN
from hpcbold._observables.layout import Layout

#: The propagator that each expansion puts into the gaps.
PROPAGATORS = {"nca": "nca", "oca": "oca", "bold-nca": "nca", "bold-oca": "oca", "cthyb": "bare"}
#: Order 1 of G is integrated if that takes no more seconds than this, and is sampled otherwise.
FIRST_ORDER_SECONDS = 30.0
#: No error bar is smaller than this, relatively.
_LEAST_ERROR = 1e-7
#: A flavor has a gap if |G| falls below this. In a metal it is π A(0) / β at least.
_GAP = 1e-3


def is_sampled(expansion: str) -> bool:
    return expansion not in ("nca", "oca")


class Describer:
    """Describes one problem for any expansion, and does the work that they share once."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.space = problem, LocalSpace(problem)
        self._nca = resum(problem, self.space, "nca")
        self._nca_green = correlators(problem, self.space, self._nca, 0)
        panels = self._nca_green.panels
        self._guess = Panels(panels.edges, panels.values[:, :, 0])

    def uses_segments(self, expansion: str) -> bool:
        return expansion == "cthyb" and self.space.dims.max() == 1

    def setup(self, expansion: str, summation: str, eta: float | None) -> Tree:
        problem, space, kind = self.problem, self.space, PROPAGATORS[expansion]
        segments, one_diagram = self.uses_segments(expansion), summation == "diagram"
        one_diagram &= expansion != "cthyb"
        names = moves.SEGMENT_MOVES if segments else moves.LINE_MOVES
        layout = self._layout(tuple(names))
        estimator = self._shared | {"layout": layout.to_tree()}
        estimator["method"] = expansion + (" diagram" if one_diagram else "")
        estimator["unboosted"] = int(bool(eta) and kind != "bare")
        estimator["density_matrix"] = np.zeros(space.packed_size, dtype=problem.dtype)
        sampling: Tree = {
            "segments": int(segments),
            "one_diagram": int(one_diagram),
            "eta": eta or 0.0,
        }
        sampling |= {"known_orders": 0} | self._line_statistics
        errors = [_LEAST_ERROR] if is_sampled(expansion) else []
        propagator = self._nca if kind == "nca" or segments else resum(problem, space, kind)
        if kind != "bare":
            orders = self._known_orders(expansion, propagator)
            estimator["known"] = _summed([panels for panels, _ in orders]).to_tree()
            estimator["density_matrix"] = propagator.panels(problem.beta)
            errors.append(orders[-1][1])
            sampling["known_orders"] = len(orders)
            integrals = graded.cell_integrals(orders[0][0], problem.beta, layout.cells)
            sampling["order_zero"] = -np.einsum("caa->ac", integrals[:, 0]).real
        if is_sampled(expansion):
            sampling["line_cells"], error = tables.size_for_lines(problem, self._floor)
            errors.append(error)
            shift = 0.0 if segments else propagator.shift
            sampling |= {"ladder": self._ladder(kind, shift), "starts": self._starts}
        if is_sampled(expansion) and not segments:
            sampling["propagator"] = propagator.panels.to_tree()
            size = tables.size_for_propagator(propagator.panels, space, self._floor)
            sampling["propagator_cells"] = size[0]
            errors += [size[1], propagator.error]
        estimator["relative_error"] = max(errors)
        return {"expansion": expansion, "estimator": estimator, "sampling": sampling}

    def _known_orders(self, expansion: str, propagator: Propagator) -> list[tuple[Panels, float]]:
        problem, space = self.problem, self.space
        orders = [self._nca_green]
        if propagator is not self._nca:
            orders = [correlators(problem, space, propagator, 0)]
        cheap = seconds_for(problem, space, "first-order") <= FIRST_ORDER_SECONDS
        if expansion == "oca" or (is_sampled(expansion) and cheap):
            orders.append(correlators(problem, space, propagator, 1))
        return list(orders)

    def _ladder(self, kind: str, shift: float) -> Tree:
        """Return the rungs of the tempering, for a chain whose H_loc is lowered by `shift`.

        The first guess of a rung's weight is 1 / Tr P(xβ) of NCA.
        """
        beta, lines = self.problem.beta, self._line_statistics["lines"]
        # A bold P holds most lines, and the boosts keep the chain near order 2 at least.
        scales = rung_scales(lines if kind == "bare" else 2 + lines / 3, beta * self._energy_range)
        traces = [self.space.block_traces(each).sum() for each in self._nca.panels(scales * beta)]
        logs = scales * beta * (self._nca.shift - shift) - np.log(traces)
        return {"scales": scales, "log_weights": logs - logs[0], "gapped": int(self._gapped)}

    @property
    def _gapped(self) -> bool:
        return bool(self._diagonal(graded.edges(self.problem.beta, 256)).min() < _GAP)

    @property
    def _nca_weights(self) -> Array:
        """NCA's probability of each occupation state, and the part of it that lasts: (2, states).

        The second is the diagonal of P(β/2)², in which brief fluctuations have no share.
        """
        space, beta = self.space, self.problem.beta
        rows, columns = space.entries
        whole, half = self._nca.panels(np.array([beta, beta / 2]))
        at_cut = np.bincount(rows, whole.real * (rows == columns))
        return np.stack([at_cut, np.bincount(rows, np.abs(half) ** 2)])

    @cached_property
    def _starts(self) -> Array:
        """The chance of each block to be a chain's first: NCA's weight at half of β."""
        weights = np.abs(self.space.block_traces(self._nca.panels(self.problem.beta / 2)))
        return np.asarray(weights / weights.sum())

    @cached_property
    def _shared(self) -> Tree:
        found, flavors = symmetries(self.problem, self.space), self.problem.n_flavors
        return {
            "problem": self.problem.to_tree(),
            "nca": self._guess.to_tree(),
            "nca_weights": self._nca_weights,
            "gapped": int(self._gapped),
            "rows": self.space.entries[0],
            "columns": self.space.entries[1],
            "moments": _moment_operators(self.space),
            "energy_range": self._energy_range,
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
    def _energy_range(self) -> float:
        """Where G can have spectral weight: one local transition, and excitations of the bath."""
        problem = self.problem
        commutators = [q for (kind, *_), q in self.space.operators.items() if kind == COMMUTATOR]
        local = max(np.abs(q).sum(axis=0).max() for q in commutators)
        local += np.abs(problem.one_body).sum(axis=0).max()
        return float(
            local + problem.hybridization.bandwidth + 2 * self._coupling + 4 / problem.beta
        )

    def _diagonal(self, tau: Array) -> Array:
        return np.maximum(np.abs(np.einsum("taa->ta", self._guess(tau))), SMALLEST_GREEN)

    def _floor(self, tau: Array) -> Array:
        """Return the size below which a factor that lasts τ cannot matter to any G."""
        grid = graded.edges(self.problem.beta, 256)
        smallest = self._diagonal(grid).min(axis=1)
        so_far = np.minimum.accumulate(np.minimum(smallest, smallest[::-1]))
        return np.asarray(1e-2 * np.exp(np.interp(tau, grid, np.log(so_far))))

    def _layout(self, names: tuple[str, ...]) -> Layout:
        problem, space = self.problem, self.space
        fall = -np.log(self._diagonal(graded.edges(problem.beta, 256)).min())
        half = max(32, 2.2 * np.sqrt(problem.beta * self._energy_range), 1.5 * fall)
        typical = problem.beta * self._coupling / 2  # no expansion has a higher mean order
        orders = 16 * int(min(typical + 6 * np.sqrt(typical), 1000) / 16 + 2)
        cells = 16 * int(np.ceil(min(half, 1000) / 8))
        is_complex = problem.dtype.kind == "c"
        return Layout(names, space.group_of, cells, orders, space.packed_size, is_complex)

    @cached_property
    def _line_statistics(self) -> Tree:
        """Return NCA's number of lines, β∫Δ(τ) G(β − τ) dτ, and their median length."""
        beta, cells = self.problem.beta, 512

        def density(tau: Array) -> Array:
            lines = self.problem.hybridization.in_tau(tau)
            return np.asarray(np.abs(np.einsum("...ab,...ba->...", lines, self._guess(beta - tau))))

        counts = beta * graded.cell_integrals(density, beta, cells)
        shorter = np.cumsum((counts + counts[::-1])[: cells // 2])
        median = graded.edges(beta, cells)[1 + np.searchsorted(shorter, shorter[-1] / 2)]
        length = median if shorter[-1] > 0 else 1 / self._energy_range
        return {"lines": float(shorter[-1]), "typical_length": float(length)}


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
        both = (space.targets[ANNIHILATE, a] >= 0) & (space.targets[ANNIHILATE, b] >= 0)
        for fuller in np.flatnonzero(both).tolist():
            emptier = int(space.targets[ANNIHILATE, a, fuller])
            lowering = space.operators[COMMUTATOR, a, fuller]
            raisings = space.operators[CREATE, b, emptier], space.operators[COMMUTATOR, b, fuller]
            for row, raising in zip(packed, (raisings[0], raisings[1].conj().T), strict=True):
                space.block(row[number], fuller)[:] += (raising @ lowering).T
                space.block(row[number], emptier)[:] += (lowering @ raising).T
    return packed
