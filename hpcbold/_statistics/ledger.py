"""The account of one run: how far it has come, and its bins, of which there are never too many."""

from dataclasses import dataclass, field

import numpy as np

from hpcbold._types import Array, Tree

#: The bins that are kept, by the most columns that they may have: the jackknife gains nothing from
#: more than some hundred, and they should stay below some tens of megabytes.
_MOST_BINS = {5_000: 512, 30_000: 256, np.inf: 128}
#: With an array that can fill the memory, only as many as error bars need.
_MOST_BULKY_BINS = {5_000: 512, 30_000: 256, 100_000: 128, 1_000_000: 64, np.inf: 40}


def _no_rows() -> Array:
    return np.zeros((0, 0))


@dataclass(eq=False)
class Ledger:
    """What a checkpoint holds besides the job and the chains. Only rank 0 fills the arrays."""

    stage: int = 0  # counts the runs of one launch, such as the iterations of a loop
    setup: Tree = field(default_factory=dict)  # the method's own; empty until that is done
    schema: str = ""  # of the bins, as `Schema.to_text` writes it; empty until a chain has begun
    steps: int = 0  # of each chain, after warm-up
    seconds: float = 0.0  # of measuring, over all launches
    chains: int = 0  # those now running; 0 until they have been started
    streams: int = 0  # random streams handed out so far
    next_check: int = 0  # the step at which run.target_error is next tested
    finished: bool = False
    bins: list[Array] = field(default_factory=list)
    unfinished: Array = field(default_factory=_no_rows)  # the sum of the chains' open bins, if any
    tallies: Array = field(default_factory=_no_rows)  # a row of `agreement.tally` for each stream

    def to_tree(self) -> Tree:
        return vars(self) | {"bins": np.array(self.bins)}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Ledger":
        ledger = cls(**tree)
        ledger.bins = [row.copy() for row in tree["bins"]]
        return ledger

    def all_bins(self) -> Array:
        """Return every step measured so far. The open bins join the last closed one."""
        bins = np.array(self.bins) if self.bins else self.unfinished
        if self.bins:
            bins[-1] += self.unfinished.sum(axis=0)
        return bins


def most_bins(width: int, *, is_bulky: bool = False) -> int:
    limits = _MOST_BULKY_BINS if is_bulky else _MOST_BINS
    return next(count for widest, count in limits.items() if width < widest)


def append_bins(bins: list[Array], rows: Array, limit: int) -> None:
    """Append rows one by one. For each past `limit`, add up the shortest pair of neighbours."""
    steps = np.zeros(max(limit, len(bins)) + 1)
    steps[: len(bins)] = [row[0] for row in bins]
    for row in (row for row in rows if row[0] > 0):
        steps[len(bins)] = row[0]
        bins.append(row.copy())
        if len(bins) > limit:
            first = int(np.argmin(steps[:-1] + steps[1:]))
            bins[first] = bins[first] + bins.pop(first + 1)
            steps[first], steps[first + 1 : -1] = bins[first][0], steps[first + 2 :]
