"""Results: in Python, as files, merged, and on the screen."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcbold
from hpcbold._cli.main import main
from hpcbold._statistics.estimates import Estimates
from hpcbold.analysis._combine import combine
from tests.driver.running import (
    CHECKPOINT,
    JOB,
    assert_exact,
    assert_identical,
    cli,
    command,
    finish,
    job_with,
    started,
    write_job,
)


def test_solve_is_right_counts_steps_exactly_and_writes_no_file(solved):
    assert_exact(solved, 0.03)
    assert solved.diagnostics["steps"] == 1_000_003
    typed = hpcbold.Job(
        hpcbold.Model(**JOB["model"]),
        hpcbold.PoleBath(np.array([-1.4, 1.9]), np.array([0.6, 0.7])),
        hpcbold.Solver("bold-nca"),
        hpcbold.Run(seed=7, steps=1_000_003),
        hpcbold.Output(n_tau=21, n_iw=8),
    )
    assert_identical(hpcbold.solve(typed), solved)
    assert not list(Path().iterdir())


def test_the_file_has_the_documented_layout_and_loads_back(solved):
    solved.save("out/result.h5")
    shapes = {"G_tau": (21, 2, 2), "G_iw": (8, 2, 2), "Sigma_iw": (8, 2, 2), "sign": ()}
    with h5py.File("out/result.h5") as file:
        assert (file.attrs["format"], file.attrs["version"]) == (2, hpcbold.__version__)
        for name, shape in (shapes | {"density": (2,), "density_density": (2, 2)}).items():
            assert file[name]["mean"].shape == file[name]["error"].shape == shape
        assert file["G_tau/mean"].dtype == float
        np.testing.assert_allclose(file["tau"], 0.2 * np.arange(21))
        np.testing.assert_allclose(file["omega_n"][:2], [np.pi / 4, 3 * np.pi / 4])
    loaded = hpcbold.load("out/result.h5")
    assert_identical(loaded, solved)
    assert (loaded.job, loaded.diagnostics) == (solved.job, solved.diagnostics)
    np.testing.assert_allclose(np.diag(loaded.covariance(1)), solved.G_tau.error[:, 1, 1] ** 2)


def test_nca_needs_no_run_table_and_keeps_no_checkpoint():
    result = hpcbold.solve(write_job(solver={"expansion": "nca"}, run={"wall_limit": 1e-3}))
    assert not result.G_tau.error.any()
    np.testing.assert_allclose(hpcbold.load("job.h5").G_tau.mean, result.G_nca, rtol=1e-6)
    assert not CHECKPOINT.exists()
    assert main(["analyze", "job.h5", "job.h5"]) == 2


def test_ranks_of_a_communicator_share_a_result_and_others_work_apart(solved):
    script = f"""
