"""The measurement of one diagram.

**G.** A diagram of G is also one of Z with a line taken away. Both spaces measure it, each in
proportion to how often it comes there: |det M′ / det M| against η. So M⁻¹ does the work where it
can, the worm where Δ cannot close the line, and no estimate is unbounded.

**F.** Putting [c, H_loc] in the place of c multiplies the weight by ⟨H⟩ just before c less ⟨H⟩ just
after it. So every entry of M⁻¹ also measures −⟨[c, H_loc] c†⟩ = F + hG, from either of its ends.

**The density matrix**, in the eigenbasis, is ∫ |ket⟩⟨bra| dτ / βw. Z and the probe share it.
"""

import math

from hpcbold._methods.common.kernels.jit import Number, inline, outline
from hpcbold._methods.common.kernels.quads import QUAD, conjugate, decay, load, spread, store, total
from hpcbold._methods.common.kernels.tally import Tally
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
from hpcbold._methods.matrix.kernels.trace import evolve, overlap, update_bras, update_kets
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._observables.layout import HIGHER_ORDERS, IN_Z, F, G

#: Z measures a gap alone while |⟨bra|ket⟩| is at least this part of ‖bra‖ ‖ket‖.
_NEARLY_ORTHOGONAL = 0.02
#: Two levels count as one if they drift apart by less than this in a gap. Either formula for the
#: integral over the gap is then good to 1e-9.
_DEGENERATE = 1e-4


@outline
def measure(
    model: Model, diagram: Diagram, scratch: Scratch, tally: Tally, probe: float, visit: float
) -> None:
    """`probe` is λ, and each visit of the worm counts as `visit`."""
    totals, status = tally.totals, diagram.status
    update_kets(model, diagram, scratch, diagram.nodes[TAIL].earlier)
    update_bras(model, diagram, scratch, diagram.nodes[HEAD].later)
    phase = phase_of_lines(model, diagram, scratch)
    if status.sector == WITH_PROBE:
        _measure_probe(model, diagram, scratch, tally, phase / probe)
        return
    phase *= status.trace / abs(status.trace)
    _measure_gaps(model, diagram, scratch, tally, phase)
    totals.measurements += 1
    for channel in range(len(diagram.channels)):
        totals.lines += diagram.channels[channel].lines
    if status.sector == WITH_WORM:
        _measure_worm(model, diagram, scratch, tally, phase, visit)
        return
    tally.sectors[IN_Z, HIGHER_ORDERS] += 1
    totals.z += phase.real
    totals.signed += phase.real
    totals.absolute += 1
    totals.z_absolute += 1
    totals.z_measurements += 1
    _count_orders(model, diagram, scratch, tally)
    for channel in range(len(diagram.channels)):
        ends = diagram.ends[channel]
        for j in range(diagram.channels[channel].lines):
            for i in range(diagram.channels[channel].lines):
                pair = ends[ANNIHILATE, j], ends[CREATE, i]
                entry = diagram.inverse[channel, j, i]
                _add(model, diagram, scratch, tally, pair, phase * entry, (1.0, abs(entry)), visit)


@inline
def _add(
    model: Model,
    diagram: Diagram,
    scratch: Scratch,
    tally: Tally,
    pair: tuple[int, int],
    weight: Number,
    sizes: tuple[float, float],
    visit: float,
) -> float:
    """Add a diagram of G, and return the worm's share in it.

    `weight` is its own without η, and `sizes` are the moduli of those with and without the line.
    """
    nodes, energies, (annihilator, creator) = diagram.nodes, scratch.gap_energies, pair
    component, cell = bin_of(model, diagram, annihilator, creator)
    of_worm = model.eta[component, cell] * sizes[1]
    reciprocal = 1 / (sizes[0] + of_worm)
    backward = nodes[annihilator].time < nodes[creator].time  # G is antiperiodic
    value = weight * (reciprocal * (1 / model.beta if backward else -1 / model.beta))
    by_annihilator = energies[nodes[annihilator].earlier] - energies[annihilator]
    by_creator = energies[creator] - energies[nodes[creator].earlier]
    a, b = flavor_of(diagram, annihilator), flavor_of(diagram, creator)
    tally.green[G, component, cell] += value
    tally.green[F, component, cell] += 0.5 * value * by_annihilator
    tally.green[F, model.components[b, a], cell] += (0.5 * value * by_creator).conjugate()
    tally.visits[a, cell] += visit * of_worm * reciprocal
    return of_worm * reciprocal


