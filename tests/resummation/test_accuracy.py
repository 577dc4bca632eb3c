"""Relative accuracy where P and G span hundreds of decades, and the estimate of the error."""

import numpy as np
import pytest

from hpcbold._errors import InputError
from hpcbold._methods.resummation import propagator as propagator_module
from hpcbold._methods.resummation.correlators import correlators
from hpcbold._methods.resummation.dyson import Accuracy
from hpcbold._methods.resummation.exponentials import channel_terms
from hpcbold._methods.resummation.propagator import resum
from hpcbold._model.hybridization import Hybridization
from hpcbold._model.problem import Problem
from tests.resummation.models import build, green_function, poles, relative_deviation
from tests.support.ed import solve_exact
from tests.support.reference import case_job

INSULATING = case_job("mott-cold")["bath"]
SEMICIRCLE = {"kind": "semicircle", "t": 1.0}
WIDE = {"kind": "flat", "half_bandwidth": 300.0, "gamma": 0.3}
HARD = {
    "cold insulator": {"model": {"beta": 200.0, "U": 6.0}, "bath": INSULATING},
    "cold metal": {"model": {"beta": 200.0, "U": 4.0}, "bath": SEMICIRCLE},
    "attraction": {"model": {"beta": 10.0, "U": -40.0, "mu": -19.9}, "bath": INSULATING},
    "far levels": {"model": {"beta": 10.0, "U": 4.0}, "bath": poles([-100, 0.3, 100], [3, 0.5, 3])},
    "one spin": {"model": {"beta": 50.0, "U": 6.0}, "bath": poles([1, -1], [[0.5, 0], [0.4, 0]])},
    "strong coupling": {"model": {"beta": 50.0, "U": 1.0}, "bath": poles([0.0], [5.0])},
    "wide band": {"model": {"beta": 20.0, "U": 2.0}, "bath": WIDE},
}


def times(beta):
    ends = beta * np.geomspace(1e-5, 0.01, 7)
    return np.concatenate([np.linspace(0, beta, 98), ends, beta - ends])


@pytest.mark.parametrize("side", [1, -1])
def test_one_particle_or_hole_over_two_hundred_decades(side):
    # With the bath at βε = ±1000 and the impurity as empty or full, nothing crosses: NCA is exact.
    model = {"beta": 200.0, "U": 0.5, "mu": 0.25 - side * 2.75, "h": 0.05}
    job = {"model": model, "bath": poles([side * 5.0], [0.7])}
    tau = times(200.0)
    exact = solve_exact(job, tau).G_tau
    _, green, error = green_function(*build(job), "nca", tau)
    assert abs(exact[:, 0, 0]).min() < 1e-190
    assert relative_deviation(green, exact) < error < 1e-7


@pytest.mark.parametrize("approximation", ["nca", "oca"])
def test_one_particle_in_complex_blocks_over_many_decades(approximation):
    one_body = [[0.2, "0.1+0.1j"], ["0.1-0.1j", -0.1]]
    model = {"beta": 60.0, "U": 0.5, "mu": -1.5, "one_body": one_body}
    job = {"model": model, "bath": poles([2.0, 3.0], np.array([[0.5, 0.2j], [0.3, 0.4]]))}
    tau = times(60.0)
    _, green, error = green_function(*build(job), approximation, tau)
    assert relative_deviation(green, solve_exact(job, tau).G_tau) < error < 1e-6


@pytest.mark.parametrize("approximation", ["bare", "nca", "oca"])
@pytest.mark.parametrize(("beta", "u"), [(10.0, -40.0), (40.0, 6.0)])
def test_without_a_bath_the_atom_is_exact(beta, u, approximation):
    job = {"model": {"beta": beta, "U": u, "h": 0.01}, "bath": poles([1.0], [0.0])}
    tau = times(beta)
    _, green, _ = green_function(*build(job), approximation, tau)
    assert relative_deviation(green, solve_exact(job, tau).G_tau) < 1e-9


def test_values_that_underflow_read_as_zero():
    job = {"model": {"beta": 200.0, "U": -40.0}, "bath": poles([1.0], [0.0])}
    tau = np.array([0.0, 1.0, 30.0, 40.0, 100.0, 199.0])
    _, green, error = green_function(*build(job), "nca", tau)
    exact = -np.exp(-20 * np.minimum(tau, 200 - tau)) / 2
    np.testing.assert_allclose(green[:, 0, 0], exact, rtol=1e-8, atol=0)
    assert error < 1e-7


@pytest.mark.parametrize(("approximation", "limit"), [("nca", 1e-7), ("oca", 1e-6), ("tca", 1e-6)])
@pytest.mark.parametrize("name", HARD)
def test_the_estimate_bounds_the_distance_to_a_finer_solution(
    monkeypatch, name, approximation, limit
):
    problem, space = build(HARD[name])
    if approximation == "tca" and HARD[name]["bath"] in (SEMICIRCLE, WIDE):
        pytest.skip("TCA on a cold band takes a minute, and has the same integrals")
    tau = times(problem.beta)
    propagator, green, error = green_function(problem, space, approximation, tau)
    monkeypatch.setattr(propagator_module, "LADDER", (Accuracy(12, 1e-3), Accuracy(22, 1e-11)))
    finer, truth, _ = green_function(problem, space, approximation, tau)
    assert np.abs(propagator.panels(tau) / finer.panels(tau) - 1).max() < propagator.error < limit
    assert relative_deviation(green, truth) < error < limit


def test_first_order_with_bare_propagators_follows_a_line_slower_than_they_are():
    beta, u, level, coupling = 60.0, 8.0, 0.9, 0.5
    problem, space = build(
        {"model": {"beta": beta, "U": u}, "bath": poles([-level, level], [coupling] * 2)}
    )
    first = correlators(problem, space, resum(problem, space, "bare"), 1)
    # Far from both ends only the spin flip is left, −line · (a + b)² / 2, where a and b are the
    # amplitudes of the two virtual charges. The line crosses the worm in the mixed terms.
    tau = np.linspace(12, 48, 7)
    line = coupling**2 * (np.exp(-level * tau) + np.exp(-level * (beta - tau)))
    a, b = 1 / (u / 2 - level), 1 / (u / 2 + level)
    np.testing.assert_allclose(first.panels(tau)[:, 0, 0, 0], -line * a * b, rtol=1e-8)


@pytest.mark.parametrize("bath", [SEMICIRCLE, WIDE, SEMICIRCLE | {"center": 3.0}])
def test_the_channels_of_a_band_are_fewer_than_its_poles_and_give_the_same_line(bath):
    problem, space = build({"model": {"beta": 40.0, "U": 1.0}, "bath": bath})
    tau, line, count = times(40.0), 0.0, 0
    for group, kind, terms in channel_terms(problem.hybridization, space):
        if group[0] == 0:
            line += np.exp(-np.outer(40 - tau if kind else tau, terms.rates)) @ terms.weights
            count += len(terms.rates)
    np.testing.assert_allclose(line, -problem.hybridization.in_tau(tau)[:, 0, 0], rtol=1e-9)
    assert count <= len(problem.hybridization.energies) / (1 if "center" in bath else 2)


def test_a_bath_of_the_wrong_sign_is_named():
    problem, space = build({"model": {"beta": 2.0, "U": 0.0}, "bath": poles([0.0], [1.0])})
    bath = problem.hybridization
    flipped = Hybridization(bath.beta, bath.energies, -1.5 * bath.residues)
    with pytest.raises(InputError, match="sign of the bath"):
        resum(Problem(problem.one_body, problem.interaction, flipped), space, "nca")
