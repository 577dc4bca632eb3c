"""The Metropolis loop. Each move accepts or rejects itself, and its docstring gives the rule."""

from hpcbold._methods.common.kernels.jit import entry, inline
from hpcbold._methods.common.kernels.random import below
from hpcbold._methods.common.kernels.tally import Tally, count_move
from hpcbold._methods.common.kernels.tempering import TEMPER, Ladder, conclude, is_a_step
from hpcbold._methods.segments.kernels.arcs import insert_arc, remove_arc, shift_end
from hpcbold._methods.segments.kernels.domains import flip_domain
from hpcbold._methods.segments.kernels.inverse import has_lost_digits, recompute
from hpcbold._methods.segments.kernels.jumps import (
    change_rung,
    map_flavors,
    stretch_worm,
)
from hpcbold._methods.segments.kernels.measure import count_visit, measure
from hpcbold._methods.segments.kernels.state import (
    NO_WORM,
    SPARE_LINES,
    Model,
    Scratch,
    Segments,
    Tuning,
    on_rung,
)
from hpcbold._methods.segments.kernels.worm import attach_line, detach_line, hop_worm
from hpcbold._types import Array

INSERT, INSERT_WORM, REMOVE, REMOVE_WORM, SHIFT, SHIFT_WORM, RELINK, HOP_WORM = range(8)
MAP, STRETCH_WORM, FLIP_DOMAIN = range(8, 11)
#: A flip of a domain takes as long as so many steps.
_FLIP_WORK = 7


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
            count_move(tally, TEMPER, accepted)
            conclude(ladder, accepted, tally)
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
        count_move(tally, move, accepted)
        tally.totals.work += _work(lines)
        ladder.place.left -= 1
        counted = is_a_step(ladder)
        done, countdown = done + counted, countdown - counted
        if countdown == 0:
            countdown = tuning.interval
            measurements, both = (clock + done) // tuning.interval, (segments, trial)
            if ladder.place.rung == 0:
                measure(model, tuning, segments, scratch, tally, measurements)
            if measurements % tuning.measurements_per_jump == 0:
                count_move(tally, MAP, map_flavors(model, tuning, *both, scratch, rng))
            has_worm = segments.worm_flavor[0] != NO_WORM
            if has_worm and measurements % tuning.measurements_per_stretch == 0:
                count_move(tally, STRETCH_WORM, stretch_worm(model, tuning, *both, scratch, rng))
            for _ in range(0 if has_worm else tuning.flips):
                count_move(tally, FLIP_DOMAIN, flip_domain(model, segments, trial, scratch, rng))
                tally.totals.work += _FLIP_WORK * _work(lines)
                lines = max(segments.flavors[0].lines, segments.flavors[1].lines)
        if lines + SPARE_LINES > segments.ends.shape[2]:
            return done
    return steps


@inline
def _work(lines: int) -> float:
    """Return about the nanoseconds of a step, as fitted to timings. `auto` reads no clock."""
    return 65 + lines * (9 + 0.6 * lines)
