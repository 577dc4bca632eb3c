"""The measurement of one configuration.

A configuration of G is also one of Z with a line taken away. Both spaces measure it, each in
proportion to how often it comes there: |det M'/det M| against η. So the inverse does the work
where it can, the worm where Δ is too small to close the line, and no estimate is unbounded.
"""

import numpy as np

from hpcbold._methods.common.kernels.densities import is_due
from hpcbold._methods.common.kernels.jit import inline
from hpcbold._methods.common.kernels.quads import QUAD, load, store
from hpcbold._methods.common.kernels.retardation import has_bosons
from hpcbold._methods.common.kernels.tables import locate, locate_quad
from hpcbold._methods.common.kernels.tally import Tally, count_worm
from hpcbold._methods.segments.kernels.bosons import field_at
from hpcbold._methods.segments.kernels.densities import measure_densities
from hpcbold._methods.segments.kernels.inverse import growth_ratio
from hpcbold._methods.segments.kernels.state import (
    NO_WORM,
    Model,
    Scratch,
    Segments,
    Tuning,
    place_of,
    wrapped,
)
from hpcbold._methods.segments.kernels.two_particle import measure_g2
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._observables.layout import HIGHER_ORDERS, IN_Z, F, G


@inline
def measure(
    model: Model, tuning: Tuning, segments: Segments, scratch: Scratch, tally: Tally, number: int
) -> None:
    """`number` counts the measurements."""
    sign, totals = configuration_sign(segments), tally.totals
    backward = (
        segments.worm_flavor[0] != NO_WORM and segments.worm[ANNIHILATE] < segments.worm[CREATE]
    )
    sign = -sign if backward else sign  # G is antiperiodic
    totals.signed += sign
    totals.absolute += 1
    totals.measurements += 1
    for flavor in range(len(model.levels)):
        lines = segments.flavors[flavor].lines
        totals.lines += lines
        totals.work += _work(lines)
    if segments.worm_flavor[0] != NO_WORM:
        _measure_worm(model, tuning, segments, scratch, tally, sign)
        return
    tally.sectors[IN_Z, HIGHER_ORDERS] += 1
    totals.z += sign
    totals.z_absolute += 1
    totals.z_measurements += 1
    _measure_states(model, segments, scratch, tally, sign)
    if is_due(tally.densities, number):
        measure_densities(model.cells, segments.flavors, segments.times, tally.densities, sign)
    if tuning.g2_period > 0 and number % tuning.g2_period == 0:
        tally.g2_weight[0] += sign
        arrays = segments.flavors, segments.ends, segments.inverse
        measure_g2(model.beta, *arrays, scratch.frequencies, tally.g2, sign)
    for flavor in range(len(model.levels)):
        tally.orders[flavor, min(segments.flavors[flavor].lines, tally.orders.shape[1] - 1)] += 1
        _measure_inverse(model, tuning, segments, scratch, tally, flavor, sign)


@inline
def _work(lines: int) -> float:
    """Return about the nanoseconds for one flavor, as fitted to timings."""
    return 15 + lines * (10 + 6 * lines)


@inline
def count_visit(model: Model, segments: Segments, tally: Tally) -> None:
    """Note where the worm is. At high orders, measurements are too rare to tune η by."""
    tau = wrapped(model, segments.worm[ANNIHILATE] - segments.worm[CREATE])
    tally.visits[segments.worm_flavor[0], locate(model.cells, tau)[0]] += 1


@inline
def configuration_sign(segments: Segments) -> float:
    """Return the sign of w, with the worm as the last row and column of its M.

    With rows and columns ascending in time, a flavor's trace is +1 if it starts empty, and
    (−1)^lines if it starts filled.
    """
    sign, parity = 1.0, 0
    for flavor in range(len(segments.flavors)):
        record = segments.flavors[flavor]
        sign *= record.sign
        parity += record.filled * (record.count >> 1)
        for kind in range(2):
            ends = segments.ends[flavor, kind]
            for i in range(record.lines):
                for j in range(i):
                    parity += ends[j] > ends[i]
                parity += flavor == segments.worm_flavor[0] and ends[i] > segments.worm[kind]
    return -sign if parity & 1 else sign


