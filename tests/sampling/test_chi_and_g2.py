"""χ and G2 against exact diagonalization, and against other codes' published results."""

import numpy as np
import pytest

from tests.sampling import two_particle as models
from tests.sampling.judging import MOST_SIGMAS, run, sigmas
from tests.sampling.random_models import cold_job
from tests.sampling.test_cold_models import short_run
from tests.sampling.two_particle import (
    CHI,
    COMPLEX,
    DIAGONAL,
    FIELD,
    KANAMORI,
    MIRRORED,
    OF_ONE_ORBITAL,
    OF_TWO_ORBITALS,
    SKEW,
    WEAK,
    assert_exact,
    deviations,
    measuring,
    screened,
    solved,
    truth_of,
)
from tests.support.ed_two_particle import exact_chi, exact_g2
from tests.support.reference import case_job, reference_columns

slow = pytest.mark.slow
EXACT = ["cthyb", "bold-nca", "bold-oca", "bold-tca", "bold-nca diagram"]


def quick(names, *wanted):
    return [pytest.param(name, marks=() if name in wanted else slow) for name in names]


@pytest.mark.parametrize("solver", quick(EXACT, "cthyb", "bold-oca"))
def test_one_orbital_in_a_field(solver):
    job = measuring(FIELD, OF_ONE_ORBITAL)
    assert_exact(job, solved(job, solver, 2e6), 5e-3, 0.1 if solver == "cthyb" else 0.4)


@pytest.mark.parametrize("solver", quick(EXACT, "cthyb"))
def test_two_kanamori_orbitals_that_the_bath_mixes(solver):
    job = measuring(KANAMORI, OF_TWO_ORBITALS[:1])
    assert_exact(job, solved(job, solver, 1.5e6), 0.02, 0.15)


@slow
@pytest.mark.parametrize("solver", EXACT[:3])
@pytest.mark.parametrize(
    ("name", "components"),
    [
        ("KANAMORI", OF_TWO_ORBITALS),
        ("DIAGONAL", OF_TWO_ORBITALS),
        ("WEAK", OF_ONE_ORBITAL),
        ("COMPLEX", [[0, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 1]]),
    ],
)
def test_components_and_baths_that_the_inverse_misses(name, components, solver):
    job = measuring(getattr(models, name), components)
    assert_exact(job, solved(job, solver, 8e6), 0.01, 0.3)


def test_the_models_are_what_they_are_meant_to_be():
    assert np.abs(truth_of(measuring(COMPLEX))["chi_tau"].imag).max() > 2e-3
    assert np.abs(exact_g2(DIAGONAL, OF_TWO_ORBITALS[:1], 1, 1, 8)["G2"]).max() > 0.5


@pytest.mark.parametrize("solver", quick(EXACT[:4]))
def test_the_charge_of_a_cold_insulator_keeps_its_digits(solver):
    job = measuring(SKEW)
    result = solved(job, solver, 2e6)
    assert max(values.max() for values in deviations(job, result).values()) < MOST_SIGMAS
    assert result.quantities["chi_charge_tau"].error[10] < (3e-4 if solver == "cthyb" else 3e-5)


HUND = {
    "model": {"beta": 6.0, "U": 5.0, "J": 0.7, "orbitals": 2},
    "bath": {"kind": "poles", "energies": [-1.3, 1.3], "couplings": [0.3, 0.3]},
}


@pytest.mark.parametrize(
    ("model", "solver"),
    [
        (MIRRORED, "bold-oca"),
        pytest.param(HUND, "bold-oca", marks=slow),
        pytest.param(screened(MIRRORED, 0.3, 3.0), "bold-oca", marks=slow),
    ],
)
def test_the_charge_of_a_symmetric_insulator_is_resolved_at_every_time(model, solver):
    job = measuring(model)
    result, exact = solved(job, solver, 1e6), truth_of(job)["chi_charge_tau"]
    assert max(values.max() for values in deviations(job, result).values()) < MOST_SIGMAS
    assert exact[10] < 1e-3 * exact[0] and not result.warnings
    assert np.all(result.quantities["chi_charge_tau"].error < 0.3 * exact)


def test_a_component_that_cannot_have_a_trace_is_zero_and_one_by_symmetry_is_shared():
    components = [[0, 0, 0, 1], [0, 0, 1, 1], [1, 1, 0, 0]]
    result = solved(measuring(case_job("bad-metal"), components), "bold-nca", 3e5)
    g2 = result.quantities["G2"]
    assert not g2.mean[0].any() and not g2.error[0].any() and g2.mean[1].all()
    np.testing.assert_array_equal(g2.mean[1], g2.mean[2])


@pytest.mark.parametrize("model", [FIELD, KANAMORI], ids=["field", "kanamori"])
def test_each_approximation_has_one_more_order(model):
    """With n orders of χ, it errs as V^2n."""
    errors = []
    for scale in (0.25, 0.125):
        couplings = (scale * np.array(model["bath"]["couplings"])).tolist()
        job = measuring(model | {"bath": model["bath"] | {"couplings": couplings}})
        solvers = ("nca", "oca", "tca") if model is FIELD else ("nca", "oca")
        results = [solved(job, solver, 1).quantities for solver in solvers]
        errors.append(
            [max(np.abs(x[k].mean - truth_of(job)[k]).max() for k in CHI) for x in results]
        )
    powers = np.log2(np.divide(*errors))
    assert np.all(powers > 2 * np.arange(1, len(powers) + 1) - 0.3), powers


