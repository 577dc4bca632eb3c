"""G(τ), and its tests against NCA and against the relations that it must obey."""

import numpy as np

from hpcbold._numerics import graded
from hpcbold._observables import allowances, occupation
from hpcbold._observables.description import SMALLEST_GREEN, Description
from hpcbold._observables.evaluation import Evaluation
from hpcbold._observables.layout import G, Layout, diagonal, pair_scale
from hpcbold._statistics.estimates import Estimate
from hpcbold._statistics.schema import Shape
from hpcbold._types import Array

#: A rare event at one τ may as well come at another within this part of β, or of all cells.
_NEARBY = 1 / 12
#: Where the worm has not been, the error is this many times NCA's G.
_UNVISITED_ERROR = 3.0
#: A peak at 0 or β falls at least with this part of the highest energy of a transition.
_PEAK_ENERGY = 0.25
#: G(β⁻) is tied to n if their jackknife deviations differ by less than this share.
_TIED = 0.1
#: An exact relation that misses by this many standard deviations is violated.
_VIOLATED = 6.0
#: A chord of log G is lowered by so many errors, and extended to at most so many times its length.
_SURE_CHORD, _LONGEST_EXTENSION = 3.0, 5.0
#: The sum rule is tested no more finely than this, which a fit without it may lose at the ends.
_FINEST_SUM_RULE = 1e-4


def shapes(layout: Layout) -> dict[str, Shape]:
    """[G or F, component, cell]: the integrals over the cells, without the known orders."""
    return {"green": Shape((2, len(layout.components), layout.cells), layout.is_complex)}


def estimates(run: Evaluation) -> dict[str, Estimate]:
    return {"G_tau": run.as_given(_at(run, run.tau), in_tau=True)}


def warnings(run: Evaluation) -> dict[str, str]:
    if run.is_unusable:
        return {}
    ends = _at(run, np.array([0, run.described.problem.beta]))
    unforced, density = run.estimate(run.fit.sum_rule), _density(run)
    allowed = np.hypot(unforced.error, ends.systematic.sum(axis=0) + _FINEST_SUM_RULE)
    excess = np.abs(np.diag(ends.mean[1]) + density.mean) / (np.diag(ends.error[1]) + density.error)
    return {
        "below_nca": _far_below_nca(run),
        "not_convex": _violation("The convexity of log |G(τ)|", np.diag(_below_chords(run, ends))),
        "sum_rule": _violation("G(0⁺) + G(β⁻) = −1", np.abs(unforced.mean) / allowed)
        or _violation("G(β⁻) = −n", np.diag(excess)),
        "equation_of_motion": _violation("The equation of motion", run.fit.equation_of_motion),
    }


def lacking_parts(run: Evaluation) -> tuple[Array, Array]:
    """Return what each flavor's ∫ G dτ may lack: up to its noise, and beyond that.

    The first is a share of that noise, and the second a share of the integral.
    """
    green, widths = _at(run, run.described.centres), np.diff(run.described.edges)
    parts = green.systematic_parts["unsampled"], run.green_at_centres.error, _size(green)
    lack, noise, size = map(diagonal, parts)
    within = widths @ np.minimum(lack, noise)
    return within / (widths @ noise + SMALLEST_GREEN), (widths @ lack - within) / (widths @ size)


