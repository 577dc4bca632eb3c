"""Inserting, removing and stretching a segment or a hole, with a line or with the worm on it.

The weight is w = |det M| exp(−S), times η with the worm, where S = ∫ H_loc dτ. The
exponent of the bosons counts as part of −S.
"""

import math

from hpcbold._methods.common.kernels.inverse import SMALLEST_RATIO
from hpcbold._methods.common.kernels.jit import inline
from hpcbold._methods.common.kernels.random import (
    below,
    draw_length,
    draw_step,
    length_density,
    uniform,
)
from hpcbold._methods.common.kernels.tables import locate
from hpcbold._methods.segments.kernels.bosons import gain_of_arc
from hpcbold._methods.segments.kernels.inverse import (
    grow,
    growth_ratio,
    line_of,
    replace,
    replacement_ratio,
    shrink,
)
from hpcbold._methods.segments.kernels.state import (
    NO_WORM,
    Model,
    Scratch,
    Segments,
    Tuning,
    action,
    add_time,
    drop_time,
    eta_at,
    kind_at,
    neighbour_time,
    place_of,
    worm_eta,
    wrapped,
)
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._types import Array

#: The worm's lengths are drawn uniformly this often, since η makes up for their decay.
_UNIFORM_WORMS = 0.5
#: Operators are found by their times, so no two come closer than this part of β.
_CLOSEST = 1e-14


@inline
def _is_worm(segments: Segments, flavor: int, kind: int, time: float) -> bool:
    return segments.worm_flavor[0] == flavor and segments.worm[kind] == time


@inline
def _density(model: Model, length: float, longest: float, worm: bool) -> float:
    """Return the density of proposing an arc: its beginning, then its length."""
    share = _UNIFORM_WORMS if worm else 0.0
    density = share / longest + (1 - share) * length_density(model.lengths, length, longest)
    return density / model.beta


@inline
def insert_arc(
    model: Model,
    tuning: Tuning,
    segments: Segments,
    scratch: Scratch,
    rng: Array,
    flavor: int,
    worm: bool,
) -> bool:
    """Put a segment into a hole, or a hole into a segment. `remove_arc` is the reverse.

    The arc begins anywhere, and its length ℓ has the density L(ℓ), up to the next operator. The
    reverse picks its beginning among N operators: the flavor's n + 2, or the worm's 2.

        accept with min(1, (w′ / w) β / (N L(ℓ))),        w′ / w = |det M′ / det M| exp(−δS)

    For the worm, η stands in place of the ratio of determinants, and L(ℓ) is mixed in equal parts
    with the uniform density up to the next operator.
    """
    if worm and segments.worm_flavor[0] != NO_WORM:
        return False
    record, begin = segments.flavors[flavor], model.beta * uniform(rng)
    place = place_of(segments, flavor, begin)
    longest = neighbour_time(model, segments, flavor, place) - begin if record.count else model.beta
    if worm and uniform(rng) < _UNIFORM_WORMS:
        length = longest * uniform(rng)
    else:
        length = draw_length(model.lengths, rng, longest)
    if not _CLOSEST * model.beta < length < longest - _CLOSEST * model.beta:
        return False
    finish, fills = wrapped(model, begin + length), kind_at(record, place) == CREATE
    start, end = (begin, finish) if fills else (finish, begin)
    cost = action(model, segments, flavor, begin, length)
    if worm:
        ratio = eta_at(model, tuning, flavor, start, end)
    else:
        ratio = growth_ratio(model, segments, flavor, start, end, scratch)
    choices = 2 if worm else record.count + 2
    backward_over_forward = 1 / (choices * _density(model, length, longest, worm))
    gain = gain_of_arc(model, segments, start, end) + (-cost if fills else cost)
    acceptance = abs(ratio) * math.exp(gain) * backward_over_forward
    if not uniform(rng) < acceptance or abs(ratio) < SMALLEST_RATIO:
        return False
    if worm:
        segments.worm_flavor[0] = flavor
        segments.worm[CREATE], segments.worm[ANNIHILATE] = start, end
    else:
        grow(segments, flavor, start, end, ratio, scratch)
    add_time(segments, flavor, begin)
    add_time(segments, flavor, finish)
    record.filled ^= finish < begin
    return True


