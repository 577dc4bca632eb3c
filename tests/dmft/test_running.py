"""A loop as a job: stopped, killed, resumed and shown."""

import re
import signal
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcbold
from hpcbold._cli.main import main
from hpcbold._dmft import loop
from tests.driver.running import (
    assert_identical,
    cli,
    command,
    descendants,
    finish,
    kill,
    started,
    write_job,
)

TABLES = {"model": {"h": 0.0}, "dmft": {"filling": 0.9}}


def write_loop(name, steps=60_000, **run):
    return write_job(name, run={"steps": steps} | run, **TABLES)


def await_line(process, start):
    assert any(line.startswith(start) for line in process.stdout), process.stderr.read()


def assert_same_loop(path, other):
    one, other = hpcbold.load(path), hpcbold.load(other)
    assert_identical(one, other)
    assert one.dmft["converged"]
    np.testing.assert_equal(one.dmft, other.dmft)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_broken_loop_ends_as_an_unbroken_one(ranks):
    assert cli("run", write_loop("whole"), ranks=ranks).returncode == 0
    job = write_loop("broken", checkpoint_every=0.02)
    with started(command("run", job, ranks=ranks)) as process:
        await_line(process, b"DMFT iteration 3")
        kill([*descendants(process.pid), process.pid])
    status = cli("status", job).stdout
    assert "stopped" in status and "DMFT iteration" in status and "G(β/2)" in status
    assert not Path("broken.h5").exists()
    done = cli("run", job, ranks=ranks)
    assert done.returncode == 0 and "resuming" in done.stdout and "converged after" in done.stdout
    assert "DMFT iteration 1:" not in done.stdout
    assert_same_loop("broken.h5", "whole.h5")
    with h5py.File("broken.h5") as file:
        assert file["dmft/mu"].shape == file["dmft/change"].shape and "state" not in file["dmft"]


@pytest.mark.slow
def test_loop_survives_many_signals_from_its_start_by_nca_on():
    def write(name, **run):
        job = write_loop(name, 1_000_000, **run)
        job.write_text(re.sub(r"(?s)\[bath\].*(?=\[solver\])", "", job.read_text()))
        return job

    assert cli("run", write("whole")).returncode == 0
    job = write("broken", checkpoint_every=0.05)
    lines = [b"DMFT: finding", *(b"DMFT iteration %d" % number for number in (1, 2, 4, 5, 6))]
    for index, line in enumerate(lines):
        with started(command("run", job)) as process:
            await_line(process, line)
            process.send_signal(signal.SIGKILL if index % 2 else signal.SIGTERM)
            assert finish(process).returncode == (-signal.SIGKILL if index % 2 else 75)
        assert cli("status", job).returncode == 0
    assert cli("run", job).returncode == 0
    assert_same_loop("broken.h5", "whole.h5")
    assert cli("plot", "checkpoints/broken.h5", "-o", "loop.png").returncode == 0


def test_unconverged_loop_says_so_and_goes_on_with_more_iterations():
    def job(iterations, **output):
        return {
            "model": {"U": 4, "beta": 4},
            "bath": {"kind": "semicircle"},
            "solver": {"expansion": "cthyb"},
            "run": {"steps": 60_000, "seed": 3},
            "dmft": {"iterations": iterations},
            "output": {"n_tau": 21, "n_iw": 8} | output,
        }

    with pytest.warns(hpcbold.ResultWarning, match="has not converged.*raise dmft.iterations"):
        early = hpcbold.solve(job(2, checkpoint="loop.h5"))
    assert "not_converged" in early.warnings and len(early.dmft["mu"]) == 2
    whole = hpcbold.solve(job(50))
    assert early.relative_error > 3 * whole.relative_error
    for _ in range(2):  # the second time, the loop has ended already
        resumed = hpcbold.solve(job(50, checkpoint="loop.h5"))
        assert_identical(resumed, whole)
        np.testing.assert_equal(resumed.dmft, whole.dmft)
    regridded = hpcbold.solve(job(50, checkpoint="loop.h5", n_tau=11))
    assert regridded.dmft["converged"] and regridded.dmft["averaged"] == 6
    assert len(set(whole.dmft["g_half"])) == len(whole.dmft["g_half"])


def test_raised_limits_average_new_iterations_and_a_checkpoint_is_flagged(capsys):
    first = hpcbold.solve(write_loop("job"))
    assert "one_iteration" in hpcbold.load("checkpoints/job.h5").warnings
    assert main(["status", "job.toml"]) == 0
    assert "the last 6 averaged" in capsys.readouterr().out
    ended = len(first.dmft["mu"])
    job = write_loop("job", 90_000)
    assert cli("run", job, "--set", f"dmft.iterations={ended + 1}").returncode == 0
    assert hpcbold.load("job.h5").dmft["averaged"] <= 2
    longer = hpcbold.solve(job)
    assert longer.dmft["converged"] and len(longer.dmft["mu"]) >= ended + 5


def test_the_start_and_the_slopes_show_progress(monkeypatch, capsys):
    monkeypatch.setattr(loop, "_QUIET", 0.0)
    text = '[model]\nU = 4\nbeta = 2\n[dmft]\niterations = 1\n[solver]\nexpansion = "cthyb"\n'
    Path("job.toml").write_text(text + "[run]\nsteps = 20000\nseed = 1\n")
    with monkeypatch.context() as patch:
        patch.setattr(signal, "signal", lambda *_: None)  # the command would keep its handlers
        assert main(["run", "job.toml"]) == 0
    shown = capsys.readouterr().out
    assert "first bath, NCA iteration 2" in shown and "slopes by NCA, 2 of" in shown


def test_a_loop_of_nca_ignores_its_run_table_but_not_its_start_or_the_allocation(monkeypatch):
    job = {"model": {"U": 4, "beta": 3}, "solver": {"expansion": "nca"}, "dmft": {}}
    job["output"] = {"checkpoint": "loop.h5"}
    with monkeypatch.context() as patch, pytest.raises(hpcbold.Stopped, match="Slurm"):
        patch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 2))
        hpcbold.solve(job)
    for seed in (1, 2):
        assert hpcbold.solve(job | {"run": {"seed": seed, "wall_limit": 1e-3}}).dmft["converged"]
    with pytest.raises(hpcbold.InputError, match=r"bath\.kind is semicircle, not unset"):
        hpcbold.solve(job | {"bath": {"kind": "semicircle"}})
    with pytest.raises(hpcbold.InputError, match="holds no values: give the result"):
        hpcbold.load("loop.h5")