def _below_chords(run: Evaluation, ends: Estimate) -> Array:
    """Return by how many errors each −G_aa lies below a chord of its logarithm, past the chord.

    A sum of positive exponentials never does. A run that has lost the falling one of them does.
    """
    tau, beta = run.described.centres, run.described.problem.beta
    green = _at(run, tau)
    values, errors = -diagonal(green.mean).real, diagonal(green.error)
    noise = np.hypot(
        run.green_at_centres.error, green.systematic - green.systematic_parts["unsampled"]
    )
    surely = np.log(np.maximum(values - _SURE_CHORD * diagonal(noise), SMALLEST_GREEN))
    worst = np.zeros(values.shape[1])
    for end, distance in enumerate((tau, beta - tau)):
        top = np.log(np.abs(np.diag(ends.mean[end])) + _SURE_CHORD * np.diag(ends.error[end]))
        reach = (distance[:, None] / distance)[..., None]  # of a time, along the chord to another
        is_past = (reach > 1) & (reach < _LONGEST_EXTENSION)
        chords = np.where(is_past, top + reach * np.minimum(surely - top, 0), -np.inf)
        least = np.exp(chords.max(axis=1))
        worst = np.maximum(worst, np.max((least - values.clip(0)) / errors, axis=0))
    return worst


def _density(run: Evaluation) -> Estimate:
    n = run.described.occupations
    return occupation.expectation(run, run.described.probabilities(run.fit.density_matrix) @ n, n)


