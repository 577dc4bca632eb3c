"""The arrays of the bold chain."""

from typing import ClassVar

import numpy as np

from hpcbold._methods.bold.kernels import walk as kernel
from hpcbold._methods.bold.kernels.state import (
    BARE,
    MENU_ENTRY,
    OPERATOR,
    SKELETONS,
    Bath,
    Diagram,
    Expansion,
    Local,
    Model,
    Proposals,
    Scratch,
    Tuning,
    Worm,
    head_dtype,
)
from hpcbold._methods.bold.kernels.trace import NORM_SHARE, Blocks
from hpcbold._methods.bold.moves import MOVES, Move
from hpcbold._methods.bold.tuning import BoldTuner
from hpcbold._methods.common import tables
from hpcbold._methods.common.kernels.quads import QUAD
from hpcbold._methods.common.kernels.random import Lengths
from hpcbold._methods.common.kernels.tables import Table, new_grid
from hpcbold._methods.common.kernels.tally import Tally
from hpcbold._methods.common.kernels.tempering import TEMPERING_MOVES
from hpcbold._methods.resummation.expansions import ORDERS, PROPAGATORS
from hpcbold._model.fock import COMMUTATOR
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._model.spin import block_weights
from hpcbold._model.symmetry import exchanges
from hpcbold._numerics.panels import Panels
from hpcbold._numerics.partition import join, members
from hpcbold._observables.description import Description
from hpcbold._observables.layout import Layout
from hpcbold._types import Array, Tree

_OPERATOR_FIELDS = ("time", "line", "flavor", "kind", "block")
#: The steps between two measurements: so many, and so many for each line, whose renewal they wait
#: for. The bare expansion's measurement also inverts M, and so is dearer.
_LEAST_INTERVAL, _STEPS_PER_BOLD_LINE, _STEPS_PER_BARE_LINE = 2, 1, 3
#: A bold line must span an operator, so most are laid around one. A bare line seldom does.
_SPANNING_WHEN_BOLD, _SPANNING_WHEN_BARE = 0.85, 0.1
#: On matrix blocks the nearest operator of a channel need not be a partner that can be removed.
_PASSING = 0.4
#: `change_start` proposes a block by the root of its weight, and with this much spread over all.
_ANY_START = 0.1


class BoldWalker:
    moves: ClassVar[tuple[str, ...]] = (*MOVES, *TEMPERING_MOVES)
    measures_qq: ClassVar[bool] = False
    _always_has_blocks = False  # and not only where some are matrices

    def __init__(self, setup: Tree, described: Description, start: int) -> None:
        self._sampling, problem = setup["sampling"], described.problem
        self._space = space = LocalSpace(problem)
        panels = Panels.from_tree(self._sampling["propagator"])
        cells = int(self._sampling["propagator_cells"])
        table, self._norms = tables.propagator_table(panels, space, cells)
        propagator = Table(new_grid(problem.beta, cells), table)
        self.model = _model(setup, problem, space, described.layout, propagator)
        self._is_bare = self.model.expansion.resummed == BARE
        self._outer = self._sampling.get("outer", np.zeros(0))
        populations = block_weights(space, panels(problem.beta), self._outer)
        self.proposals = _proposals(self._sampling, space, populations, is_bare=self._is_bare)
        self._allocate(4 * kernel.HEADROOM)
        self.diagram.head["start"] = start

    def retune(self, tuner: BoldTuner) -> None:
        reference = 1 + float(np.sum(tuner.eta * self._sampling.get("order_zero", 0.0)))
        per_line = _STEPS_PER_BARE_LINE if self._is_bare else _STEPS_PER_BOLD_LINE
        interval = _LEAST_INTERVAL + round(tuner.mean_order * per_line)
        self.tuning = Tuning(tuner.eta_on_rungs, tuner.boosts, reference, interval)
        self.ladder = tuner.ladder
        self.diagram.head["weight"] = 0  # so that it is weighed anew

    def walk(self, tally: Tally, rng: Array, clock: int, steps: int) -> int:
        if self.diagram.head["count"] + kernel.HEADROOM > len(self.diagram.operators):
            self.restore(self.state())
        fixed = self.model, self.blocks, self.proposals, self.tuning, self.ladder
        return kernel.walk(*fixed, self.diagram, self.trial, self.scratch, tally, rng, clock, steps)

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
        empty, blocks = self.state(), [tree["start"], *tree["block"]]
        if max(blocks) < len(self._space.dims) and np.all(tree["time"] < self.model.beta):
            threaded = (
                self.model.local.targets[tree["kind"], tree["flavor"], blocks[:-1]] == blocks[1:]
            )
            coupled = (self.model.bath.channel_of[tree["flavor"]] >= 0) | (tree["line"] < 0)
            if np.all(threaded & coupled):
                self.restore(tree)
                self.walk(tally, rng, 0, 0)
                if self.diagram.head["weight"] == 0:
                    self.restore(empty)

    def _allocate(self, capacity: int) -> None:
        number, channels, lines = self._space.dtype, len(self.model.bath.channels), capacity // 2
        self.diagram, self.trial = (
            Diagram(np.zeros(1, head_dtype(number))[0], np.zeros(capacity, OPERATOR))
            for _ in range(2)
        )
        self.scratch = Scratch(
            sizes=np.zeros((2, channels), dtype=int),
            places=np.zeros((2, channels, capacity), dtype=int),
            ranks=np.zeros(capacity, dtype=int),
            marks=np.zeros(capacity + 1, dtype=int),
            pieces=np.zeros((capacity * len(SKELETONS), 2), dtype=int),
            chosen=np.zeros(capacity, dtype=int),
            matrices=np.zeros((channels, lines, lines), dtype=number),
            variant=np.zeros((lines, lines), dtype=number),
            spare=np.zeros((lines, lines), dtype=number),
            determinants=np.zeros((2, channels), dtype=number),
        )
        is_scalar = self._space.dims.max() == 1 and not self._always_has_blocks
        self.blocks = (
            None if is_scalar else _blocks(self._space, self._norms, self._outer, capacity)
        )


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
    # NCA has about `lines` pieces that the bridge could stand for; together they weigh a half.
    bridge = 0.5 / max(float(sampling["lines"]), 2.0)
    kept = bool(sampling["one_diagram"]), int(sampling["known_orders"])
    lines = Table(new_grid(beta, cells), table)
    return Model(
        scale=1.0,
        bath=Bath(lines, tables.distinct_lines(problem)[0], channel_of, _listed(channel_of)),
        beta=beta,
        expansion=Expansion(ORDERS[PROPAGATORS[setup["expansion"]]], *kept, bridge),
        local=Local(propagator, space.targets, signs, np.ascontiguousarray(space.interaction.real)),
        worm=Worm(
            space.group_of, _listed(space.group_of), components, new_grid(beta, layout.cells)
        ),
    )


