"""What a run may have missed, which the scatter of its bins therefore cannot show.

Each allowance falls faster than the statistical error as a run grows, and is added to it.
"""

import numpy as np

from hpcbold._numerics import graded
from hpcbold._observables.layout import BRIDGE_1, HIGHER_ORDERS, IN_Z, WINDOWS
from hpcbold._statistics.schema import Sums
from hpcbold._types import Array

#: NCA is an approximation, but seldom too large by this factor.
FAR_BELOW_NCA = 100.0
#: If an event is expected three times, one run in twenty still meets none.
_MISSED_EVENTS = 3.0
#: What has been met n times counts as known but for the part exp(−n / this).
_EVENTS_TO_KNOW = 4.0
#: The weight of what has not been met is taken as this many times NCA's.
_NCA_MARGIN = 2.0
#: The measurements in a few visits of the chain to a rare configuration.
_FEW_VISITS = 20.0
#: A value is resolved if it is so many of its errors, and then at most as many more errors larger.
_RESOLVED = 2.0
#: About one round trip in these numbers ends with the worm near a given τ, and right at 0 or β.
_TRIPS_PER_VISIT, _TRIPS_PER_END = 16.0, 128.0
#: A G below this is deep in a gap.
_DEEP = 1e-2
#: Higher orders that add more than this part of G are boosted until the chain finds them.
_RARE_HIGHER_ORDERS = 1e-4


def rare_events(deviations: Array) -> Array:
    """Return what a few more events like the rarest that were met would add to each mean.

    Σ d³ / Σ d² over the bins is the size of an event that stands alone. Of Gaussian noise in n
    bins it is only √6 / n of the error.
    """
    sizes = np.abs(deviations)
    unit = np.maximum(sizes.max(axis=0), 1e-300)
    squares = (sizes / unit) ** 2
    skew = np.abs(np.sum(deviations * squares, axis=0)) / np.maximum(squares.sum(axis=0), 1.0)
    return np.asarray(_MISSED_EVENTS * skew)


def few_events(error: Array, size: Array) -> Array:
    """Return what a few more events would add to a value that rests on (size / error)² of them."""
    return np.asarray(_MISSED_EVENTS * error * (error / size))


def unresolved(tau: Array, green: Array, error: Array, at_ends: Array) -> Array:
    """Return the most that −G_aa (times, flavors) can be where it is lost in its noise.

    It is a sum of positive exponentials, and so lies below the exponential through any two of its
    values: the nearest resolved ones, or at worst `at_ends` (2, flavors), its bounds at 0 and β.
    """
    resolved, bounds = green > _RESOLVED * error, np.zeros(green.shape)
    for a, known in enumerate(resolved.T):
        highest = [at_ends[0, a], *(green + _RESOLVED * error)[known, a], at_ends[1, a]]
        times = [0, *tau[known], tau[0] + tau[-1]]
        bounds[~known, a] = np.exp(np.interp(tau[~known], times, np.log(highest)))
    return bounds


def of_long_lines(tau: Array, widths: Array, delta: Array, error: Array, trips: float) -> float:
    """Return the weight of the long lines that the worm has met, and Z may not have.

    Closing the worm with a line gives a diagram of Z. So ∫ ℓ |Δ_aa(β − τ)| δG_aa(τ) dτ is how much
    of the time, in lines of the length ℓ, is as uncertain as G (cells, flavors). Z draws each kind
    of them only by way of a round trip.
    """
    lengths = np.minimum(tau, tau[::-1])
    weight = np.sum((widths * lengths) @ (np.abs(delta[::-1]) * error))
    return float(weight * unknown(trips / _TRIPS_PER_VISIT))


def unmet_diagrams(error: Array, sampled: Array, round_trips: float) -> Array:
    """Return `few_events` for the sampled orders alone, while few round trips have renewed them."""
    visits = round_trips / _TRIPS_PER_VISIT
    return few_events(error, np.abs(sampled) + error + 1e-300) / (1 + visits / _FEW_VISITS)


def of_rare_sectors(green: Array, round_trips: float, *, is_bare: bool) -> Array:
    """Return what the sectors that no round trip has drawn may add to |G|.

    Deep in a gap that can be as much again. A bold expansion knows all but their higher orders.
    """
    part = 0.5 / (1 + green / _DEEP) if is_bare else _RARE_HIGHER_ORDERS
    return np.asarray(part * green * unknown(round_trips / _TRIPS_PER_VISIT))


