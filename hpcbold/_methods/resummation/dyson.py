"""The Dyson equation P′ = −H_loc P + Σ ∗ P, with P(0) = 1, solved forward in time.

Σ(τ) needs P only up to τ, so each panel is made self-consistent before the next begins. The
equation is collocated at the panel's nodes, which is stable however high a local level lies.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcbold._methods.resummation.convolution import GrowingConvolution, overlaps
from hpcbold._methods.resummation.gaps import Gaps
from hpcbold._methods.resummation.kets import Vertex
from hpcbold._methods.resummation.lines import Lines
from hpcbold._methods.resummation.scales import Scales
from hpcbold._methods.resummation.skeletons import Skeletons
from hpcbold._numerics.panels import SMALLEST_SCALE, Panels, differentiation_matrix, panel_nodes
from hpcbold._numerics.share import Share
from hpcbold._types import Array

_MAX_ITERATIONS = 40
#: The gauge keeps P near 1. A step this large means that the panel is too wide to converge.
_DIVERGED = 1e30
#: A sector of n states costs in proportion to n² (this + n).
_LINEAR_COST = 30
#: From this size on, a sector's equation is solved by LU factors, at a third of an inverse's cost.
_WORTH_FACTORS = 10
#: The panels at 0 and β are first tried so many times longer than the shortest time in P.
_END_PANEL = 24
#: A panel gets this part of the width that is expected to just suffice, which changes from one to
#: the next by a factor between the others.
_CAUTION, _TRENDS = 0.88, (0.6, 1.5)
#: The crossing diagrams are dear, and are renewed only once a change has fallen by this factor.
_SETTLED = 0.03
#: A guess is scaled to each sector's start, unless that takes more than this factor.
_FARTHEST_GUESS = 1e3


class Accuracy(NamedTuple):
    """The nodes of a panel, and the relative size allowed to its last Chebyshev coefficients."""

    nodes: int
    tolerance: float


class Diagrams(NamedTuple):
    """Those of Σ, and this process's part of them."""

    lines: Lines
    non_crossing: Vertex
    order: int
    counts: Array  # for how many second lines each stands
    skeletons: Skeletons | None  # None if none falls to this process
    share: Share


class Solution(NamedTuple):
    """P(τ) = exp(g(τ)) · panels(τ), where g is linear on each panel and keeps `panels` in range."""

    panels: Panels  # reduced
    gauge: Array  # g at the edges


#: Takes times and a slope s to a guess of the reduced P × exp(−sτ), but for a constant factor.
Guess = Callable[[Array, float], Array]


def solve_dyson(
    diagrams: Diagrams,
    scales: Scales,
    accuracy: Accuracy,
    guess: Guess | None = None,
    growth: float | None = None,
) -> Solution:
    """The gauge is g = growth · τ if that is given, and otherwise follows the trace of P."""
    bath, sectors, (count, tolerance) = diagrams.lines.bath, scales.sectors, accuracy
    stepper = _Stepper(diagrams, scales, count, guess)
    slope = -scales.lowest_level if growth is None else growth
    shortest, edges, gauge, values = scales.shortest, [0.0], [0.0], []
    start = (sectors.ends[0] == sectors.ends[1]).astype(sectors.space.dtype)
    width, ideal = _END_PANEL * shortest, 0.0
    while edges[-1] < bath.beta:
        end = _panel_end(edges[-1], width, bath.beta, bath.bandwidth)
        width = end - edges[-1]
        level = gauge[-1] + slope * width
        trial, error = stepper.solve(
            np.array([*edges, end]), np.array([*gauge, level]), start, tolerance
        )
        if width < shortest / 2:
            # A panel this short resolves anything. What is left is noise, which refining reveals.
            tolerance = max(tolerance, 100 * error)
        if error <= tolerance or width < shortest / 2:
            stepper.close()
            edges.append(end)
            gauge.append(level)
            values.append(trial.T)
            start = trial[:, -1]
            if growth is None:
                trace = sectors.trace(np.abs(trial))
                slope += np.log(trace[-1] / trace[-3]) / np.ptp(stepper.tau[-3:])
        # The width that would have been right, and after a good panel its trend from the last.
        change = (tolerance / max(error, 1e-6 * tolerance)) ** (1 / (count - 2))
        trend = 1.0
        if edges[-1] == end:
            trend, ideal = np.clip(width * change / ideal, *_TRENDS) if ideal else 1, width * change
        width = max(width * max(0.5, _CAUTION * change * trend), shortest / 4)
    return Solution(Panels(np.array(edges), np.stack(values)), np.array(gauge))


def _panel_end(start: float, width: float, beta: float, bandwidth: float) -> float:
    """Keep a panel no longer than its past, and grade toward β, where Δ rises again."""
    left = beta - start
    width = min(width, start or beta)
    if left * bandwidth > _END_PANEL:
        width = min(width, 0.7 * left)
    return beta if width >= left else start + min(width, 0.7 * left)