def published_dimer():
    tensor = np.zeros((4,) * 4)
    terms = {(0, 1, 0, 1): 1, (2, 3, 2, 3): 1, (0, 2, 0, 2): -1.2, (1, 3, 1, 3): -1.2}
    terms |= dict.fromkeys([(0, 3, 2, 1), (2, 1, 0, 3), (0, 1, 2, 3), (2, 3, 0, 1)], 0.5)
    for (a, b, c, d), u in terms.items():
        tensor[a, b, c, d] = tensor[b, a, d, c] = u
    energies, vectors = np.linalg.eigh([[0.2, -0.1], [-0.1, 0.15]])
    bath = {"kind": "poles", "energies": energies.tolist(), "couplings": vectors.T.tolist()}
    model = {"beta": 5.0, "mu": 0.0, "orbitals": 2, "one_body": [[-0.25, -1], [-1, -0.15]]}
    return {"model": model | {"U_tensor": tensor.tolist()}, "bath": bath}


def published_chi():
    columns, chi = reference_columns("dimer_chi", "chi_tau"), np.zeros((21, 4, 4))
    for a, b in zip(*np.triu_indices(4), strict=True):
        chi[:, a, b] = chi[:, b, a] = columns[f"chi_{a}_{b}"]
    return chi


ANDERSON = {
    "model": {"beta": 10.0, "U": 2.0, "mu": 1.0},
    "bath": {"kind": "poles", "energies": [-1.0, 1.0], "couplings": [0.5, 0.5]},
}
PUBLISHED_G2 = {"n_bosonic": 5, "n_fermionic": 5, "components": [[0, 0, 0, 0], [0, 0, 1, 1]]}


def published_g2():
    columns = reference_columns("anderson_g2", "G2_ph")
    return np.reshape([columns["G2_0_0"], columns["G2_0_1"]], (2, 9, 10, 10))[:, 4:]


def test_our_exact_solver_has_the_published_conventions():
    chi = exact_chi(published_dimer(), np.linspace(0, 5, 21), 1)["chi_tau"]
    np.testing.assert_allclose(chi, published_chi(), atol=1e-11)
    g2 = exact_g2(ANDERSON, PUBLISHED_G2["components"][1:], 2, 2, nodes=20)["G2"]
    np.testing.assert_allclose(g2[0], published_g2()[1, :2, 3:7, 3:7], atol=1e-5)


@slow
@pytest.mark.parametrize("solver", ["cthyb", "bold-oca"])
def test_the_published_chi_of_pyed(solver):
    chi = solved(measuring(published_dimer()), solver, 1e7).quantities["chi_tau"]
    worst = sigmas(chi, published_chi()).max()
    print(f"\n{solver}: {worst:.1f} σ at most, errors to {chi.error.max():.1e}")
    assert worst < MOST_SIGMAS and chi.error.max() < 0.02


@slow
@pytest.mark.parametrize("solver", ["cthyb", "bold-oca"])
def test_the_published_g2_of_pomerol(solver):
    g2 = run(ANDERSON | {"measure": {"G2": PUBLISHED_G2}}, solver, 2e7).quantities["G2"]
    found = sigmas(g2, published_g2())
    print(f"\n{solver}: {found.max():.1f} σ at most, errors to {g2.error.max():.1e}")
    assert found.max() < MOST_SIGMAS and g2.error.max() < 0.02 * np.abs(g2.mean).max()


CALIBRATED = {
    "field": (measuring(FIELD, OF_ONE_ORBITAL), 5e5),
    "weak": (measuring(WEAK, OF_ONE_ORBITAL), 5e5),
    "skew": (measuring(SKEW), 5e5),
    "mirrored": (measuring(MIRRORED), 5e5),
    "kanamori": (measuring(KANAMORI, OF_TWO_ORBITALS[:1]), 5e5),
    "boson": (measuring(screened(FIELD, 0.5)), 3e5),
}


@slow
@pytest.mark.parametrize("solver", ["cthyb", "bold-nca", "bold-oca"])
@pytest.mark.parametrize("name", CALIBRATED)
def test_error_bars_over_seeds(name, solver, seeds=24):
    """A run's errors are strongly correlated, so the rms scatters by about 0.6 / √seeds.

    The allowances for what a short run has not seen make the bars too large, if anything. They are
    most of the error where the bare expansion has few lines, so its floor is lower there.
    """
    (job, steps), squares = CALIBRATED[name], {}
    for seed in range(seeds):
        for key, values in deviations(job, solved(job, solver, steps, seed)).items():
            if key.startswith(("chi", "G2")) or (name == "boson" and key in ("G_tau", "Sigma_iw")):
                squares.setdefault(key, []).append(np.mean(values[values > 1e-3] ** 2))
    rms = {key: round(float(np.sqrt(np.mean(values))), 2) for key, values in squares.items()}
    print(f"\n{name}, {solver}: {rms}")
    least = 0.2 if solver == "cthyb" and name in ("weak", "skew", "mirrored") else 0.5
    assert all(least < value < 1.4 for value in rms.values())


@slow
@pytest.mark.filterwarnings("ignore::hpcbold.ResultWarning")
@pytest.mark.parametrize("number", range(40))
def test_chi_of_a_cold_random_model_is_right_or_flagged(number):
    job = measuring(cold_job(number))
    exact = exact_chi(job, np.linspace(0, job["model"]["beta"], 41), 8)
    for solver in ("cthyb", "bold-nca" if number % 2 else "bold-oca"):
        result = short_run(job, solver, number)
        worst = max(sigmas(result.quantities[name], exact[name], 1e-12).max() for name in CHI)
        print(f"\n{number}, {solver}: {worst:.1f} σ, {list(result.warnings)}")
        assert worst < 6 or result.warnings
