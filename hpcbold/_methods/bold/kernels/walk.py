"""The Metropolis loop.

A step copies the diagram, lets one or two *edits* change the copy, and accepts it with probability

    min(1, R w′ / w),        R = (density of proposing the reverse) / (that of proposing the edit)

Each edit returns its R, and its docstring gives the formula. `weight` has that of w.
"""

import math

from hpcbold._methods.bold.kernels import work
from hpcbold._methods.bold.kernels.jumps import change_start, map_flavors
from hpcbold._methods.bold.kernels.measure import measure
from hpcbold._methods.bold.kernels.pairs import insert_pair, remove_pair
from hpcbold._methods.bold.kernels.shifts import (
    move_operator,
    rotate_times,
    slide_operators,
    stretch_gap,
)
from hpcbold._methods.bold.kernels.state import (
    EVERY_CHANNEL,
    Diagram,
    Model,
    Proposals,
    Scratch,
    Tuning,
    copy_diagram,
    on_rung,
)
from hpcbold._methods.bold.kernels.trace import Blocks
from hpcbold._methods.bold.kernels.weight import adopt, weighs_more
from hpcbold._methods.bold.kernels.worm import reconnect, toggle_worm
from hpcbold._methods.common.kernels.jit import entry, inline
from hpcbold._methods.common.kernels.random import Lengths, below, uniform
from hpcbold._methods.common.kernels.tally import Tally, count_move
from hpcbold._methods.common.kernels.tempering import (
    TEMPER,
    Ladder,
    conclude,
    is_a_step,
    log_weight_ratio,
    next_rung,
)
from hpcbold._types import Array

NOTHING, INSERT, REMOVE, TOGGLE, RECONNECT, MOVE, SLIDE, STRETCH, ROTATE, START, MAP = range(11)
#: A step adds at most this many operators.
HEADROOM = 4


@entry
def walk(
    model: Model,
    blocks: Blocks | None,
    proposals: Proposals,
    tuning: Tuning,
    ladder: Ladder,
    diagram: Diagram,
    trial: Diagram,
    scratch: Scratch,
    tally: Tally,
    rng: Array,
    clock: int,
    steps: int,
) -> int:
    """Make steps, and return how many: fewer than asked means that the arrays must grow.

    `clock` counts the earlier steps. A diagram whose weight is 0 is weighed first, by the very
    code that weighs every trial, so that a restored chain goes on bit for bit.
    """
    done, countdown = 0, tuning.interval - clock % tuning.interval
    unweighed, work_before = diagram.head.weight == 0, tally.totals.work
    while unweighed or (done < steps and diagram.head.count + HEADROOM <= len(diagram.operators)):
        copy_diagram(diagram, trial)
        trial.head.touched, move, threshold, rung = EVERY_CHANNEL, TEMPER, 0.0, ladder.place.rung
        if not unweighed:
            if ladder.place.left == 0:
                rung, ratio = next_rung(ladder), math.exp(log_weight_ratio(ladder))
            else:
                move, ratio = _propose(model, proposals, ladder.scales[rung], diagram, trial, rng)
            threshold = metropolis_threshold(diagram.head.weight, ratio, rng)
        problem = on_rung(model, ladder, rung)
        accepted = threshold < math.inf and weighs_more(
            problem, blocks, tuning, rung, trial, scratch, tally.totals, threshold
        )
        if accepted:
            adopt(blocks, trial, diagram, scratch)
        if unweighed:
            unweighed, tally.totals.work = False, work_before
            continue
        count_move(tally, move, accepted)
        tally.totals.work += work.of_proposal(diagram.head.count)
        ladder.place.left -= 1
        if move == TEMPER:
            conclude(ladder, accepted, tally)
        elif is_a_step(ladder):
            done += 1
            countdown -= 1
            if countdown == 0:
                countdown = tuning.interval
                if rung == 0:
                    measure(model, blocks, tuning, diagram, scratch, tally)
    return done


@inline
def metropolis_threshold(weight: float, ratio: float, rng: Array) -> float:
    """Return the weight w′ above which a trial is accepted.

    Metropolis' rule is u < R w′ / w, with u uniform in [0, 1). Solved for w′, it lets a bound
    reject a trial before its trace is computed.
    """
    return uniform(rng) * weight / ratio if ratio > 0 else math.inf


@inline
def _propose(
    model: Model, proposals: Proposals, scale: float, diagram: Diagram, trial: Diagram, rng: Array
) -> tuple[int, float]:
    """Draw a move and make it on the trial. Return its number and its R."""
    stretched = Proposals(Lengths(proposals.lengths.typical / scale), *proposals[1:])
    chosen, ratio = proposals.menu[below(rng, len(proposals.menu))], 1.0
    trial.head.touched = 0
    for edit in (chosen.first_edit, chosen.second_edit):
        if ratio > 0 and edit != NOTHING:
            ratio *= _edit(edit, model, stretched, diagram, trial, rng)
    return chosen.move, ratio


@inline
def _edit(
    edit: int, model: Model, proposals: Proposals, diagram: Diagram, trial: Diagram, rng: Array
) -> float:
    if edit == INSERT:
        return insert_pair(model, proposals, trial, rng)
    if edit == REMOVE:
        return remove_pair(model, proposals, trial, rng)
    if edit == TOGGLE:
        return toggle_worm(model, proposals, trial, rng)
    if edit == RECONNECT:
        return reconnect(model, trial, rng)
    if edit == MOVE:
        return move_operator(model, proposals, trial, rng)
    if edit == SLIDE:
        return slide_operators(model, proposals, trial, rng)
    if edit == STRETCH:
        return stretch_gap(model, trial, rng)
    if edit == ROTATE:
        return rotate_times(model, diagram, trial, rng)
    if edit == START:
        return change_start(model, proposals, trial, rng)
    return map_flavors(model, proposals, trial, rng)
