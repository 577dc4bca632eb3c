"""Every exact expansion against exact diagonalization, for one orbital."""

import numpy as np
import pytest

import hpcbold
from tests.sampling.judging import (
    MOST_SIGMAS,
    assert_exact,
    deviations,
    diagonal,
    job_of,
    run,
    sigmas,
)
from tests.sampling.models import HARD
from tests.support.ed import solve_exact
from tests.support.reference import reference_green, reference_job

CASES = ["mott", "mott-warm", "mott-cold", "doped", "bad-metal", "cold-metal", "fermi-liquid"]
SOLVERS = ["bold-nca", "bold-oca", "bold-nca diagram", "bold-oca diagram", "cthyb"]
SOLVERS += ["bold-tca", "bold-tca diagram"]


@pytest.mark.parametrize("name", [*CASES, "free"])
def test_bold_nca_on_the_benchmark_cases(name):
    assert_exact(name, run(name, "bold-nca", 4e6), 0.05)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ["mott", "bad-metal", "no-symmetry"])
def test_each_expansion_and_summation(name, solver):
    steps = 1e7 if (name, solver) == ("mott", "cthyb") else 3e6
    assert_exact(name, run(name, solver, steps, seed=2), 0.05)


@pytest.mark.parametrize("solver", ["bold-nca", "auto"])
@pytest.mark.parametrize("name", HARD)
def test_the_cases_that_break_other_solvers(name, solver):
    cold = name == "frozen-insulator"
    assert_exact(name, run(name, solver, 1e7 if cold else 3e6), 0.2 if cold else 0.05)


@pytest.mark.parametrize("name", ["one-spin-free", "atom", "far-levels", "free", "cold-metal"])
def test_cthyb_also_where_its_inverse_sees_nothing(name):
    assert_exact(name, run(name, "cthyb", 4e6), 0.05)


@pytest.mark.parametrize("solver", ["bold-nca", "bold-oca", "cthyb"])
def test_the_published_anderson_model(solver):
    result = run(reference_job("siam_discrete_bath"), solver, 6e6, n_iw=50)
    for name in ("G_tau", "G_iw"):
        published = reference_green("siam_discrete_bath", name)[1]
        assert sigmas(result.quantities[name], published).max() < MOST_SIGMAS
        assert result.quantities[name].error.max() < 0.01


@pytest.mark.parametrize("expansion", ["nca", "oca"])
def test_the_resummations_are_solvers_without_errors(expansion):
    tau, published = reference_green("bethe_orders", f"G_tau_{expansion}")
    job = {"solver": {"expansion": expansion}, "output": {"n_tau": len(tau)}}
    result = hpcbold.solve(reference_job("bethe_orders") | job)
    np.testing.assert_allclose(diagonal(result.G_tau.mean), diagonal(published).real, rtol=1e-6)
    assert not result.G_tau.error.any()
    assert 0 < result.diagnostics["resummation_error"] < 1e-6


@pytest.mark.parametrize("solver", ["bold-nca", "cthyb"])
def test_the_tail_of_sigma_needs_no_fit(solver):
    result = run("no-symmetry", solver, 3e6, n_iw=2000)
    assert deviations("no-symmetry", result)["Sigma_iw"].max() < MOST_SIGMAS
    u, n = job_of("no-symmetry")["model"]["U"], result.density.mean[::-1]
    sigma, error = diagonal(result.Sigma_iw.mean), diagonal(result.Sigma_iw.error)
    np.testing.assert_allclose(sigma[-1].real, u * n, rtol=0.01)
    np.testing.assert_allclose(-sigma[-1].imag * result.omega_n[-1], u**2 * n * (1 - n), rtol=0.01)
    assert error[200:].max() <= error[:200].max() < 0.05


@pytest.mark.parametrize("name", ["mott", "mott-cold"])
def test_sigma_of_an_insulator_is_causal(name):
    sigma = run(name, "bold-nca", 1e6, n_iw=512).Sigma_iw
    assert np.all(diagonal(sigma.mean).imag < -3 * diagonal(sigma.error))


def test_a_hopeless_sign_is_reported_and_gives_no_confident_answer():
    job = job_of("fermi-liquid") | {"model": {"beta": 25.0, "U": 1.0, "mu": 0.5}}
    result = run(job, "bold-nca diagram", 3e5)
    assert "too small" in result.warnings["poor_sign"]
    assert diagonal(result.G_tau.error).min() >= 1


def test_the_papers_eta_gives_the_sign_and_orders_of_an_insulator():
    solver = {"expansion": "bold-nca", "summation": "diagram", "eta": 0.15}
    result = hpcbold.solve(
        job_of("mott-warm") | {"solver": solver, "run": {"steps": 2**21, "seed": 1}}
    )
    assert deviations("mott-warm", result)["G_tau"].max() < MOST_SIGMAS
    np.testing.assert_allclose(result.order_histogram.mean.sum(axis=1), 1)
    assert result.order_histogram.mean[0, 0] > 0.9
    assert result.sign.mean > 0.98


def test_the_mean_order_of_cthyb_is_the_hybridization_energy():
    """⟨k⟩ = β ∫ Δ(τ) G(β − τ) dτ, here with the exact G."""
    job, tau = job_of("bad-metal"), np.linspace(0, 10, 801)
    energies, couplings = (np.array(job["bath"][key]) for key in ("energies", "couplings"))
    delta = -np.exp(-np.outer(tau, energies)) @ (couplings**2 / (1 + np.exp(-10 * energies)))
    exact = 10 * np.trapezoid(delta * solve_exact(job, tau).G_tau[::-1, 0, 0], tau)
    shares = run(job, "cthyb", 4e6).order_histogram
    orders = np.arange(shares.mean.shape[1])
    error = np.linalg.norm(shares.deviations[:, 0] @ orders)
    assert abs(shares.mean[0] @ orders - exact) < 4 * error < 0.05
