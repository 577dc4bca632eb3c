"""Ranks that share a resummation get what one rank gets, and stop together."""

import os
import signal
from pathlib import Path

import numpy as np

import hpcbold
from tests.driver.running import cli, command, descendants, finish, started, write_job

MODEL = {"orbitals": 3, "J": 0.5, "mu": 5.0, "one_body": [0.0, 0.2, 0.5]}


def test_three_ranks_share_oca():
    job = write_job(model=MODEL, solver={"expansion": "oca"})
    done = cli("run", job, ranks=3)
    assert done.returncode == 0, done.stderr
    shared = hpcbold.load("job.h5")
    alone = hpcbold.solve(write_job("alone", model=MODEL, solver={"expansion": "oca"}))
    np.testing.assert_allclose(shared.G_tau.mean, alone.G_tau.mean, rtol=1e-8)
    assert not np.array_equal(shared.G_tau.mean, alone.G_tau.mean)  # so the sums were split


def test_a_signal_to_a_helper_ends_a_shared_set_up():
    tables = {"model": MODEL | {"beta": 40.0}, "solver": {"expansion": "bold-tca"}}
    job = write_job(**tables, run={"steps": 10**12})
    with started(command("run", job, ranks=2)) as process:
        assert any(b"working on the set-up" in line for line in process.stdout)
        os.kill(descendants(process.pid)[-1], signal.SIGUSR1)
        done = finish(process)
    assert done.returncode == 75 and "during the set-up" in done.stderr
    assert Path("checkpoints/job.h5").exists()
