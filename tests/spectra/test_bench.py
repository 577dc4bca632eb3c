"""The benchmark's arithmetic and bookkeeping. Nothing here depends on how fast a run is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from analysis.bench import harness as harness_module
from analysis.bench.cases import SOLVERS
from analysis.bench.cost import N_TAU, Score, window_averages
from analysis.bench.harness import Harness, Trial
from analysis.bench.one_percent import SHORTEST, shortest_run
from analysis.bench.refit import refitted
from analysis.bench.sections import expansions
from tests.support.ed import solve_exact
from tests.support.reference import case_job


def test_windows_average_over_spin_and_time():
    tau = np.linspace(0, 20, N_TAU)
    averages = window_averages(np.outer(tau, [1, 3, 5, 9]))
    assert_allclose(averages, np.outer(np.arange(20) + 0.5, [2, 7]))


def test_the_cost_is_a_mean_over_seeds_and_a_geometric_mean_over_windows():
    exact = -np.logspace(0, -9, 20)[:, None]
    errors = np.repeat([1e-2, 1e-4], 10)[:, None]
    runs = [{"seconds": t, "windows": exact * (1 + k * errors)} for t, k in [(3, 1), (5, -7)]]
    assert_allclose(Score(runs, exact).cost, 4 * 25 * 1e-6)
    assert not Score(runs, exact).blind
    assert Score([{"windows": exact * (errors < 1e-3)}], exact).blind


def test_runs_are_reused_until_the_source_changes(tmp_path, monkeypatch):
    harness = Harness(tmp_path, ("mott",), tuple(SOLVERS), 1, 1.0, 1)
    assert [harness.remembered({"a": 1}, lambda n=n: n, ours=True) for n in (1, 2)] == [1, 1]
    assert harness.remembered({"peer": 1}, lambda: 3) == 3
    monkeypatch.setattr(harness_module, "_source", lambda: "changed")
    assert harness.remembered({"a": 1}, lambda: 4, ours=True) == 4
    assert harness.remembered({"peer": 1}, lambda: 5) == 3


def test_a_real_run_is_scored_against_the_exact_answer(tmp_path, monkeypatch):
    """NCA is exact for an atom."""
    atom = case_job("doped")
    atom["bath"] |= {"energies": [1.0], "couplings": [1e-5]}
    monkeypatch.setattr(harness_module, "case_job", lambda name, beta: atom)
    harness = Harness(tmp_path, ("doped",), ("nca",), 1, 1.0, 1)
    assert harness.scores([Trial("doped", "nca")])[Trial("doped", "nca")].error < 1e-5
    assert "| doped | nca " in next(expansions(harness)).markdown()


@pytest.mark.parametrize(
    ("usual", "needed", "found", "tried"),
    [
        (1e-4, 1e-3, SHORTEST, [SHORTEST]),
        (2e-3, 0.3, 0.5, [0.25, 0.5]),
        (2e-3, 0.1, 0.125, [0.25, 0.125, SHORTEST]),
        (2e-2, 1e3, None, [32, 64]),
    ],
)
def test_the_time_to_one_percent_is_that_of_the_shortest_run(usual, needed, found, tried, tmp_path):
    def score(error):
        return Score([{"windows": np.full((20, 1), 1 + error)}], np.ones((20, 1)))

    def scores(trials):
        asked.append(trials[0].seconds)
        return {trials[0]: score(0.01 * np.sqrt(needed / asked[-1]))}

    asked, harness = [], Harness(tmp_path, ("mott",), ("auto",), 1, 8.0, 1)
    harness.scores = scores
    best = shortest_run(harness, Trial("mott", "auto"), score(usual))
    assert (best and best[0]) == found and asked == tried


@pytest.mark.parametrize("noise", [1e-2, 1e-3])
@pytest.mark.parametrize(("case", "symmetries"), [("mott", 4), ("doped", 2)])
def test_our_analysis_takes_noise_from_a_histogram_and_adds_no_bias(case, symmetries, noise):
    job = case_job(case) | {"model": case_job(case)["model"] | {"beta": 4.0}}
    job["bath"] |= {"energies": [-2.0, 2.0], "couplings": [0.7, 0.7]}
    fine = np.einsum("taa->ta", solve_exact(job, np.linspace(0, 4, 2 * N_TAU - 1)).G_tau).real
    histogram = fine[::2].copy()
    histogram[1:-1] = (fine[1:-2:2] + 4 * fine[2:-1:2] + fine[3::2]) / 6
    greens = histogram * (1 + noise * np.random.default_rng(1).normal(size=(16, N_TAU, 2)))
    runs = [{"seconds": 1, "green": green, "windows": window_averages(green)} for green in greens]
    peer = Score(runs, window_averages(fine[::2]))
    # A window of 50 bins has the spins averaged already, and a smooth fit must do better yet.
    assert peer.error == pytest.approx(noise / 10, rel=0.2)
    assert noise / 100 < refitted(peer, job).error < noise / np.sqrt(50 * symmetries)
