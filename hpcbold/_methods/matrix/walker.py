"""The arrays of the matrix chain."""

from typing import ClassVar

import numpy as np

from hpcbold._methods.common import tables
from hpcbold._methods.common.kernels.inverse import Border
from hpcbold._methods.common.kernels.quads import padded
from hpcbold._methods.common.kernels.retardation import new_table
from hpcbold._methods.common.kernels.tables import Table, new_grid
from hpcbold._methods.common.kernels.tally import Tally
from hpcbold._methods.common.kernels.tempering import TEMPERING_MOVES
from hpcbold._methods.matrix.atom import atom_tables, flavor_maps
from hpcbold._methods.matrix.kernels import state
from hpcbold._methods.matrix.kernels.state import HEAD, NO_LINE, TAIL, Diagram, Model, Scratch
from hpcbold._methods.matrix.kernels.walk import SPARE_LINES, Schedule, walk
from hpcbold._methods.matrix.tuning import MatrixTuner
from hpcbold._model.eigenstates import Eigenstates
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._model.local_space import LocalSpace
from hpcbold._numerics.graded import TERMS
from hpcbold._numerics.partition import join, members
from hpcbold._observables.description import Description
from hpcbold._observables.layout import pair_scale
from hpcbold._types import Array, Tree

#: How often each move is tried, in the order of `kernels.walk`. A move and its reverse must be
#: equally frequent.
_LINE_MOVES = {
    "insert": 20,
    "remove": 20,
    "shift": 5,
    "change_flavor": 16,
    "insert_two": 1,
    "remove_two": 1,
}
_WORM_MOVES = {
    "toggle_worm": 3,
    "attach_or_detach_line": 2,
    "toggle_probe": 1,
    "shift_worm": 6,
    "hop_worm": 2,
}
_GLOBAL_MOVES = ("move_origin", "change_outer_block", "exchange_flavors", "stretch_worm")
#: A slice holds about so many operators, and a sweep makes so many moves in it.
_OPERATORS_PER_SLICE, _MOVES_PER_SLICE = 4.0, 6
#: The worm's rounds in a sweep: the least, and if it measures all, more, and more for each slice.
_FEWEST_ROUNDS, _FURTHER_ROUNDS, _ROUNDS_PER_SLICE = 2, 4.0, 1.5
#: A global move inverts every M two or three times, and so comes only after so many sweeps.
_SWEEPS_PER_JUMP = 128

_NODE_FIELDS, _STATUS_FIELDS = (
    ("time", "operator", "block", "line"),
    ("credit", "sweeps", "outer", "sector"),
)


