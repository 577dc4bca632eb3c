"""One Markov chain, as the driver sees it."""

from typing import Protocol

import numpy as np

from hpcbold._methods.common.kernels.random import new_generator
from hpcbold._methods.common.kernels.tally import Tally
from hpcbold._model.problem import Problem
from hpcbold._methods.common.tuning import Tuner
from hpcbold._types import Array, Tree
from hpcbold._observables.estimator import Estimator
from hpcbold._observables.layout import Layout


class Walker(Protocol):
    """A configuration, and the kernel that moves it."""

    def retune(self, tuner: Tuner) -> None: ...
    def walk(self, tally: Tally, rng: Array, clock: int, steps: int) -> int: ...
    def state(self) -> Tree: ...
    def restore(self, tree: Tree) -> None: ...
    def inherit(self, tree: Tree, tally: Tally, rng: Array) -> None: ...


class Chain:
    """Its course depends on its seed and on counts of steps alone, however the calls are split."""

    def __init__(self, setup: Tree, seed: np.random.SeedSequence, previous: Tree | None) -> None:
        described, sampling = setup["estimator"], setup["sampling"]
        problem, layout = (
            Problem.from_tree(described["problem"]),
            Layout.from_tree(described["layout"]),
        )
        self._rng, self._clock = new_generator(seed), 0
        # Chains begin in different sectors, so that they disagree if they stay there.
        start = np.random.default_rng(self._rng).choice(
            len(sampling["starts"]), p=sampling["starts"]
        )
        self.walker = _new_walker(setup, problem, layout, int(start))
        self._tuner = Tuner(sampling, Estimator(described).guess, layout, problem.beta)
        self._bin = np.zeros(layout.width)
        self._sections = layout.split(self._bin)
        self._tally = Tally(self._sections.totals[()], *self._sections[1:])
        self._kind = f"{described['method']} {sampling['segments']} {layout.group_of.tolist()}"
        similar = previous if previous and previous["kind"] == self._kind else None
        if tuning := (similar["tuning"] if similar else sampling.get("tuning")):
            self._tuner.inherit(tuning)
        self.walker.retune(self._tuner)
        if similar and similar["tuning"]["tempering"]["rung"] == 0:
            self.walker.inherit(similar["configuration"], self._tally, self._rng)

    @property
    def warm(self) -> bool:
        return self._tuner.finished

    def warm_up(self, steps: int) -> None:
        """Do at most this many steps of the warm-up."""
        tuner = self._tuner
        while steps > 0 and not tuner.finished:
            stride = min(steps, tuner.left)
            self.advance(stride)
            steps, tuner.left = steps - stride, tuner.left - stride
            if tuner.left == 0:
                if not tuner.frozen:
                    tuner.next_stage(self._sections)
                    self.walker.retune(tuner)
                self._bin[:] = 0

    def warm_up_briefly(self, work: float) -> bool:
        """Run the stages that every warm-up has. False means that `work` was used up first."""
        while not self._tuner.past_first_stages:
            if self._tuner.work + self._sections.totals["work"] > work:
                self._bin[:] = 0
                return False
            self.warm_up(min(self._tuner.left, 2048))
        return True

    def advance(self, steps: int) -> None:
        self._bin[0] += steps
        while True:
            done = self.walker.walk(self._tally, self._rng, self._clock, steps)
            steps, self._clock = steps - done, self._clock + done
            if steps == 0:
                return

    def take_bin(self) -> Array:
        """Return the sums since the last call."""
        sums = self._bin.copy()
        self._bin[:] = 0
        return sums

    def state(self) -> Tree:
        return {
            "kind": self._kind,
            "generator": self._rng.copy(),
            "clock": self._clock,
            "open_bin": self._bin.copy(),
            "tuning": self._tuner.state(),
            "configuration": self.walker.state(),
        }

    def restore(self, tree: Tree) -> None:
        self._rng[:], self._bin[:] = tree["generator"], tree["open_bin"]
        self._clock = int(tree["clock"])
        self._tuner.restore(tree["tuning"])
        self.walker.retune(self._tuner)
        self.walker.restore(tree["configuration"])


def _new_walker(setup: Tree, problem: Problem, layout: Layout, start: int) -> Walker:
    if setup["sampling"]["segments"]:
        from hpcbold._sampling.segment_walker import SegmentWalker

        return SegmentWalker(setup, problem, layout, start)
    from hpcbold._sampling.line_walker import LineWalker

    return LineWalker(setup, problem, layout, start)
