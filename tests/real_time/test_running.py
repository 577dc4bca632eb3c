"""Checkpoints, ranks, files and commands."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcbold
from hpcbold._cli.main import main
from tests.driver.running import (
    await_sampling,
    await_true,
    cli,
    command,
    descendants,
    finish,
    kill,
    started,
)
from tests.real_time.exact import solve
from tests.real_time.models import anderson_dot
from tests.support.reference import REPOSITORY

DOT = str(REPOSITORY / "jobs" / "dot.toml")
JOB = anderson_dot(t_max=2.0, n_time=11, omega_max=10, n_omega=41)


def run(steps, checkpoint=None, **tables):
    output = {"checkpoint": checkpoint, "path": checkpoint and "result.h5"}
    return solve(JOB | {"run": {"steps": steps, "seed": 5}, "output": output} | tables)


def assert_identical(one, other):
    assert one.quantities.keys() == other.quantities.keys()
    for path, estimate in one.quantities.items():
        np.testing.assert_array_equal(estimate.mean, other.quantities[path].mean)
        np.testing.assert_array_equal(estimate.error, other.quantities[path].error)
    assert one.warnings == other.warnings


def test_a_run_in_pieces_equals_an_unbroken_one_bit_for_bit():
    for steps in (1, 20_000, 70_001, 120_000, 120_000):
        resumed = run(steps, "saved.h5")
    assert resumed.order >= 3
    assert_identical(resumed, run(120_000))
    for name in ("result.h5", "saved.h5"):
        assert_identical(resumed, hpcbold.load(name))


def test_a_checkpoint_lets_the_order_rise_and_refuses_other_changes():
    run(30_000, "saved.h5", real_time=JOB["real_time"] | {"order": 2})
    assert run(250_000, "saved.h5", real_time=JOB["real_time"] | {"order": 3}).order == 3
    for change, message in [
        ({"leads": anderson_dot(voltage=2.0)["leads"]}, r"leads\[0\].potential is 1.0, not 2.0"),
        ({"model": {"beta": 2.0, "U": 8.0}}, "model.beta is 2.0"),
        ({"real_time": JOB["real_time"] | {"t_max": 3.0}}, "real_time.t_max is 3.0"),
        ({"real_time": JOB["real_time"] | {"order": 2}}, "real_time.order is 2"),
        ({"leads": None, "real_time": None, "bath": {"kind": "semicircle"}}, "another job"),
    ]:
        with pytest.raises(hpcbold.InputError, match=message):
            run(300_000, "saved.h5", **change)


def test_the_file_has_the_documented_paths_and_every_command_takes_it(capsys):
    result = run(60_000, "saved.h5")
    with h5py.File("result.h5") as file:
        assert file["time"].shape == (11,)
        assert file["omega"].shape == (41,)
        shapes = {"density_t": (11, 2), "density_density_t": (11, 2, 2), "current_t": (11, 2)}
        shapes |= {"steady/density": (2,), "steady/density_density": (2, 2), "steady/current": (2,)}
        for path, shape in (shapes | {"A": (41, 2)}).items():
            assert file[f"{path}/mean"].shape == file[f"{path}/error"].shape == shape
            assert file[f"by_order/{path}/mean"].shape == (result.order, *shape)
    for name in ("result.h5", "saved.h5"):
        assert main(["status", name]) == main(["analyze", name, "-o", "copy.h5"]) == 0
        assert "steady current" in capsys.readouterr().out
    assert_identical(result, hpcbold.load("copy.h5"))
    assert main(["plot", "result.h5"]) == 0
    assert Path("result.png").stat().st_size > 20_000
    assert main(["export", "result.h5", "-o", "A.txt", "--quantity", "A"]) == 0
    np.testing.assert_array_equal(np.loadtxt("A.txt")[:, 1], result.A.mean[:, 0])
    for words in (
        ["maxent"],
        ["export", "-o", "x.h5"],
        ["export", "-o", "x.txt", "--quantity", "G_tau"],
        ["analyze", "saved.h5"],
    ):
        assert main([*words, "result.h5"]) == 2
        assert "real time" in capsys.readouterr().err
    with pytest.raises(AttributeError, match="in real time has no G_tau"):
        _ = result.G_tau


@pytest.mark.parametrize("how", ["SIGTERM", pytest.param("SIGKILL", marks=pytest.mark.slow)])
def test_two_ranks_that_are_stopped_resume_bit_for_bit(how):
    words = ["run", DOT, "--set", "run.seed=3", "--set", "run.target_error=0.004"]
    words += ["--set", "real_time.n_omega=0", "--set", "run.checkpoint_every=0.1"]
    assert cli(*words, ranks=2).returncode == 0
    unbroken = hpcbold.load("dot.h5")
    assert unbroken.diagnostics["chains"] == 2
    assert abs(unbroken.steady_current.mean[0] - 0.221) < 0.002
    shutil.rmtree("checkpoints")
    with started(command(*words, ranks=2)) as process:
        await_sampling(process)
        await_true(Path("checkpoints/dot.h5").exists)
        if how == "SIGKILL":
            kill([*descendants(process.pid), process.pid])
        else:
            process.send_signal(signal.SIGTERM)
        finish(process)
    assert hpcbold.load("checkpoints/dot.h5").diagnostics["steps"] < unbroken.diagnostics["steps"]
    resumed = cli(*words, ranks=2)
    assert resumed.returncode == 0
    assert "resuming" in resumed.stdout
    assert_identical(hpcbold.load("dot.h5"), unbroken)


def test_the_script_for_a_sweep_finds_the_blockade():
    Path("weak.toml").write_text(Path(DOT).read_text().replace("gamma = 0.5", "gamma = 0.05"))
    script = REPOSITORY / "analysis" / "current_voltage.py"
    subprocess.run(
        [sys.executable, script, "weak.toml", "15", "4"], check=True, capture_output=True
    )
    voltage, slope, error = np.loadtxt("weak-iv-slope.txt").T
    assert voltage[np.argmax(slope)] == 7.5  # where the leads' potentials reach the levels, at ±U/2
    assert slope[1] - 2 * slope[0] > 4 * error.sum()
    assert Path("weak-iv.png").exists()