class MatrixWalker:
    moves: ClassVar[tuple[str, ...]] = (
        *_LINE_MOVES,
        *_WORM_MOVES,
        *_GLOBAL_MOVES,
        *TEMPERING_MOVES,
    )
    measures_qq: ClassVar[bool] = False

    def __init__(self, setup: Tree, described: Description, start: int) -> None:
        problem, layout, sampling = described.problem, described.layout, setup["sampling"]
        space, beta, cells = LocalSpace(problem), problem.beta, int(sampling["line_cells"])
        states = Eigenstates(
            space, sampling["energies"], setup["estimator"]["eigenbasis"]["vectors"]
        )
        length, bath = float(sampling["typical_length"]), problem.hybridization
        channels = join(np.arange(problem.n_flavors), *np.nonzero(bath.pattern))
        components = np.zeros(layout.pattern.shape, np.uint32)
        components[layout.pattern] = np.arange(len(layout.components))
        functions, columns = _line_functions(tables.distinct_lines(problem)[0], channels)
        table = tables.line_table(problem, cells, sampling["ladder"]["scales"])
        table = table.reshape(len(table), -1, TERMS)[:, columns].reshape(len(table), -1)
        self.model = Model(
            scale=1.0,
            hybridization=Table(new_grid(beta, cells), np.ascontiguousarray(table)),
            eta=np.zeros((0, 0)),
            beta=beta,
            is_scalar=bool(space.dims.max() == 1),
            length=length,
            boost=1.0,
            cells=new_grid(beta, layout.cells),
            **atom_tables(states, bath, length)._asdict(),
            functions=functions,
            components=components,
            channel_of=channels.astype(np.uint32),
            in_channel=_companions(channels),
            in_group=_companions(layout.group_of),
            retardation=new_table(beta, tables.retardation_coefficients(problem)),
        )
        self.maps, self._pattern, self._dtype = flavor_maps(space), layout.pattern, problem.dtype
        self._allocate(padded(SPARE_LINES))
        self.diagram.nodes["block"][[HEAD, TAIL]] = start

    def retune(self, tuner: MatrixTuner) -> None:
        eta = pair_scale(tuner.eta_on_rungs.swapaxes(1, 2)) / self.model.beta
        eta *= np.where(np.eye(len(self._pattern)), 1, tuner.off_diagonal)
        eta = np.concatenate(eta[..., self._pattern].swapaxes(1, 2))
        self.model, self.ladder = (
            self.model._replace(eta=np.ascontiguousarray(eta), boost=tuner.boost),
            tuner.ladder,
        )
        operators = 2 * tuner.mean_order * self.ladder.scales
        slices = 1 + (operators / _OPERATORS_PER_SLICE).astype(int)
        of_worm = tuner.worm_part * (_FURTHER_ROUNDS + _ROUNDS_PER_SLICE * slices[0])
        of_worm_moves = _WORM_MOVES | {
            "toggle_probe": _WORM_MOVES["toggle_probe"] * (not self.model.is_scalar)
        }
        self.schedule = Schedule(
            line_moves=_menu(_LINE_MOVES, 0),
            worm_moves=_menu(of_worm_moves, len(_LINE_MOVES)),
            slices=slices,
            moves_per_slice=_MOVES_PER_SLICE,
            rounds=_FEWEST_ROUNDS + int(of_worm),
            sweeps_per_jump=_SWEEPS_PER_JUMP,
            sweeps_per_stretch=tuner.stretch_period,
            probe=tuner.probe,
        )

    def walk(self, tally: Tally, rng: Array, clock: int, steps: int) -> int:
        self.diagram.status["credit"] += steps
        fixed = self.model, self.maps, self.schedule, self.ladder
        while not walk(*fixed, self.diagram, self.scratch, tally, rng):
            lines = int(self.diagram.channels["lines"].max())
            self.restore(self.state() | {"room": padded(5 * lines // 2 + SPARE_LINES)})
        return steps

    def state(self) -> Tree:
        """M⁻¹ is saved too: computed afresh, it would differ in its last bits."""
        diagram, order = self.diagram, [HEAD]
        later, lines = diagram.nodes["later"].tolist(), int(diagram.channels["lines"].max())
        while later[order[-1]] != TAIL:
            order.append(later[order[-1]])
        tree: Tree = {name: diagram.nodes[name][order] for name in _NODE_FIELDS}
        tree |= {name: int(diagram.status[name]) for name in _STATUS_FIELDS}
        tree |= {name: diagram.channels[name].copy() for name in ("phase", "peak", "lines")}
        used = np.arange(lines) < diagram.channels["lines"][:, None]
        tree["inverse"] = np.where(
            used[:, None] & used[..., None], diagram.inverse[:, :lines, :lines], 0
        )
        tree["probe"] = diagram.probe.copy()
        return tree | {"room": diagram.ends.shape[2]}

    def restore(self, tree: Tree) -> None:
        self._allocate(int(tree["room"]))
        diagram, count = self.diagram, len(tree["time"]) - 1
        nodes, used = diagram.nodes, np.arange(2, 2 + count)
        order = np.array([HEAD, *used, TAIL])
        for name in _NODE_FIELDS:
            nodes[name][order[:-1]] = tree[name]
        nodes["later"][order[:-1]], nodes["earlier"][order[1:]] = order[1:], order[:-1]
        nodes["block"][TAIL] = nodes["block"][HEAD]
        for name in _STATUS_FIELDS:
            diagram.status[name] = tree[name]
        diagram.status["spare"] -= count
        for name in ("phase", "peak", "lines"):
            diagram.channels[name] = tree[name]
        diagram.inverse[*map(slice, tree["inverse"].shape)] = tree["inverse"]
        diagram.probe[:] = tree["probe"]
        (flavors, kinds), lines = np.divmod(nodes["operator"][used], 2), nodes["line"][used]
        joined = lines != NO_LINE
        channels = self.model.channel_of[flavors[joined]]
        places, own = (channels, kinds[joined], lines[joined]), nodes[used[joined]]
        diagram.ends[places], diagram.times[places] = used[joined], own["time"]
        diagram.functions[places] = self.model.functions[own["operator"]]
        diagram.worm[kinds[~joined]] = used[~joined]

    def inherit(self, tree: Tree, tally: Tally, rng: Array) -> None:
        """A chain renews all its lines in some ten sweeps, so only the sector is worth keeping."""
        if tree["block"][0] < len(self.model.blocks):
            self.diagram.nodes["block"][[HEAD, TAIL]] = tree["block"][0]

    def _allocate(self, lines: int) -> None:
        model, dtype = self.model, self._dtype
        channels, width = int(model.channel_of.max()) + 1, int(model.blocks["width"].max())
        count = 2 * channels * lines + 8  # the ends of the string, the worm, and a trial
        self.diagram = Diagram(
            status=np.zeros(1, state.status_dtype(dtype))[0],
            nodes=np.zeros(count, state.NODE),
            kets=np.zeros((count, width), dtype),
            bras=np.zeros((count, width), dtype),
            unused=np.arange(count - 1, TAIL, -1, dtype=np.uint32),
            in_slice=np.zeros(count, np.uint32),
            channels=np.zeros(channels, state.channel_dtype(dtype)),
            ends=np.zeros((channels, 2, lines), np.uint32),
            times=np.zeros((channels, 2, lines)),
            functions=np.zeros((channels, 2, lines)),
            inverse=np.zeros((channels, lines, lines), dtype),
            worm=np.zeros(2, np.uint32),
            probe=np.zeros((2, width), dtype),
        )
        nodes, ends = self.diagram.nodes, [HEAD, TAIL]
        nodes["operator"][ends], nodes["line"][ends] = state.PROBE, NO_LINE
        nodes["later"][ends], nodes["time"][TAIL] = TAIL, model.beta
        self.diagram.status["spare"], self.diagram.channels["phase"] = count - 2, 1
        self.scratch = Scratch(
            border=Border(*np.zeros((3, lines), dtype)),
            vector=np.zeros(width, dtype),
            other=np.zeros(width, dtype),
            decays=np.zeros(width),
            cells=np.zeros((2, lines)),
            potentials=np.zeros(lines, dtype),
            gap_energies=np.zeros(count, dtype),
            order=np.zeros(count + channels, int),
            probe_floats=self.diagram.probe.ravel().view(float),
        )


def _menu(frequencies: dict[str, int], first: int) -> Array:
    numbers = np.arange(first, first + len(frequencies), dtype=np.uint8)
    return np.repeat(numbers, list(frequencies.values()))


def _line_functions(distinct: Array, channels: Array) -> tuple[Array, list[int]]:
    """Return `Model.functions`, and which of the distinct lines each function then is."""
    functions = np.zeros((len(channels), 2))
    columns: list[int] = []
    starts: dict[bytes, int] = {}  # equal channels share their part of the table
    for flavors in members(channels):
        lines, ranks = distinct[np.ix_(flavors, flavors)], np.arange(len(flavors))
        if (start := starts.setdefault(lines.tobytes(), len(columns))) == len(columns):
            columns += lines.ravel().tolist()
        functions[flavors, CREATE], functions[flavors, ANNIHILATE] = (
            start + ranks * len(ranks),
            ranks,
        )
    return functions.ravel(), columns


def _companions(labels: Array) -> Array:
    """Return for each flavor how many have its label, followed by these."""
    same = labels[:, None] == labels
    return np.column_stack([same.sum(1), np.argsort(~same, axis=1, kind="stable")]).astype(
        np.uint32
    )
