"""Tests of a result against what is known without sampling. Each that fails is a warning."""

import numpy as np

from hpcbold._types import Array
from hpcbold._statistics.estimates import Estimate

#: An exact relation that misses by this many standard deviations is violated.
_VIOLATED = 6.0
#: The sum rule is tested no more finely than this, which a fit without it may lose at the ends.
_ROUNDING = 1e-4
#: NCA is an approximation, but hardly ever too large by this factor.
_FAR_BELOW = 100.0
#: A sector that NCA gives less weight changes no density visibly.
_VISIBLE_WEIGHT = 0.01
#: With fewer round trips, a sector that holds a third of the weight is missed in one run of 25.
FEWEST_ROUND_TRIPS = 8


def missed_sectors(measured: Array, lasting: Array, round_trips: float) -> str:
    """Compare each occupation state's measured weight with the lasting one of NCA.

    A sector that many round trips have not drawn is indeed lighter than NCA has it.
    """
    missed = (lasting > _VISIBLE_WEIGHT) & (_FAR_BELOW * measured < lasting)
    missed &= lasting * round_trips < FEWEST_ROUND_TRIPS
    if not missed.any():
        return ""
    state = int(np.argmax(lasting * missed))
    filled = [flavor for flavor in range(state.bit_length()) if state >> flavor & 1]
    return (
        f"The chains have hardly been in the state with the flavors {filled} filled: its weight "
        f"is {abs(measured[state]):.1g}, and {lasting[state]:.1g} in NCA. If NCA is right, the "
        "densities, G and Σ are all wrong."
    )


def unmixed_sectors(round_trips: float) -> str:
    """For a model with a gap, in which only the tempering leads from one sector to another."""
    if round_trips >= FEWEST_ROUND_TRIPS:
        return ""
    return (
        f"This model has a gap, and the chains have come back from high temperature only "
        f"{round_trips:.0f} times. So the weights of its low states are not known, and with them "
        "the densities, G and Σ."
    )


def far_below_nca(tau: Array, green: Array, error: Array, nca: Array) -> str:
    """Compare |G_aa| (times, flavors) with NCA's, where it rests on too few events to overrule it."""
    low = (_FAR_BELOW * (green + error) < nca) & (green < 2 * error)
    if not low.any():
        return ""
    time, flavor = np.unravel_index(np.argmax(low * nca / (green + error + 1e-300)), low.shape)
    return (
        f"|G(τ)| of the flavors {np.flatnonzero(low.any(axis=0)).tolist()} lies far below NCA's, "
        f"by most at τ = {tau[time]:.3g}: {green[time, flavor]:.1g} against "
        f"{nca[time, flavor]:.1g}. The worm may have missed the configurations that matter there."
    )


def exact_relations(
    sum_rule: Estimate, ends: Estimate, density: Estimate, equation_of_motion: Array
) -> dict[str, str]:
    """`ends` is G(0⁺) and G(β⁻), and `sum_rule` what they would miss if they were not made to fit."""
    allowed = np.hypot(sum_rule.error, ends.systematic.sum(axis=0) + _ROUNDING)
    excess = np.diag(ends.mean[1]).real + density.mean
    scores = np.abs(excess) / (np.diag(ends.error[1]) + density.error)
    return {
        "sum_rule": _violation("G(0⁺) + G(β⁻) = −1", np.abs(sum_rule.mean) / allowed)
        or _violation("G(β⁻) = −n", np.diag(scores)),
        "equation_of_motion": _violation("The equation of motion", equation_of_motion),
    }


def _violation(relation: str, sigmas: Array) -> str:
    """Name the components of G that miss an exact relation, by `sigmas` (F, F)."""
    failed = np.argwhere(np.triu(np.maximum(sigmas, sigmas.T)) > _VIOLATED).tolist()
    if not failed:
        return ""
    names = ", ".join(f"G[{a}, {b}]" for a, b in failed[:6]) + ", …" * (len(failed) > 6)
    return (
        f"{relation} fails for {names}, by up to {sigmas.max():.0f} standard deviations. "
        "So their error bars, and those of Σ, are too small."
    )
