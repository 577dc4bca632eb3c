"""What the iterations of a loop give together: its warnings, and its estimates."""

import lzma
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hpcbold
from hpcbold._dmft import loop
from hpcbold._dmft.bethe.lattice import Lattice
from hpcbold._job.build import build_problem
from hpcbold._job.reader import read_job
from tests.dmft.loops import middle, solve


def short_loop(iterations=50):
    return {
        "model": {"U": 4, "beta": 4},
        "bath": {"kind": "semicircle"},
        "solver": {"expansion": "cthyb"},
        "run": {"steps": 60_000, "seed": 3},
        "dmft": {"iterations": iterations},
        "output": {"n_tau": 5, "n_iw": 2, "checkpoint": "loop.h5"},
    }


@pytest.mark.filterwarnings("ignore::hpcbold.ResultWarning")
def test_warnings_are_those_of_the_iterations_that_enter_also_across_a_restart(monkeypatch):
    def flagged(launch, tasks, iteration):
        (result,) = solve_sites(launch, tasks, iteration)
        flags = {f"only_{iteration + 1}": "Once.", "always": f"Text {iteration + 1}."}
        return [replace(result, warnings=flags)]

    solve_sites = loop.solve_sites
    monkeypatch.setattr(loop, "solve_sites", flagged)
    job = short_loop(3) | {"bath": {"kind": "poles", "energies": [0.0], "couplings": [2.5]}}
    job["model"]["U"] = 2
    hpcbold.solve(job)
    hpcbold.solve(job | {"dmft": {}}).save("result.h5")
    result = hpcbold.load("result.h5")
    ended = len(result.dmft["mu"])
    assert result.dmft["converged"]
    for number in range(ended - 5, ended + 1):
        assert result.warnings[f"only_{number}"] == f"in DMFT iteration {number}: Once."
    assert result.warnings["always"].endswith(f"{ended - 1}, {ended}: Text {ended}.")
    # The first bath is too far off to tell a slope. Those on the way from it tell one.
    assert "only_1" not in result.warnings and "only_1" in result.dmft["warnings"]["1"]
    assert any(f"only_{number}" in result.warnings for number in range(2, ended - 5))


@pytest.mark.filterwarnings("ignore::hpcbold.ResultWarning")
def test_a_checkpoint_without_deviations_or_warnings_resumes():
    """The file is of `short_loop(7)`, in format 1, and keeps only means and errors."""
    saved = Path(__file__).parents[1] / "fixtures/loop-format-1.h5.xz"
    Path("loop.h5").write_bytes(lzma.decompress(saved.read_bytes()))
    before = hpcbold.load("loop.h5").dmft["g_half"]
    resumed = hpcbold.solve(short_loop())
    assert resumed.dmft["converged"] and resumed.dmft["averaged"] == 6
    np.testing.assert_array_equal(resumed.dmft["g_half"][:6], before[:6])
    # The error bar of one such short loop is itself uncertain by a factor of two.
    fresh = [middle(solve(4, 4, "cthyb", 60_000, seed))[0] for seed in range(1, 9)]
    (value, error), scatter = middle(resumed), np.std(fresh, ddof=1)
    assert abs(value - np.mean(fresh)) < 4 * error
    assert 0.5 < error / scatter < 2


@pytest.mark.parametrize("couplings", [[[0.0, 0.0]], [[0.0, 1.0]]])
def test_a_loop_that_ends_with_an_uncoupled_flavor_has_finite_errors(couplings):
    bath = {"kind": "poles", "energies": [0.0], "couplings": couplings}
    with pytest.warns(hpcbold.ResultWarning):
        result = solve(
            3, 3, "cthyb", 20_000, bath=bath, dmft={"paramagnetic": False, "iterations": 1}
        )
    assert "not_converged" in result.warnings
    assert all(np.isfinite([one.mean, one.error]).all() for one in result.quantities.values())


def test_a_move_of_the_point_is_transformed_to_frequencies():
    bath = {"kind": "poles", "energies": [0.7], "couplings": [0.5]}
    job = read_job(short_loop() | {"bath": bath, "dmft": {"t": 2.0}})
    first = build_problem(job, lambda text: None)
    lattice, omega = Lattice(job, first), np.pi / 4 * np.array([1, 3, 9])
    # log(−Δ) = log V² − ε τ − log(1 + e^{−βε}), and the move is its derivative by ε.
    logs = np.log(0.25) - 0.7 * lattice.tau - np.log1p(np.exp(-2.8))
    point, move = (
        np.append(np.multiply.outer(values, np.eye(2)), 0.0)
        for values in (logs, 4 / (1 + np.exp(2.8)) - lattice.tau)
    )
    exact = np.multiply.outer(0.25 / (1j * omega - 0.7) ** 2 / 4, np.eye(2))
    np.testing.assert_allclose(lattice.green_changes(point, [move], omega)[0], exact, rtol=0.01)


@pytest.mark.filterwarnings("ignore::hpcbold.ResultWarning")
def test_the_solution_keeps_the_sum_rules():
    output = {"n_tau": 5, "n_iw": 400}
    result = solve(4, 4, "cthyb", 60_000, model={"mu": 0.5}, output=output)
    assert result.dmft["converged"]
    for part, total in (("mean", -1), ("deviations", 0)):
        green = getattr(result.G_tau, part)[..., 0, 0]
        np.testing.assert_allclose(green[..., 0] + green[..., -1], total, atol=1e-6)
    tail = result.omega_n[-1] * result.G_iw.mean[-1, 0, 0].imag
    assert tail == pytest.approx(-1, abs=1e-3)