class _Stepper:
    """Solves for P on the panel that follows those it has closed.

    Processes share the crossing diagrams by their second line, NCA's by its flavors, and the
    equation by the sectors.
    """

    def __init__(self, diagrams: Diagrams, scales: Scales, count: int, guess: Guess | None) -> None:
        self._diagrams, self._scales, self._count, self._guess = diagrams, scales, count, guess
        self._sectors, self._share = scales.sectors, diagrams.share
        self._gaps = Gaps(diagrams.skeletons, self._sectors) if diagrams.skeletons else None
        own = self._share.by_cost(self._sectors.dims**2 * (_LINEAR_COST + self._sectors.dims))
        stacks = (each[own[self._sectors.owners[each[:, 0, 0]]]] for each in self._sectors.shapes)
        self._memories = [(each, GrowingConvolution()) for each in stacks if len(each)]

    def solve(
        self, edges: Array, gauge: Array, start: Array, tolerance: float
    ) -> tuple[Array, float]:
        """Return P (reduced size, nodes) on the last panel, and its relative error."""
        self._open(edges, gauge)
        values, has_crossings = self._first_guess(start), self._diagrams.order > 1
        crossing, renewed = np.zeros_like(values), values
        if has_crossings and self._guess:
            crossing = self._crossing(values)
        for _ in range(_MAX_ITERATIONS * (1 + has_crossings)):
            sigma = self._non_crossing(values) + crossing
            step = self._newton_step(values, sigma)
            if not np.abs(step).max() < _DIVERGED:
                return values, 1.0
            values = values + step
            scale = self._scales.of(values, self.tau)
            scale += 1e-4 * scale.max(axis=1, keepdims=True) + SMALLEST_SCALE
            change = float(np.max(np.abs(step) / scale))
            since = float(np.max(np.abs(values - renewed) / scale)) * has_crossings
            if max(change, since) <= tolerance:
                return values, self._scales.truncation(values, sigma, self.tau)
            if change <= _SETTLED * since:
                crossing, renewed = self._crossing(values), values
        return values, max(change, since)

    def close(self) -> None:
        """Accept the panel that was solved last."""
        if self._gaps:
            self._gaps.close()
        for _, memory in self._memories:
            memory.close()

    def _open(self, edges: Array, gauge: Array) -> None:
        width, self.tau = edges[-1] - edges[-2], panel_nodes(edges[-2], edges[-1], self._count)
        # Only the gauge's curvature matters, and its linear part would add rounding noise.
        curvature = gauge - edges * (gauge[-1] / edges[-1])
        parts = overlaps(edges, self._count, self.tau, lambda t: np.interp(t, edges, curvature))
        if self._gaps:
            self._gaps.open(parts, self.tau)
        for _, memory in self._memories:
            memory.open(parts)
        self._table = self._diagrams.lines.factors(self.tau, self._diagrams.counts)
        self._slope = (gauge[-1] - gauge[-2]) / width
        self._derivative = differentiation_matrix(self._count) / width
        self._solvers: list[Callable[[Array], Array]] = []

    def _first_guess(self, start: Array) -> Array:
        sectors, values = self._sectors, np.repeat(start[:, None], self._count, axis=1)
        if self._guess:
            guess, owners = self._guess(self.tau, self._slope), sectors.owners[sectors.diagonal]
            own, other = (
                np.bincount(owners, abs(x[sectors.diagonal])) for x in (start, guess[:, 0])
            )
            common = own.sum() / other.sum()
            ratios = (own / (other + SMALLEST_SCALE)).clip(0, common * _FARTHEST_GUESS)
            values[:, 1:] = guess[:, 1:] * ratios[sectors.owners, None]
        return values

    def _non_crossing(self, values: Array) -> Array:
        packed = self._diagrams.non_crossing(self._table, self._sectors.expanded(values))
        return self._share.total(self._sectors.reduced(packed))

    def _crossing(self, values: Array) -> Array:
        sigma, skeletons = np.zeros_like(values), self._diagrams.skeletons
        if self._gaps and skeletons:
            self._gaps.propagator = values
            packed = skeletons.crossing(self._table, self._sectors.expanded(values), self._gaps)
            sigma = self._sectors.reduced(packed)
        return self._share.total(sigma)

    def _newton_step(self, values: Array, sigma: Array) -> Array:
        """Return the change of P that solves the equation for this Σ."""
        step, slopes = np.zeros_like(values), values @ self._derivative.T
        for number, (entries, memory) in enumerate(self._memories):
            sectors, dim, _ = entries.shape
            own, hamiltonian = values[entries], self._scales.hamiltonian[entries]
            hamiltonian = hamiltonian + self._slope * np.eye(dim)
            defect = memory(sigma[entries], own) - slopes[entries]
            defect -= (hamiltonian @ own.reshape(sectors, dim, -1)).reshape(own.shape)
            if number == len(self._solvers):
                self._solvers.append(_solver(hamiltonian, self._derivative, memory.kernel))
            solved = self._solvers[number](defect[..., 1:].swapaxes(2, 3).reshape(sectors, -1, dim))
            step[entries, 1:] = solved.reshape(sectors, dim, -1, dim).swapaxes(2, 3)
        return self._share.total(step)


def _solver(hamiltonian: Array, derivative: Array, kernel: Array) -> Callable[[Array], Array]:
    """Invert d/dτ + H − Σ∗ for a stack of sectors, on (state, node) without the first node."""
    sectors, dim, _ = hamiltonian.shape
    count = len(derivative)
    matrix = -kernel.reshape(sectors, dim, count, dim, count)[:, :, 1:, :, 1:]
    matrix = np.ascontiguousarray(matrix.transpose(0, 3, 4, 1, 2))
    states, nodes = np.arange(dim), np.arange(count - 1)
    matrix[:, states, :, states] += derivative[1:, 1:]
    matrix[:, :, nodes, :, nodes] += hamiltonian
    matrix = matrix.reshape(sectors, dim * (count - 1), -1)
    if dim < _WORTH_FACTORS:
        return partial(np.matmul, np.linalg.inv(matrix))
    from scipy.linalg import lu_factor, lu_solve

    factors = [lu_factor(each, check_finite=False) for each in matrix]
    return lambda sides: np.stack(
        [lu_solve(*x, check_finite=False) for x in zip(factors, sides, strict=True)]
    )
