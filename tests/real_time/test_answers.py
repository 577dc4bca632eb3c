"""Whole runs against exact answers, sum rules, the solver in imaginary time, and HEOM."""

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson

import hpcbold
from hpcbold._numerics.fermi import kernel
from tests.real_time.exact import landauer, misses, solve, transient
from tests.real_time.models import (
    KANAMORI,
    KANAMORI_TWO_POLES,
    ONE_ORBITAL,
    SPIN_MIXING,
    anderson_dot,
    poles,
)
from tests.support.reference import reference_path

BANDS = {
    "lorentzian": None,
    "flat": {"kind": "flat", "gamma": 0.25, "half_bandwidth": 6.0},
    "semicircle": {"kind": "semicircle", "t": 2.5, "coupling": 0.8, "center": 0.3},
}


def to_error(job, target, seed=1):
    return solve(job | {"run": {"target_error": target, "seed": seed}})


def assert_agrees(result, exact, relative):
    for path, (bars, miss) in misses(result, exact).items():
        assert bars < 4, path
        assert miss < relative, path


def test_the_transient_of_one_orbital_is_that_of_exact_diagonalization():
    result = to_error(ONE_ORBITAL, 0.003)
    assert result.relative_error < 0.003
    assert not result.warnings
    assert set(result.quantities) >= {"density_t", "by_order/current_t"}
    assert not any(path.startswith(("steady", "A")) for path in result.quantities)
    assert_agrees(result, transient(ONE_ORBITAL), 0.005)


def test_a_mixed_initial_state_and_a_bath_as_the_lead():
    lead = poles([-0.8, 1.3], [0.3, 0.35], None)
    job = {
        "model": ONE_ORBITAL["model"],
        "bath": lead,
        "real_time": {"t_max": 1.5, "initial": [0.3, 0.9]},
    }
    assert_agrees(to_error(job, 0.005), transient(job), 0.01)


def test_a_short_transient_of_two_kanamori_orbitals_with_complex_couplings():
    job = KANAMORI | {"real_time": KANAMORI["real_time"] | {"t_max": 1.0}}
    result = to_error(job, 0.01)
    assert result.relative_error < 0.01
    assert_agrees(result, transient(job), 0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "target", "miss"),
    [(KANAMORI_TWO_POLES, 0.005, 0.005), (KANAMORI, 0.01, 0.01), (SPIN_MIXING, 0.1, 0.05)],
)
def test_two_kanamori_orbitals_up_to_the_time_2(job, target, miss):
    order = 3 if job is SPIN_MIXING else 4  # the next would take many minutes
    job = job | {"real_time": job["real_time"] | {"order": order}}
    result, exact = to_error(job, target), transient(job)
    print(result, f"{result.diagnostics['seconds']:.0f} s", misses(result, exact))
    assert result.relative_error < target
    assert_agrees(result, exact, miss)


@pytest.mark.parametrize("name", BANDS)
def test_without_interaction_the_steady_state_is_landauers(name):
    job = anderson_dot(u=0.0, band=BANDS[name])
    job["model"] |= {"mu": 0.7}
    job["leads"][1]["beta"] = 2.0
    result = to_error(job, 0.01)
    assert result.relative_error < 0.01
    exact = landauer(job, result.omega)
    assert misses(result, {"A": exact.pop("A")})["A"][0] < 4
    assert_agrees(result, exact, 0.01)


def test_a_table_is_the_band_that_it_samples():
    omega = np.linspace(-5, 5, 801)
    np.savetxt("gamma.txt", np.column_stack([omega, 0.256 * np.sqrt(1 - (omega / 5) ** 2)])[::-1])
    bands = {"kind": "file", "path": "gamma.txt"}, {"kind": "semicircle", "t": 2.5, "coupling": 0.8}
    table, band = (solve(anderson_dot(band=x, order=1, n_omega=0)) for x in bands)
    np.testing.assert_allclose(table.steady_current.mean, band.steady_current.mean, rtol=1e-3)


@pytest.fixture(scope="module")
def dot():
    job = anderson_dot(t_max=8.0, n_time=801)
    job["model"]["mu"] = 3.0
    return to_error(job, 0.01)


def test_the_currents_sum_to_the_change_of_the_charge(dot):
    entered = cumulative_simpson(dot.current_t.mean.sum(axis=1), x=dot.time, initial=0)
    assert entered[-1] > 0.9
    np.testing.assert_allclose(entered, dot.density_t.mean.sum(axis=1), atol=5e-4)
    assert abs(dot.steady_current.mean.sum()) < 1e-6


def test_the_transient_ends_in_the_steady_state(dot):
    for name in ("density", "density_density", "current"):
        late, steady = dot.quantities[f"{name}_t"], dot.quantities[f"steady/{name}"]
        np.testing.assert_allclose(late.mean[-1], steady.mean, atol=3e-4)


