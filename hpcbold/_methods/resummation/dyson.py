"""The Dyson equation P′ = −H_loc P + Σ ∗ P, with P(0) = 1, solved forward in time.

Σ(τ) needs P only up to τ, so each panel is made self-consistent before the next begins. The
equation is collocated at the panel's nodes, which is stable however high a local level lies.
"""

from typing import NamedTuple

import numpy as np

from hpcbold._methods.resummation.convolution import GrowingConvolution, overlaps
from hpcbold._methods.resummation.crossing import Crossing
from hpcbold._methods.resummation.layout import Layout
from hpcbold._methods.resummation.line import Line
from hpcbold._methods.resummation.scales import Scales
from hpcbold._methods.resummation.vertex import Channels
from hpcbold._model.problem import Problem
from hpcbold._numerics.panels import SMALLEST_SCALE, Panels, differentiation_matrix, panel_nodes
from hpcbold._types import Array

_MAX_ITERATIONS = 40


class Accuracy(NamedTuple):
    """The nodes of a panel, and the relative size allowed to its last Chebyshev coefficients."""

    nodes: int
    tolerance: float


class Solution(NamedTuple):
    """P(τ) = exp(g(τ)) · panels(τ), where g is linear on each panel and keeps `panels` in range."""

    panels: Panels
    gauge: Array  # g at the edges


def solve_dyson(
    problem: Problem,
    layout: Layout,
    channels: list[Channels],
    accuracy: Accuracy,
    growth: float | None = None,
) -> Solution:
    """Return P of NCA if there are no channels, and of OCA if they are those of the bath.

    The gauge is g = growth · τ if that is given, and otherwise follows the trace of P.
    """
    beta, (count, tolerance) = problem.beta, accuracy
    stepper = _Stepper(problem, layout, channels, count)
    slope = -stepper.scales.lowest_level if growth is None else growth
    shortest = stepper.scales.shortest
    edges, gauge, values = [0.0], [0.0], []
    start = (layout.rows == layout.columns).astype(layout.space.dtype)
    width = count / 2 * shortest
    while edges[-1] < beta:
        end = _panel_end(edges[-1], width, beta, problem.hybridization.bandwidth)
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
                trace = np.abs(trial[layout.diagonal]).sum(axis=0)
                slope += np.log(trace[-1] / trace[-3]) / np.ptp(stepper.tau[-3:])
        change = 0.9 * (tolerance / max(error, 1e-6 * tolerance)) ** (1 / (count - 2))
        width = max(width * max(0.5, change), shortest / 4)
    return Solution(Panels(np.array(edges), np.stack(values)), np.array(gauge))


def _panel_end(start: float, width: float, beta: float, bandwidth: float) -> float:
    """Keep a panel no longer than its past, and grade toward β, where Δ rises again."""
    left = beta - start
    width = min(width, start or beta)
    if left * bandwidth > 12:
        width = min(width, 0.7 * left)
    return beta if width >= left else start + min(width, 0.7 * left)


class _Stepper:
    """Solves for P on the panel that follows those it has closed."""

    def __init__(
        self, problem: Problem, layout: Layout, channels: list[Channels], count: int
    ) -> None:
        self._bath, self._layout, self._count = problem.hybridization, layout, count
        self.scales = Scales(problem, layout)
        self._crossings = [Crossing(each, problem.beta) for each in channels]
        self._memories = [GrowingConvolution() for _ in layout.shapes]

    def solve(
        self, edges: Array, gauge: Array, start: Array, tolerance: float
    ) -> tuple[Array, float]:
        """Return P (packed size, nodes) on the last panel, and its relative error."""
        layout, count = self._layout, self._count
        width = edges[-1] - edges[-2]
        self.tau = panel_nodes(edges[-2], edges[-1], count)
        # Only the gauge's curvature matters, and its linear part would add rounding noise.
        curvature = gauge - edges * (gauge[-1] / edges[-1])
        parts = overlaps(edges, count, self.tau, lambda t: np.interp(t, edges, curvature))
        line = Line(self._bath, self.tau)
        for crossing in self._crossings:
            crossing.open(parts, self.tau, line)
        for memory in self._memories:
            memory.open(parts)
        slope = (gauge[-1] - gauge[-2]) / width
        hamiltonian = layout.space.hamiltonian + slope * (layout.rows == layout.columns)
        derivative = differentiation_matrix(count) / width

        values = np.repeat(start[:, None], count, axis=1)
        inverses: list[Array] = []
        for _ in range(_MAX_ITERATIONS):
            sigma = line.around(layout, values)
            for crossing in self._crossings:
                crossing.add_to(sigma, values)
            residual = -layout.times(hamiltonian, values, from_left=True) - values @ derivative.T
            step = np.zeros_like(values)
            for number, (entries, _, _) in enumerate(layout.shapes):
                memory = self._memories[number]
                defect = (residual[entries] + memory(sigma[entries], values[entries]))[..., 1:]
                if number == len(inverses):
                    inverses.append(_inverse(hamiltonian[entries], derivative, memory.kernel))
                blocks, dim, _ = entries.shape
                solved = inverses[number] @ defect.swapaxes(2, 3).reshape(blocks, -1, dim)
                step[entries, 1:] = solved.reshape(blocks, dim, -1, dim).swapaxes(2, 3)
            values = values + step
            scale = self.scales.of(values, self.tau)
            floor = 1e-4 * scale.max(axis=1, keepdims=True) + SMALLEST_SCALE
            change = float(np.max(np.abs(step) / (scale + floor)))
            if change <= tolerance:
                return values, self.scales.truncation(values, sigma, self.tau)
        return values, change

    def close(self) -> None:
        """Accept the panel that was solved last."""
        for crossing in self._crossings:
            crossing.close()
        for memory in self._memories:
            memory.close()


def _inverse(hamiltonian: Array, derivative: Array, kernel: Array) -> Array:
    """Invert d/dτ + H − Σ∗ for a stack of blocks, on (state, node) without the known first node."""
    blocks, dim, _ = hamiltonian.shape
    count = len(derivative)
    matrix = (
        -kernel.reshape(blocks, dim, dim, count, count)[..., 1:, 1:].transpose(0, 1, 4, 2, 3).copy()
    )
    states, nodes = np.arange(dim), np.arange(count - 1)
    matrix[:, states, :, states] += derivative[1:, 1:]
    matrix[:, :, nodes, :, nodes] += hamiltonian
    return np.linalg.inv(matrix.reshape(blocks, dim * (count - 1), -1))
