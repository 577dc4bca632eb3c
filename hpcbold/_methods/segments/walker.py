"""The arrays of the segment chain."""

import numpy as np

from hpcbold._methods.common.kernels.random import Lengths
from hpcbold._methods.segments.kernels.state import FLAVOR, NO_WORM, Model, Scratch, Segments, Tuning
from hpcbold._methods.segments.kernels.walk import walk
from hpcbold._methods.common.kernels.tables import Table, new_grid
from hpcbold._methods.common.kernels.tally import Tally
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._model.symmetry import exchanges
from hpcbold._sampling import tables
from hpcbold._sampling.moves import SEGMENT_MOVES
from hpcbold._methods.common.tuning import Tuner
from hpcbold._types import Array, Tree
from hpcbold._observables.layout import Layout

_FLAVOR_FIELDS = ("count", "filled", "lines", "sign", "peak")


class SegmentWalker:
    def __init__(self, setup: Tree, problem: Problem, layout: Layout, start: int) -> None:
        space, sampling, beta = LocalSpace(problem), setup["sampling"], problem.beta
        cells, bits, maps = (
            int(sampling["line_cells"]),
            1 << np.arange(space.n_flavors),
            exchanges(space),
        )
        self._bath = problem.hybridization
        table = tables.line_table(problem, cells, sampling["ladder"]["scales"])
        self.model = Model(
            scale=1.0,
            beta=beta,
            levels=problem.one_body.diagonal().astype(float),
            couplings=space.interaction[bits[:, None] | bits],
            hybridization=Table(new_grid(beta, cells), table),
            functions=tables.distinct_lines(problem)[0].diagonal().copy(),
            cells=new_grid(beta, layout.cells),
            lengths=Lengths(float(sampling["typical_length"])),
            flavor_maps=np.array([each.image for each in maps]),
            conjugates=np.array([each.conjugate for each in maps], dtype=int),
        )
        self._menu = np.repeat(np.arange(len(SEGMENT_MOVES)), list(SEGMENT_MOVES.values()))
        self._allocate(8)
        self.segments.flavors["filled"] = (space.states[start][0] & bits) > 0

    def retune(self, tuner: Tuner) -> None:
        eta = np.concatenate(tuner.eta_on_rungs) / self.model.beta
        self.tuning, self.ladder = Tuning(eta, 4 + round(1.5 * tuner.mean_order), 25), tuner.ladder

    def walk(self, tally: Tally, rng: Array, clock: int, steps: int) -> int:
        if self.segments.flavors["lines"].max() + 2 > self.segments.ends.shape[2]:
            self.restore(self.state())
        moving = self.ladder, self.segments, self._trial, self.scratch
        return walk(self.model, self._menu, self.tuning, *moving, tally, rng, clock, steps)

    def state(self) -> Tree:
        """M⁻¹ is saved too: computed afresh, it would differ in its last bits."""
        segments = self.segments
        lines = int(segments.flavors["lines"].max())
        tree = {name: segments.flavors[name].copy() for name in _FLAVOR_FIELDS}
        used = np.arange(2 * lines + 2) < segments.flavors["count"][:, None]
        tree["times"] = np.where(used, segments.times[:, : 2 * lines + 2], 0)
        used = np.arange(lines) < segments.flavors["lines"][:, None]
        tree["ends"] = np.where(used[:, None], segments.ends[:, :, :lines], 0)
        square = used[:, None] & used[:, :, None]
        tree["inverse"] = np.where(square, segments.inverse[:, :lines, :lines], 0)
        return tree | {"worm_flavor": segments.worm_flavor.copy(), "worm": segments.worm.copy()}

    def restore(self, tree: Tree) -> None:
        lines = tree["ends"].shape[2]
        if lines + 2 > self.segments.ends.shape[2]:
            self._allocate(3 * lines // 2 + 2)
        for name in _FLAVOR_FIELDS:
            self.segments.flavors[name] = tree[name]
        for name in ("times", "ends", "inverse", "worm_flavor", "worm"):
            getattr(self.segments, name)[*map(slice, tree[name].shape)] = tree[name]

    def inherit(self, tree: Tree, tally: Tally, rng: Array) -> None:
        """Go on from a configuration of a similar problem, if it has a weight in this one."""
        tree, beta = (
            tree | {name: tree[name].copy() for name in ("inverse", "sign")},
            self.model.beta,
        )
        if np.any(tree["times"] >= beta):
            return
        for flavor, lines in enumerate(tree["lines"]):
            ends = tree["ends"][flavor, :, :lines]
            tau = np.subtract.outer(ends[CREATE], ends[ANNIHILATE])
            matrix = np.sign(tau) * self._bath.in_tau(tau % beta)[..., flavor, flavor]
            if lines and not np.linalg.cond(matrix) < 1e8:
                return
            tree["inverse"][flavor, :lines, :lines] = np.linalg.inv(matrix)
            tree["sign"][flavor] = np.linalg.slogdet(matrix)[0]
        self.restore(tree)

    def _allocate(self, lines: int) -> None:
        count = len(self.model.levels)
        self.segments, self._trial = (
            Segments(
                flavors=np.zeros(count, FLAVOR),
                times=np.zeros((count, 2 * lines + 2)),
                ends=np.zeros((count, 2, lines)),
                inverse=np.zeros((count, lines, lines)),
                worm_flavor=np.array([NO_WORM]),
                worm=np.zeros(2),
            )
            for _ in range(2)
        )
        self.segments.flavors["sign"] = 1
        self.scratch = Scratch(np.zeros((4, lines)), np.zeros(lines, int), np.zeros(count, int))
