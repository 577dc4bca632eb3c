"""The weight that the companion samples.

    w = Σ_channels |trace| × (W × |lines| + W of the bridge × bridge)

Z and G2 have one trace, and one W for each space. χ has several *channels*, since its charge and
its spin can lie decades apart. Their W depend on τ and on the order, as `boosts` do for G. Where a
diagram has a mirror, the charge takes the mean of both in place of its own trace × lines.
"""

import math

from hpcbold._methods.bold.kernels import work
from hpcbold._methods.bold.kernels.companion_mirror import reflect
from hpcbold._methods.bold.kernels.companion_state import (
    OF_CHI,
    OF_G2,
    OF_Z,
    Held,
    Plan,
    Worms,
    has_mirror,
    line_count,
    next_worm,
)
from hpcbold._methods.bold.kernels.pairings import (
    ordering_sign,
    sort_into_channels,
    sum_determinants,
)
from hpcbold._methods.bold.kernels.state import (
    CURRENT,
    TRIAL,
    Diagram,
    Model,
    Scratch,
    block_in,
    copy_diagram,
)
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
from hpcbold._methods.common.kernels.jit import Number, inline, outline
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
    mirror: Diagram,
    scratch: Scratch,
    held: Held,
    threshold: float,
) -> bool:
    """Find the trial's weight, and whether it exceeds `threshold`. Stop once it cannot."""
    head, status, sizes = trial.head, held.status, held.sizes[TRIAL]
    head.worm = next_worm(trial, 0) if head.row == OF_CHI else 0
    own_part, of_mirror = 1.0, held.charges.dtype.type(0)
    if has_mirror(worms, trial) and _charges(worms, trial) != 0:
        own_part, of_mirror = _mirror_part(model, blocks, worms, trial, mirror, scratch, held)
    head.lines, bridge = _lines(model, trial, scratch, held)
    held.bridges[TRIAL] = bridge if line_count(trial) else 0.0
    if not abs(head.lines) + bridge + abs(of_mirror) > 0:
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
    held.charges[TRIAL] = own_part * abs(head.lines) * sizes[CHARGE] + abs(of_mirror)
    head.weight = _weight(model, worms, plan, trial, held)  # so far an upper bound
    if head.weight > threshold and (has_mirror(worms, trial) or not worms.is_scalar):
        if not worms.is_scalar:
            _matrix_traces(model, blocks, worms, trial, held)
        if has_mirror(worms, trial):
            held.charges[TRIAL] = own_part * _charge(model, worms, trial, scratch) + of_mirror
        head.weight = _weight(model, worms, plan, trial, held)
    if not threshold < head.weight < math.inf:
        return False
    status.refused += head.weight < SMALLEST_WEIGHT and model.scale == 1
    return bool(head.weight >= SMALLEST_WEIGHT)


@outline
def _lines(model: Model, diagram: Diagram, scratch: Scratch, held: Held) -> tuple[Number, float]:
    return sum_determinants(model, diagram, scratch, held.status)


@outline
def _matrix_traces(
    model: Model, blocks: Blocks, worms: Worms, diagram: Diagram, held: Held
) -> None:
    multiply_pieces(model, blocks, diagram, held.status)
    if diagram.head.worm:
        _density_traces(blocks, worms, diagram, held)
    else:
        diagram.head.trace, held.sizes[TRIAL, 0] = closed_trace(blocks, diagram)


@inline
def _charges(worms: Worms, diagram: Diagram) -> float:
    """Return the product of the two charges of a diagram of χ, each the same all over its block."""
    early, late = diagram.head.start, block_in(diagram, diagram.head.worm)
    densities, firsts = worms.densities, worms.firsts
    return float(densities[firsts[early], CHARGE] * densities[firsts[late], CHARGE])


@outline
def sign_of(model: Model, diagram: Diagram, scratch: Scratch) -> float:
    """Return `ordering_sign`, in which χ's worm has counted as one more line that others cross."""
    sign = ordering_sign(model, diagram, scratch)
    return -sign if diagram.head.worm and not diagram.head.worm & 1 else sign


@outline
def _charge(model: Model, worms: Worms, diagram: Diagram, scratch: Scratch) -> Number:
    """Return the signed weight with two charges, given the lines and the plain trace."""
    weight = _charges(worms, diagram) * diagram.head.lines * diagram.head.trace
    return weight * sign_of(model, diagram, scratch) if weight != 0 else weight


@outline
def _mirror_part(
    model: Model,
    blocks: Blocks,
    worms: Worms,
    trial: Diagram,
    mirror: Diagram,
    scratch: Scratch,
    held: Held,
) -> tuple[float, Number]:
    """Return the trial's share in its charge's weight, and what its mirror adds to that."""
    copy_diagram(trial, mirror)
    head = mirror.head
    head.worm, head.row, head.lines = trial.head.worm, OF_CHI, 0
    if not reflect(model, mirror, head.worm):
        return 1.0, head.lines
    for diagram in (trial, mirror):  # no move leads to one whose operators cannot pair
        if not sort_into_channels(model, diagram, scratch):
            return 1.0, head.lines
    head.lines = _lines(model, mirror, scratch, held)[0]
    held.status.work += 2 * work.of_trace_or_bound(head.count)
    if worms.is_scalar:
        head.trace = scalar_trace(model, mirror)
    elif head.lines != 0:
        _matrix_traces(model, blocks, worms, mirror, held)
    return 0.5, 0.5 * _charge(model, worms, mirror, scratch)


@inline
def physical_size(
    model: Model, worms: Worms, diagram: Diagram, held: Held, side: int, channel: int
) -> float:
    """Return what a channel's W multiplies: |trace × lines|."""
    if channel == CHARGE and has_mirror(worms, diagram):
        cell = locate(model.worm.cells, diagram.operators[diagram.head.worm].time)[0]
        return float(abs(held.charges[side]) * worms.charge_boosts[cell])
    return float(held.sizes[side, channel] * abs(diagram.head.lines))


@outline
def _weight(model: Model, worms: Worms, plan: Plan, trial: Diagram, held: Held) -> float:
    first, channels, rank = rows_of(model, worms, trial)
    total = 0.0
    for channel in range(channels):
        weights = plan.weights[first + channel]
        total += weights[PHYSICAL, rank] * physical_size(model, worms, trial, held, TRIAL, channel)
        total += weights[BRIDGE, rank] * held.sizes[TRIAL, channel] * held.bridges[TRIAL]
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
    diagram.head.trace = plain
    held.status.work += inner * count * (outer + count)


@outline
def adopt_trial(
    blocks: Blocks, worms: Worms, trial: Diagram, diagram: Diagram, scratch: Scratch, held: Held
) -> None:
    adopt(blocks, trial, diagram, scratch)
    held.bridges[CURRENT], held.charges[CURRENT] = held.bridges[TRIAL], held.charges[TRIAL]
    for channel in range(CHANNELS):
        held.sizes[CURRENT, channel] = held.sizes[TRIAL, channel]
    for i in range(len(held.partial) if trial.head.worm and not worms.is_scalar else 0):
        for j in range(len(held.partial)):
            held.traces[CURRENT, i, j] = held.traces[TRIAL, i, j]
