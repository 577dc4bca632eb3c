"""The companion's measurement of one diagram: its physical weights over the sampled one."""

import cmath
import math

from hpcbold._methods.bold.kernels import work
from hpcbold._methods.bold.kernels.companion_state import (
    OF_CHI,
    OF_G2,
    OF_Z,
    Held,
    Plan,
    Sums,
    Worms,
    has_mirror,
    line_count,
    next_worm,
)
from hpcbold._methods.bold.kernels.companion_weight import physical_size, rows_of, sign_of
from hpcbold._methods.bold.kernels.state import CURRENT, Diagram, Model, Scratch, block_in
from hpcbold._methods.common.kernels.jit import Number, inline, outline
from hpcbold._methods.common.kernels.quads import QUAD, load, store
from hpcbold._methods.common.kernels.tables import locate
from hpcbold._model.fock import CREATE
from hpcbold._observables.layout import BRIDGE, CHARGE, LINES, MEASURED, PHYSICAL, SIGNED_Z


@outline
def measure(
    model: Model,
    worms: Worms,
    plan: Plan,
    diagram: Diagram,
    scratch: Scratch,
    held: Held,
    sums: Sums,
) -> None:
    head, status = diagram.head, held.status
    first, channels, rank = rows_of(model, worms, diagram)
    for row in range(first, first + channels):
        size, weights = held.sizes[CURRENT, row - first] / head.weight, plan.weights[row]
        own = physical_size(model, worms, diagram, held, CURRENT, row - first)
        sums.visits[row, PHYSICAL, rank] += weights[PHYSICAL, rank] * own / head.weight
        sums.visits[row, BRIDGE, rank] += size * weights[BRIDGE, rank] * held.bridges[CURRENT]
    sums.counts[MEASURED] += 1
    sums.counts[LINES] += line_count(diagram)
    status.work += work.of_measurement(head.count)
    is_known = head.row == OF_CHI and rank < worms.known_orders
    is_passed = head.row >= OF_G2 and status.steps // plan.interval % plan.g2_period != 0
    if is_known or is_passed:
        return
    factor = sign_of(model, diagram, scratch) * head.lines * (1 / head.weight)
    if head.row == OF_Z:
        sums.counts[SIGNED_Z] += (factor * head.trace).real
    elif head.row == OF_CHI:
        _measure_chi(model, worms, diagram, held, sums, factor)
    elif factor != 0:
        _measure_g2(
            model, worms, diagram, held, sums, complex(factor * head.trace * plan.g2_period)
        )


@inline
def _measure_chi(
    model: Model, worms: Worms, diagram: Diagram, held: Held, sums: Sums, factor: Number
) -> None:
    head, count = diagram.head, len(held.partial)
    cell = locate(model.worm.cells, diagram.operators[head.worm].time)[0]
    early = worms.densities[worms.firsts[head.start]]
    late = worms.densities[worms.firsts[block_in(diagram, head.worm)]]
    for i in range(count):
        for j in range(count):
            if i == j == CHARGE and has_mirror(worms, diagram):
                sums.chi[i, j, cell] += held.charges[CURRENT] * (1 / head.weight)
                continue
            trace = head.trace * (late[i] * early[j])
            sums.chi[i, j, cell] += factor * (
                trace if worms.is_scalar else held.traces[CURRENT, i, j]
            )


@inline
def _measure_g2(
    model: Model, worms: Worms, diagram: Diagram, held: Held, sums: Sums, value: complex
) -> None:
    """`value` has the worm's operators in the order of time, but for a sign from each second one.

    The two c of one flavor can stand for each other, and both ways are measured.
    """
    operators, places, place = diagram.operators, held.places, 0
    flavors, annihilators = worms.components[diagram.head.row - OF_G2], 0
    for rank in range(1, 4):
        place = next_worm(diagram, place)
        if operators[place].kind == CREATE:
            places[2], value = place, -value if rank & 1 else value
        else:
            places[1 + 2 * annihilators], annihilators = place, annihilators + 1
    for _ in range(2):
        if operators[places[1]].flavor == flavors[1]:
            # c†_a is written first and is the earliest, which takes three exchanges.
            exchanges = 3 + int(places[1] < places[2]) + int(places[1] < places[3])
            exchanges += int(places[2] < places[3])
            part = (0.5 if flavors[1] == flavors[3] else 1.0) * (-1 if exchanges & 1 else 1)
            _add_phases(model, diagram, held, sums, part * value)
        places[1], places[3] = places[3], places[1]


@outline
def _add_phases(model: Model, diagram: Diagram, held: Held, sums: Sums, value: complex) -> None:
    """Add value × exp(iν τ2) exp(iν′ (τ4 − τ3)) exp(iω (τ2 − τ3))."""
    g2, phases, unit = sums.g2[diagram.head.row - OF_G2], held.phases, math.pi / model.beta
    operators, places, count = diagram.operators, held.places, sums.g2.shape[2]
    second, third = operators[places[1]].time, operators[places[2]].time
    for axis, time in enumerate((second, operators[places[3]].time - third)):
        phase = cmath.rect(1.0, unit * time)
        step = phase * phase
        for n in range(count // 2):
            phases[axis, count // 2 + n] = phase
            phases[axis, count // 2 - 1 - n] = phase.conjugate()
            phase *= step
    step, whole, last = cmath.rect(1.0, 2 * unit * (second - third)), count & ~3, phases[1]
    for m in range(len(g2)):
        for n in range(count):
            row, factor = g2[m, n], value * phases[0, n]
            for i in range(0, whole, QUAD):
                store(row, i, load(row, i) + factor * load(last, i))
            for i in range(whole, count):
                row[i] += factor * last[i]
        value *= step
    held.status.work += work.of_frequencies(g2.size)
