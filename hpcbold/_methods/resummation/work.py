"""What a resummation will cost, judged from sizes alone, and good to about a factor of three.

A *step* is "nca", "oca" or "tca" for `resum`, or "order-1" or "order-2" for `correlators`. The
seconds are those of one current server core.
"""

from functools import cached_property

import numpy as np

from hpcbold._methods.resummation.lines import Lines
from hpcbold._methods.resummation.propagator import LADDER
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._model.sectors import Sectors

#: For each step, its convolutions with one line open and with two.
_STAGES = {"nca": (0, 0), "oca": (2, 0), "tca": (4, 3), "order-1": (1, 0), "order-2": (2, 1)}
#: A panel resolves so many e-folds.
_FOLDS_PER_PANEL = 8
#: P takes two solutions, with some iterations of each panel: as much as so many plain passes.
_PASSES = 6


class Work:
    """Without the `sectors` and the `least_green` of NCA, all is an upper bound."""

    def __init__(
        self,
        problem: Problem,
        space: LocalSpace,
        sectors: Sectors | None = None,
        least_green: float = 0,
    ) -> None:
        self._problem, self._space, self._is_reduced = problem, space, sectors is not None
        self._dims = (sectors.dims if sectors else space.dims).astype(float)
        self._panels = _panels(problem, space, least_green)

    def seconds(self, step: str) -> float:
        """Each term has the form of some loops, and a factor that was fitted to timings."""
        panels, dims, (entries, rates) = self._panels, self._dims, self._stages(step)
        is_solved = not step.startswith("order")
        passes = _PASSES if is_solved else 1
        of_weights = 5e-7 * (is_solved + rates) * np.sum(dims**2)
        of_kets = 1.4e-8 * entries * np.sum(dims**3) / np.sum(dims**2)
        of_panel = 9e-6 * self._space.packed_size + 4e-6 * np.sum(dims**3)
        rest = of_panel if is_solved else 3.2e-6 * entries
        numbers = panels * rest + passes * panels**2 * (of_weights + of_kets)
        return float(
            2e-3 * passes * panels + numbers * (2.5 if self._space.dtype.kind == "c" else 1)
        )

    def bytes(self, step: str) -> int:
        """Return the expected peak of memory."""
        count, (entries, functions) = LADDER[1].nodes, self._stages(step)
        nodes, reduced = self._panels * count, np.sum(self._dims**2)
        numbers = self._space.packed_size * (2 * nodes + 20 * count) + entries * (
            2 * nodes + 15 * count
        )
        numbers += reduced * (2 * nodes * count + (1 + functions) * (2 * count**2 + nodes))
        return int(self._space.dtype.itemsize * numbers + 8 * 6 * self._panels * count**3)

    def _stages(self, step: str) -> tuple[float, float]:
        """Return the entries of all stages of `skeletons`, and their rates of damping."""
        singles, pairs = _STAGES[step]
        if not singles or not len(self._lines):
            return 0.0, 0.0
        lines, classes = self._lines, len(self._lines)
        if self._is_reduced and step != "order-2":
            levels = np.abs(lines.amplitudes) ** 2 @ self._problem.one_body.diagonal().real
            keys = [lines.rates, lines.weights, lines.kinds, lines.is_forward, levels]
            classes = len(np.unique(np.round(keys, 10), axis=1).T)
        dims, targets = np.append(self._space.dims, 0), self._space.targets
        each = float(np.mean(dims[targets] @ self._space.dims))
        further = each / self._space.packed_size * len(lines)
        rates = 1 + len(np.unique(lines.rates))
        return classes * each * (singles + pairs * further), rates * (singles + pairs * rates / 2)

    @cached_property
    def _lines(self) -> Lines:
        return Lines.of(self._problem.hybridization, self._space)


def _panels(problem: Problem, space: LocalSpace, least_green: float) -> float:
    """Count panels graded toward both ends, and those in which P falls or rises."""
    bath, states = problem.hybridization, np.arange(1 << space.n_flavors)
    spread = np.ptp(space.hamiltonian[space.packed_index(states, states)].real)
    # A high state decays no faster than it can pass its particles or holes to the bath.
    gap = np.abs(bath.energies).min(initial=spread)
    fall = problem.beta * min(spread, gap * space.n_flavors / 2)
    fall = min(fall, 650, -3 * np.log(least_green + 1e-300))
    graded = np.log2(4 + problem.beta * (spread + bath.bandwidth)) + (space.n_flavors - 3) / 2
    return float(graded + fall / _FOLDS_PER_PANEL)
