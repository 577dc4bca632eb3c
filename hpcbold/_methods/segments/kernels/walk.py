"""The Metropolis loop."""

from hpcbold._methods.common.kernels.jit import entry
from hpcbold._methods.common.kernels.random import below
from hpcbold._methods.segments.kernels.arcs import insert_arc, remove_arc, shift_end
from hpcbold._methods.segments.kernels.inverse import has_lost_digits, recompute
from hpcbold._methods.segments.kernels.jumps import change_rung, map_flavors
from hpcbold._methods.segments.kernels.measure import count_visit, measure
from hpcbold._methods.segments.kernels.state import NO_WORM, Model, Scratch, Segments, Tuning, on_rung
from hpcbold._methods.segments.kernels.worm import attach_line, detach_line, hop_worm
from hpcbold._methods.common.kernels.tally import Tally
from hpcbold._methods.common.kernels.tempering import Ladder, conclude, is_a_step
from hpcbold._types import Array

INSERT, INSERT_WORM, REMOVE, REMOVE_WORM, SHIFT, SHIFT_WORM, RELINK, HOP_WORM, MAP = range(9)
TEMPER, ROUND_TRIP = MAP + 1, MAP + 2


@entry
def walk(
    physical: Model,
    menu: Array,
    tunings: Tuning,
    ladder: Ladder,
    segments: Segments,
    trial: Segments,
    scratch: Scratch,
    tally: Tally,
    rng: Array,
    clock: int,
    steps: int,
) -> int:
    """Make steps, and return how many: fewer than asked means that the arrays must grow.

    `menu` lists equally likely moves, and `clock` counts the earlier steps.
    """
    done, countdown = 0, tunings.interval - clock % tunings.interval
    while done < steps:
        if ladder.place.left == 0:
            accepted = change_rung(physical, tunings, ladder, segments, trial, scratch, rng)
            tally.moves[TEMPER, 0] += 1
            tally.moves[TEMPER, 1] += accepted
            conclude(ladder, accepted, tally.moves[ROUND_TRIP])
        model, tuning = on_rung(physical, tunings, ladder, ladder.place.rung)
        move, flavor = menu[below(rng, len(menu))], below(rng, len(model.levels))
        wormed = segments.worm_flavor[0] != NO_WORM
        if wormed and move in (SHIFT_WORM, RELINK, HOP_WORM):
            flavor = segments.worm_flavor[0]
            if move != RELINK and ladder.place.rung == 0:
                count_visit(model, segments, tally)
        elif move in (SHIFT_WORM, HOP_WORM):
            move = SHIFT
        if move <= INSERT_WORM:
            accepted = insert_arc(model, tuning, segments, scratch, rng, flavor, move != INSERT)
        elif move <= REMOVE_WORM:
            accepted = remove_arc(model, tuning, segments, rng, flavor, move != REMOVE)
        elif move <= SHIFT_WORM:
            accepted = shift_end(model, tuning, segments, scratch, rng, flavor, move != SHIFT)
        elif move == HOP_WORM:
            accepted = hop_worm(model, tuning, segments, scratch, rng)
        elif wormed:
            accepted = attach_line(model, tuning, segments, scratch, rng)
        else:
            accepted = detach_line(model, tuning, segments, rng, flavor)
        if accepted and has_lost_digits(segments, flavor):
            recompute(model, segments, flavor, scratch.pivots)
        lines = segments.flavors[flavor].lines
        tally.moves[move, 0] += 1
        tally.moves[move, 1] += accepted
        tally.totals.work += 65 + lines * (9 + 0.6 * lines)
        ladder.place.left -= 1
        counted = is_a_step(ladder)
        done, countdown = done + counted, countdown - counted
        if countdown == 0:
            countdown = tuning.interval
            if ladder.place.rung == 0:
                measure(model, tuning, segments, scratch, tally)
            if (clock + done) // tuning.interval % tuning.measurements_per_jump == 0:
                tally.moves[MAP, 0] += 1
                tally.moves[MAP, 1] += map_flavors(model, tuning, segments, trial, scratch, rng)
        if accepted and lines + 2 > segments.ends.shape[2]:
            return done
    return steps
