"""The arrays of the segment chain."""

from typing import ClassVar

import numpy as np

from hpcbold._methods.common import tables
from hpcbold._methods.common.kernels.inverse import Border
from hpcbold._methods.common.kernels.quads import padded
from hpcbold._methods.common.kernels.random import Lengths
from hpcbold._methods.common.kernels.retardation import new_table
from hpcbold._methods.common.kernels.tables import Table, new_grid
from hpcbold._methods.common.kernels.tally import Tally
from hpcbold._methods.common.kernels.tempering import TEMPERING_MOVES
from hpcbold._methods.common.tuning import BareTuner
from hpcbold._methods.segments.kernels.state import (
    FLAVOR,
    FLIPS,
    NO_WORM,
    SPARE_LINES,
    Frequencies,
    Model,
    Scratch,
    Segments,
    Tuning,
)
from hpcbold._methods.segments.kernels.walk import walk
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.symmetry import exchanges
from hpcbold._observables.description import Description
from hpcbold._types import Array, Tree

#: How often each move is tried, in the order of `kernels.walk`. A move and its reverse must be
#: equally frequent. The last three are made at fixed intervals.
_FREQUENCIES = {
    "insert": 20,
    "insert_worm": 2,
    "remove": 20,
    "remove_worm": 2,
    "shift": 40,
    "shift_worm": 5,
    "attach_or_detach_line": 6,
    "hop_worm": 4,
    "exchange_flavors": 0,
    "stretch_worm": 0,
    "flip_domain": 0,
}
#: Shifts are frequent in order to move the walls of domains, unless flips do that.
_SHIFTS_BESIDE_FLIPS = 12
#: The steps between two measurements: so many, and so many for each line. Measuring then takes
#: about a third of the time.
_LEAST_INTERVAL, _STEPS_PER_LINE = 4, 1.5
#: A global move inverts every M twice, and so comes only after so many measurements.
_MEASUREMENTS_PER_JUMP = 25
#: A step takes as long as adding to so many entries of G2.
_G2_ENTRIES_PER_STEP = 120
#: An inherited M with a larger condition number would leave its inverse too few digits.
_WORST_CONDITION = 1e8

_FLAVOR_FIELDS = ("count", "filled", "lines", "sign", "peak")


class SegmentWalker:
    moves: ClassVar[tuple[str, ...]] = (*_FREQUENCIES, *TEMPERING_MOVES)
    measures_qq: ClassVar[bool] = True

    def __init__(self, setup: Tree, described: Description, start: int) -> None:
        problem, layout = described.problem, described.layout
        space, sampling, beta = LocalSpace(problem), setup["sampling"], problem.beta
        cells, maps = int(sampling["line_cells"]), exchanges(space)
        bits = 1 << np.arange(space.n_flavors)
        self._bath = problem.hybridization
        self._g2, self._g2_axes = described.g2, layout.g2_axes if layout.reads_g2 else ()
        table = tables.line_table(problem, cells, sampling["ladder"]["scales"])
        # H_int of each pair of flavors. A single one has that of the bosons only.
        pairs = space.interaction[bits[:, None] | bits]
        shift = float(pairs[0, 0])
        self.model = Model(
            scale=1.0,
            beta=beta,
            levels=problem.one_body.diagonal().astype(float) + shift,
            couplings=(pairs - 2 * shift) * (bits[:, None] != bits),
            hybridization=Table(new_grid(beta, cells), table),
            functions=tables.distinct_lines(problem)[0].diagonal().copy(),
            cells=new_grid(beta, layout.cells),
            lengths=Lengths(float(sampling["typical_length"])),
            flavor_maps=np.array([each.image for each in maps]),
            conjugates=np.array([each.conjugate for each in maps], dtype=int),
            retardation=new_table(beta, tables.retardation_coefficients(problem)),
            level_shift=shift,
        )
        # In a gap few walls are accepted, and Hund's coupling holds one of several orbitals.
        self._flips = FLIPS if space.n_flavors == 2 and not described.is_gapped else 0
        counts = _FREQUENCIES | ({"shift": _SHIFTS_BESIDE_FLIPS} if self._flips else {})
        self._menu = np.repeat(np.arange(len(counts)), list(counts.values()))
        self._allocate(8)
        self.segments.flavors["filled"] = (space.ordered[start] & bits) > 0

    def retune(self, tuner: BareTuner) -> None:
        eta = np.concatenate(tuner.eta_on_rungs) / self.model.beta
        interval = _LEAST_INTERVAL + round(_STEPS_PER_LINE * tuner.mean_order)
        periods = _MEASUREMENTS_PER_JUMP, tuner.stretch_period
        self.tuning = Tuning(eta, interval, *periods, self._flips, self._g2_period(tuner, interval))
        self.ladder = tuner.ladder

    def walk(self, tally: Tally, rng: Array, clock: int, steps: int) -> int:
        if self.segments.flavors["lines"].max() + SPARE_LINES > self.segments.ends.shape[2]:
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
        if lines + SPARE_LINES > self.segments.ends.shape[2]:
            self._allocate(padded(3 * lines // 2 + SPARE_LINES))
        self.segments.inverse[:] = 0
        for name in _FLAVOR_FIELDS:
            self.segments.flavors[name] = tree[name]
        for name in ("times", "ends", "inverse", "worm_flavor", "worm"):
            getattr(self.segments, name)[*map(slice, tree[name].shape)] = tree[name]

    def inherit(self, tree: Tree, tally: Tally, rng: Array) -> None:
        tree = tree | {name: tree[name].copy() for name in ("inverse", "sign")}
        beta = self.model.beta
        if np.any(tree["times"] >= beta):
            return
        for flavor, lines in enumerate(tree["lines"]):
            ends = tree["ends"][flavor, :, :lines]
            tau = np.subtract.outer(ends[CREATE], ends[ANNIHILATE])
            matrix = np.sign(tau) * self._bath.in_tau(tau % beta)[..., flavor, flavor]
            if lines and not np.linalg.cond(matrix) < _WORST_CONDITION:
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
        border = Border(*np.zeros((3, lines)))
        self.scratch = Scratch(
            border,
            np.zeros((2, lines)),
            np.zeros(lines, int),
            np.zeros(count, int),
            self._frequencies(lines),
        )

    def _frequencies(self, lines: int) -> Frequencies:
        members, shares, size = np.zeros((0, 5), int), np.zeros(0), 0
        if self._g2_axes:
            members, shares = self._g2["members"], self._g2["shares"]
            size = padded(self._g2_axes[1] + self._g2_axes[2] - 1)
        spectra = np.zeros((len(self.model.levels), size, size), complex)
        rooms = np.zeros((lines, size), complex), np.ones((3, size), complex)
        return Frequencies(np.ascontiguousarray(members), shares, spectra, *rooms)

    def _g2_period(self, tuner: BareTuner, interval: int) -> int:
        """Return that at which G2 takes about half of the time."""
        if not self._g2_axes:
            return 0
        members, _, spectra, *_ = self.scratch.frequencies
        entries = tuner.mean_order * spectra[0].size + len(members) * np.prod(self._g2_axes[1:])
        return 1 + int(entries / (_G2_ENTRIES_PER_STEP * interval))
