"""The Metropolis loop."""

import math

from hpcbold._methods.common.kernels.jit import Record, entry, inline
from hpcbold._methods.bold.kernels.jumps import change_start, map_flavors
from hpcbold._methods.bold.kernels.measure import measure
from hpcbold._methods.bold.kernels.pairings import single_pairing, sum_determinants
from hpcbold._methods.bold.kernels.pairs import insert_pair, remove_pair
from hpcbold._methods.bold.kernels.shifts import move_operator, rotate_times, slide_operators, stretch_gap
from hpcbold._methods.bold.kernels.state import (
    EVERY_CHANNEL,
    WORM,
    Diagram,
    Model,
    Proposals,
    Scratch,
    Tuning,
    copy_diagram,
    has_worm,
    sectors,
)
from hpcbold._methods.bold.kernels.trace import (
    Blocks,
    adopt_products,
    matrix_weight,
    scalar_trace,
    trace_bound,
)
from hpcbold._methods.bold.kernels.worm import reconnect, toggle_worm
from hpcbold._methods.common.kernels.random import Lengths, below, uniform
from hpcbold._methods.common.kernels.tables import locate, table_on_rung
from hpcbold._methods.common.kernels.tally import Tally
from hpcbold._methods.common.kernels.tempering import Ladder, conclude, is_a_step, log_weight_ratio, next_rung
from hpcbold._types import Array

NOTHING, INSERT, REMOVE, TOGGLE, RECONNECT, MOVE, SLIDE, STRETCH, ROTATE, START, MAP = range(11)
#: The last two moves of a tally belong to the tempering.
TEMPER, ROUND_TRIP = -2, -1
#: A step adds at most this many operators.
HEADROOM = 4
#: A weight that comes this near to the end of the floats cannot be trusted.
SMALLEST_WEIGHT = 1e-290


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
    unweighed, work = diagram.head.weight == 0, tally.totals.work
    while unweighed or (done < steps and diagram.head.count + HEADROOM <= len(diagram.operators)):
        copy_diagram(diagram, trial)
        trial.head.touched, move, needed, rung = EVERY_CHANNEL, TEMPER, 0.0, ladder.place.rung
        if not unweighed and ladder.place.left == 0:
            rung = next_rung(ladder)
            needed = diagram.head.weight * uniform(rng) * math.exp(-log_weight_ratio(ladder))
        elif not unweighed:
            trial.head.touched = 0
            stretched = Lengths(proposals.lengths.typical / ladder.scales[rung])
            here = Proposals(stretched, *proposals[1:])
            choice = proposals.menu[below(rng, len(proposals.menu))]
            move, odds, turn = choice[0], 1.0, 1
            while turn <= 2 and odds > 0 and choice[turn] != NOTHING:
                odds *= _edit(choice[turn], model, here, diagram, trial, rng)
                turn += 1
            needed = diagram.head.weight * uniform(rng) / odds if odds > 0 else math.inf
        scaled = Model(ladder.scales[rung], table_on_rung(model.hybridization, rung), *model[2:])
        accepted = needed < math.inf and _weigh(
            scaled, blocks, tuning, rung, trial, scratch, tally.totals, needed
        )
        if accepted:
            _adopt(blocks, trial, diagram, scratch)
        if unweighed:
            unweighed, tally.totals.work = False, work
            continue
        tally.moves[move, 0] += 1
        tally.moves[move, 1] += accepted
        tally.totals.work += 45 + 3 * diagram.head.count
        ladder.place.left -= 1
        if move == TEMPER:
            conclude(ladder, accepted, tally.moves[ROUND_TRIP])
        elif is_a_step(ladder):
            done += 1
            countdown -= 1
            if countdown == 0:
                countdown = tuning.interval
                if rung == 0:
                    measure(model, blocks, tuning, diagram, scratch, tally)
    return done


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


@inline
def _weigh(
    model: Model,
    blocks: Blocks | None,
    tuning: Tuning,
    rung: int,
    trial: Diagram,
    scratch: Scratch,
    totals: Record,
    needed: float,
) -> bool:
    """Find the trial's weight, and whether it exceeds `needed`; stop once it cannot.

    The weight is η · |trace| · (|lines| + bridge), each of the two with its boost.
    """
    head, eta = trial.head, 1.0
    head.worm = head.row = 0
    if has_worm(trial):
        head.worm = 1
        while trial.operators[head.worm].line != WORM:
            head.worm += 1
        annihilator = trial.operators[head.worm]
        group, cell = model.group_of[annihilator.flavor], locate(model.cells, annihilator.time)[0]
        head.row = 1 + group * model.cells.cells + cell
        eta = _group_eta(blocks, tuning.eta[rung], model.groups[group], cell)
    if model.one_diagram:
        head.lines, bridge = single_pairing(model, trial, totals)
    else:
        head.lines, bridge = sum_determinants(model, trial, scratch, totals)
    sector, of_bridge = sectors(trial)
    physical = tuning.boosts[rung, head.row, sector] * abs(head.lines)
    lines = physical + (tuning.boosts[rung, head.row, of_bridge] * bridge if sector else 0.0)
    if not lines > 0:
        return False
    totals.work += 25 + 6 * head.count
    if blocks is None:
        head.trace = scalar_trace(model, trial)
        trace = abs(head.trace)
    else:
        if not lines * (eta * trace_bound(model, blocks, trial)) > needed:
            return False
        trace = matrix_weight(model, blocks, trial, totals)
    head.weight, head.share = lines * (eta * trace), physical / lines
    if not needed < head.weight < math.inf:
        return False
    if min(lines, trace, head.weight) < SMALLEST_WEIGHT:
        totals.refused += rung == 0
        return False
    return True


@inline
def _group_eta(blocks: Blocks | None, eta: Array, members: Array, cell: int) -> float:
    """Return Σ η_a over a group. Its flavors' G may lie decades apart, so each has its own η."""
    total = 0.0
    for a in range(members[0]):
        total += eta[members[1 + a], cell]
    if blocks is not None:
        for a in range(members[0]):
            blocks.balance[a] = math.sqrt(eta[members[1 + a], cell] / total)
    return total


@inline
def _adopt(blocks: Blocks | None, trial: Diagram, diagram: Diagram, scratch: Scratch) -> None:
    copy_diagram(trial, diagram)
    old, new = diagram.head, trial.head
    old.worm, old.lines, old.trace = new.worm, new.lines, new.trace
    old.weight, old.share, old.row = new.weight, new.share, new.row
    for channel in range(scratch.determinants.shape[1]):
        scratch.determinants[0, channel] = scratch.determinants[1, channel]
    if blocks is not None:
        adopt_products(blocks)