def new_menu(moves: dict[str, Move], *, is_bare: bool) -> Array:
    menu = [
        (number, *move.edits, kernel.NOTHING)[:3]
        for number, move in enumerate(moves.values())
        for _ in range(move.when_bare if is_bare else move.when_bold)
    ]
    return np.array(menu, MENU_ENTRY)


def _proposals(
    sampling: Tree, space: LocalSpace, populations: Array, *, is_bare: bool
) -> Proposals:
    chances = np.sqrt(np.abs(populations)) + _ANY_START / len(populations)
    starts = np.concatenate([[0], np.cumsum(chances)])
    maps = exchanges(space)
    firsts = [states[0] for states in space.states]
    block_maps = [space.block_of[each.on_states()[0][firsts]] for each in maps]
    return Proposals(
        menu=new_menu(MOVES, is_bare=is_bare),
        # A bold line spans something, and so is longer than those that P holds.
        lengths=Lengths(float(sampling["typical_length"]) * (1 if is_bare else 2)),
        spanning=_SPANNING_WHEN_BARE if is_bare else _SPANNING_WHEN_BOLD,
        passing=0.0 if space.dims.max() == 1 else _PASSING,
        starts=starts / starts[-1],
        flavor_maps=np.array([each.image for each in maps], dtype=int).reshape(-1, space.n_flavors),
        block_maps=np.array(block_maps, dtype=int).reshape(-1, len(firsts)),
        conjugates=np.array([each.conjugate for each in maps], dtype=int),
    )


def _blocks(space: LocalSpace, norms: Array, outer: Array, capacity: int) -> Blocks:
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
    rows, columns = np.ascontiguousarray(np.concatenate(entries).T)
    largest, group = int(space.dims.max()), max(map(len, space.groups))
    area = largest * (largest + 3)
    return Blocks(
        dims=space.dims,
        offsets=space.offsets,
        norms=norms,
        spans=spans,
        rows=rows,
        columns=columns,
        values=np.concatenate(values).astype(space.dtype),
        commutator_unit=unit,
        outer=np.append(outer, np.zeros(QUAD * bool(len(outer)))).astype(space.dtype),
        trace_bounds=(1 + NORM_SHARE) * (space.block_traces(outer) if len(outer) else space.dims),
        products=np.zeros((2, 2, capacity + 1, area), dtype=space.dtype),
        keys=np.zeros((2, 2, capacity + 1, 3)),
        depths=np.zeros((2, 2), dtype=int),
        reused=np.zeros(2, dtype=int),
        factor=np.zeros((2, max(area, 2 * group**2) + QUAD), dtype=space.dtype),
        balance=np.zeros(group),
        green=np.zeros((2, 2, group, group), dtype=space.dtype),
    )
