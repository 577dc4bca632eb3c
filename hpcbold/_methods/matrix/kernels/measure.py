"""The measurement of one diagram.

**G.** A diagram of G is also one of Z with a line taken away. Both spaces measure it, each in
proportion to how often it comes there: |det M′ / det M| against η. So M⁻¹ does the work where it
can, the worm where Δ cannot close the line, and no estimate is unbounded.

**F.** Putting [c, H_loc] in the place of c multiplies the weight by ⟨H⟩ just before c less ⟨H⟩ just
after it. So every entry of M⁻¹ also measures −⟨[c, H_loc] c†⟩ = F + hG, from either of its ends.

**The density matrix**, in the eigenbasis, is ∫ |ket⟩⟨bra| dτ / βw. Z and the probe share it.
"""

import math

import numpy as np

from hpcbold._methods.common.kernels.densities import is_due
from hpcbold._methods.common.kernels.jit import Number, inline, outline
from hpcbold._methods.common.kernels.quads import QUAD, conjugate, decay, load, spread, store, total
from hpcbold._methods.common.kernels.tables import locate_quad
from hpcbold._methods.common.kernels.tally import Tally, count_worm
from hpcbold._methods.matrix.kernels.bosons import field_at
from hpcbold._methods.matrix.kernels.densities import measure_densities
from hpcbold._methods.matrix.kernels.lines import growth_ratio
from hpcbold._methods.matrix.kernels.state import (
    HEAD,
    NO_LINE,
    PROBE,
    TAIL,
    WITH_PROBE,
    WITH_WORM,
    Diagram,
    Model,
    Scratch,
    bin_of,
    channel_of,
    flavor_of,
    kind_of,
)
from hpcbold._methods.matrix.kernels.trace import (
    boost_of_probe,
    evolve,
    overlap,
    update_bras,
    update_kets,
)
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._observables.layout import HIGHER_ORDERS, IN_Z, F, G
from hpcbold._types import Array

#: Z measures a gap alone while |⟨bra|ket⟩| is at least this part of ‖bra‖ ‖ket‖.
_NEARLY_ORTHOGONAL = 0.02
#: Two levels count as one if they drift apart by less than this in a gap. Either formula for the
#: integral over the gap is then good to 1e-9.
_DEGENERATE = 1e-4
#: M⁻¹ also tells how often the worm comes to each cell, and is asked once in so many sweeps.
_SWEEPS_PER_COUNT = 8


@outline
def measure(
    model: Model, diagram: Diagram, scratch: Scratch, tally: Tally, probe: float, visit: float
) -> None:
    """Measure a diagram of Z, or of the probe with the weight `probe`.

    A sweep that the worm spends in a cell counts as `visit` visits.
    """
    totals, status = tally.totals, diagram.status
    if status.sector == WITH_WORM:
        return
    update_kets(model, diagram, scratch, diagram.nodes[TAIL].earlier)
    update_bras(model, diagram, scratch, diagram.nodes[HEAD].later)
    phase = phase_of_lines(model, diagram, scratch)
    if status.sector == WITH_PROBE:
        _measure_probe(model, diagram, scratch, tally, phase / probe)
        return
    phase *= status.trace / abs(status.trace)
    _measure_gaps(model, diagram, scratch, tally, phase)
    if is_due(tally.densities, status.sweeps):
        measure_densities(model, diagram, tally.densities, phase)
    _count_lines(diagram, tally, 1.0)
    tally.sectors[IN_Z, HIGHER_ORDERS] += 1
    totals.z += phase.real
    totals.signed += phase.real
    totals.absolute += 1
    totals.z_absolute += 1
    totals.z_measurements += 1
    _count_orders(model, diagram, scratch, tally)
    counts_visits = status.sweeps % _SWEEPS_PER_COUNT == 0
    for channel in range(len(diagram.channels)):
        _measure_inverse(model, diagram, scratch, tally, channel, phase, counts_visits * visit)


