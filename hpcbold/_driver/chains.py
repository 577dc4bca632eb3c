"""The chains of one run, one on each rank, and the way of their bins to the ledger."""

import math
import time
from functools import partial

import numpy as np

from hpcbold._driver.launch import Launch
from hpcbold._driver.method import Chain, Method
from hpcbold._statistics.agreement import tally
from hpcbold._statistics.ledger import append_bins
from hpcbold._statistics.schema import Schema
from hpcbold._types import Array, Tree

#: Closing a bin costs about as much as this many of the quickest steps.
FIRST_BIN_STEPS = 1024

#: A rank keeps closed bins of about this size before they are summed over ranks.
_PENDING_BYTES = 2**21


def stream(launch: Launch, *key: int) -> np.random.SeedSequence:
    """Return the seed's descendant that `SeedSequence.spawn` gives at (stage, *key)."""
    return np.random.SeedSequence(launch.limits.seed, spawn_key=(launch.ledger.stage, *key))


def bin_end(steps: int, max_bins: int) -> int:
    """Return the step at which the bin that is open after `steps` closes.

    Bins double in length whenever `max_bins` of them would no longer hold the run.
    """
    length = FIRST_BIN_STEPS << (steps // (max_bins * FIRST_BIN_STEPS)).bit_length()
    return (steps // length + 1) * length


class Chains:
    """Bins close at fixed steps and are summed in a fixed order, so no pause changes a bit."""

    def __init__(self, launch: Launch, method: Method, slot: int) -> None:
        """Restore this rank's chain, or start one on a stream that no chain has had."""
        self._launch, self._team, self._ledger = launch, launch.team, launch.ledger
        self._method, self._slot = method, str(slot)
        self._pending: list[Array] = []
        self._busy = self._work = 0.0
        ledger, team, saved = self._ledger, self._team, launch.chains.get(self._slot)
        # Rank 0 compiles, and then one rank on each node that does not see its cache.
        for here in (team.is_root, team.leads_node and not team.is_root):
            launch.patiently(lambda: method.compile(launch.report.log), here=here)
        resumed = saved if team.rank < ledger.chains else None
        kept = int(team.poll(team.rank + 1 if resumed else 0)[0])
        self._stream = resumed["stream"] if resumed else ledger.streams + team.rank - kept
        previous = saved["state"] if saved and not resumed else None
        seed = stream(launch, 1, self._stream)

        def start() -> Chain:
            chain = method.new_chain(seed, previous)
            chain.advance(0)  # loads the kernel, which must not count as measuring
            if resumed:
                chain.restore(resumed["state"])
            return chain

        self._chain = launch.patiently(start)
        # A resumed run keeps its schema, since its earlier bins would lack any newer array.
        ledger.schema = ledger.schema or self._chain.schema.to_text()
        self._schema = Schema.from_text(ledger.schema)
        self._max_bins = self._schema.most_bins
        self._total = resumed["total"] if resumed else np.zeros(self._schema.width)  # closed bins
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
        if self.warm and self._work:  # measuring has its own speed, of which this is a first guess
            self._busy, self._work = self.seconds_per_step, 1.0

    def advance(self, steps: int, pace: float) -> None:
        """Sample `steps` further by the ledger, and `pace` times as many in fact."""
        start, ledger = time.perf_counter(), self._ledger
        goal = ledger.steps + steps
        while ledger.steps < goal:
            end = bin_end(ledger.steps, self._max_bins)
            stride = min(end, goal) - ledger.steps
            ledger.steps += stride
            self._team.attempt(partial(self._chain.advance, round(stride * pace)))
            if ledger.steps == end:
                self._team.attempt(self._close_bin)
        self._timed(start, steps * pace)

    def next_exchange(self) -> int:
        """Return the step by which `exchange` must be called."""
        steps = self._ledger.steps
        room = min(max(_PENDING_BYTES // (8 * self._schema.width), 4), 256)
        for _ in range(room - len(self._pending)):
            steps = bin_end(steps, self._max_bins)
        return steps

    def exchange(self) -> None:
        """Sum the closed bins over ranks, into the ledger."""
        if self._pending:
            totals = self._team.total(np.array(self._pending))
            if self._team.is_root:
                append_bins(self._ledger.bins, totals, self._max_bins)
        self._pending.clear()

    def record(self) -> None:
        """Bring the ledger and `launch.chains` up to this step, leaving the chain as it is."""
        team, ledger = self._team, self._ledger
        state, open_bin = team.on_each(self._peek)
        self.exchange()
        self._launch.chains[self._slot] = {
            "stream": self._stream,
            "total": self._total,
            "state": state,
        }
        unfinished = team.total(open_bin)
        sums = self._schema.split(self._total + open_bin)
        tallies = team.gather((self._stream, tally(sums["steps"], self._method.monitors(sums))))
        if team.is_root:
            ledger.unfinished = unfinished[None]
            rows = dict(enumerate(ledger.tallies)) | dict(tallies)
            ledger.tallies = np.array([rows[index] for index in range(ledger.streams)])

    def _regroup(self, kept: int) -> None:
        """Close the open bins of the chains that ran before, of which the first `kept` go on."""
        ledger, team = self._ledger, self._team
        append_bins(ledger.bins, ledger.unfinished, self._max_bins)
        ledger.unfinished = ledger.unfinished[:0]
        if team.rank < kept:
            self._total = self._total + self._take_bin()
        if ledger.chains:
            self._launch.report.note(f"going on with {team.size} of formerly {ledger.chains} ranks")
        ledger.streams += team.size - kept
        ledger.chains = team.size

    def _take_bin(self) -> Array:
        return self._schema.adopt(self._chain.take_bin(), self._chain.schema)

    def _close_bin(self) -> None:
        row = self._take_bin()
        self._total = self._total + row
        self._pending.append(row)

    def _peek(self) -> tuple[Tree, Array]:
        return self._chain.state(), self._schema.adopt(self._chain.bin.copy(), self._chain.schema)

    def _timed(self, start: float, steps: float) -> None:
        elapsed = time.perf_counter() - start
        memory = math.exp(-elapsed / 0.5)
        self._busy = memory * self._busy + elapsed
        self._work = memory * self._work + steps
