"""jobs/requeue.slurm under a real Slurm of three hosts, which has KillOnBadExit=1."""

import json
import os
import pty
import re
import shlex
import shutil
import tempfile
import time
from pathlib import Path

import pytest

import hpcbold
from hpcbold._methods.common.kernels.cache import cache_directory
from hpcbold.analysis._merge import read_run
from tests.cluster.hosts import Cluster, run
from tests.driver.running import (
    BIN,
    CHECKPOINT,
    assert_exact,
    assert_identical,
    await_sampling,
    await_true,
    cli,
    command,
    finish,
    started,
    write_job,
)

pytestmark = pytest.mark.slow

SCRIPT = Path(__file__).parents[2] / "jobs/requeue.slurm"
LOCK = Path("checkpoints/job.h5.lock")
EVERY_HOST = ("--nodes=3", "--ntasks=3")
SHORT = {"steps": 500_000}


@pytest.fixture(scope="module")
def daemons():
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        Path(name).chmod(0o755)
        patch.setenv("SLURM_CONF", f"{name}/slurm.conf")
        patch.setenv("PATH", f"{BIN}:{os.environ['PATH']}")
        with Cluster(Path(name)) as cluster:
            cluster.start()
            yield cluster
        if os.environ.get("HPCBOLD_DEBUG"):
            print(Path(name, "daemons.log").read_text())


@pytest.fixture(autouse=True)
def cluster(daemons, solved):
    daemons.reset()
    yield daemons
    for path in sorted(Path().glob("log*")):
        print(f"\n{path.read_text()}")


def submit(options, *arguments):
    return run("sbatch", "--parsable", "--output=log", *options, SCRIPT, *arguments)


def log_has(words, name="log"):
    return lambda: Path(name).exists() and words in Path(name).read_text()


def has_measured():
    return CHECKPOINT.exists() and read_run(CHECKPOINT, print).ledger.steps > 0


def restarts_of_finished(number):
    await_true(lambda: not run("squeue", "-h"), 400, 0.5)
    record = run("scontrol", "show", "job", number)
    assert "JobState=COMPLETED" in record
    return int(re.search(r"Restarts=(\d+)", record)[1])


def assert_right(chains, name="job.h5"):
    result = hpcbold.load(name)
    assert (result.diagnostics["chains"], result.warnings) == (chains, {})
    worst = assert_exact(result, 0.01)
    print(f"\n{name}: G to {result.relative_error:.2%}, and {worst:.1f} error bars from exact")
    return result


@pytest.mark.parametrize(("victim", "requeued_by"), [("node1", "slurm"), ("node3", "script")])
def test_a_host_dies_and_the_job_ends_on_the_others_with_the_same_bits(
    cluster, monkeypatch, victim, requeued_by
):
    """node1 has rank 0, the lock and the script, so only Slurm can requeue the job. After node3,
    a rank fails long before Slurm would notice, as it does under an MPI that sees the loss."""
    steps = {"steps": 10_000_000}
    assert cli("run", write_job("unbroken", run=steps), ranks=3).returncode == 0
    cluster.notice_failures_after(10 if requeued_by == "slurm" else 300)
    monkeypatch.setenv("SLURM_WAIT", "5")
    job = write_job(run=steps | {"checkpoint_every": 0.2})
    number = submit(["--nodes=2-3", "--ntasks=3"], job, "--fresh")
    await_true(has_measured, pause=0.1)
    assert run("squeue", "-h", "-o", "%N") == "node[1-3]"
    assert json.loads(LOCK.read_text())["host"] == "node1"
    cluster.power_off(victim)
    start = time.monotonic()
    assert not Path("job.h5").exists()
    assert "mpich" not in run(*cluster.on("node2", "ls", "/dev/shm"))  # or the restart would fail
    if requeued_by == "script":
        cluster.crash_rank("node2")
        await_true(log_has("a node of this job does not answer"), 120, 0.5)
        await_true(lambda: "Restarts=1" in run("scontrol", "show", "job", number), 60, 0.5)
        run("scontrol", "update", f"NodeName={victim}", "State=DOWN", "Reason=dead")
    assert restarts_of_finished(number) == 1
    print(f"\nthe job had finished {time.monotonic() - start:.0f} s after {victim} died")
    assert re.search(r"resuming from .* steps per chain", Path("log").read_text())
    assert_identical(assert_right(3), hpcbold.load("unbroken.h5"))
    cluster.notice_failures_after(300)


