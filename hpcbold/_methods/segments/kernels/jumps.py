"""The global moves. They compute both weights from scratch, which also renews every inverse."""

import math

from hpcbold._methods.common.kernels.jit import inline, outline
from hpcbold._methods.common.kernels.linalg import copy_corner
from hpcbold._methods.common.kernels.quads import QUAD
from hpcbold._methods.common.kernels.random import below, uniform
from hpcbold._methods.common.kernels.stretch import draw_cuts, draw_growth
from hpcbold._methods.common.kernels.tempering import Ladder, log_weight_ratio, next_rung
from hpcbold._methods.segments.kernels.bosons import whole_exponent
from hpcbold._methods.segments.kernels.inverse import recompute
from hpcbold._methods.segments.kernels.state import (
    NO_WORM,
    Model,
    Scratch,
    Segments,
    Tuning,
    action,
    copy_flavor,
    on_rung,
    worm_eta,
)
from hpcbold._types import Array


@outline
def map_flavors(
    model: Model, tuning: Tuning, segments: Segments, trial: Segments, scratch: Scratch, rng: Array
) -> bool:
    """Exchange spins or orbitals, or particles and holes: accept with min(1, |w′ / w|)."""
    chosen = below(rng, len(model.conjugates))
    image, conjugate = model.flavor_maps[chosen], model.conjugates[chosen]
    for flavor in range(len(image)):
        copy_flavor(segments, flavor, trial, image[flavor], conjugate)
    flavor = segments.worm_flavor[0]
    trial.worm_flavor[0] = NO_WORM if flavor == NO_WORM else image[flavor]
    trial.worm[conjugate], trial.worm[1 - conjugate] = segments.worm[0], segments.worm[1]
    gain = log_weight(model, tuning, trial, scratch) - log_weight(model, tuning, segments, scratch)
    if not math.exp(gain) > uniform(rng):
        return False
    _copy(trial, segments)
    return True


@outline
def change_rung(
    model: Model,
    tuning: Tuning,
    ladder: Ladder,
    segments: Segments,
    trial: Segments,
    scratch: Scratch,
    rng: Array,
) -> bool:
    """Try the same segments on the next rung of the tempering, which gives the rule."""
    _copy(segments, trial)
    old, old_tuning = on_rung(model, tuning, ladder, ladder.place.rung)
    new, new_tuning = on_rung(model, tuning, ladder, next_rung(ladder))
    gain = log_weight(new, new_tuning, trial, scratch) + log_weight_ratio(ladder)
    if not math.exp(gain - log_weight(old, old_tuning, segments, scratch)) > uniform(rng):
        return False
    _copy(trial, segments)
    return True


@outline
def stretch_worm(
    model: Model, tuning: Tuning, segments: Segments, trial: Segments, scratch: Scratch, rng: Array
) -> bool:
    """Shift one end of the worm with all operators near it. `kernels.stretch` has the rule."""
    worm = segments.worm
    inside, outside = draw_cuts(worm[0], worm[1], model.beta, rng)
    gaps = _gap_around(model, segments, inside), _gap_around(model, segments, outside)
    growth, ratio = draw_growth(gaps[0], gaps[1], abs(worm[1] - worm[0]), model.beta, rng)
    if ratio == 0:
        return False
    _copy(segments, trial)
    span = (inside, outside, growth) if inside < outside else (outside, inside, -growth)
    _shift(trial.worm, 2, span)
    for flavor in range(len(trial.flavors)):
        _shift(trial.times[flavor], trial.flavors[flavor].count, span)
        for kind in range(2):
            _shift(trial.ends[flavor, kind], trial.flavors[flavor].lines, span)
    gain = log_weight(model, tuning, trial, scratch) - log_weight(model, tuning, segments, scratch)
    if not ratio * math.exp(gain) > uniform(rng):
        return False
    _copy(trial, segments)
    return True


@inline
def _gap_around(model: Model, segments: Segments, time: float) -> float:
    begin, end = 0.0, model.beta
    for flavor in range(len(segments.flavors)):
        for other in segments.times[flavor, : segments.flavors[flavor].count]:
            begin, end = (max(begin, other), end) if other < time else (begin, min(end, other))
    return end - begin


@inline
def _shift(times: Array, count: int, span: tuple[float, float, float]) -> None:
    first, last, step = span
    for i in range(count):
        times[i] += step if first <= times[i] < last else 0.0


@outline
def _copy(source: Segments, target: Segments) -> None:
    for flavor in range(len(source.flavors)):
        copy_flavor(source, flavor, target, flavor, 0)
        target.flavors[flavor] = source.flavors[flavor]
        size = (source.flavors[flavor].lines + QUAD - 1) // QUAD * QUAD
        copy_corner(source.inverse[flavor], target.inverse[flavor], size)
    target.worm_flavor[0] = source.worm_flavor[0]
    target.worm[0], target.worm[1] = source.worm[0], source.worm[1]


@outline
def log_weight(model: Model, tuning: Tuning, segments: Segments, scratch: Scratch) -> float:
    """Return log |w|, and compute every inverse afresh."""
    total = 0.0
    if segments.worm_flavor[0] != NO_WORM:
        total = math.log(worm_eta(model, tuning, segments))
    for flavor in range(len(model.levels)):
        total += recompute(model, segments, flavor, scratch.pivots)
        record, times = segments.flavors[flavor], segments.times[flavor]
        for gap in range(1 - record.filled, record.count + 1, 2):
            begin = times[gap - 1] if gap else 0.0
            length = (times[gap] if gap < record.count else model.beta) - begin
            # Each overlap is met from both of its flavors, and each level once.
            level = model.scale * model.levels[flavor] * length
            total -= (action(model, segments, flavor, begin, length) + level) / 2
    return total + whole_exponent(model, segments)
