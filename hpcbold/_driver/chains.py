"""The chains of one problem, one on each rank, and the way of their bins to the ledger."""

import math
import time
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hpcbold._driver.launch import Launch
from hpcbold._sampling import setup as sampler
from hpcbold._types import Array, Tree
from hpcbold._observables.estimator import Estimator
from hpcbold.analysis._samples import append_bins, tally

if TYPE_CHECKING:
    from hpcbold._methods.common.chain import Chain

FIRST_BIN_STEPS = 1024

#: A rank keeps closed bins of about this size before they are summed over ranks.
_PENDING_BYTES = 2**21


def stream(launch: Launch, *key: int) -> np.random.SeedSequence:
    """Return the descendant of the job's seed that `SeedSequence.spawn` gives at (stage, *key)."""
    return np.random.SeedSequence(launch.job.run.seed, spawn_key=(launch.ledger.stage, *key))


def bin_end(steps: int, max_bins: int) -> int:
    """Return the step at which the bin that is open after `steps` closes.

    Bins double in length whenever `max_bins` of them would no longer hold the run.
    """
    length = FIRST_BIN_STEPS << (steps // (max_bins * FIRST_BIN_STEPS)).bit_length()
    return (steps // length + 1) * length


class Chains:
    """Bins close at fixed steps and are summed in a fixed order, so no pause changes a bit."""

    def __init__(self, launch: Launch, estimator: Estimator) -> None:
        """Restore this rank's chain, or start one on a stream that no chain has had."""
        self._launch, self._team, self._ledger = launch, launch.team, launch.ledger
        self._estimator = estimator
        self._pending: list[Array] = []
        self._busy = self._work = 0.0
        ledger, team, saved = self._ledger, self._team, launch.chain
        self._compile()
        resumed = saved if team.rank < ledger.chains else None
        kept = int(team.poll(team.rank + 1 if resumed else 0)[0])
        self._stream = resumed["stream"] if resumed else ledger.streams + team.rank - kept
        self._total = resumed["total"] if resumed else np.zeros(estimator.width)  # of closed bins
        previous = saved["state"] if saved and not resumed else None
        seed = stream(launch, 1, self._stream)

        def start() -> "Chain":
            chain = sampler.new_chain(ledger.setup, seed, previous)
            chain.advance(0)  # loads the kernel, which must not count as measuring
            if resumed:
                chain.restore(resumed["state"])
            return chain

        self._chain = launch.patiently(start)
        if not kept == team.size == ledger.chains:
            self._regroup(kept)

    @property
    def warm(self) -> bool:
        return self._chain.warm

    @property
    def seconds_per_step(self) -> float:
        """Of this chain, lately. Before its first step, those of the slowest kind of chain."""
        return self._busy / self._work if self._work else 1e-4

    def warm_up(self, seconds: float) -> None:
        """Warm up for about this long, unless the chain is warm sooner."""
        end = time.perf_counter() + seconds
        while not self.warm and (start := time.perf_counter()) < end:
            steps = math.ceil(min(seconds / 4 / self.seconds_per_step, 4 * self._work + 256))
            self._chain.warm_up(steps)
            self._timed(start, steps)
        if self.warm:
            self._busy = self._work = 0.0  # measuring has its own speed

    def advance(self, steps: int, pace: float) -> None:
        """Sample `steps` further by the ledger, and `pace` times as many in fact."""
        start, ledger = time.perf_counter(), self._ledger
        goal = ledger.steps + steps
        while ledger.steps < goal:
            end = bin_end(ledger.steps, self._estimator.max_bins)
            stride = min(end, goal) - ledger.steps
            ledger.steps += stride
            self._team.attempt(partial(self._chain.advance, round(stride * pace)))
            if ledger.steps == end:
                self._team.attempt(self._close_bin)
        self._timed(start, steps * pace)

    def next_exchange(self) -> int:
        """Return the step by which `exchange` must be called."""
        steps = self._ledger.steps
        room = min(max(_PENDING_BYTES // (8 * self._estimator.width), 4), 256)
        for _ in range(room - len(self._pending)):
            steps = bin_end(steps, self._estimator.max_bins)
        return steps

    def exchange(self) -> None:
        """Sum the closed bins over ranks, into the ledger."""
        if self._pending:
            totals = self._team.total(np.array(self._pending))
            if self._team.is_root:
                append_bins(self._ledger.bins, totals, self._estimator.max_bins)
        self._pending.clear()

    def record(self) -> None:
        """Bring the ledger and `launch.chain` up to this step, leaving the chain as it is."""
        team, ledger = self._team, self._ledger
        state, open_bin = team.on_each(self._peek)
        self.exchange()
        self._launch.chain = {"stream": self._stream, "total": self._total, "state": state}
        unfinished = team.total(open_bin)
        tallies = team.gather((self._stream, tally(self._estimator, self._total + open_bin)))
        if team.is_root:
            ledger.unfinished = unfinished[None]
            rows = dict(enumerate(ledger.tallies)) | dict(tallies)
            ledger.tallies = np.array([rows[index] for index in range(ledger.streams)])

    def _compile(self) -> None:
        """Let rank 0 compile, and then one rank on each node that does not see its cache."""
        launch, setup = self._launch, self._ledger.setup

        def fill_cache() -> None:
            if not sampler.kernels_cached(setup):
                sampler.compile_kernels(setup, launch.report.log)

        launch.patiently(fill_cache, here=self._team.is_root)
        launch.patiently(fill_cache, here=self._team.leads_node and not self._team.is_root)

    def _regroup(self, kept: int) -> None:
        """Close the open bins of the chains that ran before, of which the first `kept` go on."""
        ledger, team = self._ledger, self._team
        append_bins(ledger.bins, ledger.unfinished, self._estimator.max_bins)
        ledger.unfinished = ledger.unfinished[:0]
        if team.rank < kept:
            self._total = self._total + self._chain.take_bin()
        if ledger.chains:
            self._launch.report.note(f"going on with {team.size} of formerly {ledger.chains} ranks")
        ledger.streams += team.size - kept
        ledger.chains = team.size

    def _close_bin(self) -> None:
        row = self._chain.take_bin()
        self._total = self._total + row
        self._pending.append(row)

    def _peek(self) -> tuple[Tree, Array]:
        state = self._chain.state()
        open_bin = self._chain.take_bin()
        self._chain.restore(state)
        return state, open_bin

    def _timed(self, start: float, steps: float) -> None:
        elapsed = time.perf_counter() - start
        memory = math.exp(-elapsed / 0.5)
        self._busy = memory * self._busy + elapsed
        self._work = memory * self._work + steps
