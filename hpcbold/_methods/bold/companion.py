"""The companion: the chain that measures χ and G2 with worms, beside the chain of G.

It has a random stream and a Z of its own, and does as much work as that chain, step by step.
"""

import numpy as np

from hpcbold._methods.bold.companion_tuning import CompanionTuner
from hpcbold._methods.bold.kernels import companion_walk, work
from hpcbold._methods.bold.kernels.companion_state import (
    OF_CHI,
    OF_G2,
    STATUS,
    Held,
    Plan,
    Sums,
    Worms,
)
from hpcbold._methods.bold.kernels.state import Diagram, Local
from hpcbold._methods.bold.moves import COMPANION_MOVES
from hpcbold._methods.bold.walker import BoldWalker, new_menu
from hpcbold._methods.common import tables
from hpcbold._methods.common.kernels.random import new_generator
from hpcbold._methods.common.kernels.retardation import new_table
from hpcbold._model.local_space import LocalSpace
from hpcbold._observables.description import Description
from hpcbold._observables.layout import CHANNELS
from hpcbold._types import Array, Tree

#: The steps between two measurements: so many, and one for each line.
_LEAST_INTERVAL = 2
#: Measuring G2 takes about this part of the time of the steps.
_G2_SHARE = 0.5
#: Only steps in Z count toward the dwell on the physical rung, which is shorter by this factor.
_SHORTER_DWELL = 2
#: A charge below this part of its start is lost in rounding, and is not boosted further.
_FAINTEST_CHARGE = 1e-20


class _Walker(BoldWalker):
    """The bold chain's arrays, for worms that may be densities."""

    _always_has_blocks = True

    def __init__(self, setup: Tree, described: Description, start: int) -> None:
        super().__init__(setup, described, start)
        propagator, targets, signs, interaction = self.model.local
        same = np.broadcast_to(np.arange(targets.shape[2]), (1, *targets.shape[1:]))
        targets, signs = np.concatenate([targets, same]), np.concatenate([signs, 1.0 + 0 * same])
        self.model = self.model._replace(local=Local(propagator, targets, signs, interaction))
        menu = new_menu(COMPANION_MOVES, is_bare=self._is_bare)
        self.proposals = self.proposals._replace(menu=menu)
        self.worms = _worms(described, self._space, int(self._sampling["known_orders"]))

    def _allocate(self, capacity: int) -> None:
        super()._allocate(capacity)
        self.mirror = Diagram(np.array([self.trial.head])[0], self.trial.operators.copy())

    def state(self) -> Tree:
        return super().state() | {"space": int(self.diagram.head["row"])}

    def restore(self, tree: Tree) -> None:
        super().restore(tree)
        self.diagram.head["row"] = tree["space"]