@inline
def _half_change(model: Model, diagram: Diagram, scratch: Scratch, node: int) -> Number:
    """Return half the factor by which [c, H] differs from c, or [H, c†] from c†."""
    change = scratch.gap_energies[node] - scratch.gap_energies[diagram.nodes[node].earlier]
    return change * (0.5 if kind_of(diagram, node) == CREATE else -0.5) + 0.5 * field_at(
        model, diagram, node
    )


@outline
def _measure_inverse(
    model: Model,
    diagram: Diagram,
    scratch: Scratch,
    tally: Tally,
    channel: int,
    phase: Number,
    visit: float,
) -> None:
    """Each entry N_ji adds −(phase / β) N_ji / (1 + η |N_ji|) to G_ab(e_j − s_i)."""
    lines, ends, times = (
        diagram.channels[channel].lines,
        diagram.ends[channel],
        diagram.times[channel],
    )
    cells, signs, changes = scratch.cells[0], scratch.cells[1], scratch.potentials
    unit, flavors = phase * (-1 / model.beta), scratch.order
    for i in range(lines):
        changes[i] = _half_change(model, diagram, scratch, ends[CREATE, i])
        flavors[i] = flavor_of(diagram, ends[CREATE, i])
    for j in range(lines):
        for i in range(0, lines, QUAD):
            found = locate_quad(model.cells, times[ANNIHILATE, j] - load(times[CREATE], i))
            store(cells, i, found[0])
            store(signs, i, found[2])  # G is antiperiodic
        a, row = flavor_of(diagram, ends[ANNIHILATE, j]), diagram.inverse[channel, j]
        change = _half_change(model, diagram, scratch, ends[ANNIHILATE, j])
        own = model.components[a, a]
        if model.in_channel[a, 0] == 1 and visit == 0:  # as below, but in half of the time
            eta, green, other = model.eta[own], tally.green[G, own], tally.green[F, own]
            for i in range(lines):
                cell = np.uint32(cells[i])
                value = unit * row[i] * (signs[i] / (1 + eta[cell] * abs(row[i])))
                green[cell] += value
                other[cell] += value * change + (value * changes[i]).conjugate()
            continue
        for i in range(lines):
            place, b = max(int(cells[i]), 0), max(flavors[i], 0)
            of_worm = model.eta[model.components[a, b], place] * abs(row[i])
            value = unit * row[i] * (signs[i] / (1 + of_worm))
            _add(model, tally, (a, b), place, value, (change, changes[i]))
            tally.visits[a, place] += _SWEEPS_PER_COUNT * visit * of_worm / (1 + of_worm)


@inline
def _add(
    model: Model,
    tally: Tally,
    flavors: tuple[int, int],
    cell: int,
    value: Number,
    changes: tuple[Number, Number],
) -> None:
    """The creator's estimate of F + hG is the adjoint of the annihilator's."""
    a, b = flavors
    tally.green[G, model.components[a, b], cell] += value
    tally.green[F, model.components[a, b], cell] += value * changes[0]
    tally.green[F, model.components[b, a], cell] += (value * changes[1]).conjugate()


@inline
def _count_lines(diagram: Diagram, tally: Tally, part: float) -> None:
    tally.totals.measurements += part
    for channel in range(len(diagram.channels)):
        tally.totals.lines += part * diagram.channels[channel].lines


