"""The account of one run: how far it has come, and the bins so far."""

from dataclasses import dataclass, field

import numpy as np

from hpcbold._types import Array, Tree
from hpcbold.analysis._samples import Samples


def _no_rows() -> Array:
    return np.zeros((0, 0))


@dataclass(eq=False)
class Ledger:
    """What a checkpoint holds besides the job and the chains. Only rank 0 fills the arrays."""

    stage: int = 0  # the iteration of a DMFT loop
    setup: Tree = field(default_factory=dict)  # empty until the resummation is done
    steps: int = 0  # of each chain, after warm-up
    seconds: float = 0.0  # of measuring, over all launches
    chains: int = 0  # those now running; 0 until they have been started
    streams: int = 0  # random streams handed out so far
    next_check: int = 0  # the step at which run.target_error is next tested
    finished: bool = False
    bins: list[Array] = field(default_factory=list)
    unfinished: Array = field(default_factory=_no_rows)  # the sum of the chains' open bins, if any
    tallies: Array = field(default_factory=_no_rows)  # one row for each stream

    def to_tree(self) -> Tree:
        return vars(self) | {"bins": np.array(self.bins)}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Ledger":
        ledger = cls(**tree)
        ledger.bins = [row.copy() for row in tree["bins"]]
        return ledger

    def samples(self) -> Samples:
        """Return every step measured so far. The open bins join the last closed one."""
        bins = np.array(self.bins) if self.bins else self.unfinished
        if self.bins:
            bins[-1] += self.unfinished.sum(axis=0)
        expansion, estimator = self.setup["expansion"], self.setup["estimator"]
        return Samples(expansion, estimator, bins, self.tallies, self.seconds)