def test_a_signal_requeues_the_job_despite_kill_on_bad_exit():
    crash = ["srun", *EVERY_HOST, "sh", "-c", '[ "$SLURM_PROCID" = 1 ] && exit 75; sleep 100']
    with started(crash) as process:
        assert finish(process, 60).returncode in (137, 143)  # which shows that the setting acts
    number = submit(EVERY_HOST, write_job(run={"time": 4}))
    await_true(log_has("sampling"))
    run("scancel", "--signal=USR1", number)
    assert restarts_of_finished(number) == 1
    assert log_has("stopped by SIGUSR1")() and log_has("resuming from")()
    assert_right(3)


def test_a_bare_srun_keeps_status_75_despite_kill_on_bad_exit():
    words = command("run", write_job(run={"time": 1000, "wall_limit": 4}), sabotage="slow_exit:0")
    with started(["srun", "--mpi=pmi2", *EVERY_HOST, *words]) as process:
        outcome = finish(process)
    assert outcome.returncode == 75, outcome.stderr


def test_a_failure_is_not_requeued():
    number = submit(EVERY_HOST, write_job(run={"time": 1000}))
    await_true(log_has("sampling"))
    CHECKPOINT.parent.rename("moved")
    run("scancel", "--signal=USR1", number)
    await_true(lambda: not run("squeue", "-h"), 120, 0.5)
    assert re.search(r"JobState=FAILED.*Restarts=0", run("scontrol", "show", "job", number), re.S)


def test_a_cancelled_job_stays_cancelled_even_if_the_script_outlives_the_ranks():
    Path("deaf").write_text(f"#!/bin/bash\ntrap : TERM\nsource {shlex.quote(str(SCRIPT))}\n")
    job = write_job(run={"time": 1000})
    number = run("sbatch", "--parsable", "--output=log", "--requeue", "--ntasks=1", "deaf", job)
    await_true(log_has("sampling"))
    run("scancel", number)
    await_true(lambda: not run("squeue", "-h"), 60, 0.5)
    record = run("scontrol", "show", "job", number)
    assert re.search(r"JobState=CANCELLED.*Restarts=0", record, re.S)
    assert log_has("stopped by SIGTERM")() and has_measured()


def test_hosts_with_two_kinds_of_processor_share_one_cache():
    """node1 finds its kernel in a copied cache. One of the others compiles for both of them."""
    own = Path(shutil.copytree(cache_directory(), Path("cache", cache_directory().name)))
    before = {path: path.read_bytes() for path in own.rglob("*.nb?")}
    older = '[ "$(hostname)" = node1 ] || export NUMBA_CPU_NAME=generic; exec "$@"'
    words = ["sh", "-c", older, "sh", *command("run", write_job(run=SHORT))]
    cache = {"HPCBOLD_CACHE": str(own.parent.absolute())}
    with started(["srun", "--mpi=pmi2", *EVERY_HOST, *words], cache) as process:
        outcome = finish(process)
    assert outcome.returncode == 0, outcome.stderr
    assert {path: path.read_bytes() for path in own.rglob("*.nb?")} == before
    (other,) = set(own.parent.iterdir()) - {own}
    assert len(list(other.rglob("*.nbc"))) == 1
    assert_right(3)