def test_the_spectrum_integrates_to_one_and_gives_the_current(dot):
    """Meir and Wingreen: with Γ of one shape in both leads, I follows from A alone."""
    np.testing.assert_allclose(np.trapezoid(dot.A.mean, dot.omega, axis=0), 1, atol=2e-3)
    result = to_error(anderson_dot(band={"kind": "lorentzian", "gamma": 0.5, "width": 10.0}), 0.01)
    omega, current = result.omega, result.steady_current
    window = (np.tanh((omega + 2) / 2) - np.tanh((omega - 2) / 2)) / 2
    from_spectrum = np.trapezoid(
        0.5 / (1 + omega**2 / 100) * window * result.A.mean.sum(axis=1), omega
    )
    assert abs(from_spectrum - current.mean[0]) < 4 * current.error[0] < 0.04 * current.mean[0]


@pytest.mark.parametrize(
    "model",
    [
        {"beta": 2.0, "U": 3.0, "mu": 1.0, "h": 0.2},
        pytest.param(
            {
                "beta": 1.5,
                "orbitals": 2,
                "U": 2.0,
                "J": 0.4,
                "mu": 1.5,
                "one_body": [[0, "0.3j"], ["-0.3j", 0.5]],
            },
            marks=pytest.mark.slow,
        ),
    ],
)
@pytest.mark.slow
def test_with_one_lead_it_agrees_with_the_solver_in_imaginary_time(model):
    job = {"model": model, "bath": {"kind": "semicircle", "t": 3.0, "coupling": 0.9}}
    real = to_error(job | {"real_time": {"omega_max": 14}}, 0.005 if "h" in model else 0.02)
    imaginary = hpcbold.solve(
        job
        | {
            "solver": {"expansion": "cthyb"},
            "run": {"target_error": 0.002, "seed": 1},
            "output": {"n_tau": 21},
        }
    )
    transform = kernel(imaginary.tau, real.omega, model["beta"]) * (real.omega[1] - real.omega[0])
    green, error = (
        np.einsum("taa->ta", x).real for x in (imaginary.G_tau.mean, imaginary.G_tau.error)
    )
    miss = np.abs(-transform @ real.A.mean - green)
    print(f"G(τ) to {np.max(miss / -green):.2%}, {real}")
    assert np.all(miss < 4 * np.hypot(error, transform @ real.A.error))
    assert np.max(miss / -green) < 0.01
    for name in ("density", "density_density"):
        ours, theirs = real.quantities[f"steady/{name}"], imaginary.quantities[name]
        assert np.all(np.abs(ours.mean - theirs.mean) < 4 * np.hypot(ours.error, theirs.error))
        np.testing.assert_allclose(ours.mean, theirs.mean, atol=3e-3)


def test_in_equilibrium_the_spectrum_gives_the_occupations():
    model = {"beta": 2.0, "U": 3.0, "mu": 1.0, "h": 0.2}
    lead = {"kind": "lorentzian", "gamma": 0.3, "width": 4.0}
    result = to_error({"model": model, "leads": [lead]}, 0.01)
    filled = kernel(np.array(2.0), result.omega, 2.0) * (result.omega[1] - result.omega[0])
    np.testing.assert_allclose(filled @ result.A.mean, result.steady_density.mean, atol=3e-3)


@pytest.mark.parametrize("row", [2, 3])
def test_the_dot_agrees_with_the_hierarchical_equations_of_motion(row):
    table = np.loadtxt(reference_path("anderson_dot", "steady_state.txt"))
    u, _, temperature, voltage, current, _, double, _ = table[row]
    result = to_error(anderson_dot(1 / temperature, voltage, u, n_omega=0), 0.01)
    assert not result.warnings
    found, pairs = result.steady_current, result.steady_density_density
    assert abs(found.mean[0] - current) < 3 * found.error[0] < 0.03 * current
    assert abs(pairs.mean[0, 1] - double) < 3 * pairs.error[0, 1] < 0.03 * pairs.mean.max()


@pytest.mark.parametrize("order", [1, 2, 3])
def test_low_orders_in_the_kondo_regime_warn_and_cover_the_truth(order):
    """The truth is that of order 6, 0.0885(5)."""
    job = anderson_dot(5.0, 1.0, order=order, n_omega=0) | {"run": {"steps": 200_000, "seed": 1}}
    with pytest.warns(hpcbold.ResultWarning, match="have not converged"):
        result = hpcbold.solve(job)
    assert result.order == order
    assert abs(result.steady_current.mean[0] - 0.0885) < result.steady_current.error[0]


def test_a_target_beyond_a_fixed_order_ends_the_run_and_says_so():
    result = to_error(anderson_dot(order=2, n_omega=0), 0.01)
    assert "orders left out" in result.warnings["target_out_of_reach"]


def test_a_level_outside_the_band_is_warned_of():
    job = anderson_dot(2.0, 1.0, 0.0, {"kind": "semicircle", "coupling": 0.4}, order=1)
    job["model"]["mu"] = -3.0
    assert "sum_rule" in solve(job).warnings