import hpcbold
from mpi4py import MPI
job = {job_with(run={"steps": 1_000_003})}
hpcbold.solve(job).save(f"world{{MPI.COMM_WORLD.rank}}.h5")
hpcbold.solve(job, MPI.COMM_SELF).save(f"self{{MPI.COMM_WORLD.rank}}.h5")
"""
    with started([*command(ranks=2)[:-2], "-c", script]) as process:
        assert finish(process).returncode == 0
    assert_identical(hpcbold.load("world0.h5"), hpcbold.load("world1.h5"))
    assert_identical(hpcbold.load("self1.h5"), solved)
    tallies = hpcbold.load("world1.h5").samples[0].tallies
    assert tallies[0, 0] == tallies[1, 0] == 1_000_003
    neighbour = hpcbold.solve(job_with(run={"steps": 1_000_003, "seed": 8})).samples[0].tallies
    assert len({row.tobytes() for row in (*tallies, *neighbour)}) == 3


def test_merging_a_result_and_a_checkpoint(solved, capsys):
    solved.save("a.h5")
    hpcbold.solve(write_job(run={"steps": 2_000_001, "seed": 8}))
    assert main(["analyze", "a.h5", str(CHECKPOINT), "-o", "both.h5"]) == 0
    both = hpcbold.load("both.h5")
    assert (both.seeds, both.diagnostics["steps"], both.warnings) == ((7, 8), 3_000_004, {})
    assert len(both.samples) == 1
    assert_exact(both, 0.8 * solved.relative_error)

    hpcbold.solve(write_job("other", model={"mu": 1.8}, run={"steps": 150_000, "seed": 9}))
    for words, cause in [
        (["a.h5", "other.h5"], "model.mu is 1.8, not 1.7"),
        (["both.h5", "job.h5"], "share random streams"),
        (["job.h5", str(CHECKPOINT)], "share random streams"),
        (["a.h5", "-o", "a.h5"], "also an input"),
        (["a.h5", "-o", str(CHECKPOINT)], "is no result"),
        (["job.toml"], "not an HDF5 file"),
        (["absent.h5"], "No such file"),
    ]:
        assert main(["analyze", *words]) == 2
        assert cause in capsys.readouterr().err


def test_merging_runs_of_different_expansions(solved):
    solved.save("a.h5")
    other = hpcbold.solve(write_job(solver={"expansion": "cthyb"}, run={"steps": 10**6, "seed": 8}))
    assert main(["analyze", "a.h5", "job.h5", "-o", "both.h5"]) == 0
    both = hpcbold.load("both.h5")
    assert (both.expansion, both.warnings) == ("bold-nca+cthyb", {})
    assert_exact(both, max(solved.relative_error, other.relative_error))


def test_merging_runs_of_different_eta_loses_no_precision(solved):
    solved.save("a.h5")
    hpcbold.solve(write_job(solver={"eta": 0.003}, run={"steps": 10**6, "seed": 8}))
    assert main(["analyze", "a.h5", "job.h5", "-o", "both.h5"]) == 0
    both = hpcbold.load("both.h5")
    assert both.diagnostics["steps"] == 2_000_003 and len(both.samples) == 2
    assert_exact(both, 1.05 * solved.relative_error)


def test_independent_estimates_are_weighted_and_compared(solved):
    green = solved.G_tau

    def part(scale, shift):
        deviations, systematic = scale * green.deviations, 0 * green.systematic
        estimate = replace(
            green, mean=green.mean + shift, deviations=deviations, systematic=systematic
        )
        return Estimates({"G_tau": estimate}, solved.diagnostics)

    parts = [part(1, 0.0), part(2, 1.0)]
    joint = combine(parts, ["a", "b"])
    np.testing.assert_allclose(joint.quantities["G_tau"].mean, green.mean + 0.2)
    np.testing.assert_allclose(
        joint.quantities["G_tau"].error, parts[0].quantities["G_tau"].error * 0.8**0.5
    )
    assert list(joint.warnings) == ["runs_disagree"]


def test_status_of_a_job_a_checkpoint_and_a_result(solved, capsys):
    job = write_job(run={"steps": 150_000})
    assert main(["status", str(job)]) == 0
    assert "not started" in capsys.readouterr().out
    hpcbold.solve(job)
    for path in (job, CHECKPOINT, "job.h5"):
        assert main(["status", str(path)]) == 0
        shown = capsys.readouterr().out
        assert all(word in shown for word in ("150,000", "acceptance", "autocorrelation", "sign"))
        assert "job changed" not in shown
    assert main(["status", str(job), "--set", "model.U=5"]) == 0
    assert "model.U is 5.0, not 4.0" in capsys.readouterr().out


def test_a_log_has_plain_lines(solved):
    outcome = cli("run", write_job(run={"time": 0.7}), ranks=2, env={"PYTHONIOENCODING": "ascii"})
    assert outcome.returncode == 0
    assert "\r" not in outcome.stdout + outcome.stderr
    assert outcome.stdout.count("the result is in job.h5") == 1
    assert "chains            agree" in outcome.stdout


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_has_one_bar(solved, ranks):
    screen, terminal = pty.openpty()
    words, shown = command("run", write_job(run={"time": 1.5}), ranks=ranks), b""
    with started(words, stdout=terminal, stderr=terminal) as process, suppress(OSError):
        os.close(terminal)
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    bars = [line for line in shown.decode().split("\n") if "%|" in line]
    assert len(bars) == 1
    assert "error of G(τ)" in bars[0]
    assert b"the result is in" in shown, process.returncode


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import hpcbold._cli.main, hpcbold._cli.run", {"numpy"}),
        ("import hpcbold; hpcbold.load('r.h5').covariance()", {"numba", "mpi4py", "matplotlib"}),
    ],
)
def test_imports_are_lazy(solved, code, absent):
    solved.save("r.h5")
    listing = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    assert not absent & set(subprocess.check_output(listing, text=True).split())


def test_a_coarse_table_stays_flagged_in_result_checkpoint_and_merge():
    tau, levels = np.linspace(0, 4, 7), np.linspace(0.5, 12, 20)
    delta = -0.02 * np.sum(np.cosh(np.outer(tau - 2, levels)) / np.cosh(2 * levels), axis=1)
    np.savetxt("delta.txt", np.column_stack([tau, delta]))
    job = job_with(run={"steps": 100_000}) | {"bath": {"kind": "file", "path": "delta.txt"}}
    for seed in (1, 2):
        output = {"checkpoint": f"{seed}.h5"}
        with pytest.warns(hpcbold.ResultWarning):
            result = hpcbold.solve(job | {"run": job["run"] | {"seed": seed}, "output": output})
    assert cli("analyze", "1.h5", "2.h5", "-o", "both.h5").returncode == 0
    for one in (result, hpcbold.load("1.h5"), hpcbold.load("both.h5")):
        assert "too coarse" in one.warnings["bath"]
