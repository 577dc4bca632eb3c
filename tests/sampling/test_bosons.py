"""Bosons against exact diagonalization, closed forms, and a published model."""

import numpy as np
import pytest

import hpcbold
from tests.sampling.judging import MOST_SIGMAS, run, sigmas
from tests.sampling.two_particle import (
    FIELD,
    OF_ONE_ORBITAL,
    OF_TWO_ORBITALS,
    ONE_LEVEL,
    WEAK,
    assert_exact,
    measuring,
    screened,
    solved,
    truth_of,
)
from tests.support.reference import reference_columns

slow = pytest.mark.slow
#: The exact solver needs a level of the bath less, to have room for those of the bosons.
SMALL = FIELD | {"bath": {"kind": "poles", "energies": [0.3], "couplings": [0.8]}}


@pytest.mark.parametrize(
    ("ratio", "solver", "steps"),
    [
        (1.5, "cthyb", 2e6),
        (0.5, "bold-nca", 5e5),
        *(pytest.param(0.5, x, 1e6, marks=slow) for x in ("cthyb", "bold-oca", "bold-tca", "auto")),
        *(pytest.param(1.5, x, 5e5, marks=slow) for x in ("bold-nca", "bold-oca")),
        pytest.param(1.5, "bold-tca", 2e5, marks=slow),
    ],
)
def test_one_orbital_in_a_field(ratio, solver, steps):
    job = measuring(screened(SMALL, ratio, offset=0.95))
    assert_exact(job, solved(job, solver, steps), 0.02)


@pytest.mark.parametrize(
    ("ratio", "solver", "steps"),
    [
        (0.5, "cthyb", 1e6),
        pytest.param(1.5, "cthyb", 4e6, marks=slow),
        pytest.param(0.5, "bold-nca", 4e5, marks=slow),
        pytest.param(1.5, "bold-nca", 2e5, marks=slow),
        *(pytest.param(0.5, x, 2e5, marks=slow) for x in ("bold-oca", "bold-tca")),
    ],
)
def test_two_kanamori_orbitals(ratio, solver, steps):
    job = screened(ONE_LEVEL, ratio, 3.0)
    assert_exact(job, solved(job, solver, steps), 0.03)


@slow
@pytest.mark.parametrize(
    ("model", "components", "solver"),
    [
        (SMALL, OF_ONE_ORBITAL, "cthyb"),
        (WEAK, OF_ONE_ORBITAL, "cthyb"),
        (SMALL, OF_ONE_ORBITAL, "bold-nca"),
        (ONE_LEVEL, OF_TWO_ORBITALS[:1], "cthyb"),
    ],
)
def test_chi_and_g2(model, components, solver):
    job = measuring(screened(model, 0.5, 3.0), components)
    assert_exact(job, solved(job, solver, 3e6 if solver == "cthyb" else 1.2e7), 0.02, 0.3)


def test_two_modes_are_left_to_the_bare_expansion():
    job = SMALL | {"bosons": {"energies": [2.0, 5.0], "couplings": [0.5, -1.2]}}
    result = solved(job, "auto", 1e6)
    assert result.expansion == "cthyb"
    assert_exact(job, result, 0.01)
    with pytest.raises(hpcbold.InputError, match=r'holds one mode.* has 2.*"cthyb"'):
        solved(job, "bold-oca", 1e6)


@pytest.mark.parametrize(("ratio", "beta"), [(0.5, 1.0), (1.5, 20.0)])
def test_the_cut_of_the_levels_costs_no_more_than_is_stated(ratio, beta):
    """An atom's G is that of the screened one times exp(−K)."""
    model, bath = FIELD["model"] | {"beta": beta}, FIELD["bath"] | {"couplings": [0.0, 0.0]}
    plain = solved({"model": model, "bath": bath}, "nca", 1)
    result = solved(screened({"model": model, "bath": bath}, ratio), "nca", 1)
    k = (
        ratio**2
        * (np.cosh(0.75 * beta) - np.cosh(1.5 * (beta / 2 - result.tau)))
        / np.sinh(0.75 * beta)
    )
    stated = result.diagnostics["resummation_error"]
    assert stated <= 1e-6
    np.testing.assert_allclose(
        result.G_tau.mean, plain.G_tau.mean * np.exp(-k)[:, None, None], stated
    )


@pytest.mark.parametrize(("solver", "power"), [("nca", 2), ("oca", 4)])
def test_an_approximation_errs_by_its_power_of_the_coupling(solver, power):
    errors = []
    for coupling in (0.2, 0.1):
        job = measuring(
            screened(SMALL | {"bath": SMALL["bath"] | {"couplings": [coupling]}}, 0.5, 3.0)
        )
        found = solved(job, solver, 1).quantities
        errors.append([np.abs(found[k].mean - exact).max() for k, exact in truth_of(job).items()])
    assert np.all(np.log2(np.divide(*errors)) > power - 0.3)


@pytest.mark.parametrize("solver", ["cthyb", pytest.param("bold-oca", marks=slow)])
def test_the_holstein_model_of_ctseg(solver):
    exact, theirs = (reference_columns("holstein", x) for x in ("exact", "ctseg_chi_tau"))
    job = {
        "model": {"beta": 10.0, "U": 4.0, "mu": 2.0},
        "bath": {"kind": "poles", "energies": [0.2], "couplings": [1.0]},
        "bosons": {"energies": [1.0], "couplings": [0.5**0.5], "offset": 0},
    }
    result = run(measuring(job), solver, 1.5e6)
    chi = result.quantities["chi_tau"]
    worst = [sigmas(result.G_tau, exact["G_0_0"][:, None, None])[:, 0, 0].max()]
    worst += [sigmas(chi, exact[f"chi_0_{b}"][:, None, None])[:, 0, b].max() for b in (0, 1)]
    print(f"\n{solver}: {max(worst):.1f} σ at most, errors to {chi.error.max():.1e}")
    assert max(worst) < MOST_SIGMAS and chi.error.max() < 0.03
    assert np.abs(chi.mean[:, 0, 1] - theirs["chi_0_1"]).max() < 0.016 + 3 * chi.error.max()


@slow
def test_a_loop_with_a_fast_boson_is_that_of_the_screened_model():
    """Far above all else, a mode lowers U by 2g²/ω and the weight of the band by exp(−g²/ω²)."""
    ratio, omega = 0.3, 200.0
    job = {"solver": {"expansion": "cthyb"}, "run": {"steps": 1_000_000, "seed": 1}}
    job |= {"measure": {"chi": True, "G2": {"n_fermionic": 2}}, "output": {"n_tau": 21, "n_iw": 8}}
    bosons = {"energies": [omega], "couplings": [ratio * omega]}
    model = {"beta": 5.0, "U": 2.0 + 2 * ratio**2 * omega}
    fast = hpcbold.solve(job | {"model": model, "bosons": bosons, "dmft": {}})
    slower = {"t": float(np.exp(-(ratio**2)))}
    plain = hpcbold.solve(job | {"model": model | {"U": 2.0}, "dmft": slower})
    assert fast.dmft["converged"] and fast.quantities["G2"].error.max() < 0.1
    for name in ("density_density", "chi_spin_tau", "chi_charge_tau"):
        one, other = fast.quantities[name], plain.quantities[name]
        errors = np.hypot(one.error, other.error)
        assert errors.max() < 4e-3
        # The corrections are of the order of t / ω.
        assert np.all(np.abs(one.mean - other.mean) < 4 * errors + 1e-3), name
