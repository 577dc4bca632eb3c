"""The arrays of the chain over lists of operators."""

import numpy as np

from hpcbold._methods.bold.kernels import walk as kernel
from hpcbold._methods.bold.kernels.state import (
    BARE,
    NCA,
    OCA,
    OPERATOR,
    Diagram,
    Model,
    Proposals,
    Scratch,
    Tuning,
    head_dtype,
)
from hpcbold._methods.bold.kernels.trace import NORM_SHARE, Blocks
from hpcbold._methods.common.kernels.random import Lengths
from hpcbold._methods.common.kernels.tables import Table, new_grid
from hpcbold._methods.common.kernels.tally import Tally
from hpcbold._model.fock import COMMUTATOR
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._model.symmetry import exchanges
from hpcbold._numerics.panels import Panels
from hpcbold._numerics.partition import join, members
from hpcbold._sampling import tables
from hpcbold._sampling.moves import LINE_MOVES
from hpcbold._methods.common.tuning import Tuner
from hpcbold._types import Array, Tree
from hpcbold._observables.layout import Layout

_RESUMMED = {"cthyb": BARE, "bold-nca": NCA, "bold-oca": OCA}


class LineWalker:
    def __init__(self, setup: Tree, problem: Problem, layout: Layout, start: int) -> None:
        self._sampling = sampling = setup["sampling"]
        self._space = space = LocalSpace(problem)
        panels, cells = Panels.from_tree(sampling["propagator"]), int(sampling["propagator_cells"])
        table, self._norms = tables.propagator_table(panels, space, cells)
        propagator = Table(new_grid(problem.beta, cells), table)
        self.model = _model(setup, problem, space, layout, propagator)
        populations = space.block_traces(panels(problem.beta))
        self.proposals = _proposals(self.model, sampling, space, populations)
        self._allocate(16)
        self.diagram.head["start"] = start

    def retune(self, tuner: Tuner) -> None:
        eta, yardstick = tuner.eta, 0.0
        if self.model.known_orders:
            worms = np.sum(eta * self._sampling["order_zero"])
            yardstick = 1 / float(1 + worms)
        interval = 2 + round(tuner.mean_order * (3 if self.model.resummed == BARE else 1))
        self.tuning = Tuning(tuner.eta_on_rungs, tuner.boosts, yardstick, interval)
        self.ladder = tuner.ladder
        self.diagram.head["weight"] = 0

    def walk(self, tally: Tally, rng: Array, clock: int, steps: int) -> int:
        if self.diagram.head["count"] + kernel.HEADROOM > len(self.diagram.operators):
            self.restore(self.state())
        fixed = self.model, self.blocks, self.proposals, self.tuning, self.ladder
        return kernel.walk(
            *fixed, self.diagram, self._trial, self.scratch, tally, rng, clock, steps
        )

    def state(self) -> Tree:
        head, operators = self.diagram
        columns = {name: operators[name][: head["count"]].copy() for name in _OPERATOR_FIELDS}
        return columns | {"start": int(head["start"]), "labels": int(head["labels"])}

    def restore(self, tree: Tree) -> None:
        count = len(tree["time"])
        if count + kernel.HEADROOM > len(self.diagram.operators):
            self._allocate(2 * (3 * count // 4 + kernel.HEADROOM))
        head, operators = self.diagram
        for name in _OPERATOR_FIELDS:
            operators[name][:count] = tree[name]
        head["count"], head["start"], head["labels"] = count, tree["start"], tree["labels"]
        head["weight"] = 0

    def inherit(self, tree: Tree, tally: Tally, rng: Array) -> None:
        """Go on from a configuration of a similar problem, if it has a weight in this one."""
        empty, blocks = self.state(), [tree["start"], *tree["block"]]
        if max(blocks) < len(self._space.dims) and np.all(tree["time"] < self.model.beta):
            threaded = self.model.targets[tree["kind"], tree["flavor"], blocks[:-1]] == blocks[1:]
            coupled = (self.model.channel_of[tree["flavor"]] >= 0) | (tree["line"] < 0)
            if np.all(threaded & coupled):
                self.restore(tree)
                self.walk(tally, rng, 0, 0)
                if self.diagram.head["weight"] == 0:
                    self.restore(empty)

    def _allocate(self, capacity: int) -> None:
        number, channels, lines = self._space.dtype, len(self.model.channels), capacity // 2
        self.diagram, self._trial = (
            Diagram(np.zeros(1, head_dtype(number))[0], np.zeros(capacity, OPERATOR))
            for _ in range(2)
        )
        self.scratch = Scratch(
            sizes=np.zeros((2, channels), dtype=int),
            places=np.zeros((2, channels, capacity), dtype=int),
            ranks=np.zeros(capacity, dtype=int),
            marks=np.zeros(capacity + 1, dtype=int),
            chosen=np.zeros(capacity, dtype=int),
            matrices=np.zeros((channels + 2, lines, lines), dtype=number),
            determinants=np.zeros((2, channels), dtype=number),
        )
        is_scalar = self._space.dims.max() == 1
        self.blocks = None if is_scalar else _blocks(self._space, self._norms, capacity)


_OPERATOR_FIELDS = ("time", "line", "flavor", "kind", "block")


def _listed(labels: Array) -> Array:
    """Return one row for each class: its size, then its members."""
    classes = members(labels)
    rows = np.zeros((len(classes), 1 + len(labels)), dtype=int)
    for row, items in zip(rows, classes, strict=True):
        row[: 1 + len(items)] = len(items), *items
    return rows


def _model(
    setup: Tree, problem: Problem, space: LocalSpace, layout: Layout, propagator: Table
) -> Model:
    sampling, pattern, beta = setup["sampling"], problem.hybridization.pattern, problem.beta
    channel_of, coupled = np.full(problem.n_flavors, -1), pattern.any(axis=0)
    linked = join(np.arange(problem.n_flavors), *np.nonzero(pattern))
    channel_of[coupled] = np.unique(linked[coupled], return_inverse=True)[1]
    components = np.zeros(pattern.shape, dtype=int)
    components[*layout.components.T] = np.arange(len(layout.components))
    signs, is_scalar = np.zeros(space.targets.shape), space.dims.max() == 1
    for key, matrix in space.operators.items() if is_scalar else ():
        if key[0] != COMMUTATOR:
            signs[key] = matrix.item()
    cells = int(sampling["line_cells"])
    table = tables.line_table(problem, cells, sampling["ladder"]["scales"])
    return Model(
        scale=1.0,
        beta=beta,
        resummed=_RESUMMED[setup["expansion"]],
        one_diagram=bool(sampling["one_diagram"]),
        known_orders=int(sampling["known_orders"]),
        bridge=0.5 / max(float(sampling["lines"]), 2.0),
        propagator=propagator,
        hybridization=Table(new_grid(beta, cells), table),
        functions=tables.distinct_lines(problem)[0],
        targets=space.targets,
        signs=signs,
        interaction=np.ascontiguousarray(space.interaction.real),
        channel_of=channel_of,
        channels=_listed(channel_of),
        group_of=space.group_of,
        groups=_listed(space.group_of),
        components=components,
        cells=new_grid(beta, layout.cells),
    )


def _proposals(model: Model, sampling: Tree, space: LocalSpace, populations: Array) -> Proposals:
    is_bare, menu = model.resummed == BARE, []
    for number, (edits, *frequencies) in enumerate(LINE_MOVES.values()):
        codes = [getattr(kernel, name) for name in (*edits, "NOTHING")[:2]]
        menu += [[number, *codes]] * frequencies[is_bare]
    chances = np.sqrt(np.abs(populations)) + 0.1 / len(populations)
    starts = np.concatenate([[0], np.cumsum(chances)])
    maps = exchanges(space)
    firsts = [states[0] for states in space.states]
    block_maps = [space.block_of[each.on_states()[0][firsts]] for each in maps]
    return Proposals(
        menu=np.array(menu),
        lengths=Lengths(float(sampling["typical_length"]) * (1 if is_bare else 2)),
        spanning=0.1 if is_bare else 0.85,
        passing=0.0 if space.dims.max() == 1 else 0.4,
        starts=starts / starts[-1],
        flavor_maps=np.array([each.image for each in maps], dtype=int).reshape(-1, space.n_flavors),
        block_maps=np.array(block_maps, dtype=int).reshape(-1, len(firsts)),
        conjugates=np.array([each.conjugate for each in maps], dtype=int),
    )


def _blocks(space: LocalSpace, norms: Array, capacity: int) -> Blocks:
    commutators = [q for (kind, *_), q in space.operators.items() if kind == COMMUTATOR]
    unit = max(float(np.linalg.norm(q, 2)) for q in commutators) or 1.0
    spans = np.zeros((3, *space.targets.shape[1:], 2), dtype=int)
    entries, values, count = [], [], 0
    for key, matrix in space.operators.items():
        scaled = matrix / unit if key[0] == COMMUTATOR else matrix
        entries.append(np.argwhere(np.abs(scaled) > 1e-14))
        values.append(scaled[*entries[-1].T])
        spans[key] = count, count + len(values[-1])
        count += len(values[-1])
    largest, group = int(space.dims.max()), max(map(len, space.groups))
    area = largest * (largest + 3)
    return Blocks(
        dims=space.dims,
        offsets=space.offsets,
        norms=norms,
        spans=spans,
        entries=np.ascontiguousarray(np.concatenate(entries)),
        values=np.concatenate(values).astype(space.dtype),
        commutator_unit=unit,
        trace_bounds=(1 + NORM_SHARE) * space.dims,
        products=np.zeros((2, 2, capacity + 1, area), dtype=space.dtype),
        keys=np.zeros((2, 2, capacity + 1, 3)),
        depths=np.zeros((2, 2), dtype=int),
        reused=np.zeros(2, dtype=int),
        factor=np.zeros((2, max(area, 2 * group**2)), dtype=space.dtype),
        balance=np.zeros(group),
        green=np.zeros((2, 2, group, group), dtype=space.dtype),
    )
