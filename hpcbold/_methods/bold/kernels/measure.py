"""The measurement of one configuration: its physical weights over the weight that is sampled."""

import math

from hpcbold._methods.bold.kernels import work
from hpcbold._methods.bold.kernels.pairings import line_between, ordering_sign
from hpcbold._methods.bold.kernels.state import (
    BARE,
    CURRENT,
    Diagram,
    Model,
    Scratch,
    Tuning,
    block_in,
    flavors_in,
    order,
    sectors,
)
from hpcbold._methods.bold.kernels.trace import EARLY, Blocks, padded
from hpcbold._methods.common.kernels.jit import Number, inline, outline
from hpcbold._methods.common.kernels.linalg import invert
from hpcbold._methods.common.kernels.tables import antiperiodic_at, locate
from hpcbold._methods.common.kernels.tally import Tally
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._observables.layout import IN_Z, F, G


@inline
def measure(
    model: Model,
    blocks: Blocks | None,
    tuning: Tuning,
    diagram: Diagram,
    scratch: Scratch,
    tally: Tally,
) -> None:
    head, window = diagram.head, IN_Z
    if head.worm:
        window = 1 + (head.row - 1) * (len(tally.sectors) - 1) // (tuning.boosts.shape[1] - 1)
    sector, of_bridge = sectors(model, diagram)
    tally.sectors[window, sector] += head.share
    tally.sectors[window, of_bridge] += 1 - head.share
    tally.totals.measurements += 1
    tally.totals.lines += order(diagram)
    tally.totals.work += work.of_measurement(head.count)
    if head.lines == 0:
        return
    factor = ordering_sign(model, diagram, scratch) * head.lines * (1 / head.weight)
    if head.worm:
        _measure_green(model, blocks, tuning, diagram, scratch, tally, factor)
    else:
        _measure_partition(model, blocks, tuning, diagram, scratch, tally, factor)


@inline
def _measure_partition(
    model: Model,
    blocks: Blocks | None,
    tuning: Tuning,
    diagram: Diagram,
    scratch: Scratch,
    tally: Tally,
    factor: Number,
) -> None:
    """Measure Z, p(k), and the density matrix at the cut."""
    head, totals = diagram.head, tally.totals
    known = model.expansion.known_orders > 0 and head.count == 0
    if blocks is None:
        value = factor * head.trace
        if not known:
            tally.density_matrix[head.start] += value
    else:
        dim, product = blocks.dims[head.start], blocks.products[CURRENT, EARLY, head.count]
        value = 0 * factor
        for i in range(dim):
            value += factor * product[i * padded(dim) + i]
            for j in range(0 if known else dim):
                entry = factor * product[j * padded(dim) + i]
                tally.density_matrix[blocks.offsets[head.start] + i * dim + j] += entry
        if model.expansion.resummed == BARE:
            _green_from_inverse(model, tuning, diagram, scratch, tally, value)
    totals.signed += value.real
    totals.absolute += abs(value)
    if known:
        totals.reference += value.real / tuning.reference_weight
    else:
        totals.z += value.real
        totals.z_absolute += abs(value)
        totals.z_measurements += 1
    for flavor in range(len(tally.orders)):
        lines = 0
        for i in range(head.count):
            lines += diagram.operators[i].flavor == flavor and diagram.operators[i].kind == CREATE
        tally.orders[flavor, min(lines, tally.orders.shape[1] - 1)] += abs(value)


