"""The companion's Metropolis loop, which has the rule of `walk`.

Worms are opened only on the physical rung of the tempering, and only diagrams of Z leave it. So
only the steps that end in Z count toward the next change of temperature.
"""

import math

from hpcbold._methods.bold.kernels import work
from hpcbold._methods.bold.kernels.companion_measure import measure
from hpcbold._methods.bold.kernels.companion_mirror import reflect
from hpcbold._methods.bold.kernels.companion_state import (
    OF_G2,
    OF_Z,
    Held,
    Plan,
    Sums,
    Worms,
    has_mirror,
    next_worm,
)
from hpcbold._methods.bold.kernels.companion_weight import adopt_trial, weighs_more
from hpcbold._methods.bold.kernels.companion_worms import move_worm, toggle_worm
from hpcbold._methods.bold.kernels.jumps import change_start, map_flavors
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
    copy_diagram,
    on_rung,
)
from hpcbold._methods.bold.kernels.trace import Blocks
from hpcbold._methods.bold.kernels.walk import (
    HEADROOM,
    INSERT,
    MOVE,
    NOTHING,
    RECONNECT,
    REMOVE,
    ROTATE,
    SLIDE,
    START,
    STRETCH,
    TOGGLE,
    metropolis_threshold,
)
from hpcbold._methods.common.kernels.jit import entry, outline
from hpcbold._methods.common.kernels.random import Lengths, below
from hpcbold._methods.common.kernels.reference import reference
from hpcbold._methods.common.kernels.tally import count_move
from hpcbold._methods.common.kernels.tempering import (
    TEMPER,
    Ladder,
    conclude,
    log_weight_ratio,
    next_rung,
)
from hpcbold._observables.layout import REFUSED, STEPS
from hpcbold._types import Array


@entry
def walk(
    physical: Model,
    matrices: Blocks,
    menus: Proposals,
    fixed: Worms,
    tuned: Plan,
    ladder: Ladder,
    state: Diagram,
    other: Diagram,
    third: Diagram,
    room: Scratch,
    kept: Held,
    views: Sums,
    rng: Array,
) -> bool:
    """Make steps until `status.credit` is used up. False means that the arrays must grow.

    A diagram whose weight is 0 is weighed first, so that a restored chain goes on bit for bit.
    """
    blocks, worms, plan = reference(matrices), reference(fixed), reference(tuned)
    diagram, trial, scratch = reference(state), reference(other), reference(room)
    held, sums, status, place = reference(kept), reference(views), kept.status, ladder.place
    mirror, unweighed = reference(third), diagram.head.weight == 0
    while unweighed or status.credit > 0:
        if diagram.head.count + HEADROOM > len(diagram.operators):
            return False
        copy_diagram(diagram, trial)
        trial.head.row, trial.head.touched = diagram.head.row, EVERY_CHANNEL
        move, ratio, rung, status.work, status.refused = TEMPER, 1.0, place.rung, 0.0, 0.0
        if place.left == 0 and not unweighed:
            rung = next_rung(ladder)
            ratio = math.exp(log_weight_ratio(ladder))
        model = reference(on_rung(physical, ladder, rung))
        if place.left != 0 and not unweighed:
            lengths = Lengths(menus.lengths.typical / model.scale)
            proposals = reference(Proposals(lengths, *menus[1:]))
            chosen, trial.head.touched = menus.menu[below(rng, len(menus.menu))], 0
            for edit in (chosen.first_edit, chosen.second_edit):
                if ratio > 0 and edit != NOTHING:
                    ratio *= _edit(edit, model, proposals, worms, diagram, trial, rng)
            move = chosen.move
        threshold = 0.0 if unweighed else metropolis_threshold(diagram.head.weight, ratio, rng)
        accepted = threshold < math.inf and weighs_more(
            model, blocks, worms, plan, trial, mirror, scratch, held, threshold
        )
        if accepted:
            adopt_trial(blocks, worms, trial, diagram, scratch, held)
        if unweighed:
            unweighed = False
            continue
        count_move(sums, move, accepted)
        place.left -= diagram.head.row == OF_Z
        status.steps += 1
        if move == TEMPER:
            conclude(ladder, accepted, sums)
        elif rung == 0 and status.steps % plan.interval == 0:
            measure(model, worms, plan, diagram, scratch, held, sums)
        sums.counts[STEPS] += 1
        sums.counts[REFUSED] += status.refused
        status.credit -= int(status.work + work.of_proposal(diagram.head.count))
    return True


@outline
def _edit(
    edit: int,
    model: Model,
    proposals: Proposals,
    worms: Worms,
    diagram: Diagram,
    trial: Diagram,
    rng: Array,
) -> float:
    if edit == INSERT:
        return insert_pair(model, proposals, trial, rng)
    if edit == REMOVE:
        return remove_pair(model, proposals, trial, rng)
    if edit == TOGGLE:
        return toggle_worm(model, proposals.lengths, worms, trial, rng) if model.scale == 1 else 0.0
    if edit == RECONNECT:
        return move_worm(model, trial, rng)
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
    if has_mirror(worms, trial) and below(rng, 2):  # R = 1
        return 1.0 if reflect(model, trial, next_worm(trial, 0)) else 0.0
    return map_flavors(model, proposals, trial, rng) if trial.head.row < OF_G2 else 0.0
