"""The peer with our analysis: its G averaged over symmetries, and fitted by our basis functions.

What is left of a gain after that comes from the sampling and from the equations of motion.
"""

from dataclasses import replace

import numpy as np

from analysis.bench.cost import N_TAU, Classes, Score, class_averages, window_averages
from hpcbold._dmft.bethe.symmetry import Symmetry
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
        level, noise = _level_and_noise(cells, slice(2, -2))
        noise[[1, -2]] = _UNKNOWN * level[[1, -2]]
        basis = Basis(edges, level * widths, noise * widths, energy_range)
        centre = problem.one_body[a, a] - job["model"]["U"] * greens[:, -1, 1 - a]
        tails = np.stack([np.ones(len(greens)), centre], axis=1)
        fits.append(basis.fit(cells * widths, tails) @ basis.in_tau(tau)[0])
    return np.stack(fits, axis=-1)


def analysed_classes(histograms: Array, problem: Problem, classes: Classes) -> Array:
    """Fit means of G over intervals (runs, N_TAU − 1, classes), and return G at the N_TAU times.

    The tail of G(iω) holds the Hartree–Fock level ε = h + U n, here for a diagonal density matrix.
    The fit is linear in ε, so the n = −G(β) that agrees with it follows from linear equations.
    """
    couplings, levels = density_couplings(problem.interaction), problem.one_body.diagonal()
    # The spectrum of a partly filled shell ends within twice the largest energy of a pair, plus its
    # broadening. The poles of a fitted Δ reach much further, and would leave G(0) and G(β) free.
    pair = np.linalg.norm(problem.interaction.reshape(len(levels) ** 2, -1), 2)
    coupling = np.sqrt(np.abs(problem.hybridization.residues.sum(axis=0)).max())
    energy_range = 2 * (pair + coupling)
    tau = np.linspace(0, problem.beta, N_TAU)
    at_zero = np.empty((len(histograms), N_TAU, len(classes)))  # the fits with ε = 0
    slope = np.empty((N_TAU, len(classes)))
    for a in range(len(classes)):
        level, noise = _level_and_noise(histograms[..., a], slice(None))
        basis = Basis(tau, level * tau[1], noise * tau[1], energy_range)
        functions = basis.in_tau(tau)[0]
        at_zero[..., a] = basis.fit(histograms[..., a] * tau[1], np.array([1, 0])) @ functions
        slope[:, a] = basis.fit(np.zeros(N_TAU - 1), np.array([0, 1])) @ functions
    filled = np.array([np.isin(np.arange(len(levels)) // 2, members) for members in classes])
    h = class_averages(levels[::2], classes)
    u = class_averages((filled @ couplings)[:, ::2], classes)
    response = np.linalg.inv(np.eye(len(classes)) + u * slope[-1])
    densities = -(at_zero[:, -1] + h * slope[-1]) @ response
    return at_zero + (h + densities @ u)[:, None] * slope


def _level_and_noise(cells: Array, bins: slice) -> tuple[Array, Array]:
    """Return a bound on |G| and its noise in one run, from the values (runs, cells).

    Those in `bins` belong to a histogram, and are pooled with their neighbours.
    """
    size, variance = np.abs(cells.mean(axis=0)), cells.var(axis=0, ddof=1)
    for values in (size, variance):
        inner = graded.smoothed(values[bins], _NEIGHBOURS)
        values[bins] = np.maximum(inner, inner[inner > 0].min())  # also where nothing was recorded
    level = size + 2 * np.sqrt(variance)
    noise = np.maximum(np.sqrt(variance), _EXACT * level)
    return level, noise