@inline
def _measure_green(
    model: Model,
    blocks: Blocks | None,
    tuning: Tuning,
    diagram: Diagram,
    scratch: Scratch,
    tally: Tally,
    factor: Number,
) -> None:
    """Measure G and F = −⟨q c†⟩, integrated over the cell that holds the worm's c."""
    head, totals = diagram.head, tally.totals
    annihilator = diagram.operators[head.worm]
    group, cell = (
        model.worm.group_of[annihilator.flavor],
        locate(model.worm.cells, annihilator.time)[0],
    )
    eta, wanted = tuning.eta[0, :, cell], order(diagram) >= model.expansion.known_orders
    if blocks is None:
        value = factor * head.trace
        signed, absolute = eta[group] * value.real, eta[group] * abs(value)
        tally.visits[group, cell] += head.share
        if wanted:
            # Here q is c times an energy, and ⟨c q†⟩ equals ⟨q c†⟩: take the mean of both.
            energy = model.local.interaction
            potential = energy[block_in(diagram, head.worm)] - energy[annihilator.block]
            potential += energy[diagram.operators[0].block] - energy[head.start]
            tally.green[G, group, cell] -= value
            tally.green[F, group, cell] -= value * (potential / 2)
    else:
        members, signed, absolute = flavors_in(model.worm.groups, group), 0.0, 0.0
        if model.expansion.resummed == BARE:
            _invert_channels(model, diagram, scratch)
        for a in range(len(members)):
            signed += eta[members[a]] * (factor * blocks.green[CURRENT, G, a, a]).real
            absolute += eta[members[a]] * abs(factor * blocks.green[CURRENT, G, a, a])
        for a in range(len(members)):
            own = eta[members[a]] * abs(factor * blocks.green[CURRENT, G, a, a])
            tally.visits[members[a], cell] += head.share * own / absolute if own > 0 else 0.0
            for b in range(len(members) if wanted else 0):
                value = factor * blocks.green[CURRENT, G, a, b]
                if model.expansion.resummed == BARE:
                    closing = _closing_ratio(model, diagram, scratch, members[a], members[b])
                    weight = _pair_eta(tuning, members[a], members[b], cell)
                    value *= weight / (weight + model.beta * closing)
                component = model.worm.components[members[a], members[b]]
                tally.green[G, component, cell] -= value
                with_q = blocks.commutator_unit * blocks.green[CURRENT, F, a, b]
                tally.green[F, component, cell] -= factor * with_q
    totals.signed += signed
    totals.absolute += absolute
    if head.count == 2 and not wanted:
        totals.reference += signed / tuning.reference_weight


# In the bare expansion a configuration of G is also one of Z with a line taken away. Both spaces
# measure it, each in proportion to how often it comes there: β|det M'/det M| against η. So the
# inverse does the work where it can, and the worm where Δ cannot close the line.


@inline
def _pair_eta(tuning: Tuning, a: int, b: int, cell: int) -> float:
    return math.sqrt(tuning.eta[0, a, cell]) * math.sqrt(tuning.eta[0, b, cell])


@outline
def _invert_channels(model: Model, diagram: Diagram, scratch: Scratch) -> None:
    for channel in range(len(model.bath.channels)):
        size, places = scratch.sizes[CREATE, channel], scratch.places
        for row in range(size):
            creator = diagram.operators[places[CREATE, channel, row]]
            for column in range(size):
                annihilator = diagram.operators[places[ANNIHILATE, channel, column]]
                scratch.matrices[channel, row, column] = line_between(model, creator, annihilator)
        invert(scratch.matrices[channel], size, scratch.marks)


@outline
def _green_from_inverse(
    model: Model, tuning: Tuning, diagram: Diagram, scratch: Scratch, tally: Tally, value: Number
) -> None:
    _invert_channels(model, diagram, scratch)
    for channel in range(len(model.bath.channels)):
        size, places = scratch.sizes[CREATE, channel], scratch.places
        tally.totals.work += work.of_inverse(size)
        for row in range(size):
            creator = diagram.operators[places[CREATE, channel, row]]
            for column in range(size):
                annihilator = diagram.operators[places[ANNIHILATE, channel, column]]
                tau, entry = annihilator.time - creator.time, scratch.matrices[channel, column, row]
                if tau < 0:
                    tau, entry = tau + model.beta, -entry
                cell = locate(model.worm.cells, tau)[0]
                eta = _pair_eta(tuning, annihilator.flavor, creator.flavor, cell)
                entry *= 1 / (model.beta + eta * abs(entry))
                component = model.worm.components[annihilator.flavor, creator.flavor]
                tally.green[G, component, cell] -= value * entry


@outline
def _closing_ratio(model: Model, diagram: Diagram, scratch: Scratch, a: int, b: int) -> float:
    """Return |det M'/det M| for a line attached to the worm c_a(τ) c†_b(0)."""
    channel, tau = model.bath.channel_of[a], diagram.operators[diagram.head.worm].time
    if channel < 0 or channel != model.bath.channel_of[b]:
        return 0.0
    table, functions, size = model.bath.table, model.bath.functions, scratch.sizes[CREATE, channel]
    border = scratch.spare[0]
    for row in range(size):
        creator = diagram.operators[scratch.places[CREATE, channel, row]]
        border[row] = antiperiodic_at(table, functions[creator.flavor, a], creator.time - tau)
    ratio = antiperiodic_at(table, functions[b, a], -tau)
    for column in range(size):
        annihilator = diagram.operators[scratch.places[ANNIHILATE, channel, column]]
        entry = antiperiodic_at(table, functions[b, annihilator.flavor], -annihilator.time)
        for row in range(size):
            ratio -= entry * scratch.matrices[channel, column, row] * border[row]
    return abs(ratio)
