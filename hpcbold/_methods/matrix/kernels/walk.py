"""The Metropolis loop. Each move accepts or rejects itself, and its docstring gives the rule.

A *sweep* moves the origin, measures, moves the worm, and then goes through the slices of time in
turn, with a fixed number of moves in each. Every one of those keeps the distribution, and so does
their sequence. The chain only ever pauses between two sweeps.
"""

from typing import NamedTuple

from hpcbold._methods.common.kernels.jit import entry, inline, outline
from hpcbold._methods.common.kernels.random import below
from hpcbold._methods.common.kernels.reference import reference
from hpcbold._methods.common.kernels.tally import Tally, count_move
from hpcbold._methods.common.kernels.tempering import (
    MOVES_PER_HOT_STEP,
    TEMPER,
    Ladder,
    conclude,
    next_rung,
)
from hpcbold._methods.matrix.kernels import jumps, pairs, probe, quartets, worm
from hpcbold._methods.matrix.kernels.lines import drift
from hpcbold._methods.matrix.kernels.measure import measure, measure_worm
from hpcbold._methods.matrix.kernels.state import (
    HEAD,
    IN_Z,
    TAIL,
    WITH_PROBE,
    WITH_WORM,
    Diagram,
    Model,
    Scratch,
    on_rung,
)
from hpcbold._methods.matrix.kernels.string import list_slice
from hpcbold._types import Array

INSERT, REMOVE, SHIFT, CHANGE_FLAVOR, INSERT_TWO, REMOVE_TWO = range(6)
TOGGLE_WORM, RELINK, TOGGLE_PROBE, SHIFT_WORM, HOP_WORM = range(6, 11)
MOVE_ORIGIN, OUTER, MAP, STRETCH_WORM = range(11, 15)

#: The arrays should have room for twice the lines of a channel, and for so many more.
SPARE_LINES = 20
#: The worm changes its cell about once in so many of its moves.
_MOVES_PER_ROUND = 5
#: The warm-up expects the worm's visits to be counted about as often as the segment chain does.
_VISITS_PER_MOVE = 0.25


class Schedule(NamedTuple):
    """What the warm-up sets, besides η."""

    line_moves: Array  # equally likely moves in a slice
    worm_moves: Array  # and those between two sweeps
    slices: Array  # [rung]
    moves_per_slice: int
    rounds: int  # of the worm's moves in a sweep, before each of which it is measured
    sweeps_per_jump: int
    sweeps_per_stretch: int
    probe: float  # λ, or 0 if no block needs it


@entry
def walk(
    physical: Model,
    maps: jumps.Maps,
    plan: Schedule,
    ladder: Ladder,
    state: Diagram,
    room: Scratch,
    sums: Tally,
    rng: Array,
) -> bool:
    """Sweep until `diagram.status.credit` is used up. False means that the arrays must grow."""
    schedule, diagram, scratch, tally = (
        reference(plan),
        reference(state),
        reference(room),
        reference(sums),
    )
    status, place = diagram.status, ladder.place
    while status.credit > 0:
        for channel in range(len(diagram.channels)):
            if 2 * diagram.channels[channel].lines + SPARE_LINES > diagram.ends.shape[2]:
                return False
        if place.left <= 0:
            old = reference(on_rung(physical, ladder, place.rung))
            new = reference(on_rung(physical, ladder, next_rung(ladder)))
            accepted = jumps.change_rung(old, new, ladder, diagram, scratch, rng)
            count_move(tally, TEMPER, accepted)
            conclude(ladder, accepted, tally)
        model, slices = (
            reference(on_rung(physical, ladder, place.rung)),
            schedule.slices[place.rung],
        )
        status.sweeps += 1
        if status.sweeps % schedule.sweeps_per_jump == 0:
            tally.totals.drift += drift(model, diagram, scratch, below(rng, len(diagram.channels)))
            tally.totals.refreshes += 1
            count_move(tally, MAP, jumps.map_flavors(model, maps, diagram, scratch, rng))
        count_move(tally, OUTER, jumps.change_outer_block(model, diagram, scratch, rng))
        count_move(tally, MOVE_ORIGIN, jumps.move_origin(model, diagram, scratch, rng))
        if status.sector == WITH_WORM and status.sweeps % schedule.sweeps_per_stretch == 0:
            count_move(tally, STRETCH_WORM, jumps.stretch_worm(model, diagram, scratch, rng))
        moves = slices * schedule.moves_per_slice + schedule.rounds * _MOVES_PER_ROUND
        visit = moves * _VISITS_PER_MOVE
        if place.rung == 0:
            measure(model, diagram, scratch, tally, schedule.probe, visit)
        for _ in range(schedule.rounds):
            if place.rung == 0 and status.sector == WITH_WORM:
                measure_worm(model, diagram, scratch, tally, 1 / schedule.rounds, visit)
            _move_worm(model, schedule, diagram, scratch, tally, rng)
        _move_lines(model, schedule, slices, diagram, scratch, tally, rng)
        tally.totals.work += _work(model, diagram, moves)
        place.left -= moves
        status.credit -= moves if place.rung == 0 else 1 + moves // MOVES_PER_HOT_STEP
    return True


