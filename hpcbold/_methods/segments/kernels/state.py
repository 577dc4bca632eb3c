"""The data of the chain, and the local weight of its segments."""

from typing import NamedTuple

import numpy as np

from hpcbold._methods.common.kernels.inverse import Border
from hpcbold._methods.common.kernels.jit import Record, inline
from hpcbold._methods.common.kernels.random import Lengths
from hpcbold._methods.common.kernels.tables import Grid, Table, locate, table_on_rung
from hpcbold._methods.common.kernels.tempering import Ladder
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._types import Array

NO_WORM = -1
#: So many flips of a domain follow a measurement, which then take about a third of the time.
FLIPS = 2
#: A flip gives a flavor at most so many new lines. The arrays keep room for those, and a worm.
MOST_NEW_LINES = 3
SPARE_LINES = FLIPS * MOST_NEW_LINES + 2

FLAVOR = np.dtype(
    [
        ("count", "i8"),  # of operators, the worm's included; creators and annihilators alternate
        ("filled", "i8"),  # the occupation at τ = 0
        ("lines", "i8"),  # the size of M
        ("sign", "f8"),  # of det M
        ("peak", "f8"),  # the largest that M⁻¹ has been since it was last computed afresh
    ]
)


class Segments(NamedTuple):
    """The operators of each flavor, and the inverse of its M_ij = Δ(s_i − e_j)."""

    flavors: Array
    times: Array  # [flavor, operator], ascending
    ends: Array  # [flavor, kind, line]: e_j and s_i, in no order
    inverse: Array  # [flavor, j, i]
    worm_flavor: Array  # one entry; NO_WORM in the space of Z
    worm: Array  # [kind]: the times of its c and its c†


class Model(NamedTuple):
    """What does not change during a run."""

    scale: float  # of the Hamiltonian, on a rung of the tempering
    hybridization: Table  # of rung 0, followed by those of the other rungs
    lengths: Lengths
    beta: float
    levels: Array  # [flavor]
    couplings: Array  # [a, b]: H_int = ½ Σ U_ab n_a n_b
    functions: Array  # [flavor]: which function of `hybridization` is its Δ
    cells: Grid  # of η and of the histograms
    flavor_maps: Array  # [map, flavor]; each map is its own inverse
    conjugates: Array  # [map]: whether particles and holes change places
    retardation: Table  # the bosons' K and K′, or no cells
    level_shift: float  # their part of `levels`


class Tuning(NamedTuple):
    """What the warm-up sets."""

    eta: Array  # [flavor, cell]: the worm's weight per unit of both its times; then other rungs'
    interval: int  # steps between measurements
    measurements_per_jump: int
    measurements_per_stretch: int
    flips: int  # of domains, after each measurement
    g2_period: int  # G2 takes one measurement in so many, or none if this is 0


class Frequencies(NamedTuple):
    """What `two_particle` needs. Its frequencies are those of ν, and on to the highest ν + ω."""

    members: Array  # [member]: its flavors a, b, c, d, and the component of G2 that it equals
    shares: Array  # [member]: ± its share of that component
    spectra: Array  # [flavor, ν, ν′]: A
    creators: Array  # [line, ν]
    rows: Array  # ones, and room for two more


class Scratch(NamedTuple):
    """Room for the updates of M⁻¹."""

    border: Border
    cells: Array  # [0, line]: of G; [1, line]: the sign of the time
    pivots: Array
    cursors: Array  # [flavor]
    frequencies: Frequencies


@inline
def on_rung(model: Model, tuning: Tuning, ladder: Ladder, rung: int) -> tuple[Model, Tuning]:
    """Return the problem of a rung of the tempering, given that of rung 0."""
    scale, table = ladder.scales[rung], table_on_rung(model.hybridization, rung)
    scaled = Model(scale, table, Lengths(model.lengths.typical / scale), *model[3:])
    return scaled, Tuning(tuning.eta[max(rung, 0) * len(model.levels) :], *tuning[1:])


@inline
def eta_at(model: Model, tuning: Tuning, flavor: int, start: float, end: float) -> float:
    tau = end - start
    return tuning.eta[flavor, locate(model.cells, tau + model.beta if tau < 0 else tau)[0]]


@inline
def worm_eta(model: Model, tuning: Tuning, segments: Segments) -> float:
    worm = segments.worm
    return eta_at(model, tuning, segments.worm_flavor[0], worm[CREATE], worm[ANNIHILATE])


@inline
def kind_at(flavor: Record, place: int) -> int:
    """Return the kind of the operator at a place, or of one that would be put there."""
    return CREATE if (place & 1) == flavor.filled else ANNIHILATE


@inline
def place_of(segments: Segments, flavor: int, time: float) -> int:
    """Return how many operators of a flavor are earlier than a time."""
    place = 0
    for i in range(segments.flavors[flavor].count):
        place += segments.times[flavor, i] < time
    return place


@inline
def neighbour_time(model: Model, segments: Segments, flavor: int, place: int) -> float:
    """Return an operator's time, with places before the first and after the last going around."""
    count = segments.flavors[flavor].count
    if place < 0:
        return segments.times[flavor, place + count] - model.beta
    if place >= count:
        return segments.times[flavor, place - count] + model.beta
    return segments.times[flavor, place]


@inline
def wrapped(model: Model, time: float) -> float:
    return time + (model.beta if time < 0 else -model.beta if time >= model.beta else 0.0)


@inline
def action(model: Model, segments: Segments, flavor: int, begin: float, length: float) -> float:
    """Return ∫ (ε_a + Σ_b U_ab n_b) dτ over an arc, which may run through τ = β."""
    total, end = model.levels[flavor] * length, begin + length
    overhang = max(end - model.beta, 0.0)
    end = min(end, model.beta)
    for other in range(len(model.levels)):
        if model.couplings[flavor, other] != 0:
            record, times, change = segments.flavors[other], segments.times[other], 0.0
            for i in range(0, record.count, 2):  # each such pair encloses the other occupation
                change += max(min(times[i + 1], end) - max(times[i], begin), 0.0)
                change += max(min(times[i + 1], overhang) - times[i], 0.0)
            total += model.couplings[flavor, other] * (length - change if record.filled else change)
    return model.scale * total


@inline
def add_time(segments: Segments, flavor: int, time: float) -> None:
    times, place = segments.times[flavor], segments.flavors[flavor].count
    while place > 0 and times[place - 1] > time:
        times[place] = times[place - 1]
        place -= 1
    times[place] = time
    segments.flavors[flavor].count += 1


@inline
def drop_time(segments: Segments, flavor: int, place: int) -> None:
    segments.flavors[flavor].count -= 1
    for i in range(place, segments.flavors[flavor].count):
        segments.times[flavor, i] = segments.times[flavor, i + 1]


@inline
def copy_flavor(source: Segments, flavor: int, target: Segments, image: int, swap: int) -> None:
    """Copy the operators without M⁻¹. With `swap`, particles and holes change places."""
    old, new = source.flavors[flavor], target.flavors[image]
    new.count, new.lines, new.filled = old.count, old.lines, old.filled ^ swap
    for i in range(old.count):
        target.times[image, i] = source.times[flavor, i]
    for kind in range(2):
        for line in range(old.lines):
            target.ends[image, kind ^ swap, line] = source.ends[flavor, kind, line]
