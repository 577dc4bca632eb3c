"""The symmetries of the diagrams, found by trying them out.

A diagram is linear in each of its gaps and lines. So whatever it does with random matrices in the
gaps and random numbers on the lines, it does at all times. That shows the sectors which P never
leaves, and the lines whose diagrams are equal after the average over the symmetry group. One line
then stands for its class: two do for the ten flavors of a cubic d shell.
"""

from collections.abc import Callable

import numpy as np

from hpcbold._methods.resummation.lines import Lines
from hpcbold._methods.resummation.skeletons import Gap, Skeletons, non_crossing
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.sectors import Sectors
from hpcbold._types import Array

#: Operators that differ by less, relatively, are equal: the sectors' basis is no more accurate.
_EQUAL = 1e-9
#: Each round of diagrams carries a lack of symmetry one or two electrons further.
_ROUNDS = 4


class Trial:
    """The lines of one bath with random weights, and those with the same operator as one."""

    def __init__(self, space: LocalSpace, lines: Lines) -> None:
        self.space, self._rng = space, np.random.default_rng(0)
        sizes = lines.rates, np.log(np.abs(lines.weights)), lines.weights > 0, lines.is_forward
        self._kin = _equal_rows(np.column_stack(sizes))
        self._operator = _equal_rows(np.column_stack([lines.kinds, lines.amplitudes]))
        self.lines = lines[np.unique(self._operator, return_index=True)[1]]
        self.weights = np.ones(len(self.lines))  # those of the last table
        self.skeletons = Skeletons(space, self.lines, np.arange(len(self.lines)))

    def numbers(self, count: int) -> Array:
        found = self._rng.normal(size=(2, count))
        return np.asarray(found[0] + 1j * found[1] if self.space.dtype.kind == "c" else found[0])

    def factors(self, *, apart: bool) -> Array:
        """Return a table with one column, or with one for each operator of the second line."""
        of_kin, count = self._rng.uniform(0.5, 1.5, self._kin.max() + 1), len(self.lines)
        weights = np.bincount(self._operator, of_kin[self._kin])
        self.weights = weights / weights.mean()
        seconds = np.eye(count) if apart else np.ones((count, 1))
        return self.lines.constant_factors(self.weights, seconds)

    def member(self, sectors: Sectors) -> Array:
        return sectors.expanded(self.numbers(sectors.size)[:, None])[:, 0]

    def gap(self, draw: Callable[[], Array]) -> Gap:
        return lambda stage, values: self.skeletons.stages[stage].kets.times(draw(), values)

    def counts(self, results: Array) -> Array:
        """Return for how many lines each stands, from the results (any, operators) of a trial."""
        classes = self._kin * len(self.lines) + alike((results / self.weights).T)[self._operator]
        _, chosen, sizes = np.unique(classes, return_index=True, return_counts=True)
        return np.bincount(chosen, sizes, len(classes))


def reduce(space: LocalSpace, lines: Lines, order: int) -> tuple[Sectors, Array]:
    """Return the sectors of P with diagrams of up to `order` lines, and `Trial.counts`."""
    trial = Trial(space, lines)
    one_line, skeletons = non_crossing(space, trial.lines), trial.skeletons.add_crossings(order)

    def diagrams(draw: Callable[[], Array], *, apart: bool) -> tuple[Array, Array]:
        table = trial.factors(apart=apart)
        first = np.repeat(draw()[:, None], table.shape[1], axis=1)
        plain = one_line(table[:, :1], first[:, :1])
        crossing = skeletons.crossing(table, first, trial.gap(draw)) if order > 1 else 0 * plain
        return plain, crossing

    rows, columns = space.entries
    identity, adjoint = (rows == columns).astype(space.dtype), space.packed_index(columns, rows)
    pool = [identity, _unit(space.hamiltonian)]

    def mixture() -> Array:
        return _unit(trial.numbers(len(pool)) @ np.array(pool))

    def product() -> Array:
        return skeletons.stages[0].kets.times(mixture(), mixture()[:, None])[:, 0]

    for _ in range(_ROUNDS):
        pool += [_unit(x.ravel()) for x in (*diagrams(mixture, apart=False), product())]
    generic = (_unit(x + x[adjoint].conj()) for x in (mixture() + product(), product()))
    sectors = Sectors.revealed(space, *generic)
    plain, crossing = diagrams(lambda: trial.member(sectors), apart=True)
    if not sectors.miss(np.column_stack([space.hamiltonian, plain, crossing.sum(1)])) < _EQUAL:
        return Sectors.of_blocks(space), np.ones(len(lines))
    return sectors, trial.counts(sectors.reduced(crossing)) if order > 1 else np.ones(len(lines))


def alike(results: Array) -> Array:
    """Return for each row the first that equals it but for rounding."""
    tolerance = _EQUAL * np.abs(results).max()
    return np.array([np.argmax(np.abs(results - row).max(axis=1) <= tolerance) for row in results])


def _equal_rows(rows: Array) -> Array:
    keys = np.hstack([rows.real, rows.imag]).round(12) + 0.0
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _unit(operator: Array) -> Array:
    return np.asarray(operator / (np.abs(operator).max() + 1e-300))
