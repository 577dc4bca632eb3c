"""The global moves."""

import math
from typing import NamedTuple

from hpcbold._methods.common.kernels.jit import inline, outline
from hpcbold._methods.common.kernels.quads import QUAD, load, store
from hpcbold._methods.common.kernels.random import below, uniform
from hpcbold._methods.common.kernels.stretch import draw_cuts, draw_growth
from hpcbold._methods.common.kernels.tempering import Ladder, log_weight_ratio
from hpcbold._methods.matrix.kernels.bosons import whole_exponent
from hpcbold._methods.matrix.kernels.lines import rebuild
from hpcbold._methods.matrix.kernels.state import (
    HEAD,
    NO_BLOCK,
    NO_LINE,
    PROBE,
    TAIL,
    WITH_WORM,
    Diagram,
    Model,
    Scratch,
    kind_of,
)
from hpcbold._methods.matrix.kernels.string import has_room, last_before
from hpcbold._methods.matrix.kernels.trace import contract_at, log_trace, start_from
from hpcbold._methods.matrix.kernels.worm import worm_eta
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._types import Array


class Maps(NamedTuple):
    """Exchanges of spins, of orbitals, or of particles and holes. Each is its own inverse."""

    operators: Array  # [map, operator]
    blocks: Array  # [map, block]


@outline
def log_weight(model: Model, diagram: Diagram, scratch: Scratch, block: int) -> float:
    """Return log |w| for an outer block, and compute everything afresh."""
    found = log_trace(model, diagram, scratch, block, diagram.status.outer)
    if diagram.status.sector == WITH_WORM:
        found += math.log(worm_eta(model, diagram))
    for channel in range(len(diagram.channels)):
        found += rebuild(model, diagram, scratch, channel)
    return found + whole_exponent(model, diagram)


@outline
def change_rung(
    old: Model, new: Model, ladder: Ladder, diagram: Diagram, scratch: Scratch, rng: Array
) -> bool:
    """Try the same diagram on the next rung of the tempering, which gives the rule."""
    block = diagram.nodes[HEAD].block
    gain = log_weight_ratio(ladder) - log_weight(old, diagram, scratch, block)
    if math.exp(gain + log_weight(new, diagram, scratch, block)) > uniform(rng):
        return True
    log_weight(old, diagram, scratch, block)
    return False