@outline
def _move_lines(
    model: Model,
    schedule: Schedule,
    slices: int,
    diagram: Diagram,
    scratch: Scratch,
    tally: Tally,
    rng: Array,
) -> None:
    status = diagram.status
    diagram.in_slice[0], status.inside, status.end = HEAD, 0, 0.0
    for number in range(slices):
        diagram.in_slice[0] = diagram.in_slice[status.inside]
        status.begin, status.end = status.end, model.beta * ((number + 1) / slices)
        list_slice(diagram)
        for _ in range(schedule.moves_per_slice):
            move = schedule.line_moves[below(rng, len(schedule.line_moves))]
            if move == INSERT:
                accepted = pairs.insert_pair(model, diagram, scratch, tally, rng)
            elif move == REMOVE:
                accepted = pairs.remove_pair(model, diagram, scratch, rng)
            elif move == SHIFT:
                accepted = pairs.shift_end(model, diagram, scratch, rng)
            elif move == CHANGE_FLAVOR:
                accepted = pairs.change_flavor(model, diagram, scratch, rng)
            elif move == INSERT_TWO:
                accepted = quartets.insert_two_pairs(model, diagram, scratch, rng)
            else:
                accepted = quartets.remove_two_pairs(model, diagram, scratch, rng)
            count_move(tally, move, accepted)
            if accepted:
                list_slice(diagram)


@inline
def _move_worm(
    model: Model, schedule: Schedule, diagram: Diagram, scratch: Scratch, tally: Tally, rng: Array
) -> None:
    """A move that does not apply to the present sector leaves the diagram as it is."""
    for _ in range(_MOVES_PER_ROUND):
        move = schedule.worm_moves[below(rng, len(schedule.worm_moves))]
        sector = diagram.status.sector
        if sector == IN_Z and move == TOGGLE_WORM:
            accepted = worm.insert_worm(model, diagram, scratch, rng)
        elif sector == IN_Z and move == RELINK:
            accepted = worm.detach_line(model, diagram, scratch, rng)
        elif sector == IN_Z and move == TOGGLE_PROBE:
            accepted = probe.insert_probe(model, diagram, scratch, rng, schedule.probe)
        elif sector == WITH_PROBE and move == TOGGLE_PROBE:
            accepted = probe.remove_probe(model, diagram, scratch, rng, schedule.probe)
        elif sector != IN_Z and move == SHIFT_WORM:
            accepted = worm.shift_worm(model, diagram, scratch, rng)
        elif sector == WITH_WORM and move == TOGGLE_WORM:
            accepted = worm.remove_worm(model, diagram, scratch, rng)
        elif sector == WITH_WORM and move == RELINK:
            accepted = worm.attach_line(model, diagram, scratch, rng)
        elif sector == WITH_WORM and move == HOP_WORM:
            accepted = worm.hop_worm(model, diagram, scratch, rng)
        else:
            continue
        count_move(tally, move, accepted)


@inline
def _work(model: Model, diagram: Diagram, moves: int) -> float:
    """Return about the nanoseconds of a sweep, as fitted to timings. `auto` reads no clock."""
    node, operators, entries, squares = HEAD, 0, 0, 0
    while node != TAIL:
        entries += model.blocks[diagram.nodes[node].block].width ** 2
        node, operators = diagram.nodes[node].later, operators + 1
    for channel in range(len(diagram.channels)):
        squares += diagram.channels[channel].lines ** 2
    per_move = 130 + 6 * squares / operators + 1.5 * entries / operators
    return 500 + moves * per_move + 80 * operators + 2 * entries + 4 * squares