def unmet_at_ends(lack: Array, at_ends: Array, round_trips: float) -> Array:
    """Return what G(0⁺) and G(β⁻) may lack, given what the density may.

    A rare fluctuation adds a narrow peak there, which the worm finds only by way of a round trip.
    """
    return np.minimum(lack, at_ends * _MISSED_EVENTS * _TRIPS_PER_END / (1 + round_trips))


def shortfall(mean: Array, error: Array, expected: Array) -> Array:
    """Return how far a positive value lies below NCA's, where it rests on few events."""
    events, lack = count_events(mean, error), np.maximum(expected - mean, 0)
    # The events that were met may all be of one kind, and a second kind as large be rarer.
    of_other_kind = np.minimum(lack, _NCA_MARGIN**2 * np.abs(mean)) / (1 + events / _FEW_VISITS)
    return np.asarray(np.maximum(_NCA_MARGIN * lack * unknown(events), of_other_kind))


def of_few_visits(mean: Array, error: Array) -> Array:
    """Return the share of a `shortfall` that holds without a gap.

    Nothing then keeps two kinds of diagrams apart, so a state that was met often hides none.
    """
    return unknown(count_events(mean, error) / _FEW_VISITS**2)


def unmet_sectors(measured: Array, lasting: Array, round_trips: float) -> Array:
    """Return the weight that each state may lack because the chain has not been in its sector.

    `lasting` is NCA's weight of the sector, and each round trip of the tempering draws one.
    """
    lack = np.maximum(lasting - _NCA_MARGIN * measured, 0)
    return np.asarray(
        _NCA_MARGIN * lack * unknown(lasting * (round_trips if round_trips < np.inf else 0))
    )


def few_measurements(sums: Sums) -> float:
    """Return what the states that no measurement has caught may add to the sum for Z."""
    return float(_MISSED_EVENTS * sums["z_absolute"].sum() / max(sums["z_measurements"].sum(), 1))


def hardly_visited(sums: Sums) -> Array:
    """Return the cells (flavors, cells) that the worm has not come near: within a 16th of all."""
    visits = sums["visits"].sum(axis=0)
    return np.asarray(graded.smoothed(visits, visits.shape[1] // 16) < 0.1)


def unseen_orders(sums: Sums, group_of: Array) -> Array:
    """Return the part of G (flavors, cells) that higher orders may hold without having been met.

    This is for a constant η, where they have no boost: a few visits of the chain among all those
    of a window, until the hits are so many that their own scatter tells.
    """
    visits, sectors = sums["visits"].sum(axis=0), sums["sectors"][:, IN_Z + 1 :].sum(axis=0)
    width = visits.shape[1] // WINDOWS
    window = width * graded.smoothed(visits, 1)
    physical = np.maximum(sectors[:, :BRIDGE_1].sum(axis=1), 1)
    shares = (sectors[:, HIGHER_ORDERS] / physical).reshape(-1, WINDOWS)
    hits = window * np.repeat(shares[group_of], width, axis=1)
    return np.asarray(_FEW_VISITS / (window + _FEW_VISITS) / (1 + hits / _FEW_VISITS))


def unmet_orders(sums: Sums, group_of: Array) -> Array:
    """Return how far the higher orders of G are still unknown, from 0 to 1: (flavors, windows).

    The boosts aim at giving them most visits. Where they have had few all the same, the chain has
    not found its way to the diagrams that matter.
    """
    hits = sums["sectors"][:, IN_Z + 1 :, HIGHER_ORDERS].sum(axis=0).reshape(-1, WINDOWS)
    return unknown(hits[group_of] / _FEW_VISITS)


def count_events(mean: Array, error: Array) -> Array:
    """Return on how many events a positive value rests: n of them give the error 1 / √n."""
    return np.asarray((mean.clip(0) / np.maximum(error, 1e-9 * np.abs(mean) + 1e-300)) ** 2)


def unknown(events: Array | float) -> Array:
    """Return the part of a quantity that is still unknown after so many events."""
    return np.asarray(np.exp(-events / _EVENTS_TO_KNOW))
