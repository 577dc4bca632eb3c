"""The diagrams of order 0 to 2 of G_ab(τ) and of F_ab(τ) = −⟨q_a(τ) c†_b(0)⟩, q = [c, H_int].

The worm is the first line of `skeletons`. What comes before its c is one of their beginnings, and
what comes after it the adjoint of one. With (A | B) = Σ_labels Π f Tr[A†(β − τ) c_a B(τ) c†_b]:

    order 0:   −(P | P)
    order 1:   (12 | 12)
    order 2:   (12 | 1232) + (1232 | 12) − (123 | 123) + (123 | 123 with its lines exchanged)

F has q_a in the place of c_a.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcbold._methods.resummation.convolution import overlaps
from hpcbold._methods.resummation.gaps import Gaps
from hpcbold._methods.resummation.kets import Kets
from hpcbold._methods.resummation.lines import Lines
from hpcbold._methods.resummation.propagator import Propagator
from hpcbold._methods.resummation.reduction import Trial, alike
from hpcbold._methods.resummation.skeletons import Skeletons, non_crossing
from hpcbold._model.fock import ANNIHILATE
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._model.sectors import Sectors
from hpcbold._numerics.panels import Panels, bisect_until_resolved, lagrange_basis, truncation
from hpcbold._numerics.share import ALONE, Share
from hpcbold._types import Array

#: The relative size allowed to a panel's last Chebyshev coefficients.
_TOLERANCE = 1e-8

#: Takes times to G and F: (times, 2, flavors, flavors).
_Sampler = Callable[[Array], Array]


class Correlators(NamedTuple):
    """G and F, as values of shape (2, flavors, flavors).

    `error` estimates the largest error relative to √(G_aa G_bb) of the orders up to this one.
    """

    panels: Panels
    error: float

    @property
    def green(self) -> Panels:
        return Panels(self.panels.edges, self.panels.values[:, :, 0])


def correlators(
    problem: Problem, space: LocalSpace, propagator: Propagator, order: int, share: Share = ALONE
) -> Correlators:
    """Return the sum of the diagrams with exactly `order` lines, and P in their gaps."""
    if order not in (0, 1, 2):
        raise ValueError(f"only the orders 0, 1 and 2 are integrated, not {order}")
    grid, kets = propagator.panels, Kets.diagonal(space)
    values, zeroth = grid.values, _Traces(kets, kets, kets.labels, -np.ones(kets.size))
    samplers = [_sampler(grid, lambda late, early: zeroth(values[late].T, values[early].T), share)]
    if order and problem.hybridization.pattern.any():
        lines = Lines.of(problem.hybridization, space)
        grid = _resolve_lines(lines, propagator) if propagator.is_bare else propagator.reduced
        samplers.append(_with_lines(lines, propagator.scales.sectors, grid, order, share))
    elif order:
        samplers.append(lambda tau: 0 * samplers[0](tau))
    panels, error = _tabulate(samplers, space, grid, propagator.tolerance(_TOLERANCE))
    return Correlators(panels, error + 2 * (order + 1) * propagator.error)


class _Traces:
    """Σ weight × Tr[A† c_a B c†_b], and the same with q_a, for all pairs of times of A and B."""

    def __init__(self, late: Kets, early: Kets, labels: Array, weights: Array) -> None:
        """Each entry of B has a weight, and names the label of A that it meets."""
        self._late, self._early, space = late, early, early.space
        self._components = []
        for a, b in np.argwhere(space.group_of[:, None] == space.group_of).tolist():
            kept, rows, columns, signs = early.sandwich(ANNIHILATE, a, b)
            found, after = late.find(labels[kept], rows, columns)
            factors = (signs * weights[kept])[found, None]
            self._components.append((a, b, kept[found], after, factors))

    def __call__(self, late: Array, early: Array) -> Array:
        """Return (time of A, time of B, G or F, flavors, flavors)."""
        space = self._early.space
        shape = late.shape[1], early.shape[1], 2, space.n_flavors, space.n_flavors
        found = np.zeros(shape, np.result_type(late, early))
        late_q = self._late.times(space.interaction, late).conj()
        early_q, late = self._early.times(space.interaction, early), late.conj()
        for a, b, before, after, factors in self._components:
            left, right = late[after] * factors, early[before]
            found[:, :, 0, a, b] = left.T @ right
            found[:, :, 1, a, b] = left.T @ early_q[before] - late_q[after].T @ (right * factors)
        return found


def _sampler(grid: Panels, of_panels: Callable[[int, int], Array], share: Share) -> _Sampler:
    """Within one panel of β − τ and one of τ, a trace is a bilinear form in their polynomials."""
    edges, count = grid.edges, grid.values.shape[1]
    forms: dict[int, Array] = {}

    def sample(tau: Array) -> Array:
        times = np.stack([grid.beta - tau, tau])
        panels = np.searchsorted(edges[1:-1], times)
        late, early = lagrange_basis((times - edges[panels]) / np.diff(edges)[panels], count)
        pairs, pair_of = np.unique(panels[0] * len(edges) + panels[1], return_inverse=True)
        new = [pair for pair in pairs.tolist() if pair not in forms]
        for first in range(0, len(new), share.size):  # each process computes one of these
            batch = new[first : first + share.size]
            own = of_panels(*divmod(batch[share.rank % len(batch)], len(edges)))
            found = share.total(np.multiply.outer(np.arange(len(batch)) == share.rank, own))
            forms.update(zip(batch, found, strict=True))
        parts = []
        for number, pair in enumerate(pairs.tolist()):
            times = pair_of == number
            half = np.tensordot(late[times], forms[pair], 1)
            parts.append(np.einsum("tk,tk...->t...", early[times], half))
        return np.concatenate(parts)[np.argsort(np.argsort(pair_of, kind="stable"))]

    return sample


def _with_lines(lines: Lines, sectors: Sectors, grid: Panels, order: int, share: Share) -> _Sampler:
    space, flavors = sectors.space, sectors.space.n_flavors
    counts, average = np.ones(len(lines)), np.eye(flavors**2)
    if order == 1:
        counts, average = _equivalent(lines, sectors)
    # Processes share order 1 by its line. Order 2 exchanges its lines, and is shared by the times.
    by_lines, by_times = (share, ALONE) if order == 1 else (ALONE, share)
    seconds = by_lines.of(np.flatnonzero(counts))
    if not len(seconds):
        return lambda tau: share.total(np.zeros((len(tau), 2, flavors, flavors), space.dtype))
    skeletons = Skeletons(space, lines, seconds)
    terms = _terms(skeletons, order, lines.weights * counts)
    stages = stages_on_panels(skeletons, sectors, grid)

    def of_panels(late: int, early: int) -> Array:
        found = sum(traces(stages[late][i], stages[early][j]) for i, j, traces in terms)
        return np.asarray(np.reshape(found, (-1, flavors**2)) @ average).reshape(np.shape(found))

    sample = _sampler(grid, of_panels, by_times)
    return lambda tau: by_lines.total(sample(tau))


def stages_on_panels(skeletons: Skeletons, sectors: Sectors, grid: Panels) -> list[list[Array]]:
    """Return the values (entries, nodes) of every stage on each panel of the reduced P."""
    gaps, lines, stages = Gaps(skeletons, sectors), skeletons.lines, []
    for panel, tau in enumerate(grid.nodes):
        gaps.open(overlaps(grid.edges[: panel + 2], len(tau), tau), tau)
        gaps.propagator = grid.values[panel].T
        table = lines.factors(tau, np.ones(len(lines)))
        stages.append(skeletons.values(table, sectors.expanded(gaps.propagator), gaps))
        gaps.close()
    return stages


class Meeting(NamedTuple):
    """One term (A | B) of G."""

    late: int  # the stage A
    early: int  # the stage B
    labels: Array  # [entry of B]: the label of A that it meets
    weights: Array  # [entry of B]
    crossing: int  # the lines that cross the worm


def meetings(skeletons: Skeletons, stages: list[int], order: int, weights: Array) -> list[Meeting]:
    """Return the terms of an order, given the `stages` of `add_beginnings`."""
    labels, count = [skeletons.stages[stage].kets.labels for stage in stages], len(weights)
    if order == 1:
        return [Meeting(stages[0], stages[0], labels[0], weights[labels[0]], 1)]
    (one, two, crossed), (older, newer) = stages, np.divmod(labels[1], count)
    both = weights[older] * weights[newer]
    return [
        Meeting(one, crossed, labels[2], weights[labels[2]], 1),
        Meeting(crossed, one, labels[0], weights[labels[0]], 1),
        Meeting(two, two, labels[1], -both, 2),
        Meeting(two, two, newer * count + older, both, 2),
    ]


def _terms(skeletons: Skeletons, order: int, weights: Array) -> list[tuple[int, int, _Traces]]:
    """Add the stages that an order needs, and return its terms: late stage, early stage, trace."""
    found = meetings(skeletons, skeletons.add_beginnings(order), order, weights)
    kets = [stage.kets for stage in skeletons.stages]
    return [
        (late, early, _Traces(kets[late], kets[early], labels, factors))
        for late, early, labels, factors, _ in found
    ]


def _equivalent(lines: Lines, sectors: Sectors) -> tuple[Array, Array]:
    """Return `Trial.counts` for order 1, and the average over the equal components of G."""
    trial = Trial(sectors.space, lines)
    table, skeletons = trial.factors(apart=True), trial.skeletons
    ((_, stage, traces),) = _terms(skeletons, 1, trial.weights)
    gap, sides = trial.gap(lambda: trial.member(sectors)), []
    for _ in range(2):
        first = np.repeat(trial.member(sectors)[:, None], table.shape[1], axis=1)
        sides.append(skeletons.values(table, first, gap)[stage])
    results = np.einsum("ll...->l...", traces(*sides)).reshape(table.shape[1], 2, -1)
    results /= np.abs(results).max(axis=(0, 2), keepdims=True) + 1e-300
    # Class 0 holds the components that vanish by symmetry.
    classes = alike(np.vstack([np.zeros(2), results.sum(axis=0).T]))[1:]
    average = (classes[:, None] == classes) * (classes > 0) / np.bincount(classes)[classes]
    return trial.counts((results @ average).reshape(len(results), -1).T), average


def _tabulate(
    samplers: list[_Sampler], space: LocalSpace, grid: Panels, tolerance: float
) -> tuple[Panels, float]:
    """Tabulate the last sampler, and return its largest truncation too."""
    count, beta = grid.values.shape[1], grid.beta
    strength, errors = np.abs(space.interaction).max(), []

    def is_resolved(tau: Array, values: Array) -> bool:
        roots = np.sqrt(np.abs(np.einsum("toaa->toa", values[:, :, 0])).sum(axis=1))
        scale = roots[:, None, :, None] * roots[:, None, None, :]
        error = truncation(values[:, -1], scale * np.array([1.0, strength])[:, None, None])
        # Well below the panels of P, halving would only chase the rounding noise in it.
        inside = np.searchsorted(grid.edges[1:-1], [tau[1:-1], beta - tau[1:-1]])
        if error > tolerance and tau[-1] - tau[0] > np.diff(grid.edges)[inside].min() / 4:
            return False
        errors.append(error)
        return True

    def sample(tau: Array) -> Array:
        return np.stack([each(tau) for each in samplers], axis=1)

    found = bisect_until_resolved(sample, is_resolved, np.linspace(0, beta, 3), count)
    return Panels(found.edges, found.values[:, :, -1]), max(errors)


def _resolve_lines(lines: Lines, propagator: Propagator) -> Panels:
    """Return a bare P, reduced, on panels that also resolve its product with a line."""
    scales, panels = propagator.scales, propagator.reduced
    sectors, one_line = scales.sectors, non_crossing(scales.sectors.space, lines)

    def is_resolved(tau: Array, values: Array) -> bool:
        if np.ptp(tau) * lines.bath.bandwidth < 1:
            return True
        sigma = one_line(lines.factors(tau, lines.weights), sectors.expanded(values.T))
        return scales.truncation(values.T, sectors.reduced(sigma), tau) < _TOLERANCE

    count = panels.values.shape[1]
    return bisect_until_resolved(panels.interpolate, is_resolved, panels.edges, count)