def _at(run: Evaluation, tau: Array) -> Estimate:
    described, (samples, omitted) = run.described, run.fit.in_tau(tau)
    green, pattern = run.estimate(samples), described.layout.pattern
    if not run.is_sampled:
        return green

    def from_cells(values: Array) -> Array:
        return np.apply_along_axis(
            lambda cells: np.interp(tau, described.centres, cells), 0, values
        )

    size, nca = _size(green) * pattern, np.abs(diagonal(described.nca(tau)))
    lack = allowances.shortfall(-diagonal(green.mean).real, diagonal(green.error), nca)
    lack += _UNVISITED_ERROR * nca * from_cells(run.unvisited_cells.T.astype(float))
    centres, density = run.green_at_centres, _density(run)
    # An event like those nearby: as large as they are, both absolutely and in proportion to G.
    events = allowances.rare_events(centres.deviations)
    absolute, relative = (_nearby(described, x) for x in (events, events / _size(centres)))
    rare = np.minimum(from_cells(absolute), from_cells(relative) * size)
    rare = np.minimum(rare, _near_the_ends(run, tau, rare, density))
    errors = diagonal(np.hypot(centres.error, np.minimum(absolute, relative * _size(centres))))
    values = -diagonal(centres.mean).real
    at_ends = np.abs([1 - density.mean, density.mean]) + density.error
    lack += from_cells(allowances.unresolved(described.centres, values, errors, at_ends))
    if described.is_gapped:
        lack += _unmet_in_gap(run, tau, green, density)
    if described.is_unboosted:
        unseen = allowances.unseen_orders(run.sums, described.layout.group_of)
        lack += diagonal(size) * from_cells(unseen.T)
    elif described.known:  # orders that were not met may add as much as the known ones add to NCA
        unmet = allowances.unmet_orders(run.sums, described.layout.group_of)
        unmet = np.repeat(unmet, described.layout.cells // unmet.shape[1], axis=1)
        beyond_nca = diagonal(described.known(tau)[:, G] - described.nca(tau))
        lack += np.abs(beyond_nca) * from_cells(unmet.T)
    return green._allowing(
        quadrature=described.relative_error * size + SMALLEST_GREEN * pattern,
        truncation=omitted,
        rare_events=np.maximum(rare, allowances.few_events(green.error, _size(green))),
        # −G is a positive matrix, and so is the part of it that is lacking.
        unsampled=(pair_scale(lack) + run.is_unusable * (1 + size)) * pattern,
    )


def _near_the_ends(run: Evaluation, tau: Array, rare: Array, density: Estimate) -> Array:
    """Return the most that rare events can add where G_aa(0⁺) and G_aa(β⁻) are tied to n_a.

    There it is the allowance of n_a, and from there on it grows no faster than G can change.
    """
    described = run.described
    beta, own = described.problem.beta, density.systematic
    at_beta = run.estimate(diagonal(run.fit.in_tau(np.array([beta]))[0][:, 0]).real)
    apart, noise = (
        np.linalg.norm(x, axis=0)
        for x in (at_beta.deviations + density.deviations, density.deviations)
    )
    reach = np.minimum(tau, beta - tau)[:, None, None] * described.energy_range
    return np.where(np.diag(apart < _TIED * noise), np.diag(own) + reach * rare, np.inf)


def _unmet_in_gap(run: Evaluation, tau: Array, green: Estimate, density: Estimate) -> Array:
    """Return what G_aa may lack while the tempering has drawn few kinds of diagrams."""
    described, ends = run.described, np.array([0, run.described.problem.beta])
    at_ends = np.abs(diagonal(run.fit.in_tau(ends)[0][0]))
    lack = density.systematic_parts["unsampled"]
    peaks = np.exp(-_PEAK_ENERGY * described.energy_range * np.abs(tau[:, None] - ends))
    found = peaks @ allowances.unmet_at_ends(lack, at_ends, run.round_trips)
    if described.known:
        sampled = diagonal(green.mean - run.measured.known_share[0] * described.known(tau)[:, G])
        found += allowances.unmet_diagrams(diagonal(green.error), sampled, run.round_trips)
    size, is_bare = np.abs(diagonal(green.mean)), described.known is None
    found += allowances.of_rare_sectors(size, run.round_trips, is_bare=is_bare)
    return np.asarray(found)


def _nearby(described: Description, values: Array) -> Array:
    """Return the largest of the values (cells, ...) near each cell."""
    tau, reach = described.centres, _NEARBY * described.problem.beta
    cells = np.arange(len(tau))
    first = np.minimum(np.searchsorted(tau, tau - reach), (cells - _NEARBY * len(tau)).clip(0))
    end = np.maximum(np.searchsorted(tau, tau + reach), cells + _NEARBY * len(tau) + 1)
    return np.array([values[int(i) : int(j)].max(axis=0) for i, j in zip(first, end, strict=True)])


def _size(green: Estimate) -> Array:
    """Return √(G_aa G_bb), and no less than its noise."""
    return pair_scale(diagonal(np.abs(green.mean) + green.error + SMALLEST_GREEN))


def _far_below_nca(run: Evaluation) -> str:
    """Compare G with NCA's, where it rests on too few events to overrule that."""
    described, tau = run.described, run.described.centres
    green, error = diagonal(np.abs(run.green_at_centres.mean)), diagonal(run.green_at_centres.error)
    if described.known is None:  # a fit can hide a stretch of cells in which nothing was measured
        cells = np.abs(np.einsum("aac->ac", run.measured.cells[0, G]))
        is_empty = graded.smoothed(cells, len(tau) // 8).T == 0
        green, error = np.where(is_empty, 0, green), np.where(is_empty, SMALLEST_GREEN, error)
    nca = np.abs(diagonal(described.nca(tau))) * described.sampled_cells.T
    low = (allowances.FAR_BELOW_NCA * (green + error) < nca) & (green < 2 * error)
    if not low.any():
        return ""
    worst = np.unravel_index(np.argmax(low * nca / (green + error + SMALLEST_GREEN)), low.shape)
    return (
        f"|G(τ)| of the flavors {np.flatnonzero(low.any(axis=0)).tolist()} lies far below NCA's, "
        f"by most at τ = {tau[worst[0]]:.3g}: {green[worst]:.1g} against {nca[worst]:.1g}. The "
        "worm may have missed the configurations that matter there."
    )


def _violation(relation: str, sigmas: Array) -> str:
    """Name the components of G that miss an exact relation, by `sigmas` (flavors, flavors)."""
    failed = np.argwhere(np.triu(np.maximum(sigmas, sigmas.T)) > _VIOLATED).tolist()
    if not failed:
        return ""
    names = ", ".join(f"G[{a}, {b}]" for a, b in failed[:6]) + ", …" * (len(failed) > 6)
    return (
        f"{relation} fails for {names}, by up to {sigmas.max():.0f} standard deviations. So their "
        "error bars, and those of Σ, are too small."
    )
