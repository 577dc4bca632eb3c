"""Simulated tempering: the chain wanders up in temperature, melts, and comes back.

In a cold impurity with a gapped bath, the low states differ in conserved charges, and no change of
a few operators leads from one such *sector* to another. So the chain also samples a ladder of
hotter problems. On rung r the whole Hamiltonian, bath included, is multiplied by x_r ≤ 1, which
is the same as the inverse temperature x_r β, while all times stay on [0, β]. At the top every local
state is about as likely as any other. Only rung 0, the physical one, is measured.

After a fixed number of moves on rung r, the chain proposes the same configuration C on the next
rung r′ that it is heading for, and accepts with probability

    min(1, g_r′ |w_r′(C)| / g_r |w_r(C)|),        g_r ≈ 1 / Z_r

It keeps its heading until a rejection turns it round, and so crosses the ladder faster than a
random walk would. Each rung keeps its own distribution whatever the g_r are.
"""

from typing import NamedTuple

import numpy as np

from hpcbold._methods.common.kernels.jit import Record, inline
from hpcbold._methods.common.kernels.tally import Tally
from hpcbold._observables.layout import ACCEPTED, PROPOSED
from hpcbold._types import Array

HOTTER, COLDER = 0, 1
#: Every chain's last two moves.
TEMPERING_MOVES, (TEMPER, ROUND_TRIP) = ("change_temperature", "round_trip"), (-2, -1)
#: Above rung 0 this many moves count as one step, so that most steps of a run are measured ones,
#: and yet a step takes a bounded time.
MOVES_PER_HOT_STEP = 4

PLACE = np.dtype(
    [
        ("rung", "i8"),
        ("heading", "i8"),  # HOTTER or COLDER
        ("left", "i8"),  # moves until the next change of rung is proposed
        ("melted", "i8"),  # whether the chain has been at the top since it was last on rung 0
    ]
)


class Ladder(NamedTuple):
    place: Record
    scales: Array  # [rung]: x_r
    log_weights: Array  # [rung]: log g_r
    dwells: Array  # [rung]: the moves between two proposals
    crossings: Array  # [rung, heading, PROPOSED or ACCEPTED], from which the warm-up learns g_r


@inline
def next_rung(ladder: Ladder) -> int:
    return ladder.place.rung + (1 if ladder.place.heading == HOTTER else -1)


@inline
def log_weight_ratio(ladder: Ladder) -> float:
    """Return log(g_r′ / g_r)."""
    return ladder.log_weights[next_rung(ladder)] - ladder.log_weights[ladder.place.rung]


@inline
def conclude(ladder: Ladder, accepted: bool, tally: Tally) -> None:
    """Go to the next rung, or turn round.

    A departure from rung 0 counts as a proposed round trip, and a return from the top as accepted.
    """
    place, round_trips = ladder.place, tally.moves[ROUND_TRIP]
    ladder.crossings[place.rung, place.heading, PROPOSED] += 1
    ladder.crossings[place.rung, place.heading, ACCEPTED] += accepted
    round_trips[PROPOSED] += place.rung == 0
    if accepted:
        place.rung = next_rung(ladder)
    else:
        place.heading = 1 - place.heading
    if place.rung == 0:
        round_trips[ACCEPTED] += place.melted
        place.heading, place.melted = HOTTER, 0
    elif place.rung == len(ladder.scales) - 1:
        place.heading, place.melted = COLDER, 1
    place.left = ladder.dwells[place.rung]


@inline
def is_a_step(ladder: Ladder) -> bool:
    """Return whether the move that has just been made counts toward `run.steps`."""
    return ladder.place.rung == 0 or ladder.place.left % MOVES_PER_HOT_STEP == 0