class Companion:
    def __init__(
        self, setup: Tree, sums: dict[str, Array], seed: np.random.SeedSequence, previous: Tree
    ) -> None:
        """It adds to the `sums` of the other chain. `previous` is the state of a similar one."""
        described, sampling = (
            Description(setup["estimator"]),
            setup["sampling"] | setup["companion"],
        )
        sampling = {name: value for name, value in sampling.items() if name != "outer"}
        own_seed = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 0))
        self._rng, self._rate, starts = new_generator(own_seed), 0, sampling["starts"]
        start = np.random.default_rng(self._rng).choice(len(starts), p=starts)
        self.walker = _Walker(setup | {"sampling": sampling}, described, int(start))
        self.tuner = CompanionTuner(sampling, described)
        flavors, dtype = described.problem.n_flavors, described.problem.dtype
        self.sums = Sums(
            **{name: sums[f"companion/{name}"] for name in ("counts", "moves", "visits")},
            chi=sums.get("chi/worm", np.zeros((0,) * 3, dtype)),
            g2=sums.get("G2", np.zeros((0,) * 4, complex)),
        )
        self.held = Held(
            status=np.zeros(1, STATUS)[0],
            bridges=np.zeros(2),
            sizes=np.zeros((2, CHANNELS)),
            charges=np.zeros(2, dtype),
            traces=np.zeros((2, flavors, flavors), dtype),
            partial=np.zeros(flavors, dtype),
            places=np.zeros(4, int),
            phases=np.zeros((2, self.sums.g2.shape[3]), complex),
        )
        if previous:
            self.tuner.inherit(previous["tuning"])
        self._retune()

    @property
    def warm(self) -> bool:
        return self.tuner.frozen and self.tuner.left == 0

    def keep_pace(self, work_per_step: float) -> None:
        self._rate = max(round(work_per_step), 1)

    def warm_up(self, steps: int) -> None:
        tuner, credit = self.tuner, steps * self._rate
        while credit > 0 and not self.warm:
            stride = min(credit, tuner.left)
            self._work(stride)
            credit, tuner.left = credit - stride, tuner.left - stride
            if tuner.left == 0:
                if not tuner.frozen:
                    tuner.next_stage(self.sums.counts, self.sums.visits)
                    self._retune()
                for array in self.sums:
                    array[:] = 0

    def walk(self, steps: int) -> None:
        """Do the work of so many steps of the other chain."""
        self._work(steps * self._rate)

    def state(self) -> Tree:
        status = {name: int(self.held.status[name]) for name in ("credit", "steps")}
        parts = {"tuning": self.tuner.state(), "configuration": self.walker.state()}
        return status | parts | {"generator": self._rng.copy(), "rate": self._rate}

    def restore(self, tree: Tree) -> None:
        self._rng[:], self._rate = tree["generator"], int(tree["rate"])
        for name in ("credit", "steps"):
            self.held.status[name] = tree[name]
        self.tuner.restore(tree["tuning"])
        self._retune()
        self.walker.restore(tree["configuration"])

    def _work(self, credit: int) -> None:
        walker = self.walker
        self.held.status["credit"] += credit
        while True:
            assert walker.blocks is not None
            fixed = walker.model, walker.blocks, walker.proposals, walker.worms, self.plan
            moving = self._ladder, walker.diagram, walker.trial, walker.mirror, walker.scratch
            if companion_walk.walk(*(fixed + moving), self.held, self.sums, self._rng):
                return
            walker.restore(walker.state())

    def _retune(self) -> None:
        tuner, interval = self.tuner, _LEAST_INTERVAL + round(self.tuner.mean_order)
        of_g2 = work.PER_FREQUENCY * np.prod(self.sums.g2.shape[1:])
        period = 1 + int(of_g2 / (_G2_SHARE * interval * tuner.work_per_step))
        self.plan = Plan(tuner.weights, interval, period)
        self._ladder = tuner.tempering.ladder(tuner.mean_order, learning=not tuner.frozen)
        self._ladder.dwells[0] //= _SHORTER_DWELL
        self.walker.diagram.head["weight"] = 0  # so that it is weighed anew


def _worms(described: Description, space: LocalSpace, known_orders: int) -> Worms:
    problem, layout = described.problem, described.layout
    components = described.g2["sampled"] if layout.worm_components else np.zeros((0, 4), int)
    spaces = [OF_CHI] * (layout.samples_chi * max(len(components), 1))
    menu = np.array([*spaces, *range(OF_G2, OF_G2 + len(components))])
    densities = np.zeros((len(space.ordered), problem.n_flavors))
    if described.chi:
        densities = described.chi.operators(space.ordered)
    norms = np.column_stack([abs(densities[:, :2]), abs(densities).sum(1), np.ones(len(densities))])
    return Worms(
        is_scalar=bool(space.dims.max() == 1),
        menu=menu,
        chances=np.bincount(menu) / len(menu),
        known_orders=known_orders,
        firsts=space.firsts,
        densities=np.ascontiguousarray(densities),
        peaks=np.ascontiguousarray(np.maximum.reduceat(norms, space.firsts)),
        components=np.ascontiguousarray(components, dtype=int),
        retardation=new_table(problem.beta, tables.retardation_coefficients(problem)),
        charge_boosts=_charge_boosts(described),
    )


def _charge_boosts(described: Description) -> Array:
    """Return the inverse size of what diagrams and their mirrors leave, or nothing without mirrors.

    The charge falls about like NCA's G(τ) G(β − τ). What is left are the fluctuations that reach
    halfway from one operator to the other, and so the root of that.
    """
    is_symmetric = any(each.conjugate for each in described.symmetries)
    is_coupled = np.asarray(described.problem.hybridization.pattern.any(axis=0))
    if not (described.known and is_symmetric and np.all(is_coupled[::2] == is_coupled[1::2])):
        return np.zeros(0)
    green = described.guess / np.diff(described.edges)
    bubble = np.sum(green * green[:, ::-1], axis=0)
    return np.asarray(1 / np.sqrt(np.maximum(bubble / bubble[0], _FAINTEST_CHARGE)))
