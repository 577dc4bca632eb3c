"""The moves that make a line into the worm and back. They leave the segments as they are."""

from hpcbold._methods.common.kernels.inverse import SMALLEST_RATIO
from hpcbold._methods.common.kernels.jit import inline
from hpcbold._methods.common.kernels.random import below, uniform
from hpcbold._methods.segments.kernels.inverse import (
    grow,
    growth_ratio,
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
    eta_at,
    worm_eta,
)
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._types import Array


@inline
def detach_line(model: Model, tuning: Tuning, segments: Segments, rng: Array, flavor: int) -> bool:
    """Make a creator and an annihilator of a flavor's k lines the worm. `attach_line` undoes it.

    One of F flavors was drawn, and then one of k² pairs. The reverse has nothing to draw.

        accept with min(1, F k² η |det M′ / det M|)
    """
    lines = segments.flavors[flavor].lines
    if lines == 0:
        return False
    row, column = below(rng, lines), below(rng, lines)
    start, end = segments.ends[flavor, CREATE, row], segments.ends[flavor, ANNIHILATE, column]
    ratio = eta_at(model, tuning, flavor, start, end) * segments.inverse[flavor, column, row]
    if not abs(ratio) * lines * lines * len(model.levels) > uniform(rng):
        return False
    shrink(segments, flavor, row, column)
    segments.worm_flavor[0], segments.worm[CREATE], segments.worm[ANNIHILATE] = flavor, start, end
    return True


@inline
def attach_line(
    model: Model, tuning: Tuning, segments: Segments, scratch: Scratch, rng: Array
) -> bool:
    """Join the worm's ends by a line. The acceptance ratio is 1 / that of `detach_line`."""
    flavor, start, end = segments.worm_flavor[0], segments.worm[CREATE], segments.worm[ANNIHILATE]
    ratio = growth_ratio(model, segments, flavor, start, end, scratch)
    choices = (segments.flavors[flavor].lines + 1) ** 2 * len(model.levels)
    if not abs(ratio) > max(
        uniform(rng) * choices * worm_eta(model, tuning, segments), SMALLEST_RATIO
    ):
        return False
    grow(segments, flavor, start, end, ratio, scratch)
    segments.worm_flavor[0] = NO_WORM
    return True


@inline
def hop_worm(
    model: Model, tuning: Tuning, segments: Segments, scratch: Scratch, rng: Array
) -> bool:
    """Let one end of the worm change places with an operator of its kind that has a line.

    The move is its own reverse: accept with min(1, (η′ / η) |det M′ / det M|).
    """
    flavor, worm = segments.worm_flavor[0], segments.worm
    if segments.flavors[flavor].lines == 0:
        return False
    kind, line = below(rng, 2), below(rng, segments.flavors[flavor].lines)
    time, new_time = worm[kind], segments.ends[flavor, kind, line]
    ratio = replacement_ratio(model, segments, flavor, kind, line, time, scratch)
    before = worm_eta(model, tuning, segments)
    worm[kind] = new_time
    if not abs(ratio) * worm_eta(model, tuning, segments) > uniform(rng) * before:
        worm[kind] = time
        return False
    replace(segments, flavor, kind, line, time, ratio, scratch)
    return True