@inline
def _measure_worm(
    model: Model, diagram: Diagram, scratch: Scratch, tally: Tally, phase: Number, visit: float
) -> None:
    annihilator, creator = diagram.worm[ANNIHILATE], diagram.worm[CREATE]
    sizes = abs(growth_ratio(model, diagram, scratch, creator, annihilator)), 1.0
    share = _add(model, diagram, scratch, tally, (annihilator, creator), phase, sizes, visit)
    tally.totals.worm_part += share
    tally.sectors[IN_Z + 1, HIGHER_ORDERS] += 1
    if flavor_of(diagram, annihilator) == flavor_of(diagram, creator):  # only G_aa has a sign
        backward = diagram.nodes[annihilator].time < diagram.nodes[creator].time
        tally.totals.signed += -phase.real if backward else phase.real
        tally.totals.absolute += 1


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


@inline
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
def _share_of_z(model: Model, diagram: Diagram, scratch: Scratch, node: int, later: int) -> float:
    """Return the part of the gap between two nodes that Z measures.

    It leaves exp(−τH) over the gap in `scratch.decays`, and the ket at its end in `scratch.vector`.
    """
    block = model.blocks[diagram.nodes[node].block]
    duration = diagram.nodes[later].time - diagram.nodes[node].time
    ket, bra = diagram.kets[node], diagram.bras[later]
    of_ket = of_bra = late_ket = early_bra = both = spread(ket.dtype.type(0))
    for i in range(0, block.width, QUAD):
        factors = decay(duration * load(model.excitations, block.first + i))
        kets, bras = load(ket, i), conjugate(load(bra, i))
        store(scratch.decays, i, factors)
        store(scratch.vector, i, factors * kets)
        both += bras * factors * kets
        kets, bras, factors = conjugate(kets) * kets, conjugate(bras) * bras, factors * factors
        of_ket, late_ket = of_ket + kets, late_ket + factors * kets
        of_bra, early_bra = of_bra + bras, early_bra + factors * bras
    # ‖bra‖² ‖ket‖² is largest at an end of the gap.
    norms = (total(late_ket) * total(of_bra) + total(of_ket) * total(early_bra)).real / 2
    size, least = abs(total(both)), _NEARLY_ORTHOGONAL**2 * norms
    return 1.0 if size * size > least else size / math.sqrt(least + 1e-300)


@inline
def _measure_gaps(
    model: Model, diagram: Diagram, scratch: Scratch, tally: Tally, phase: Number
) -> None:
    """Note ⟨H⟩ in every gap, and in the space of Z add the gap to the density matrix."""
    nodes, node, decays = diagram.nodes, HEAD, scratch.decays
    while node != TAIL:
        later, block = nodes[node].later, model.blocks[nodes[node].block]
        share = _share_of_z(model, diagram, scratch, node, later)
        ket, bra, energies = diagram.kets[node], diagram.bras[later], model.excitations[block.first :]
        excited = spread(ket.dtype.type(0))
        for i in range(0, block.width, QUAD):
            excited += conjugate(load(bra, i)) * load(energies, i) * load(scratch.vector, i)
        trace = overlap(bra, scratch.vector, block.width)
        reciprocal = 1 / trace if trace != 0 else trace
        scratch.gap_energies[node] = block.lowest + total(excited) * reciprocal
        if diagram.status.sector != WITH_WORM:
            duration, unit = nodes[later].time - nodes[node].time, phase * share / model.beta
            for n in range(block.dim):
                factor = unit * ket[n] * reciprocal
                if factor == 0:
                    continue
                row = tally.density_matrix[block.packed + n * block.dim :]
                for m in range(block.dim):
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
    weight *= 1 - _share_of_z(model, diagram, scratch, probe.earlier, probe.later)
    tally.totals.probes += 1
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
    weight /= math.sqrt((overlap(ket, ket, block.width) * overlap(bra, bra, block.width)).real)
    for n in range(block.dim):
        for m in range(block.dim):
            entry = block.packed + n * block.dim + m
            tally.density_matrix[entry] += weight * ket[n] * bra[m].conjugate()