@outline
def measure_worm(
    model: Model, diagram: Diagram, scratch: Scratch, tally: Tally, part: float, visit: float
) -> None:
    """The worm adds −(phase / β) / (η + |det M′ / det M|), where M′ has its line.

    It moves faster than the lines, and so is measured several times in a sweep, each for a `part`.
    """
    annihilator, creator = diagram.worm[ANNIHILATE], diagram.worm[CREATE]
    for end in (annihilator, creator):
        for node in (diagram.nodes[end].earlier + 0, end + 0):
            update_kets(model, diagram, scratch, node)
            update_bras(model, diagram, scratch, diagram.nodes[node].later)
            _note_energy(model, diagram, scratch, node)
    phase = phase_of_lines(model, diagram, scratch) * diagram.status.trace
    phase *= part / abs(diagram.status.trace)
    _count_lines(diagram, tally, part)
    component, cell = bin_of(model, diagram, annihilator, creator)
    eta, flavors = (
        model.eta[component, cell],
        (flavor_of(diagram, annihilator), flavor_of(diagram, creator)),
    )
    both = eta + abs(growth_ratio(model, diagram, scratch, creator, annihilator))
    if diagram.nodes[annihilator].time < diagram.nodes[creator].time:
        phase = -phase
    changes = (
        _half_change(model, diagram, scratch, annihilator),
        _half_change(model, diagram, scratch, creator),
    )
    _add(model, tally, flavors, cell, phase * (-1 / (model.beta * both)), changes)
    tally.visits[flavors[0], cell] += part * visit * eta / both
    count_worm(tally, flavors[0], eta / both, part)
    if flavors[0] == flavors[1]:  # only G_aa has a sign
        tally.totals.signed += phase.real
        tally.totals.absolute += part


@inline
def _count_orders(model: Model, diagram: Diagram, scratch: Scratch, tally: Tally) -> None:
    counts, flavors = scratch.order, len(model.channel_of)
    for flavor in range(flavors):
        counts[flavor] = 0
    for channel in range(len(diagram.channels)):
        for i in range(diagram.channels[channel].lines):
            counts[flavor_of(diagram, diagram.ends[channel, CREATE, i])] += 1
    for flavor in range(flavors):
        tally.orders[flavor, min(counts[flavor], tally.orders.shape[1] - 1)] += 1


@outline
def phase_of_lines(model: Model, diagram: Diagram, scratch: Scratch) -> Number:
    """Return the phase of Π det M, times the sign that orders Π c(e_i) c†(s_i) in time."""
    nodes, order, phase = diagram.nodes, scratch.order, diagram.inverse.dtype.type(1)
    firsts, lines = order[len(nodes) :], 0
    for channel in range(len(diagram.channels)):
        phase *= diagram.channels[channel].phase
        firsts[channel] = lines
        lines += diagram.channels[channel].lines
    node, count = nodes[TAIL].earlier, 0
    while node != HEAD:
        if nodes[node].operator != PROBE:
            line = lines  # the worm is the last pair
            if nodes[node].line != NO_LINE:
                line = firsts[channel_of(model, diagram, node)] + nodes[node].line
            order[count] = 2 * line + kind_of(diagram, node)
            count += 1
        node = nodes[node].earlier
    for place in range(count):
        while order[place] != place:
            other = order[place]
            order[place], order[other] = order[other], other
            phase = -phase
    return phase / abs(phase)


@inline
def _cross_gap(model: Model, diagram: Diagram, scratch: Scratch, node: int, later: int) -> Number:
    """Return ⟨bra|ket⟩ in the gap between two nodes.

    It leaves exp(−τH) over the gap in `scratch.decays`, and the ket at its end in `scratch.vector`.
    """
    block = model.blocks[diagram.nodes[node].block]
    duration = diagram.nodes[later].time - diagram.nodes[node].time
    for i in range(0, block.width, QUAD):
        factors = decay(duration * load(model.excitations, block.first + i))
        store(scratch.decays, i, factors)
        store(scratch.vector, i, factors * load(diagram.kets[node], i))
    return overlap(diagram.bras[later], scratch.vector, block.width)


@inline
def _note_energy(model: Model, diagram: Diagram, scratch: Scratch, node: int) -> Number:
    """Note ⟨H⟩ in the gap after a node, and return what `_cross_gap` does."""
    later, block = diagram.nodes[node].later, model.blocks[diagram.nodes[node].block]
    trace = _cross_gap(model, diagram, scratch, node, later)
    excited = spread(scratch.vector.dtype.type(0))
    for i in range(0, block.width, QUAD):
        energies = load(model.excitations, block.first + i)
        excited += conjugate(load(diagram.bras[later], i)) * energies * load(scratch.vector, i)
    scratch.gap_energies[node] = block.lowest + (total(excited) / trace if trace != 0 else trace)
    return trace


