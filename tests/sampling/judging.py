"""Running a model, and judging the result in its own error bars."""

from functools import cache

import numpy as np

import hpcbold
from tests.sampling.models import MODELS
from tests.support.ed import solve_exact
from tests.support.reference import case_job

QUANTITIES = ["G_tau", "G_iw", "Sigma_iw", "density", "density_density", "density_matrix"]
QUANTITIES += ["energy/one_body", "energy/interaction", "energy/hybridization"]
#: The exact solver's own rounding, relative for G(τ) and absolute otherwise.
ROUNDING = 1e-10
#: Some ten thousand independent numbers are judged, each with an error from 128 samples.
MOST_SIGMAS = 5.0


def job_of(name):
    """A job is given by the name of a model or of a case, or as itself."""
    if not isinstance(name, str):
        return name
    return MODELS[name] if name in MODELS else case_job(name)


def run(job, solver, steps, seed=1, **output):
    """`solver` is an expansion, or an expansion and a summation."""
    table = dict(zip(("expansion", "summation"), solver.split(), strict=False))
    limits = {"steps": int(steps), "seed": seed}
    tables = {"solver": table, "run": limits, "output": {"n_iw": 48} | output}
    return hpcbold.solve(job_of(job) | tables)


def diagonal(values):
    return np.einsum("...aa->...a", values)


def sigmas(estimate, truth, rounding=ROUNDING):
    return np.abs(estimate.mean - truth) / np.hypot(estimate.error, rounding + 1e-300)


def _exact(name, n_tau, n_iw):
    job = job_of(name)
    return solve_exact(job, np.linspace(0, job["model"]["beta"], n_tau), n_iw)


_remembered = cache(_exact)


def deviations(name, result):
    """Return each quantity's distance from exact diagonalization, in error bars."""
    exact = (_remembered if isinstance(name, str) else _exact)(
        name, len(result.tau), len(result.omega_n)
    )
    roots = np.sqrt(np.abs(diagonal(exact.G_tau)))
    rounding = dict.fromkeys(QUANTITIES, ROUNDING)
    rounding["G_tau"] = ROUNDING * roots[:, :, None] * roots[:, None, :]
    return {key: sigmas(result.quantities[key], exact[key], rounding[key]) for key in QUANTITIES}


def assert_exact(name, result, largest_error):
    """The result is right within its errors, and they are small enough for that to mean much."""
    worst = {key: float(values.max()) for key, values in deviations(name, result).items()}
    assert max(worst.values()) < MOST_SIGMAS, worst
    assert result.relative_error < largest_error
    assert result.density.error.max() < largest_error / 2
    assert not result.warnings