@inline
def _potential(model: Model, segments: Segments, flavor: int, time: float) -> float:
    """Return Σ_b U_ab n_b, the factor by which q = [c, H_int] differs from c."""
    total = 0.0
    for other in range(len(model.levels)):
        if model.couplings[flavor, other] != 0:
            occupation = segments.flavors[other].filled ^ (place_of(segments, other, time) & 1)
            total += model.couplings[flavor, other] * occupation
    return total + field_at(model, segments, time) if has_bosons(model.retardation) else total


@inline
def _measure_worm(
    model: Model, tuning: Tuning, segments: Segments, scratch: Scratch, tally: Tally, sign: float
) -> None:
    flavor, start, end = segments.worm_flavor[0], segments.worm[CREATE], segments.worm[ANNIHILATE]
    cell = locate(model.cells, end - start + (model.beta if end < start else 0.0))[0]
    eta = tuning.eta[flavor, cell]
    both = eta + abs(growth_ratio(model, segments, flavor, start, end, scratch))
    value = -sign / (model.beta * both)
    at_start = _potential(model, segments, flavor, start)
    at_end = _potential(model, segments, flavor, end)
    tally.green[G, flavor, cell] += value
    tally.green[F, flavor, cell] += value * ((at_start + at_end) / 2)  # ⟨c q†⟩ equals ⟨q c†⟩
    tally.green_qq[flavor, cell] += value * at_start * at_end
    count_worm(tally, flavor, eta / both, 1.0)


@inline
def _measure_inverse(
    model: Model,
    tuning: Tuning,
    segments: Segments,
    scratch: Scratch,
    tally: Tally,
    flavor: int,
    sign: float,
) -> None:
    lines, ends = segments.flavors[flavor].lines, segments.ends[flavor]
    potentials = scratch.border.column, scratch.border.row  # halved, by the kind of operator
    for kind in range(2):
        for line in range(lines):
            potentials[kind][line] = _potential(model, segments, flavor, ends[kind, line]) / 2
    unit, cells, signs = -sign / model.beta, scratch.cells[0], scratch.cells[1]
    eta, green, other = tuning.eta[flavor], tally.green[G, flavor], tally.green[F, flavor]
    both = tally.green_qq[flavor]
    for j in range(lines):
        for i in range(0, lines, QUAD):
            found = locate_quad(model.cells, ends[ANNIHILATE, j] - load(ends[CREATE], i))
            store(cells, i, found[0])
            store(signs, i, unit * found[2])
        row, potential = segments.inverse[flavor, j], potentials[ANNIHILATE][j]
        for i in range(lines):
            cell = np.uint32(cells[i])
            value = signs[i] * row[i] / (1 + eta[cell] * abs(row[i]))
            green[cell] += value
            other[cell] += value * (potential + potentials[CREATE][i])
            both[cell] += value * (4 * potential * potentials[CREATE][i])


@inline
def _measure_states(
    model: Model, segments: Segments, scratch: Scratch, tally: Tally, sign: float
) -> None:
    """Add the share of the time that each occupation state lasts."""
    state, time, cursors, unit = 0, 0.0, scratch.cursors, sign / model.beta
    for flavor in range(len(cursors)):
        state |= segments.flavors[flavor].filled << flavor
        cursors[flavor] = 0
    while True:
        next_time, changing = model.beta, -1
        for flavor in range(len(cursors)):
            if cursors[flavor] < segments.flavors[flavor].count:
                candidate = segments.times[flavor, cursors[flavor]]
                if candidate < next_time:
                    next_time, changing = candidate, flavor
        tally.density_matrix[state] += unit * (next_time - time)
        if changing < 0:
            return
        state, time = state ^ (1 << changing), next_time
        cursors[changing] += 1