@outline
def stretch_worm(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """Shift one end of the worm with all operators near it. `kernels.stretch` has the rule."""
    nodes, block = diagram.nodes, diagram.nodes[HEAD].block
    one, other = nodes[diagram.worm[0]].time, nodes[diagram.worm[1]].time
    inside, outside = draw_cuts(one, other, model.beta, rng)
    inner, outer = last_before(diagram, HEAD, inside), last_before(diagram, HEAD, outside)
    gaps = _gap_after(diagram, inner), _gap_after(diagram, outer)
    growth, ratio = draw_growth(gaps[0], gaps[1], abs(other - one), model.beta, rng)
    if ratio == 0:
        return False
    span = (inner, outer, growth) if inside < outside else (outer, inner, -growth)
    old = log_weight(model, diagram, scratch, block)
    _shift(diagram, span[0], span[1], span[2])
    if ratio * math.exp(log_weight(model, diagram, scratch, block) - old) > uniform(rng):
        return True
    _shift(diagram, span[0], span[1], -span[2])
    log_weight(model, diagram, scratch, block)
    return False


@inline
def _gap_after(diagram: Diagram, node: int) -> float:
    return diagram.nodes[diagram.nodes[node].later].time - diagram.nodes[node].time


@inline
def _shift(diagram: Diagram, before: int, last: int, step: float) -> None:
    node = before
    while node != last:
        node = diagram.nodes[node].later
        diagram.nodes[node].time += step


@inline
def _relabel(diagram: Diagram, images: Array) -> None:
    nodes, node = diagram.nodes, diagram.nodes[HEAD].later
    while node != TAIL:
        if nodes[node].operator != PROBE:
            nodes[node].operator = images[nodes[node].operator]
            if nodes[node].line == NO_LINE:
                diagram.worm[kind_of(diagram, node)] = node
        node = nodes[node].later


@outline
def map_flavors(model: Model, maps: Maps, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """Map every operator and the outer block: accept with min(1, |w′ / w|)."""
    chosen, block = below(rng, len(maps.blocks)), diagram.nodes[HEAD].block
    old = log_weight(model, diagram, scratch, block)
    _relabel(diagram, maps.operators[chosen])
    new = log_weight(model, diagram, scratch, maps.blocks[chosen, block])
    if math.exp(new - old) > uniform(rng):
        return True
    _relabel(diagram, maps.operators[chosen])
    log_weight(model, diagram, scratch, block)
    return False


@outline
def change_outer_block(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """Add or take away an electron at all times, and draw one of the new block's d′ states.

    accept with min(1, |w′ / w| d′ / d)
    """
    block, state = diagram.nodes[HEAD].block, diagram.status.outer
    target = model.links[block, below(rng, model.links.shape[1])].target
    if target == NO_BLOCK:
        return False
    dim = model.blocks[target].dim
    new_state = below(rng, dim)
    new = log_trace(model, diagram, scratch, target, new_state)
    if new == -math.inf and diagram.status.bras_from == TAIL != diagram.nodes[HEAD].later:
        start_from(model, diagram, block, state)  # the quantum numbers have refused it
        return False
    old = log_trace(model, diagram, scratch, block, state)
    if not math.exp(new - old) * dim > uniform(rng) * model.blocks[block].dim:
        return False
    log_trace(model, diagram, scratch, target, new_state)
    return True


@outline
def _rotate(model: Model, diagram: Diagram, scratch: Scratch, last: int, time: float) -> None:
    """Make a time in the gap after the node `last` the origin. Δ is antiperiodic, and so is M⁻¹."""
    nodes = diagram.nodes
    node = nodes[HEAD].later
    while node != TAIL:
        own = nodes[node]
        own.time -= time
        own.time += model.beta if own.time < 0 else 0.0
        node = own.later
    for channel in range(len(diagram.channels)):
        own_lines, times, signs = diagram.channels[channel], diagram.times[channel], scratch.cells
        for kind in range(2):
            for i in range(own_lines.lines):
                signs[kind, i] = -1.0 if times[kind, i] < time else 1.0
                own_lines.phase *= signs[kind, i]
                times[kind, i] = nodes[diagram.ends[channel, kind, i]].time
        for j in range(own_lines.lines):
            row = diagram.inverse[channel, j]
            for i in range(0, own_lines.lines, QUAD):
                store(row, i, signs[ANNIHILATE, j] * load(signs[CREATE], i) * load(row, i))
    first, old_first, old_last = nodes[last].later, nodes[HEAD].later, nodes[TAIL].earlier
    if last != HEAD and first != TAIL:
        nodes[old_last].later, nodes[old_first].earlier = old_first, old_last
        nodes[HEAD].later, nodes[first].earlier = first, HEAD
        nodes[TAIL].earlier, nodes[last].later = last, TAIL


@inline
def _incoherent(model: Model, diagram: Diagram, scratch: Scratch, node: int) -> float:
    """Return Σ_m |⟨bra|m⟩⟨m|ket⟩| after `contract_at`, and leave its partial sums in `decays`."""
    found = 0.0
    for m in range(model.blocks[diagram.nodes[node].block].dim):
        found += abs(scratch.vector[m] * scratch.other[m])
        scratch.decays[m] = found
    return found


@outline
def move_origin(model: Model, diagram: Diagram, scratch: Scratch, rng: Array) -> bool:
    """Make a random time the origin, and draw the outer state s′ there.

    With w(s, s′) the weight that has both states fixed, s′ is drawn in proportion to |w(s, s′)|.
    Let κ = |Σ_s′ w(s, s′)| / Σ_s′ |w(s, s′)|, and κ′ the same with the sums over s:

        accept with min(1, κ′ / κ)

    No other move reaches across the origin, and this one lets them reach everywhere.
    """
    nodes, status, time = diagram.nodes, diagram.status, model.beta * uniform(rng)
    block, state, last = nodes[HEAD].block, status.outer, last_before(diagram, HEAD, time)
    start_from(model, diagram, block, state)
    contract_at(model, diagram, scratch, last, time)
    if not has_room(model, diagram, last, time):
        return False
    whole = _incoherent(model, diagram, scratch, last)
    coherence, drawn, new_state = abs(status.trace) / whole, whole * uniform(rng), 0
    while scratch.decays[new_state] <= drawn < whole:
        new_state += 1
    new_block, back = nodes[last].block, model.beta - time
    _rotate(model, diagram, scratch, last, time)
    start_from(model, diagram, new_block, new_state)
    last = last_before(diagram, HEAD, back)
    contract_at(model, diagram, scratch, last, back)
    if abs(status.trace) > uniform(rng) * coherence * _incoherent(model, diagram, scratch, last):
        return True
    _rotate(model, diagram, scratch, last, back)
    start_from(model, diagram, block, state)
    contract_at(model, diagram, scratch, HEAD, 0.0)
    return False
