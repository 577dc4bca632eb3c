"""The diagrams of order 0 and 1 of G_ab(τ) and of F_ab(τ) = −⟨q_a(τ) c†_b(0)⟩, q = [c, H_int].

    order 0:   G_ab(τ) = −Tr[ P(β − τ) c_a P(τ) c†_b ]
    order 1:   G_ab(τ) = Σ_channels f Tr[ U†(β − τ) c_a U(τ) c†_b + U(β − τ) c_a U†(τ) c†_b ]

U is defined in `vertex`, and f in `exponentials`. F has q_a in the place of c_a.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcbold._methods.resummation.convolution import Overlap, convolve, overlaps
from hpcbold._methods.resummation.layout import Layout
from hpcbold._methods.resummation.line import Line
from hpcbold._methods.resummation.propagator import Propagator
from hpcbold._methods.resummation.scales import Scales
from hpcbold._methods.resummation.vertex import bath_channels
from hpcbold._model.fock import ANNIHILATE
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._numerics.panels import Panels, bisect_until_resolved, truncation
from hpcbold._types import Array

#: The relative size allowed to a panel's last Chebyshev coefficients.
_TOLERANCE = 1e-8

#: How many panels are sampled at once, which bounds the memory.
_BATCH = 6

#: Takes times (panels, times) to G and F (panels, times, 2, F, F). A row of times is τ, then β − τ.
_Sampler = Callable[[Array], Array]


class Correlators(NamedTuple):
    """G and F, as values of shape (2, flavors, flavors).

    `error` estimates the largest error relative to √(G_aa G_bb) of the orders up to this one.
    """

    panels: Panels
    error: float


def correlators(
    problem: Problem, space: LocalSpace, propagator: Propagator, order: int
) -> Correlators:
    """Return the sum of the diagrams with exactly `order` lines, 0 or 1, and P in their gaps."""
    if order not in (0, 1):
        raise ValueError(f"only the orders 0 and 1 are integrated, not {order}")
    layout, grid = Layout(space), propagator.panels
    samplers = [_zeroth_order(layout, grid)]
    half, error = _tabulate(samplers, space, grid, np.array([0.0, grid.beta / 2]))
    if order == 1:
        grid = _resolve_lines(problem, layout, grid)
        samplers.append(_first_order(problem, space, grid))
        half, error = _tabulate(samplers, space, grid, half.edges)
    edges = np.concatenate([half.edges, grid.beta - half.edges[-2::-1]])
    values = np.concatenate([half.values[:, :, -1, 0], half.values[::-1, ::-1, -1, 1]])
    return Correlators(Panels(edges, values), error + 2 * (order + 1) * propagator.error)


def _tabulate(
    samplers: list[_Sampler], space: LocalSpace, grid: Panels, edges: Array
) -> tuple[Panels, float]:
    """Tabulate on [0, β/2], and return the largest truncation of the last sampler too.

    The values have the shape (samplers, 2, 2, F, F): at τ and at β − τ, G and F.
    """
    count, beta = grid.values.shape[1], grid.beta
    strength = np.abs(space.interaction).max()
    errors = []

    def sample(tau: Array) -> Array:
        panels = tau.reshape(-1, count)
        batches = np.array_split(np.hstack([panels, beta - panels]), 1 + len(panels) // _BATCH)
        values = np.concatenate([np.stack([each(b) for each in samplers], axis=2) for b in batches])
        sides = np.stack(np.split(values, 2, axis=1), axis=3)
        return sides.reshape(len(tau), *sides.shape[2:])

    def is_resolved(tau: Array, values: Array) -> bool:
        roots = np.sqrt(np.abs(np.einsum("tosaa->tosa", values[:, :, :, 0])).sum(axis=1))
        scale = roots[:, :, None, :, None] * roots[:, :, None, None, :]
        scale = scale * np.array([1.0, strength])[:, None, None]
        error = truncation(values[:, -1], scale)
        # Well below the panels of P, halving would only chase the rounding noise in it.
        inside = np.searchsorted(grid.edges[1:-1], [tau[1:-1], beta - tau[1:-1]])
        if error > _TOLERANCE and tau[-1] - tau[0] > np.diff(grid.edges)[inside].min() / 4:
            return False
        errors.append(error)
        return True

    return bisect_until_resolved(sample, is_resolved, edges, count), max(errors)


def _zeroth_order(layout: Layout, propagator: Panels) -> _Sampler:
    def sample(tau: Array) -> Array:
        values = [np.ascontiguousarray(propagator.interpolate(times).T) for times in tau]
        return -np.stack([_traces(layout, each[:, None], np.ones(1), [True]) for each in values])

    return sample


def _first_order(problem: Problem, space: LocalSpace, propagator: Panels) -> _Sampler:
    edges, count, flavors = propagator.edges, propagator.values.shape[1], space.n_flavors
    values = np.ascontiguousarray(propagator.values.reshape(-1, space.packed_size).T)
    bath = bath_channels(problem.hybridization, space)

    def in_runs(times: Array) -> list[list[Overlap]]:
        # Times far apart meet different panels of P, and share no work.
        spanned = np.ptp(np.searchsorted(edges, times).reshape(2, -1), axis=1).max()
        runs = np.array_split(times, 2 * min(1 + spanned // 4, count))
        return [overlaps(edges, count, run) for run in runs]

    def sample(tau: Array) -> Array:
        runs = [in_runs(times) for times in tau]
        total = np.zeros((*tau.shape, 3, flavors, flavors), dtype=space.dtype)
        for channels in bath:
            sources = [values[blocks.source] for blocks in channels.layout.shapes]
            pairs = list(
                zip(channels.damped(values, propagator.nodes.ravel()), sources, strict=True)
            )
            for panel, parts in enumerate(runs):
                stacks = [
                    np.concatenate([convolve(p, *xy) for p in parts], axis=-1) for xy in pairs
                ]
                vertex = channels.packed(stacks)
                total[panel] += _traces(channels.layout, vertex, channels.weights, [True, False])
        # The second term of order 1 is the adjoint of the first, with q on the other side.
        return np.asarray(total[:, :, [0, 1]] + total[:, :, [0, 2]].conj().swapaxes(-1, -2))

    return sample


def _traces(layout: Layout, values: Array, weights: Array, q_from_left: list[bool]) -> Array:
    """Return Σ weights · Tr[A†(β − τ) c_a A(τ) c†_b], and the same with each placing of q.

    `values` is A, with shape (layout.size, channels, times); its second half of times is β minus
    the first. q from the left replaces c_a by q_a, and otherwise c†_b by q†_b.
    """
    space, times = layout.space, values.shape[-1]
    early = [values, *(layout.times(space.interaction, values, from_left=x) for x in q_from_left)]
    late = [np.roll(each, times // 2, axis=-1).conj() * weights[:, None] for each in early]
    result = np.zeros((times, len(early), space.n_flavors, space.n_flavors), dtype=values.dtype)
    for a, b in np.argwhere(space.group_of[:, None] == space.group_of).tolist():
        before, after, signs = layout.sandwich(ANNIHILATE, a, b)
        right, left = early[0][before], late[0][after]
        result[:, 0, a, b] = signs @ np.einsum("ect,ect->et", left, right)
        for number in range(1, len(early)):
            commutator = np.einsum("ect,ect->et", left, early[number][before])
            commutator -= np.einsum("ect,ect->et", late[number][after], right)
            result[:, number, a, b] = signs @ commutator
    return result


def _resolve_lines(problem: Problem, layout: Layout, propagator: Panels) -> Panels:
    """Return P on panels that also resolve its product with a line, which a bare P's do not."""
    bath, scales = problem.hybridization, Scales(problem, layout)

    def is_resolved(tau: Array, values: Array) -> bool:
        if np.ptp(tau) * bath.bandwidth < 1:
            return True
        sigma = Line(bath, tau).around(layout, values.T)
        return scales.truncation(values.T, sigma, tau) < _TOLERANCE

    count = propagator.values.shape[1]
    return bisect_until_resolved(propagator.interpolate, is_resolved, propagator.edges, count)