def test_each_task_of_an_array_meets_its_own_limit_and_requeues_itself_alone():
    """The last task has the array's own number. It alone is short of time."""
    for task in (1, 2):
        write_job(f"job{task}", run={"seed": task, "time": 1000})
    options = ["--array=1-2", "--ntasks=1", "--time=10", "--signal=URG@1", "--output=log%a"]
    number = submit([*options, "--hold"], "job%a.toml")
    # Slurm's shortest limit is a minute. SIGURG does nothing, so the run must watch the clock.
    run("scontrol", "update", f"JobId={number}_2", "TimeLimit=1")
    run("scontrol", "release", number)
    await_true(log_has("stopped by the end of the Slurm allocation", "log2"), pause=0.2)
    write_job("job2", run={"seed": 2, "time": 1})
    await_true(log_has("the result is in", "log2"), 200, 0.2)
    assert "Restarts=0" in run("scontrol", "show", "job", f"{number}_1")
    assert not log_has("stopped", "log1")()
    write_job("job1", run={"seed": 1, "time": 1})
    run("scancel", "--signal=USR1", f"{number}_1")
    assert [restarts_of_finished(f"{number}_{task}") for task in (1, 2)] == [1, 1]
    assert [assert_right(1, f"job{task}.h5").seeds for task in (1, 2)] == [(1,), (2,)]


def test_fresh_survives_a_requeue_before_hpcbold_has_started():
    hpcbold.solve(write_job(run=SHORT | {"seed": 1}))
    old = CHECKPOINT.read_bytes()
    Path("prolog").write_text('#!/bin/sh\n[ -n "$SLURM_RESTART_COUNT" ] || sleep 100\n')
    Path("prolog").chmod(0o755)
    held_up = f"--export=ALL,SLURM_PROLOG={Path('prolog').absolute()}"
    number = submit([*EVERY_HOST, held_up], write_job(run=SHORT), "--fresh")
    await_true(Path("log").exists)
    run("scontrol", "requeue", number)
    assert restarts_of_finished(number) == 1
    assert Path("checkpoints/job.old-1.h5").read_bytes() == old
    assert assert_right(3).seeds == (7,)


def test_a_run_on_one_host_keeps_out_another_until_its_host_dies(cluster):
    with started(cluster.on("node1", *command("run", write_job(run={"time": 1000})))) as first:
        await_sampling(first)
        with started(cluster.on("node2", *command("run", "job.toml"))) as second:
            refusal = finish(second)
        assert refusal.returncode == 2 and "on node1" in refusal.stderr
        assert "running" in cli("status", "job.toml").stdout
        cluster.power_off("node1")
    assert "running" not in cli("status", "job.toml").stdout
    with started(cluster.on("node2", *command("run", write_job(run=SHORT)))) as restart:
        outcome = finish(restart)
    assert outcome.returncode == 0 and "signs of life" in outcome.stdout


@pytest.mark.parametrize("mpi", ["none", "pmi2"])
def test_the_shell_of_srun_runs_one_chain_and_an_srun_within_it_three(mpi):
    for name in ("alone", "all"):
        write_job(name, run=SHORT)
    keyboard, terminal = pty.openpty()
    nested = "srun --overlap --mpi=pmi2 sh -c 'hpcbold run all.toml; exit' < /dev/null"
    words = ["srun", f"--mpi={mpi}", *EVERY_HOST, "--pty", "bash", "--norc"]
    streams = {"stdin": terminal, "stdout": terminal, "stderr": terminal}
    with started(words, {"HISTFILE": ""}, start_new_session=True, **streams) as process:
        while b"bash-" not in os.read(keyboard, 4096):
            pass
        os.write(keyboard, f"(hpcbold run alone.toml && {nested}) &> log; exit\n".encode())
        assert process.wait(120) == 0
    os.close(keyboard)
    os.close(terminal)
    assert [hpcbold.load(f"{n}.h5").diagnostics["chains"] for n in ("alone", "all")] == [1, 3]
