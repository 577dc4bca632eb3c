"""Published results, exact diagonalization at weak coupling, and rotations of the orbitals."""

import numpy as np
import pytest

from hpcbold._methods.resummation.correlators import correlators
from hpcbold._methods.resummation.propagator import resum
from hpcbold._numerics.matsubara import matsubara_from_tau
from tests.resummation.models import (
    MODELS,
    build,
    green_function,
    poles,
    relative_deviation,
    rotated,
    separate_orbitals,
    unpacked,
)
from tests.support.ed import solve_exact
from tests.support.reference import reference_columns, reference_green, reference_job


@pytest.mark.parametrize("approximation", ["nca", "oca"])
def test_the_published_bethe_orders(approximation):
    tau, published = reference_green("bethe_orders", f"G_tau_{approximation}")
    _, *columns = reference_columns("bethe_orders", f"P_tau_{approximation}").values()
    propagator, green, _ = green_function(*build(reference_job("bethe_orders")), approximation, tau)
    np.testing.assert_allclose(green, published, rtol=1e-6)
    np.testing.assert_allclose(propagator.panels(tau), np.transpose(columns), rtol=1e-6)


def deviations(job, approximation):
    """How far the density matrix, G of order 0, G to order 1 and F to order 1 are from exact."""
    problem, space = build(job)
    tau = np.linspace(0, problem.beta, 9)
    exact = solve_exact(job, tau, 4)
    propagator = resum(problem, space, approximation)
    zeroth, first = (correlators(problem, space, propagator, order).panels for order in (0, 1))
    with_q = (matsubara_from_tau(zeroth, 4) + matsubara_from_tau(first, 4))[:, 1]
    differences = [
        unpacked(space, propagator.panels(problem.beta)) - exact.density_matrix,
        zeroth(tau)[:, 0] - exact.G_tau,
        (zeroth(tau) + first(tau))[:, 0] - exact.G_tau,
        with_q - exact.Sigma_iw @ exact.G_iw,
    ]
    return np.array([np.abs(each).max() for each in differences])


@pytest.mark.parametrize(("approximation", "power"), [("nca", 4), ("oca", 6)])
@pytest.mark.parametrize("model", MODELS)
def test_what_is_missing_has_the_right_power_of_the_coupling(model, approximation, power):
    stronger, weaker = (deviations(model(2.0, scale), approximation) for scale in (0.16, 0.08))
    np.testing.assert_allclose(np.log2(stronger / weaker), [power, 2, 4, 4], atol=0.15)


@pytest.mark.parametrize("model", MODELS)
def test_tca_lacks_only_the_fourth_order(model):
    def distances(scale):
        job, tau = model(2.0, scale), np.linspace(0, 2.0, 9)
        (problem, space), exact = build(job), solve_exact(job, tau, 4)
        propagator, green, _ = green_function(problem, space, "tca", tau)
        orders = [correlators(problem, space, propagator, order).panels for order in range(3)]
        with_q = sum(matsubara_from_tau(order, 4) for order in orders)[:, 1]
        rho = unpacked(space, propagator.panels(2.0))
        pairs = (
            (rho, exact.density_matrix),
            (green, exact.G_tau),
            (with_q, exact.Sigma_iw @ exact.G_iw),
        )
        return np.array([np.abs(found - truth).max() for found, truth in pairs])

    np.testing.assert_allclose(np.log2(distances(0.2) / distances(0.1)), [8, 6, 6], atol=0.15)


@pytest.mark.parametrize("approximation", ["bare", "nca", "oca"])
def test_a_rotation_of_the_flavors_rotates_g_and_nothing_else(approximation):
    problem, space = build(separate_orbitals(3.0))
    rng = np.random.default_rng(0)
    u, _ = np.linalg.qr(rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)))
    tau = np.linspace(0, 3.0, 13)
    plain, green, _ = green_function(problem, space, approximation, tau)
    mixed, turned, _ = green_function(*rotated(problem, u), approximation, tau)
    assert relative_deviation(turned, u @ green @ u.conj().T) < 1e-9
    assert mixed.shift == pytest.approx(plain.shift, abs=1e-9)


def test_a_symmetry_that_the_blocks_hide_costs_no_accuracy():
    # The bath sees only the bonding orbital, so Σ of some blocks cancels down to rounding noise.
    model = {"beta": 45.0, "orbitals": 2, "U": 6.0, "J": 1.0}
    problem, space = build({"model": model, "bath": poles([-3.0, 3.0], np.full((2, 2), 0.5))})
    u = np.kron([[1, 1], [1, -1]], np.eye(2)) / np.sqrt(2)
    tau = np.linspace(0, 45.0, 31)
    _, hidden, error = green_function(problem, space, "nca", tau)
    _, shown, _ = green_function(*rotated(problem, u), "nca", tau)
    assert relative_deviation(hidden, u.T @ shown @ u) < error < 1e-6
