"""The peer with our analysis: its G averaged over symmetries, and fitted by our basis functions.

What is left of a gain after that comes from the sampling and from the equations of motion.
"""

from dataclasses import replace

import numpy as np

from analysis.bench.cost import N_TAU, Classes, Score, class_averages, window_averages
from hpcbold._dmft.symmetry import Symmetry
from hpcbold._job.build import build_problem
from hpcbold._job.interaction import density_couplings
from hpcbold._job.reader import read_job
from hpcbold._model.problem import Problem
from hpcbold._numerics import graded
from hpcbold._observables.basis import Basis
from hpcbold._solve.problem import solve_by_nca
from hpcbold._types import Array, Tree

#: The noise of a bin is pooled over this many neighbours to each side, so that a run's own
#: fluctuations do not decide its weights.
_NEIGHBOURS = 25
#: G(0) and G(β) come from the densities. They enter as cells of this width, in units of a bin's.
_POINT = 1e-6
#: The relative noise of a value that a symmetry fixes, and of a cell that was not measured.
_EXACT, _UNKNOWN = 1e-7, 1e6


def refitted(peer: Score, job: Tree) -> Score:
    """Return the score of the same runs, analysed anew at no charge. There must be at least two."""
    greens = np.array([run["green"] for run in peer.runs])
    runs = zip(peer.runs, analysed(greens, job), strict=True)
    return replace(peer, runs=[run | {"windows": window_averages(green)} for run, green in runs])


def analysed(greens: Array, job: Tree) -> Array:
    """Fit histograms of G (runs, N_TAU, 2) for one orbital, weighted by the scatter of the runs."""
    problem = build_problem(read_job(job, need_limit=False), lambda text: None)
    energy_range = solve_by_nca(problem).described.energy_range
    symmetry = Symmetry(problem, fixed_mu=True)
    greens = np.array([np.einsum("taa->ta", symmetry.of(g[..., None] * np.eye(2))) for g in greens])
    tau = np.linspace(0, problem.beta, N_TAU)
    near = _POINT * tau[1]
    edges = np.array([0, near, *(tau[1:] + tau[:-1]) / 2, problem.beta - near, problem.beta])
    widths, fits = np.diff(edges), []
    for a in range(2):
        # The half bins at the ends are not measured, and take the value of the end point.
        cells = greens[:, [0, *range(N_TAU), -1], a]
        level, noise = _level_and_noise(cells, ends=2)
        noise[[1, -2]] = _UNKNOWN * level[[1, -2]]
        basis = Basis(edges, level * widths, noise * widths, energy_range)
        centre = problem.one_body[a, a] - job["model"]["U"] * greens[:, -1, 1 - a]
        tails = np.stack([np.ones(len(greens)), centre], axis=1)
        fits.append(basis.fit(cells * widths, tails) @ basis.in_tau(tau)[0])
    return np.stack(fits, axis=-1)


def analysed_classes(
    histograms: Array, densities: Array, problem: Problem, classes: Classes
) -> Array:
    """Return the windows of fits to means of G over intervals (runs, N_TAU − 1, classes).

    The densities (runs, flavors) give the end points, G(0) = n − 1 and G(β) = −n, and the tail:
    the centre of the spectrum is the Hartree–Fock level, if the density matrix is diagonal.
    """
    couplings, levels = density_couplings(problem.interaction), problem.one_body.diagonal()
    filling, centres = (
        class_averages((values[:, 0::2] + values[:, 1::2]) / 2, classes)
        for values in (densities, levels + densities @ couplings)
    )
    # A generous bound on a local transition and an excitation of the bath, which needs no NCA.
    energy_range = np.max(np.abs(levels) + np.abs(couplings).sum(axis=1))
    energy_range += problem.hybridization.bandwidth
    tau = np.linspace(0, problem.beta, N_TAU)
    near = _POINT * tau[1]
    edges = np.array([0, near, *tau[1:-1], problem.beta - near, problem.beta])
    widths, fits = np.diff(edges), []
    for a in range(len(classes)):
        cells = np.c_[filling[:, a] - 1, histograms[..., a], -filling[:, a]]
        level, noise = _level_and_noise(cells, ends=1)
        basis = Basis(edges, level * widths, noise * widths, energy_range)
        tails = np.c_[np.ones(len(cells)), centres[:, a]]
        fits.append(basis.fit(cells * widths, tails) @ basis.in_tau(tau)[0])
    return window_averages(np.stack(fits, axis=-1).repeat(2, axis=-1))


def _level_and_noise(cells: Array, ends: int) -> tuple[Array, Array]:
    """Return a bound on |G| and its noise in one run, from the values (runs, cells).

    All but `ends` cells at each end are the bins of a histogram.
    """
    size, variance = np.abs(cells.mean(axis=0)), cells.var(axis=0, ddof=1)
    for values in (size, variance):
        inner = graded.smoothed(values[ends:-ends], _NEIGHBOURS)
        values[ends:-ends] = np.maximum(
            inner, inner[inner > 0].min()
        )  # also where nothing was recorded
    level = size + 2 * np.sqrt(variance)
    noise = np.maximum(np.sqrt(variance), _EXACT * level)
    return level, noise
