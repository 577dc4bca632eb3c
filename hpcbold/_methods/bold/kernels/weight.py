"""The weight that the chain samples.

    w = η × |trace| × (boost × |lines| + boost of the bridge × bridge)

η is 1 without the worm. `trace` has the trace, and `pairings` the lines and the bridge.
"""

import math

from hpcbold._methods.bold.kernels import work
from hpcbold._methods.bold.kernels.pairings import single_pairing, sum_determinants
from hpcbold._methods.bold.kernels.state import (
    CURRENT,
    TRIAL,
    WORM,
    Diagram,
    Model,
    Scratch,
    Tuning,
    copy_diagram,
    flavors_in,
    has_worm,
    order,
    sectors,
)
from hpcbold._methods.bold.kernels.trace import (
    Blocks,
    adopt_products,
    matrix_weight,
    scalar_trace,
    trace_bound,
)
from hpcbold._methods.common.kernels.jit import Record, inline
from hpcbold._methods.common.kernels.tables import locate
from hpcbold._observables.layout import HIGHER_BRIDGES, HIGHER_ORDERS, ORDER_1
from hpcbold._types import Array

#: A weight that comes this near to the end of the floats cannot be trusted.
SMALLEST_WEIGHT = 1e-290


@inline
def weighs_more(
    model: Model,
    blocks: Blocks | None,
    tuning: Tuning,
    rung: int,
    trial: Diagram,
    scratch: Scratch,
    totals: Record,
    threshold: float,
) -> bool:
    """Find the trial's weight, and whether it exceeds `threshold`. Stop once it cannot."""
    head, eta = trial.head, 1.0
    head.worm = head.row = 0
    if has_worm(trial):
        head.worm = 1
        while trial.operators[head.worm].line != WORM:
            head.worm += 1
        annihilator = trial.operators[head.worm]
        group, cell = (
            model.worm.group_of[annihilator.flavor],
            locate(model.worm.cells, annihilator.time)[0],
        )
        head.row = 1 + group * model.worm.cells.cells + cell
        eta = _group_eta(blocks, tuning.eta[rung], flavors_in(model.worm.groups, group), cell)
    if model.expansion.one_diagram:
        head.lines, bridge = single_pairing(model, trial, totals)
    else:
        head.lines, bridge = sum_determinants(model, trial, scratch, totals)
    (sector, of_bridge), boosts = sectors(model, trial), tuning.boosts[rung, head.row]
    boost, bridge_boost = boosts[sector], boosts[of_bridge] if sector else 0.0
    if sector == ORDER_1 and order(trial) == 2:  # halfway up to the higher orders
        boost = math.sqrt(boost * boosts[HIGHER_ORDERS])
        bridge_boost = math.sqrt(bridge_boost * boosts[HIGHER_BRIDGES])
    physical = boost * abs(head.lines)
    lines = physical + bridge_boost * bridge
    if not lines > 0:
        return False
    totals.work += work.of_trace_or_bound(head.count)
    if blocks is None:
        head.trace = scalar_trace(model, trial)
        trace = abs(head.trace)
    else:
        if not lines * (eta * trace_bound(model, blocks, trial)) > threshold:
            return False
        trace = matrix_weight(model, blocks, trial, totals)
    head.weight, head.share = lines * (eta * trace), physical / lines
    if not threshold < head.weight < math.inf:
        return False
    if min(lines, trace, head.weight) < SMALLEST_WEIGHT:
        totals.refused += rung == 0
        return False
    return True


@inline
def _group_eta(blocks: Blocks | None, eta: Array, members: Array, cell: int) -> float:
    """Return Σ η_a over a group. Its flavors' G may lie decades apart, so each has its own η."""
    total = 0.0
    for a in range(len(members)):
        total += eta[members[a], cell]
    if blocks is not None:
        for a in range(len(members)):
            blocks.balance[a] = math.sqrt(eta[members[a], cell] / total)
    return total


@inline
def adopt(blocks: Blocks | None, trial: Diagram, diagram: Diagram, scratch: Scratch) -> None:
    """Make the trial, with all that was computed for it, the chain's diagram."""
    copy_diagram(trial, diagram)
    old, new = diagram.head, trial.head
    old.worm, old.lines, old.trace = new.worm, new.lines, new.trace
    old.weight, old.share, old.row = new.weight, new.share, new.row
    for channel in range(scratch.determinants.shape[1]):
        scratch.determinants[CURRENT, channel] = scratch.determinants[TRIAL, channel]
    if blocks is not None:
        adopt_products(blocks)
