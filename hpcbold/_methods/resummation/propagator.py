"""The propagator P(τ) of the local states: bare, or resummed by NCA or OCA."""

from typing import NamedTuple

import numpy as np

from hpcbold._errors import InputError
from hpcbold._methods.resummation.dyson import Accuracy, Solution, solve_dyson
from hpcbold._methods.resummation.layout import Layout
from hpcbold._methods.resummation.scales import Scales
from hpcbold._methods.resummation.vertex import bath_channels
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._numerics.panels import (
    SMALLEST_SCALE,
    Panels,
    bisect_until_resolved,
    panel_nodes,
    truncation,
)
from hpcbold._types import Array

#: P is solved at each of these in turn, until two agree.
LADDER = (Accuracy(16, 1e-7), Accuracy(20, 2e-9), Accuracy(24, 5e-11))
#: How well they must agree, for G to be good to 1e-7 in NCA and to 1e-6 in OCA.
_AGREEMENT = {"nca": 4e-8, "oca": 1.5e-7}


class Propagator(NamedTuple):
    """P, packed as in `LocalSpace`, of H_loc − shift, where the shift makes Tr P(β) = 1.

    `error` estimates the largest error of P_ij relative to √(P_ii P_jj). It is the difference
    from a coarser solution, and so errs on the large side.
    """

    panels: Panels
    shift: float
    error: float


def resum(problem: Problem, space: LocalSpace, approximation: str) -> Propagator:
    """Return the propagator of the approximation "bare", "nca" or "oca"."""
    if approximation not in ("bare", "nca", "oca"):
        raise ValueError(f"unknown approximation {approximation!r}")
    layout = Layout(space)
    scales = Scales(problem, layout)
    if approximation == "bare" or not problem.hybridization.pattern.any():
        return _bare(layout, scales, problem.beta)
    channels = bath_channels(problem.hybridization, space) if approximation == "oca" else []
    solution = solve_dyson(problem, layout, channels, LADDER[0])
    for accuracy in LADDER[1:]:
        coarse = solution
        solution = solve_dyson(problem, layout, channels, accuracy, _growth(layout, coarse))
        growth, edges = _growth(layout, solution), solution.panels.edges
        factor = np.exp(np.interp(solution.panels.nodes, edges, solution.gauge - growth * edges))
        panels = Panels(edges, solution.panels.values * factor[:, :, None])
        error = _difference(layout, scales, panels, coarse)
        if error < _AGREEMENT[approximation]:
            break
    return Propagator(panels, -growth, error)


def _growth(layout: Layout, solution: Solution) -> float:
    """Return log Tr P(β) / β."""
    trace = solution.panels.values[-1, -1, layout.diagonal].sum().real
    if not trace > 0:
        raise InputError(
            "the resummation gives a partition function that is not positive: check the sign of "
            'the bath, or set solver.expansion = "bold-nca" or "cthyb"'
        )
    return float(solution.gauge[-1] + np.log(trace)) / solution.panels.beta


def _difference(layout: Layout, scales: Scales, panels: Panels, coarse: Solution) -> float:
    """Return how far the coarse solution is from the fine one, where neither underflows."""
    edges, growth, largest = coarse.panels.edges, _growth(layout, coarse), 0.0
    for tau, values in zip(panels.nodes, panels.values, strict=True):
        factor = np.exp(np.interp(tau, edges, coarse.gauge - growth * edges))
        deviation = np.abs(coarse.panels.interpolate(tau).T * factor - values.T)
        scale = scales.of(values.T, tau) + SMALLEST_SCALE * np.maximum(factor, 1)
        largest = max(largest, float(np.max(deviation / scale)))
    return largest


def _bare(layout: Layout, scales: Scales, beta: float) -> Propagator:
    """Tabulate exp(−τ(H_loc − shift))."""
    space, (count, tolerance) = layout.space, LADDER[1]
    spectra = [np.linalg.eigh(space.hamiltonian[blocks.entries]) for blocks in layout.shapes]
    levels = np.concatenate([energies.ravel() for energies, _ in spectra])
    shift = levels.min() - np.log(np.exp(-beta * (levels - levels.min())).sum()) / beta

    def sample(tau: Array) -> Array:
        values = np.empty((len(tau), layout.size), dtype=space.dtype)
        for blocks, (energies, vectors) in zip(layout.shapes, spectra, strict=True):
            decay = np.exp(-np.multiply.outer(tau, energies - shift))[:, :, None]
            values[:, blocks.entries] = (vectors * decay) @ vectors.conj().swapaxes(1, 2)
        return values

    def is_resolved(tau: Array, values: Array) -> bool:
        return truncation(values, scales.of(values.T, tau).T) < tolerance

    panels = bisect_until_resolved(sample, is_resolved, np.array([0.0, beta]), count)
    error = 0.0
    for tau in panel_nodes(panels.edges[:-1], panels.edges[1:], count + 1):
        exact = sample(tau).T
        deviation = np.abs(panels.interpolate(tau).T - exact)
        error = max(error, float(np.max(deviation / (scales.of(exact, tau) + SMALLEST_SCALE))))
    return Propagator(panels, float(shift), error)
