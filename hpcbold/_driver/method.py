"""All that the framework asks of a Monte Carlo method."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcbold._numerics.share import ALONE
from hpcbold._statistics.agreement import Monitors
from hpcbold._statistics.ledger import Ledger
from hpcbold._statistics.schema import Schema, Sums
from hpcbold._types import Array, Tree

Log = Callable[[str], None]


class Chain(ABC):
    """One Markov chain. It adds its measurements to the named arrays in `sums`.

    Its course may depend on its seed and on counts of steps, but not on a clock, nor on how the
    steps are split into calls. Then a run that is resumed equals an unbroken one, bit for bit.
    """

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.bin = np.zeros(schema.width)
        self.sums = schema.split(self.bin)

    @abstractmethod
    def walk(self, steps: int) -> None:
        """Make steps, and measure."""

    @abstractmethod
    def save(self) -> Tree:
        """Return copies of all that decides the chain's further course."""

    @abstractmethod
    def load(self, tree: Tree) -> None:
        """Go on from what `save` has returned."""

    @property
    @abstractmethod
    def warm(self) -> bool:
        """Whether the warm-up has ended."""

    @abstractmethod
    def warm_up(self, steps: int) -> None:
        """Do at most this many steps of the warm-up. At its end `bin` must be zero."""

    def advance(self, steps: int) -> None:
        self.sums["steps"] += steps
        self.walk(steps)

    def take_bin(self) -> Array:
        """Hand over the sums since the last call."""
        row = self.bin.copy()
        self.bin[:] = 0
        return row

    def state(self) -> Tree:
        return self.save() | {"schema": self.schema.to_text(), "open_bin": self.bin.copy()}

    def restore(self, tree: Tree) -> None:
        self.bin[:] = self.schema.adopt(tree["open_bin"], Schema.from_text(tree["schema"]))
        self.load(tree)


@dataclass(frozen=True)
class Assessment:
    """How good a run is so far, for its progress and for `run.target_error`."""

    error: float  # relative
    reason_to_go_on: str = ""  # a warning that a longer run may end
    obstacle: str = ""  # what makes the error fall very slowly, if anything does
    at_floor: bool = False  # whether the error misses its target only where sampling cannot help


class Method(ABC):
    """Rank 0 does the set-up once. Each rank then finds it in `setup`, and makes a chain."""

    setup: Tree
    #: What is being sampled, and what `assess` gives the error of, for the user.
    name, judged = "the chain", "the result"
    #: False where the set-up is the whole answer.
    needs_chains = True
    #: If it wants help, a few other ranks run `set_up` too, and may divide its work by `share`.
    wants_help, share = False, ALONE

    @abstractmethod
    def set_up(self, seed: np.random.SeedSequence, core_seconds: float, log: Log) -> Tree:
        """Return what all chains share. `core_seconds` is the expected length of the run."""

    @abstractmethod
    def new_chain(self, seed: np.random.SeedSequence, previous: Tree | None) -> Chain:
        """Return a cold chain. `previous` is the state of one from an earlier stage."""

    def adopt(self, setup: Tree) -> None:
        self.setup = setup

    def compile(self, log: Log) -> None:
        """Fill a cache that the ranks of a node share. One does it, and the others wait."""
        return

    def monitors(self, sums: Sums) -> Monitors:
        """Return the ratios by which the chains are compared."""
        nothing = np.zeros((*sums["steps"].shape, 0))
        return Monitors([], nothing, nothing)

    def assess(self, ledger: Ledger, target: float) -> Assessment | None:
        """Return None while there is no estimate."""
        return None
