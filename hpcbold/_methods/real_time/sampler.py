"""Sampling the diagrams of one order, for one part of K or for the vertex function of G^R."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcbold._methods.real_time.dot import Dot
from hpcbold._methods.real_time.dyson import Dyson
from hpcbold._methods.real_time.gaps import CELLS, Gaps
from hpcbold._methods.real_time.grid import Grid, fading, padded
from hpcbold._methods.real_time.kernels.diagrams import (
    CLOSE,
    OPEN,
    Program,
    Tables,
    Work,
    add_diagrams,
)
from hpcbold._methods.real_time.kernels.lanes import LANES, SLOT, new_slots
from hpcbold._methods.real_time.liouville import Liouville
from hpcbold._methods.real_time.observables import probed_flavors
from hpcbold._methods.real_time.pairings import UNMARKED, Node, connected_pairings
from hpcbold._types import Array

#: The tables of lines: all leads together, the probe of G^R, and then each lead.
_ALL_LEADS, _PROBE, _FIRST_LEAD = 0, 1, 2
#: Smaller entries of a table are noise, and their products would be slow denormal numbers.
_NEGLIGIBLE = 1e-9

#: An order must fit into this memory, with its replicas and the copies that an estimate makes, and
#: fill the lanes once in these seconds. Past that order the noise of one orbital is too large.
_MOST_BYTES, _COPIES, _LONGEST_BATCH, MOST_ORDER = 8 << 30, 24, 60.0, 8

#: Typical seconds for one set of times: for a product, a combination of labels, and an entry that
#: is looked up or deposited. Plans are made with these, since a clock would not repeat.
_PER_PRODUCT, _PER_COMBINATION, _PER_ENTRY = 0.17e-9, 0.5e-9, 2.5e-9
#: Without a steady state, diagrams matter up to this many steps past the end of the transient.
_OVERHANG = 2
#: How often a part of K is integrated over time before it shows in a current. The share
#: keeps the longest diagrams from counting as nothing.
_LATE, _INTEGRATIONS = 0.9, {"even": 0, "odd": 2, "rest": 3}


class Task(NamedTuple):
    order: int
    part: str  # a field of `Higher`

    def __str__(self) -> str:
        return f"{self.order} {self.part}"

    @classmethod
    def named(cls, name: str) -> "Task":
        order, part = name.split()
        return cls(int(order), part)

    @property
    def n_gaps(self) -> int:
        return 2 * self.order - 1 - (self.part == "vertex")


class Sums(NamedTuple):
    """Over some sets of times."""

    weights: Array  # (times + 2, columns)
    seen: Array  # (gaps, cells): the norms of the samples
    moments: Array  # their sum, the sum of their squares, and the sets that were within reach


class Diagrams:
    """The program by which the kernel sums a task."""

    def __init__(self, space: Liouville, task: Task, leads: int) -> None:
        self._space, self.task, self._leads = space, task, leads
        self._is_vertex = task.part == "vertex"
        marks = {"vertex": None, "even": leads}.get(task.part, 1)
        self._layers = connected_pairings(task.order, marks)
        self._choose_passes()
        self._list_combinations()
        self._link()

    def _choose_passes(self) -> None:
        """Take one label of the last line from each set that the symmetries of a block relate."""
        space, passes = self._space, []
        self._columns = 0
        self._images: list[tuple[slice, Array, Array, bool]] = []
        for flavor in probed_flavors(space) if self._is_vertex else ():
            inner = space.behind(0)[2 * flavor]
            passes.append((0, inner, 2 * flavor, self._columns))
            self._columns += space.dims[0] * space.dims[inner]
        for block in space.parts.get(self.task.part, ()):
            own = [one for one in space.symmetries if space.image_of(block, one) == block]
            for label, inner in enumerate(space.behind(block)):
                if inner >= 0 and all(label <= label ^ one.relabel for one in own):
                    passes.append((block, inner, label, self._columns))
            span = slice(self._columns, self._columns + space.dims[block] ** 2)
            self._images += [(span, *space.moved(block, one), one.conjugates) for one in own[1:]]
            self._columns = span.stop
        self._passes = np.array(passes)

    def _list_combinations(self) -> None:
        """Find the block that each combination of open lines leads to, from each block in use."""
        space, charges = self._space, [np.zeros((1, self._space.n_flavors), int)]
        for _ in range(self.task.order - 1):
            charges.append((space.shifts[:, None] + charges[-1]).reshape(-1, space.n_flavors))
        self._first = np.cumsum([0, *map(len, charges)])
        every = np.concatenate(charges)
        keys = every @ (2 * self.task.order) ** np.arange(space.n_flavors)
        _, examples, which = np.unique(keys, return_index=True, return_inverse=True)
        self._blocks = np.full((len(space.dims), len(every)), -1, np.int32)
        for base in np.unique(self._passes[:, :2]):
            self._blocks[base] = space.blocks_of(space.charges[base] + every[examples])[which]
        sizes = np.append(space.dims, 0)[self._blocks]
        before = np.cumsum(sizes, axis=1) - sizes
        starts = np.repeat(before[:, self._first[:-1]], np.diff(self._first), axis=1)
        self._slots = (before - starts).astype(np.int32)
        #: (blocks, open lines): the length of a node, and the products that Π needs there.
        self._lengths = np.add.reduceat(sizes, self._first[:-1], axis=1)
        self._squares = np.add.reduceat(sizes**2, self._first[:-1], axis=1)

    def _link(self) -> None:
        room = self._lengths.max(axis=0)
        self._half = max(sum(room[node.others] for node in layer) for layer in self._layers)
        nodes, edges = list[tuple[int, ...]](), list[tuple[int, ...]]()
        lines: dict[tuple[int, int, int], int] = {}
        numbers: dict[Node, int] = {}
        for vertex, layer in enumerate(self._layers):
            earlier, numbers, slot = numbers, {}, vertex % 2 * self._half
            for node, incoming in layer.items():
                numbers[node], first = len(nodes), len(edges)
                for source, kind, place, began, sign in incoming:
                    key = _ALL_LEADS if kind == CLOSE else self._last_line(node), began, vertex
                    line = 0 if kind == OPEN else lines.setdefault(key, len(lines))
                    edges.append((earlier[source], kind, place, line, sign))
                nodes.append((node.others, node.mark == UNMARKED, slot, first, len(edges)))
                slot += room[node.others]
        last, by_lead = len(self._layers) - 1, self.task.part == "even"
        ends = [
            (node.mark if self._is_vertex else last, by_lead * node.mark * self._columns)
            for node in self._layers[-1]
        ]
        self.program = Program(
            self._passes,
            np.cumsum([0, *map(len, self._layers)]),
            np.array(nodes),
            np.array(edges),
            np.array(list(lines)),
            np.array(ends),
            self._first,
            self._blocks,
            self._slots,
            int(self._columns),
            self._is_vertex,
        )

    def _last_line(self, node: Node) -> int:
        return {"vertex": _PROBE, "even": _FIRST_LEAD + node.mark}.get(self.task.part, _ALL_LEADS)

    def _slots_needed(self) -> list[int]:
        space, program = self._space, self.program
        propagators = (2 * self.task.order - 1) * int(np.sum(space.dims**2))
        lines, results = (
            2 * len(space.channels) * len(program.lines),
            len(program.ends) * self._columns,
        )
        return [propagators, lines, 2 * self._half, space.dims.max(), space.dims.max(), results]

    @property
    def bytes(self) -> int:
        """The memory that each rank needs."""
        return 4 * SLOT * int(sum(self._slots_needed())) + 2 * self._blocks.nbytes

    @cached_property
    def work(self) -> Work:
        return Work(*map(new_slots, self._slots_needed()))

    @cached_property
    def seconds(self) -> float:
        """About what one set of times costs."""
        space, nodes, edges = self._space, self.program.nodes, self.program.edges
        bases, rows = self._passes[:, nodes[:, 1]], space.dims[self._passes[:, 1]]
        sources, per_label = edges[:, 0], len(space.channels) / len(space.shifts)
        read = self._lengths[bases[:, sources], nodes[sources, 0]]
        terms = np.where(edges[:, 1] == OPEN, len(space.shifts), 2 * per_label)
        products = self._squares[bases, nodes[:, 0]].sum(axis=1) + read @ terms
        combinations = np.diff(self._first)[nodes[:, 0]]
        visits = combinations.sum() + combinations[sources].sum()
        propagators, lines, *_, results = self._slots_needed()
        sweep = _PER_PRODUCT * (products + results) + _PER_COMBINATION * visits
        fresh = _PER_ENTRY * (propagators + lines + 2 * results + 30 * self.task.n_gaps)
        return float(rows @ sweep + fresh)

    def completed(self, sums: Array) -> Array:
        """Add to sums (…, columns) the labels that the symmetries give."""
        whole = sums.copy()
        for span, places, signs, conjugates in self._images:
            image = signs * sums[..., span]
            whole[..., span.start + places] += image.conj() if conjugates else image
        return whole


class Sampler:
    """What a rank needs to sample any task, with the Π that it was last given."""

    def __init__(self, dyson: Dyson) -> None:
        self.dyson, space, dot = dyson, dyson.space, dyson.dot
        fastest = max(dot.rate, *(lead.speed for lead in dot.leads))
        self._reach = dyson.grid.sampled_reach
        if not dot.has_steady_state:
            self._reach = min(self._reach, dot.time[-1] + _OVERHANG * dyson.grid.step)
        self.gaps = Gaps(1 / max(1 / dyson.grid.step, fastest), self._reach, 1 / fastest)
        self._programs: dict[Task, Diagrams] = {}
        by_lead = dyson.lines.table
        self._unit = float(np.abs(by_lead.sum(axis=0)).max())  # keeps products within float32
        probe = np.repeat(space.channels[:, 0] == space.channels[:, 1], 2) * np.ones_like(
            by_lead[0]
        )
        self._lines = _single([by_lead.sum(axis=0) / self._unit, probe, *(by_lead / self._unit)])
        self._tables: Tables

    def diagrams(self, task: Task) -> Diagrams:
        if task not in self._programs:
            self._programs[task] = Diagrams(self.dyson.space, task, len(self.dyson.dot.leads))
        return self._programs[task]

    def use(self, propagator: Array) -> None:
        dyson = self.dyson
        space = dyson.space
        blocks = zip(space.first_entry, space.dims, strict=True)
        by_column = np.concatenate(
            [x + np.arange(d * d).reshape(d, d).T.ravel() for x, d in blocks]
        )
        table = _single(padded(space.unfolded(propagator)[:, by_column]))
        self._tables = Tables(table, dyson.grid.step, self._lines, dyson.lines.step)

    def sample(self, task: Task, chances: Array, shift: Array, first: int, count: int) -> Sums:
        """Return the sums over `count` points of the sequence with this shift."""
        gaps, cells, weights = self.gaps.draw(chances, shift, first, count)
        ages = np.zeros((count, 2 * task.order))
        ages[:, -task.n_gaps :] = np.cumsum(gaps, axis=1)
        within = ages[:, -1] < self._reach
        if self.dyson.dot.has_steady_state:
            weights *= fading(ages[:, -1], self._reach)
        sums, sizes = self.evaluate(task, ages[within], weights[within])
        if not self.dyson.dot.has_steady_state:  # a long diagram leaves itself little time to act
            sizes *= (1 - _LATE * ages[within, -1] / self._reach) ** _INTEGRATIONS[task.part]
        seen = np.array([np.bincount(column, sizes, CELLS) for column in cells[within].T], float)
        return Sums(sums, seen, np.array([sizes.sum(), sizes @ sizes, len(sizes)]))

    def evaluate(self, task: Task, ages: Array, weights: Array) -> tuple[Array, Array]:
        """Return the weighted sum of the diagrams at some times, and the norm of each term."""
        dyson, diagrams = self.dyson, self.diagrams(task)
        program, rows = diagrams.program, dyson.grid.sampled + 2
        factor = (-self._unit) ** (task.order - program.is_vertex)
        sums = np.zeros((rows, program.ends[:, 1].max() + program.columns), complex)
        sizes, space = np.zeros(len(ages)), dyson.space.for_kernel
        add_diagrams(
            space, program, self._tables, diagrams.work, ages, factor * weights, sums, sizes
        )
        whole = diagrams.completed(sums.reshape(rows, -1, program.columns))
        return (dyson.with_currents(whole) if task.part == "even" else whole).reshape(
            rows, -1
        ), sizes


def unfit(space: Liouville, dot: Dot, grid: Grid, order: int) -> str:
    """Say why an order is too large, if it is. The orders below it must fit."""
    if order > MOST_ORDER:
        return f"the limit is {MOST_ORDER}"
    on_rho, odd = int(space.dims[0]), space.dims[space.parts["odd"]]
    columns = on_rho**2 + np.sum(odd**2) + dot.has_spectrum * on_rho * odd.sum()
    kept = 8 * grid.sampled * (order - 1) * (_COPIES * columns + space.entries)
    odd_blocks = Diagrams(space, Task(order, "odd"), len(dot.leads))
    if (size := kept + 4 * odd_blocks.bytes) > _MOST_BYTES:
        return (
            f"it would need {size / 2**30:.0f} GB of memory, and the limit is {_MOST_BYTES >> 30}"
        )
    if (seconds := LANES * odd_blocks.seconds) > _LONGEST_BATCH:
        return f"{LANES} sets of times would take some {seconds:.0f} s, and an error needs hundreds"
    return ""


def _single(table: Array | list[Array]) -> Array:
    """Return complex numbers as pairs of float32."""
    pairs = np.ascontiguousarray(table, np.complex64).view(np.float32)
    return np.where(np.abs(pairs) < _NEGLIGIBLE, np.float32(0), pairs)
