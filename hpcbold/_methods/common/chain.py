"""A chain in the spaces of Z and G: a method's walker, and the tuner that warms it up."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import numpy as np

from hpcbold._driver.method import Chain
from hpcbold._methods.common.kernels.densities import Densities
from hpcbold._methods.common.kernels.random import new_generator
from hpcbold._methods.common.kernels.tally import Tally
from hpcbold._methods.common.tuning import Tuner
from hpcbold._model.local_space import LocalSpace
from hpcbold._observables.description import Description
from hpcbold._observables.estimator import new_schema
from hpcbold._statistics.schema import Sums
from hpcbold._types import Array, Tree

#: A brief warm-up looks at its count of work after so many steps.
_STRIDE = 2048
#: χ is read off one measured diagram in so many, which then takes about a fifth of the time.
_CHI_PERIOD = 3


class Walker(Protocol):
    """A configuration, and the kernel that moves it."""

    moves: ClassVar[tuple[str, ...]]  # their names, in the kernel's order
    measures_qq: ClassVar[bool]  # whether it adds to `green_qq`

    def __init__(self, setup: Tree, described: Description, start: int) -> None:
        """Begin with no line, in the block `start`."""

    def retune(self, tuner: Any) -> None:
        """Take the weights of the method's own kind of tuner."""

    def walk(self, tally: Tally, rng: Array, clock: int, steps: int) -> int:
        """Make steps after `clock` earlier ones, and return how many. Fewer ask for a new call."""

    def state(self) -> Tree: ...

    def restore(self, tree: Tree) -> None: ...

    def inherit(self, tree: Tree, tally: Tally, rng: Array) -> None:
        """Go on from a configuration of a similar problem, if it has a weight in this one."""


class Companion(Protocol):
    """A second chain that adds to the same bins. It warms up later, and keeps pace."""

    @property
    def warm(self) -> bool: ...

    def keep_pace(self, work_per_step: float) -> None: ...

    def warm_up(self, steps: int) -> None: ...

    def walk(self, steps: int) -> None: ...

    def state(self) -> Tree: ...

    def restore(self, tree: Tree) -> None: ...


class WormChain(Chain):
    companion: Companion | None = None

    def __init__(
        self,
        setup: Tree,
        seed: np.random.SeedSequence,
        previous: Tree | None,
        new_walker: type[Walker],
        new_tuner: Callable[[Tree, Description], Tuner],
    ) -> None:
        described, sampling = Description(setup["estimator"]), setup["sampling"]
        layout = described.layout
        # With bosons, I = −⟨q q†⟩ has more terms than the segments measure.
        with_qq = new_walker.measures_qq and not described.problem.bosons
        super().__init__(new_schema(layout, new_walker.moves, with_qq=with_qq))
        self._rng, self._clock = new_generator(seed), 0
        # Chains begin in different sectors, so that they disagree if they stay there.
        starts = sampling["starts"]
        start = np.random.default_rng(self._rng).choice(len(starts), p=starts)
        self.walker, self.tuner = (
            new_walker(setup, described, int(start)),
            new_tuner(sampling, described),
        )
        moves = self.bin[self.schema.columns[f"moves/{new_walker.moves[0]}"].start :].reshape(-1, 2)
        arrays = {name: self.sums[name] for name in Tally._fields if name in self.sums}
        arrays.setdefault("green_qq", np.zeros((len(layout.group_of), layout.cells)))
        arrays["g2"] = self.sums["G2"] if layout.reads_g2 else np.zeros((0,) * 4, complex)
        arrays["g2_weight"] = self.sums.get("G2/weight", np.zeros(0))
        self._tally = Tally(
            totals=self.schema.numbers(self.bin),
            moves=moves,
            densities=_densities(described, self.sums),
            **arrays,
        )
        self._kind = f"{described.expansion} {setup['method']} {layout.group_of.tolist()}"
        similar = previous if previous and previous["kind"] == self._kind else None
        if tuning := (similar["tuning"] if similar else sampling.get("tuning")):
            self.tuner.inherit(tuning)
        self.walker.retune(self.tuner)
        if similar and similar["tuning"]["tempering"]["rung"] == 0:
            self.walker.inherit(similar["configuration"], self._tally, self._rng)

    @property
    def warm(self) -> bool:
        return self.tuner.finished and (self.companion is None or self.companion.warm)

    def warm_up(self, steps: int) -> None:
        tuner = self.tuner
        while steps > 0 and not tuner.finished:
            stride = min(steps, tuner.left - tuner.pause_at)
            self.advance(stride)
            steps, tuner.left = steps - stride, tuner.left - stride
            if tuner.left == tuner.pause_at:
                tuner.look_at_work(self.sums)
            if tuner.left == 0:
                if not tuner.frozen:
                    tuner.next_stage(self.sums)
                    self.walker.retune(tuner)
                elif self.companion:
                    self.companion.keep_pace(float(self.sums["work"] / self.sums["steps"]))
                self.bin[:] = 0
        if self.companion:
            self.companion.warm_up(steps)

    def warm_up_briefly(self, work: float) -> bool:
        """Run the stages that every warm-up has. False means that `work` was used up first."""
        while not self.tuner.past_first_stages:
            if self.tuner.work + self.sums["work"] > work:
                self.bin[:] = 0
                return False
            self.warm_up(min(self.tuner.left, _STRIDE))
        return True

    def walk(self, steps: int) -> None:
        if self.companion:
            self.companion.walk(steps * self.warm)
        while True:
            done = self.walker.walk(self._tally, self._rng, self._clock, steps)
            steps, self._clock = steps - done, self._clock + done
            if steps == 0:
                return

    def save(self) -> Tree:
        return {
            "kind": self._kind,
            "generator": self._rng.copy(),
            "clock": self._clock,
            "tuning": self.tuner.state(),
            "configuration": self.walker.state(),
        } | ({"companion": self.companion.state()} if self.companion else {})

    def load(self, tree: Tree) -> None:
        self._rng[:], self._clock = tree["generator"], int(tree["clock"])
        self.tuner.restore(tree["tuning"])
        self.walker.retune(self.tuner)
        self.walker.restore(tree["configuration"])
        if self.companion:
            self.companion.restore(tree["companion"])


def _densities(described: Description, sums: Sums) -> Densities:
    problem = described.problem
    means = np.zeros(problem.n_flavors)
    if not (described.chi and described.layout.reads_chi):
        steps, static = (np.zeros((0,) * axes, problem.dtype) for axes in (4, 2))
        return Densities(0, np.zeros((0, 0)), means, steps, static, np.zeros(0))
    space = LocalSpace(problem)
    initial = described.occupations[space.ordered[space.firsts]] - described.chi.reference
    views = (sums[f"chi/{name}"] for name in ("steps", "static", "weight"))
    return Densities(_CHI_PERIOD, initial, means, *views)
