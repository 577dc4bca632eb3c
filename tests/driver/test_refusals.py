"""What is refused with status 2 before any sampling, and loses nothing."""

import os
import signal
from pathlib import Path

import h5py
import pytest

import hpcbold
from hpcbold._solve import problem
from tests.driver.running import (
    CHECKPOINT,
    await_sampling,
    cli,
    command,
    job_with,
    started,
    write_job,
)

SHORT = {"steps": 150_000}


def files():
    return {path: path.read_bytes() for path in Path().rglob("*.h5*") if path.is_file()}


def assert_refused(outcome, words):
    assert outcome.returncode == 2
    assert outcome.stderr.count("hpcbold: error:") == outcome.stderr.count("\n") == 1
    assert words in outcome.stderr
    assert "sampling" not in outcome.stdout


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": {"U": 4.0000001}}, "model.U is 4.0000001, not 4.0"),
        ({"model": {"beta": 5.0}}, "model.beta"),
        ({"model": {"orbitals": 2}}, "model.orbitals"),
        ({"bath": {"couplings": [0.6, 0.71]}}, "bath.couplings differs"),
        ({"run": SHORT | {"seed": 8}}, "run.seed is 8, not 7"),
        ({"solver": {"expansion": "cthyb"}}, "solver.expansion"),
        ({"solver": {"expansion": "nca"}}, "solver.expansion"),
        ({"solver": {"eta": 0.15}}, "solver.eta is 0.15, not unset"),
    ],
)
def test_the_checkpoint_of_another_job(solved, change, words):
    hpcbold.solve(write_job(run=SHORT))
    before = files()
    with pytest.raises(hpcbold.InputError, match="--fresh") as refusal:
        hpcbold.solve(write_job(**({"run": SHORT} | change)))
    assert words in str(refusal.value)
    assert files() == before


def test_a_refusal_is_said_once_and_fresh_deletes_nothing(solved):
    hpcbold.solve(write_job(run=SHORT))
    assert_refused(cli("run", "job.toml", "--set", "run.seed=8", ranks=2), "run.seed")
    kept = []
    for seed in (8, 9):
        kept.append(CHECKPOINT.read_bytes())
        assert cli("run", "job.toml", "--set", f"run.seed={seed}", "--fresh").returncode == 0
    assert [Path(f"checkpoints/job.old-{n}.h5").read_bytes() for n in (1, 2)] == kept
    assert hpcbold.load("job.h5").seeds == (9,)


@pytest.mark.parametrize("key", ["path", "checkpoint"])
@pytest.mark.parametrize("path", ["file/x.h5", "folder", "loop", "/proc/x.h5", "x" * 300])
def test_an_output_that_cannot_be_written(monkeypatch, key, path):
    Path("file").touch()
    Path("folder").mkdir()
    Path("loop").symlink_to("loop")
    monkeypatch.setattr(problem, "prepare", pytest.fail)
    with pytest.raises(hpcbold.InputError, match=rf"output\.{key} is "):
        hpcbold.solve(job_with(run=SHORT, output={key: path}))


@pytest.mark.parametrize(("path", "checkpoint"), [("new", "new/x.h5"), ("new/x.h5", "new")])
def test_an_output_within_the_other(monkeypatch, path, checkpoint):
    monkeypatch.setattr(problem, "prepare", pytest.fail)
    with pytest.raises(hpcbold.InputError, match="is new, which is a folder"):
        hpcbold.solve(job_with(run=SHORT, output={"path": path, "checkpoint": checkpoint}))


def test_a_result_replaces_no_other_kind_of_file(solved):
    hpcbold.solve(write_job("other", run=SHORT))
    with h5py.File("foreign.h5", "w") as file:
        file["G"] = [1.0]
    before = files()
    others = ["checkpoints/other.h5", "foreign.h5", "other.toml"]
    for path in (
        *others,
        *(f"{CHECKPOINT}.{end}" for end in ("previous", "lock", "fresh", "0a1f.tmp")),
    ):
        with pytest.raises(hpcbold.InputError, match=rf"output\.path is {path}, .*choose another"):
            hpcbold.solve(write_job(run=SHORT, output={"path": path}))
    assert files() == before
    Path("job.h5").write_bytes(Path("other.h5").read_bytes()[:999])
    for _ in ("a damaged result", "a whole one"):
        hpcbold.solve(write_job(run=SHORT))


def test_a_second_run_but_not_the_restart_of_a_killed_one(solved):
    with started(command("run", write_job(run={"time": 1000}))) as first:
        await_sampling(first)
        assert_refused(cli("run", "job.toml", "--fresh"), "another run is using the checkpoint")
        assert "running" in cli("status", "job.toml").stdout
        assert first.poll() is None
        os.kill(first.pid, signal.SIGKILL)
        first.wait()
    assert Path("checkpoints/job.h5.lock").exists()
    assert hpcbold.solve(write_job(run=SHORT)).diagnostics["steps"] >= 150_000


@pytest.mark.parametrize(
    "variables",
    [
        {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"},
        {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"},
    ],
)
def test_the_launcher_of_another_mpi(variables):
    command(ranks=2)  # skips unless mpi4py's library is MPICH
    assert_refused(cli("run", write_job(run=SHORT), env=variables), "another MPI than mpi4py's")
    assert not files()


def test_without_an_mpi_library_one_chain_runs_and_two_are_refused(solved):
    no_library = {"MPI4PY_LIBMPI": "no-such-libmpi.so"}
    job = write_job(run=SHORT)
    assert_refused(cli("run", job, ranks=2, env=no_library), "finds no MPI library")
    assert cli("run", job, env=no_library).returncode == 0


def test_two_damaged_generations_a_newer_format_and_other_files(solved):
    job = write_job(run=SHORT)
    hpcbold.solve(job)
    with h5py.File(CHECKPOINT, "r+") as file:
        file.attrs["format"] = 3
    with pytest.raises(hpcbold.InputError, match=r"has format 3.*upgrade"):
        hpcbold.solve(job)
    CHECKPOINT.write_bytes(Path("job.h5").read_bytes())
    with pytest.raises(hpcbold.InputError, match="is a result file, but a checkpoint is needed"):
        hpcbold.solve(job)
    CHECKPOINT.write_bytes(CHECKPOINT.read_bytes()[:999])
    Path("checkpoints/job.h5.previous").touch()
    before = files()
    with pytest.raises(hpcbold.InputError, match=r"is damaged.*is empty.*--fresh"):
        hpcbold.solve(job)
    assert files() == before


def test_a_wall_limit_without_a_checkpoint():
    with pytest.raises(hpcbold.InputError, match=r"set output\.checkpoint"):
        hpcbold.solve(job_with(run=SHORT | {"wall_limit": 5}))


def test_too_few_steps_give_no_result_and_can_be_extended(solved):
    outcome = cli("run", write_job(run={"steps": 100}))
    assert outcome.returncode == 2
    assert "too few for error bars" in outcome.stderr
    assert not Path("job.h5").exists()
    assert hpcbold.solve(write_job(run=SHORT)).diagnostics["steps"] == 150_000
