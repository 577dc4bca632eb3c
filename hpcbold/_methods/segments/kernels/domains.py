"""Flipping the spin of a single orbital over a stretch of time.

In a cold metal the local moment forms domains in τ. Short moves push a wall through the brief
fluctuations of the charge one at a time, while this move makes or removes two walls at once.
"""

import math

from hpcbold._methods.common.kernels.jit import inline
from hpcbold._methods.common.kernels.linalg import determinant
from hpcbold._methods.common.kernels.random import below, uniform
from hpcbold._methods.segments.kernels.inverse import fill_matrix, recompute
from hpcbold._methods.segments.kernels.state import (
    MOST_NEW_LINES,
    Model,
    Scratch,
    Segments,
    copy_flavor,
    kind_at,
)
from hpcbold._model.fock import CREATE
from hpcbold._types import Array

#: The move is made only between determinants within this factor of 1, which cannot overflow.
_RANGE = 1e70


@inline
def flip_domain(
    model: Model, segments: Segments, trial: Segments, scratch: Scratch, rng: Array
) -> bool:
    """Exchange the spins of all operators between two gaps with n↑ = n↓, in the space of Z.

    Every second gap is of that kind, before and after, and both are drawn uniformly. So the move is
    its own reverse. Of the local weight only the Zeeman term changes:

        accept with min(1, |det M′↑ det M′↓ / det M↑ det M↓| exp(−(ε↓ − ε↑) ∫ (n↑ − n↓) dτ))
    """
    up, down = segments.flavors[0], segments.flavors[1]
    offset = up.filled ^ down.filled
    gaps = (up.count + down.count) // 2 + 1 - offset
    one, other = 2 * below(rng, gaps) + offset, 2 * below(rng, gaps) + offset
    if one == other:
        return False
    fits, moment = _deal(segments, trial, min(one, other), max(one, other))
    if not fits:
        return False
    ratio = math.exp(-model.scale * (model.levels[1] - model.levels[0]) * moment)
    for flavor in range(2):
        matrix, spare = trial.inverse[flavor], trial.inverse[1 - flavor]
        fill_matrix(model, trial, flavor)
        new = abs(determinant(matrix, trial.flavors[flavor].lines, spare))
        old = abs(determinant(segments.inverse[flavor], segments.flavors[flavor].lines, spare))
        ratio *= new * old if min(new, old) > 1 / _RANGE and max(new, old) < _RANGE else 0.0
    if not uniform(rng) < ratio:
        return False
    for flavor in range(2):
        copy_flavor(trial, flavor, segments, flavor, 0)
        recompute(model, segments, flavor, scratch.pivots)
    return True


@inline
def _deal(segments: Segments, trial: Segments, first: int, end: int) -> tuple[bool, float]:
    """Deal the operators out in the order of time, those from `first` to `end` to the other spin.

    Return whether no spin gains too many lines, and ∫ (n↑ − n↓) dτ over that stretch as it was.
    """
    up, down, times = segments.flavors[0], segments.flavors[1], segments.times
    ups, moment = 0, 0.0
    for flavor in range(2):
        record = trial.flavors[flavor]
        record.count, record.lines, record.filled = 0, 0, segments.flavors[flavor].filled
    for rank in range(up.count + down.count):
        downs, is_inside = rank - ups, first <= rank < end
        is_up = downs == down.count or (ups < up.count and times[0, ups] < times[1, downs])
        time, flavor = times[0, ups] if is_up else times[1, downs], int(is_up == is_inside)
        record, ups = trial.flavors[flavor], ups + is_up
        if record.lines == segments.flavors[flavor].lines + MOST_NEW_LINES:
            return False, 0.0
        kind = kind_at(record, record.count)
        trial.times[flavor, record.count] = trial.ends[flavor, kind, record.lines] = time
        record.count += 1
        record.lines = record.count // 2
        # Creating an up spin at the time t adds −t to the integral.
        moment += is_inside * (-time if is_up == (kind == CREATE) else time)
    return True, moment