@inline
def remove_arc(
    model: Model, tuning: Tuning, segments: Segments, rng: Array, flavor: int, worm: bool
) -> bool:
    """Remove an operator and the next one. The acceptance ratio is 1 / that of `insert_arc`."""
    record = segments.flavors[flavor]
    if record.count == 0 or (worm and segments.worm_flavor[0] != flavor):
        return False
    choices = 2 if worm else record.count
    first = below(rng, choices)
    if worm:
        first = place_of(segments, flavor, segments.worm[first])
    second, kind = first + 1 if first + 1 < record.count else 0, kind_at(record, first)
    begin, finish = segments.times[flavor, first], segments.times[flavor, second]
    if _is_worm(segments, flavor, kind, begin) != worm:
        return False
    if _is_worm(segments, flavor, 1 - kind, finish) != worm:
        return False
    length = wrapped(model, finish - begin)
    longest = neighbour_time(model, segments, flavor, first + 2) - begin
    row = column = 0
    if worm:
        ratio = 1 / worm_eta(model, tuning, segments)
    else:
        row = line_of(segments, flavor, CREATE, begin if kind == CREATE else finish)
        column = line_of(segments, flavor, ANNIHILATE, finish if kind == CREATE else begin)
        ratio = segments.inverse[flavor, column, row]
    cost = action(model, segments, flavor, begin, length)
    backward_over_forward = choices * _density(model, length, longest, worm)
    start, end = (begin, finish) if kind == CREATE else (finish, begin)
    gain = gain_of_arc(model, segments, end, start) + (cost if kind == CREATE else -cost)
    acceptance = abs(ratio) * math.exp(gain) * backward_over_forward
    if not uniform(rng) < acceptance:
        return False
    if worm:
        segments.worm_flavor[0] = NO_WORM
    else:
        shrink(segments, flavor, row, column)
    drop_time(segments, flavor, max(first, second))
    drop_time(segments, flavor, min(first, second))
    record.filled ^= second < first
    return True


@inline
def shift_end(
    model: Model,
    tuning: Tuning,
    segments: Segments,
    scratch: Scratch,
    rng: Array,
    flavor: int,
    worm: bool,
) -> bool:
    """Move an operator between its neighbours; a flavor without any is filled or emptied.

    The proposal is symmetric: accept with min(1, w′ / w).
    """
    record = segments.flavors[flavor]
    if record.count == 0:
        cost = action(model, segments, flavor, 0.0, model.beta)
        flipped = math.exp(cost if record.filled else -cost) > uniform(rng)
        record.filled ^= flipped
        return flipped
    if worm:
        place = place_of(segments, flavor, segments.worm[below(rng, 2)])
    else:
        place = below(rng, record.count)
    time, kind = segments.times[flavor, place], kind_at(record, place)
    margin = _CLOSEST * model.beta
    earliest = neighbour_time(model, segments, flavor, place - 1) + margin
    latest = neighbour_time(model, segments, flavor, place + 1) - margin
    if worm and uniform(rng) < _UNIFORM_WORMS:
        step = earliest + (latest - earliest) * uniform(rng) - time
    else:
        step = draw_step(model.lengths, rng, model.beta)
    if not earliest < time + step < latest:
        return False
    new_time, line = wrapped(model, time + step), -1
    if _is_worm(segments, flavor, kind, time):
        tau = wrapped(model, (new_time - segments.worm[1 - kind]) * (-1 if kind == CREATE else 1))
        ratio = tuning.eta[flavor, locate(model.cells, tau)[0]] / worm_eta(model, tuning, segments)
    else:
        line = line_of(segments, flavor, kind, time)
        ratio = replacement_ratio(model, segments, flavor, kind, line, new_time, scratch)
    cost = action(model, segments, flavor, time if step > 0 else new_time, abs(step))
    fills = (step > 0) == (kind == ANNIHILATE)
    start, end = (new_time, time) if kind == CREATE else (time, new_time)
    gain = gain_of_arc(model, segments, start, end) + (-cost if fills else cost)
    if not abs(ratio) * math.exp(gain) > uniform(rng):
        return False
    if line < 0:
        segments.worm[kind] = new_time
    else:
        replace(segments, flavor, kind, line, new_time, ratio, scratch)
    drop_time(segments, flavor, place)
    add_time(segments, flavor, new_time)
    record.filled ^= new_time != time + step
    return True
