"""A loop with two kinds of site as a job: killed, resumed, moved and shown."""

import json
import signal
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hpcbold
from hpcbold._cli.main import main
from tests.driver.running import assert_identical, cli, command, descendants, finish, kill, started
from tests.lattice.crystals import random_crystal, write_hr


def write_job(name, **run):
    tables = {
        "model": {"beta": 2.0, "U": 2.0},
        "dmft": {
            "lattice": "wannier90",
            "path": write_hr(random_crystal(3, 4)),
            "k_mesh": [4, 4, 1],
        }
        | {"filling": 3.0, "sites": [[0], [2]], "double_counting": "fll"},
        "solver": {"expansion": "cthyb"},
        "run": {"seed": 5, "checkpoint_every": 0.1} | run,
        "output": {"n_tau": 11, "n_iw": 16},
    }
    lines = [
        line
        for title, table in tables.items()
        for line in (f"[{title}]", *(f"{key} = {json.dumps(x)}" for key, x in table.items()))
    ]
    Path(f"{name}.toml").write_text("\n".join(lines))
    return f"{name}.toml"


def assert_same_loop():
    one, other = hpcbold.load("broken.h5"), hpcbold.load("whole.h5")
    assert one.dmft["converged"] and one.dmft["cell"]["kinds"].tolist() == [0, 1]
    assert_identical(one, other)
    np.testing.assert_equal(one.dmft, other.dmft)


def test_a_loop_that_is_killed_in_a_probe_ends_as_an_unbroken_one(capsys):
    job = write_job("broken", steps=100_000, checkpoint_every=300)
    tables = tomllib.loads(Path(job).read_text())
    hpcbold.solve(tables | {"output": tables["output"] | {"path": "whole.h5"}})
    with started(command("run", job)) as process:
        assert any(b"a probe" in line for line in process.stdout), process.stderr.read()
        process.send_signal(signal.SIGKILL)
    assert main(["status", job]) == 0 and "n (lattice)" in capsys.readouterr().out
    assert main(["plot", "checkpoints/broken.h5"]) == 0
    write_hr(random_crystal(3, 5))
    with pytest.raises(hpcbold.InputError, match=r"the content of dmft\.path differs"):
        hpcbold.solve(job)
    write_hr(random_crystal(3, 4), "moved_hr.dat")
    done = cli("run", job, "--set", "dmft.path=moved_hr.dat")
    assert done.returncode == 0 and "resuming" in done.stdout and "site 1: n = " in done.stdout
    assert_same_loop()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranks", "limit"), [(1, {"target_error": 0.007}), (2, {"steps": 300_000})]
)
def test_kills_at_random_moments_change_no_bit(ranks, limit):
    assert cli("run", write_job("whole", **limit), ranks=ranks).returncode == 0
    job, rng, kills = write_job("broken", **limit), np.random.default_rng(0), 0
    while not Path("broken.h5").exists():
        with started(command("run", job, ranks=ranks)) as process:
            assert any(line.startswith(b"site 1") for line in process.stdout)
            try:
                assert process.wait(rng.uniform(0.5, 5.0)) == 0
            except subprocess.TimeoutExpired:
                kills += 1
                if kills % 3:
                    kill([*descendants(process.pid), process.pid])
                else:
                    process.send_signal(signal.SIGTERM)
                finish(process)
    print(f"\n{kills} kills on {ranks} ranks")
    assert kills >= 5
    assert_same_loop()