@inline
def _share_of_z(ket: Array, bra: Array, decays: Array, width: int, trace: Number) -> float:
    """Return the part of a gap that Z measures. The probe measures the rest."""
    of_ket = of_bra = late_ket = early_bra = spread(ket.dtype.type(0))
    for i in range(0, width, QUAD):
        kets, bras, factors = load(ket, i), load(bra, i), load(decays, i)
        kets, bras, factors = conjugate(kets) * kets, conjugate(bras) * bras, factors * factors
        of_ket, late_ket = of_ket + kets, late_ket + factors * kets
        of_bra, early_bra = of_bra + bras, early_bra + factors * bras
    # ‖bra‖² ‖ket‖² is largest at an end of the gap.
    norms = (total(late_ket) * total(of_bra) + total(of_ket) * total(early_bra)).real / 2
    size, least = abs(trace), _NEARLY_ORTHOGONAL**2 * norms
    return 1.0 if size * size > least else size / math.sqrt(least + 1e-300)


@outline
def _measure_gaps(
    model: Model, diagram: Diagram, scratch: Scratch, tally: Tally, phase: Number
) -> None:
    """Note ⟨H⟩ in every gap, and add the gap to the density matrix.

    Its entry n, m takes ∫ dτ exp(−τE_n − (ℓ − τ)E_m) over the gap's length ℓ.
    """
    nodes, node, decays = diagram.nodes, HEAD, scratch.decays
    while node != TAIL:
        later, block = nodes[node].later, model.blocks[nodes[node].block]
        duration, trace = (
            nodes[later].time - nodes[node].time,
            _note_energy(model, diagram, scratch, node),
        )
        ket, bra, energies = (
            diagram.kets[node],
            diagram.bras[later],
            model.excitations[block.first :],
        )
        if block.dim == 1:
            tally.density_matrix[block.packed] += phase * (duration / model.beta)
        elif trace != 0:
            unit = phase * (_share_of_z(ket, bra, decays, block.width, trace) / model.beta) / trace
            for n in range(block.dim + 0):
                factor, row = unit * ket[n], tally.density_matrix[block.packed + n * block.dim :]
                for m in range(block.dim if factor != 0 else 0):
                    split = energies[m] - energies[n]
                    apart = (decays[n] - decays[m]) / split
                    alike = 0.5 * duration * (decays[n] + decays[m])
                    integral = apart if abs(split) * duration > _DEGENERATE else alike
                    row[m] += factor * bra[m].conjugate() * integral
        node = later


@inline
def _measure_probe(
    model: Model, diagram: Diagram, scratch: Scratch, tally: Tally, weight: Number
) -> None:
    nodes, probe = diagram.nodes, diagram.nodes[diagram.worm[0]]
    block, ket, bra = model.blocks[probe.block], scratch.vector, scratch.other
    trace = _cross_gap(model, diagram, scratch, probe.earlier, probe.later)
    ends = diagram.kets[probe.earlier], diagram.bras[probe.later]
    weight *= 1 - _share_of_z(*ends, scratch.decays, block.width, trace)
    boost = boost_of_probe(model, diagram)
    tally.totals.probes += 1
    tally.totals.boosted_probes += boost != 1
    if weight == 0:
        return
    since, until = probe.time - nodes[probe.earlier].time, nodes[probe.later].time - probe.time
    evolve(model, probe.block, since, diagram.kets[probe.earlier], ket)
    evolve(model, probe.block, until, diagram.bras[probe.later], bra)
    for vector in (ket, bra):
        largest = 0.0
        for n in range(block.dim):
            largest = max(largest, abs(vector[n]))
        for n in range(block.dim):
            vector[n] *= 1 / largest  # so that its square cannot underflow
    weight /= boost * math.sqrt(
        (overlap(ket, ket, block.width) * overlap(bra, bra, block.width)).real
    )
    for n in range(block.dim):
        for m in range(block.dim):
            entry = block.packed + n * block.dim + m
            tally.density_matrix[entry] += weight * ket[n] * bra[m].conjugate()
