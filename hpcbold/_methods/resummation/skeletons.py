"""The skeleton diagrams of up to three lines, built from left to right.

Number the lines as they open, and write a diagram as the ends that it meets in time:

    NCA   11          OCA   1212          TCA   121323  123123  123132  123213

A *stage* sums all beginnings that have the same lines open, up to the end of a gap. It comes from
earlier stages by one vertex and one convolution with P. Each crossing of two lines brings a sign.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcbold._methods.resummation.kets import Kets, Terms, Vertex
from hpcbold._methods.resummation.lines import OPENS_SECOND, OPENS_THIRD, Lines
from hpcbold._model.local_space import LocalSpace
from hpcbold._numerics.share import ALONE, Share
from hpcbold._types import Array

#: Takes the number of a stage and its values at the start of its last gap to those at the end.
Gap = Callable[[int, Array], Array]


class Stage(NamedTuple):
    kets: Kets
    rates: Array  # [entry]: how fast its open lines damp a gap
    sources: list[tuple[int, Vertex]]


class Skeletons:
    """The diagrams whose second line is one of `seconds`. Stage 0 is P itself."""

    def __init__(self, space: LocalSpace, lines: Lines, seconds: Array) -> None:
        self.space, self.lines, self._seconds = space, lines, seconds
        self.stages = [Stage(Kets.diagonal(space), np.zeros(0), [])]
        self._ends: list[tuple[int, Vertex]] = []

    def add_beginnings(self, further: int) -> list[int]:
        """Add the stages 12, 123 and 1232, as far as they have so many lines after the first."""
        if further < 1:
            return []
        one = self._add(1, (0, self._kets(0).opened(self.lines, self._seconds, OPENS_SECOND)))
        if further < 2:
            return [one]
        two = self._add(2, (one, self._third(one)))
        return [one, two, self._add(1, (two, -self._kets(two).closed(self.lines, older=True)))]

    def add_crossings(self, order: int) -> "Skeletons":
        """Add what the diagrams of two up to `order` lines need."""
        lines, kets, beginnings = self.lines, self._kets, self.add_beginnings(order - 1)
        last = [self._add(1, (one, -kets(one).spanned(lines))) for one in beginnings[:1]]  # 121
        if order > 2:
            _, two, crossed = beginnings
            around = self._add(2, (two, kets(two).spanned(lines)))  # 1231
            chained = self._add(2, (last[0], self._third(last[0])))  # 1213
            fifth_ends = (
                (chained, -kets(chained).closed(lines, older=True)),
                (around, -kets(around).closed(lines, older=True)),
                (around, kets(around).closed(lines)),
                (crossed, -kets(crossed).spanned(lines)),
            )
            last.append(self._add(1, *fifth_ends))
        self._ends = [(one, Vertex(kets(one).closed(lines), kets(one), kets(0))) for one in last]
        return self

    def values(self, table: Array, propagator: Array, gap: Gap) -> list[Array]:
        """Return every stage, from the factors of `Lines` and the packed P at the same times."""
        values = [propagator]
        for number, stage in enumerate(self.stages[1:], 1):
            values.append(gap(number, _summed(stage.sources, table, values)))
        return values

    def crossing(self, table: Array, propagator: Array, gap: Gap) -> Array:
        """Return the packed self-energy without NCA's diagram."""
        return _summed(self._ends, table, self.values(table, propagator, gap))

    def _kets(self, stage: int) -> Kets:
        return self.stages[stage].kets

    def _third(self, stage: int) -> Terms:
        return self._kets(stage).opened(self.lines, np.arange(len(self.lines)), OPENS_THIRD)

    def _add(self, open_lines: int, *sources: tuple[int, Terms]) -> int:
        kets = Kets(self.space, *((x.labels, x.rows, x.columns) for _, x in sources))
        damping = self.lines.rates * self.lines.is_forward
        older, newer = np.divmod(kets.labels, len(self.lines))
        rates = damping[newer] + damping[older] * (open_lines > 1)
        vertices = [(old, Vertex(terms, self._kets(old), kets)) for old, terms in sources]
        self.stages.append(Stage(kets, rates, vertices))
        return len(self.stages) - 1


def non_crossing(space: LocalSpace, lines: Lines, share: Share = ALONE) -> Vertex:
    """Return P ↦ Σ_ab F_ab(τ) c†_a P c_b + F_ab(β − τ) c_b P c†_a, with F = −Δ."""
    kets = Kets.diagonal(space)
    terms = kets.spanned(lines)
    own = terms.factors % share.size == share.rank
    return Vertex(Terms(*(each[own] for each in terms)), kets, kets)


def _summed(sources: list[tuple[int, Vertex]], table: Array, values: list[Array]) -> Array:
    total, *others = (vertex(table, values[stage]) for stage, vertex in sources)
    for other in others:
        total += other
    return total
