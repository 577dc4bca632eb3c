"""The arithmetic of the comparison with w2dynamics, and what it is given. No test needs it."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from analysis.bench import material_cases, material_runs, w2dynamics
from analysis.bench.cost import N_TAU, class_averages, window_averages
from analysis.bench.harness import Harness
from analysis.bench.material_cases import MATERIALS, MATRIX_PEER, WORM_PEER
from analysis.bench.materials import materials
from analysis.bench.momenta import in_momenta
from analysis.bench.processes import RunFailed
from analysis.bench.refit import analysed_classes
from analysis.bench.scatter import Scatter, deviations
from analysis.bench.w2dynamics import peer_problem, windows_from_histogram, write_input
from hpcbold._job.build import build_problem
from hpcbold._job.reader import read_job
from hpcbold._model.local_space import LocalSpace
from tests.support.ed import solve_exact
from tests.support.reference import case_job


def problem_of(job):
    return build_problem(read_job(job, need_limit=False), lambda text: None)


def test_equivalent_orbitals_are_averaged():
    assert_allclose(class_averages(np.array([[1.0, 2, 3, 7]]), ((0,), (1, 3))), [[1, 4.5]])


def test_the_cost_comes_from_the_scatter_and_an_empty_window_has_an_error_of_one():
    mean, errors = np.array([[-1.0], [-1e-6], [0]]), np.array([[1e-2], [1e-4], [0]])
    runs = [
        {"seconds": t, "windows": mean * (1 + k * errors), "bars": -mean * 8 * errors}
        for t, k in [(3, -1), (4, 0), (5, 1)]
    ]
    assert_allclose(Scatter(runs).error, 1e-2)
    assert_allclose(Scatter(runs).cost, 4e-4)
    assert_allclose(Scatter(runs).error_bar, 4e-2)


@pytest.mark.parametrize("noise", [1, 30])
def test_deviations_are_normal_although_the_seeds_are_few(noise):
    first, second = np.random.default_rng(1).normal(size=(2, 8, 20_000))
    apart = deviations(first, noise * second)
    assert np.sqrt(np.mean(apart**2)) == pytest.approx(1, abs=0.03)
    assert 0.001 < np.mean(apart > 3) < 0.004  # 0.0027; uncorrected, 0.01 to 0.02
    assert np.median(deviations(first + 5 * noise, noise * second)) > 4


def test_runs_without_scatter_agree_or_differ_for_certain():
    assert deviations(np.zeros((3, 2)), np.tile([0, 1.0], (3, 1))).tolist() == [0, np.inf]


def test_a_histogram_gives_the_windows_of_the_trapezoid_rule():
    rate, points = 0.1, np.arange(N_TAU)
    green = np.exp(-rate * points) + 0.1
    histogram = -np.diff(np.exp(-rate * points))[:, None] / rate + 0.1
    expected = window_averages(np.c_[green, green])
    assert_allclose(windows_from_histogram(histogram), expected, rtol=2e-5)
    assert histogram[:50].mean() != pytest.approx(expected[0, 0], rel=4e-4)
    histogram[500:550] = 0
    assert np.flatnonzero(windows_from_histogram(histogram) == 0).tolist() == [10]


def test_the_plaquette_keeps_its_spectrum_in_momenta():
    def spectrum(problem):
        space = LocalSpace(problem)
        blocks = (space.block(space.hamiltonian, b) for b in range(len(space.dims)))
        return np.sort(np.concatenate([np.linalg.eigvalsh(block) for block in blocks]))

    sites = problem_of(case_job("plaquette"))
    assert_allclose(spectrum(in_momenta(sites)), spectrum(sites), atol=1e-10)


def test_the_peer_gets_the_plaquette_in_momenta(tmp_path):
    material = MATERIALS["plaquette"]
    write_input(tmp_path, material, peer_problem(material), 1, 1)
    # Hubbard's term is U/4 wherever momentum is conserved. Momenta add as their indices' bits do.
    conserving = [k for k in product(range(4), repeat=4) if k[0] ^ k[1] == k[2] ^ k[3]]
    rows = np.loadtxt(tmp_path / "u_matrix.dat", skiprows=1)
    assert_allclose(rows, np.c_[np.array(conserving) + 1, np.full(64, 8 / 4)])
    with np.load(tmp_path / "problem.npz") as given:
        mu, holes = given["mu"].reshape(8, 8), given["F"].reshape(-1, 8, 8)
    assert_allclose(mu, np.diag(1.6 + np.repeat([2, 0, 0, -2], 2)), atol=1e-14)
    # The momentum 0 has a filled level with V = 2 × 0.575, and an empty one with V = 2 × 0.25.
    assert_allclose(holes[[0, -1], 0, 0], [1.15**2, 0.5**2], rtol=1e-6)


@pytest.mark.parametrize("is_diagonal", [False, True])
def test_the_peer_is_told_of_off_diagonal_terms_which_it_would_drop(is_diagonal, tmp_path):
    material = replace(MATERIALS["plaquette"], in_momenta=is_diagonal)
    write_input(tmp_path, material, peer_problem(material), 1, 1)
    assert f"offdiag = {int(not is_diagonal)}" in (tmp_path / "Parameters.in").read_text()


def test_our_analysis_takes_noise_from_the_classes_and_adds_no_bias():
    job = {
        "model": {"beta": 5, "orbitals": 2, "U": 2, "J": 0.3, "mu": 1, "one_body": np.diag([0, 1])},
        "bath": {"kind": "poles", "energies": [0.3], "couplings": [0.6]},
    }
    fine = np.einsum("taa->ta", solve_exact(job, np.linspace(0, 5, 2 * N_TAU - 1)).G_tau).real
    exact, rng = window_averages(fine[::2]), np.random.default_rng(1)
    histogram = (fine[:-2:2] + 4 * fine[1::2] + fine[2::2])[:, ::2] / 6
    histograms = histogram * (1 + 1e-2 * rng.normal(size=(8, *histogram.shape)))
    greens = analysed_classes(histograms, problem_of(job), ((0,), (1,)))
    assert_allclose(greens[:, -1].mean(axis=0), fine[-1, ::2], atol=1e-3)
    fitted = window_averages(greens.repeat(2, axis=-1))
    # The noise in a window of 50 bins is 1.4e-3.
    assert 1e-4 < np.sqrt(np.mean((fitted / exact - 1) ** 2)) < 1.1e-3


def test_our_analysis_finds_the_density_of_a_nearly_full_shell():
    """Its Hartree level depends strongly on n. A fitted Δ may have a faint pole far away."""
    job = {
        "model": {"beta": 20, "orbitals": 2, "U": 8, "J": 1, "mu": 19.5},
        "bath": {"kind": "poles", "energies": [0.3], "couplings": [0.6]},
    }
    fine = solve_exact(job, np.linspace(0, 20, 2 * N_TAU - 1)).G_tau[:, :1, 0].real
    histogram = (fine[:-2:2] + 4 * fine[1::2] + fine[2::2]) / 6
    histograms = histogram * (1 + 0.1 * np.random.default_rng(1).normal(size=(8, N_TAU - 1, 1)))
    job["bath"] |= {"energies": [0.3, 1200], "couplings": [0.6, 1e-3]}
    greens = analysed_classes(histograms, problem_of(job), ((0, 1),))
    assert_allclose(greens[:, -1].mean(axis=0), fine[-1], atol=0.01)


@pytest.fixture
def compared(tmp_path, monkeypatch):
    """Return the section's tables for made-up runs. Ours cost 9e-6 s when warm, the peer's 1e-3."""

    def ours(job, classes, probed):
        error = (job["run"]["seed"] - 2) * 1e-3 * job["model"]["beta"] / 40
        windows = np.full((20, len(classes)), -1 - error).tolist()
        found = {"windows": windows, "bars": windows, "expansion": "cthyb", "warnings": ["late"]}
        return found | {"seconds": 9, "sign": 1, "first_step": 2, "megabytes": 300}

    def peer(material, problem, seed, moves):
        if material.source == "hund-metal":
            raise RunFailed("exit status 1")
        histogram = np.full((N_TAU - 1, 1), -1 - (seed - 2) * (1e-3 if material.worm else 1e-2))
        histogram[19] *= not material.worm
        found = {"histogram": histogram.tolist(), "windows": histogram[:20].tolist(), "sign": 1}
        found |= {"acceptance": 0.1}
        return found | {"seconds": 10, "moves": moves, "sampling": moves * 5e-6}

    def tables(*cases, seeds=3):
        solvers = ("auto", MATRIX_PEER, WORM_PEER)
        harness = Harness(tmp_path, cases, solvers, 16, 8.0, 1, material_seeds=seeds)
        return [table.rows for table in materials(harness)], harness.failures

    monkeypatch.setattr(material_runs, "run_ours", ours)
    monkeypatch.setattr(material_runs, "run_w2dynamics", peer)
    monkeypatch.setattr(material_cases, "REFERENCE", tmp_path / "absent")
    monkeypatch.delenv("W2DYNAMICS", raising=False)
    return tables


def test_the_gain_is_set_beside_its_target(compared, monkeypatch):
    monkeypatch.setattr(w2dynamics, "missing", lambda: None)
    (_, costs, _, peers, _, cooling), failures = compared(
        "t2g-metal", "t2g-metal-100", "hund-metal"
    )
    assert [row["gain"] for row in costs] == ["110", "18", ""] and failures == 1
    assert [row["target"] for row in costs] == ["10: met", "10: met", "10"]
    assert peers[0]["of them sampling"] == "20.0"
    assert cooling[0]["limit"] == "2: MISSED"


def test_in_an_insulator_the_cheaper_peer_counts_and_gives_a_bound(compared, monkeypatch):
    monkeypatch.setattr(w2dynamics, "missing", lambda: None)
    (_, (costs,), _, peers, _), _ = compared("plaquette-mott")
    assert [row["windows with a signal"] for row in peers] == ["100%", "95%"]
    assert [row["cost, s"] for row in peers] == ["0.001", "2e-05"]
    assert costs[f"{MATRIX_PEER}, s"] == "2e-05" and costs["gain"].startswith("≥ ")
    assert costs["largest deviation, σ"] == "0.0"


def test_what_is_absent_is_skipped_with_a_reason(compared):
    (skipped, costs, ours, peers, _), failures = compared("t2g-metal", "lanio2")
    assert [row["what"] for row in skipped] == ["lanio2", MATRIX_PEER, WORM_PEER]
    assert "absent" in skipped[0]["why"] and "W2DYNAMICS" in skipped[1]["why"]
    assert costs[0]["ours, s"] == "9e-06" and ours[0]["warnings"] == "late"
    assert not peers and not failures
    assert "2 seeds" in compared("t2g-metal", seeds=1)[0][0][0]["why"]
