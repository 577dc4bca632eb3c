"""The weight that the companion samples.

    w = Σ_channels |trace| × (W × |lines| + W of the bridge × bridge)

Z and G2 have one trace, and one W for each space. χ has several *channels*, since its charge and
its spin can lie decades apart. Their W depend on τ and on the order, as `boosts` do for G.
"""

import math

from hpcbold._methods.bold.kernels import work
from hpcbold._methods.bold.kernels.companion_state import (
    OF_CHI,
    OF_G2,
    OF_Z,
    Held,
    Plan,
    Worms,
    line_count,
    next_worm,
)
from hpcbold._methods.bold.kernels.pairings import sum_determinants
from hpcbold._methods.bold.kernels.state import CURRENT, TRIAL, Diagram, Model, Scratch, block_in
from hpcbold._methods.bold.kernels.trace import (
    EARLY,
    LATE,
    Blocks,
    closed_trace,
    multiply_pieces,
    padded,
    scalar_trace,
    trace_bound,
)
from hpcbold._methods.bold.kernels.weight import SMALLEST_WEIGHT, adopt
from hpcbold._methods.common.kernels.jit import inline, outline
from hpcbold._methods.common.kernels.retardation import charge_of, exponent, has_bosons
from hpcbold._methods.common.kernels.tables import locate
from hpcbold._observables.layout import (
    ANY_DENSITY,
    BRIDGE,
    CHANNELS,
    CHARGE,
    FIRST_G2_ROW,
    PHYSICAL,
    PLAIN,
    SPIN,
    WINDOWS,
)


@inline
def rows_of(model: Model, worms: Worms, diagram: Diagram) -> tuple[int, int, int]:
    """Return the first row of a diagram's weights, the number of its channels, and its rank."""
    head, grid = diagram.head, model.worm.cells
    if head.row != OF_CHI:
        return 0 if head.row == OF_Z else FIRST_G2_ROW + head.row - OF_G2, 1, 0
    cell = locate(grid, diagram.operators[head.worm].time)[0]
    window = min(cell, grid.cells - 1 - cell) * 2 * WINDOWS // grid.cells
    return 1 + window * CHANNELS, CHANNELS, min(line_count(diagram), worms.known_orders)


@outline
def weighs_more(
    model: Model,
    blocks: Blocks,
    worms: Worms,
    plan: Plan,
    trial: Diagram,
    scratch: Scratch,
    held: Held,
    threshold: float,
) -> bool:
    """Find the trial's weight, and whether it exceeds `threshold`. Stop once it cannot."""
    head, status, sizes = trial.head, held.status, held.sizes[TRIAL]
    head.worm = next_worm(trial, 0) if head.row == OF_CHI else 0
    head.lines, bridge = sum_determinants(model, trial, scratch, status)
    held.bridges[TRIAL] = bridge if line_count(trial) else 0.0
    if not abs(head.lines) + bridge > 0:
        return False
    if has_bosons(worms.retardation):
        head.lines *= _factor_of_bosons(model, worms, trial, held)
    status.work += work.of_trace_or_bound(head.count)
    if worms.is_scalar:
        head.trace = scalar_trace(model, trial)
    size = abs(head.trace) if worms.is_scalar else trace_bound(model, blocks, trial)
    early, late = worms.peaks[head.start], worms.peaks[block_in(trial, head.worm)]
    for channel in range(CHANNELS):
        sizes[channel] = size * (early[channel] * late[channel] if head.worm else 1.0)
    head.weight = _weight(model, worms, plan, trial, held)
    if not worms.is_scalar and head.weight > threshold:
        multiply_pieces(model, blocks, trial, status)
        if head.worm:
            _density_traces(blocks, worms, trial, held)
        else:
            head.trace, sizes[0] = closed_trace(blocks, trial)
        head.weight = _weight(model, worms, plan, trial, held)
    if not threshold < head.weight < math.inf:
        return False
    status.refused += head.weight < SMALLEST_WEIGHT and model.scale == 1
    return bool(head.weight >= SMALLEST_WEIGHT)


@outline
def _weight(model: Model, worms: Worms, plan: Plan, trial: Diagram, held: Held) -> float:
    first, channels, rank = rows_of(model, worms, trial)
    total, lines, bridge = 0.0, abs(trial.head.lines), held.bridges[TRIAL]
    for channel in range(channels):
        weights = plan.weights[first + channel]
        both = weights[PHYSICAL, rank] * lines + weights[BRIDGE, rank] * bridge
        total += held.sizes[TRIAL, channel] * both
    return total


@outline
def _factor_of_bosons(model: Model, worms: Worms, diagram: Diagram, held: Held) -> float:
    total, operators = 0.0, diagram.operators
    for i in range(diagram.head.count):
        for j in range(i):
            one, other = operators[i], operators[j]
            if max(one.kind, other.kind) < 2:  # a density carries no charge
                value = exponent(worms.retardation, one.time, other.time)
                total += charge_of(one.kind) * charge_of(other.kind) * value
    held.status.work += 3 * diagram.head.count**2
    return math.exp(model.scale * total)


@outline
def _density_traces(blocks: Blocks, worms: Worms, diagram: Diagram, held: Held) -> None:
    """Form Tr[late · O_i · early · O_j]. The operators are diagonal in the occupation states."""
    start, middle = diagram.head.start, block_in(diagram, diagram.head.worm)
    early = blocks.products[TRIAL, EARLY, blocks.depths[TRIAL, EARLY] - 1]
    late = blocks.products[TRIAL, LATE, blocks.depths[TRIAL, LATE] - 1]
    outer, inner, count = blocks.dims[start], blocks.dims[middle], len(held.partial)
    traces, partial, plain = held.traces[TRIAL], held.partial, early.dtype.type(0)
    for i in range(count):
        for j in range(count):
            traces[i, j] = 0
    for m in range(inner):
        for j in range(count):
            partial[j] = 0
        for n in range(outer):
            both = late[m * padded(outer) + n] * early[n * padded(inner) + m]
            plain += both
            for j in range(count):
                partial[j] += both * worms.densities[worms.firsts[start] + n, j]
        for i in range(count):
            for j in range(count):
                traces[i, j] += worms.densities[worms.firsts[middle] + m, i] * partial[j]
    sizes, total = held.sizes[TRIAL], 0.0
    for i in range(count):
        for j in range(count):
            total += abs(traces[i, j])
    sizes[CHARGE], sizes[SPIN] = abs(traces[CHARGE, CHARGE]), abs(traces[SPIN, SPIN])
    sizes[ANY_DENSITY], sizes[PLAIN] = total, abs(plain)
    held.status.work += inner * count * (outer + count)


@outline
def adopt_trial(
    blocks: Blocks, worms: Worms, trial: Diagram, diagram: Diagram, scratch: Scratch, held: Held
) -> None:
    adopt(blocks, trial, diagram, scratch)
    held.bridges[CURRENT] = held.bridges[TRIAL]
    for channel in range(CHANNELS):
        held.sizes[CURRENT, channel] = held.sizes[TRIAL, channel]
    for i in range(len(held.partial) if trial.head.worm and not worms.is_scalar else 0):
        for j in range(len(held.partial)):
            held.traces[CURRENT, i, j] = held.traces[TRIAL, i, j]
