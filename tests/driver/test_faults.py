"""Signals, deadlines, exceptions on one rank, and a full disk."""

import os
import signal
import time
from pathlib import Path

import pytest

import hpcbold
from hpcbold._driver import alarm
from hpcbold.analysis._merge import read_run
from tests.driver.running import (
    CHECKPOINT,
    await_sampling,
    cli,
    command,
    descendants,
    finish,
    started,
    write_job,
)

ENDLESS = {"time": 1000}


def assert_stopped(outcome, words):
    assert outcome.returncode == 75
    assert outcome.stderr.count("hpcbold:") == 1
    assert words in outcome.stderr
    assert not Path("job.h5").exists()
    return read_run(CHECKPOINT, pytest.fail).ledger


@pytest.mark.parametrize(("name", "rank"), [("SIGTERM", 1), ("SIGINT", 0), ("SIGUSR1", 1)])
def test_a_signal_on_one_rank_stops_all(solved, name, rank):
    with started(command("run", write_job(run=ENDLESS), ranks=2)) as process:
        await_sampling(process)
        os.kill(descendants(process.pid)[1 + rank], signal.Signals[name])
        ledger = assert_stopped(finish(process, 30), f"stopped by {name} at")
    assert ledger.steps > 0
    assert ledger.chains == 2


def test_a_signal_does_not_wait_for_the_compiler():
    words = command("run", write_job(run=ENDLESS), ranks=2, sabotage="endless_compiler")
    with started(words) as process:
        assert any(line == b"compiling\n" for line in process.stdout)
        process.terminate()
        assert assert_stopped(finish(process, 30), "during the set-up").setup


def test_a_wall_limit_shorter_than_the_warm_up(solved):
    job = write_job(run=ENDLESS | {"wall_limit": 3})
    outcome = cli("run", job, sabotage="endless_warm_up")
    assert assert_stopped(outcome, "with a longer run.wall_limit").steps == 0
    with pytest.raises(hpcbold.InputError, match="too few"):
        hpcbold.load(CHECKPOINT)
    assert hpcbold.solve(write_job(run={"steps": 150_000})).diagnostics["steps"] == 150_000


def test_the_end_of_the_slurm_allocation(solved):
    end = {"SLURM_JOB_END_TIME": str(int(time.time()) + 4)}
    assert_stopped(cli("run", write_job(run=ENDLESS), env=end), "the end of the Slurm allocation")


def test_deadlines_leave_room_and_squeue_stands_in_for_the_variable(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(alarm.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(alarm.time, "time", lambda: 5000.0)
    # The array's own number lists all of its tasks, and a job of several parts has several lines.
    answers = "*--jobs=12_3*) printf 'N/A\\n9000\\n8600\\n';; *) printf '5100\\n8600\\n';;"
    Path("squeue").write_text(f'#!/bin/sh\ncase "$*" in {answers} esac\n')
    Path("squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()))
    for name, value in [("JOB_ID", "12"), ("ARRAY_JOB_ID", "12"), ("ARRAY_TASK_ID", "3")]:
        monkeypatch.setenv(f"SLURM_{name}", value)
    for wall_limit, stop, reason in [(None, 3540, "Slurm"), (600, 599, "wall_limit")]:
        now[0] = 100.0
        clock = alarm.Alarm()
        clock.set_deadlines(wall_limit)
        now[0] += stop - 0.1
        assert clock.code() == 0
        clock.reserve = 0.2
        assert reason in alarm.REASONS[clock.code() - 1]


@pytest.mark.parametrize("fault", ["prepare:0", "new_chain:1", "bin:1", "estimate:0", "driver:1"])
def test_an_exception_on_one_rank_ends_all_with_one_message(solved, fault):
    limit = {"steps": 150_000} if fault == "estimate:0" else ENDLESS
    job = write_job(run=limit | {"checkpoint_every": 0.05})
    with started(command("run", job, ranks=2, sabotage=fault)) as process:
        outcome = finish(process, 60)
    assert outcome.returncode == 1
    assert outcome.stderr.count("the test broke this") == 1
    assert "Traceback" not in outcome.stderr
    assert not Path("job.h5").exists()


def test_a_full_disk_leaves_the_last_checkpoint_whole(solved):
    hpcbold.solve(write_job(run={"steps": 150_000}))
    before = CHECKPOINT.read_bytes()
    job = write_job(run=ENDLESS | {"checkpoint_every": 0.05})
    outcome = cli("run", job, ranks=2, sabotage="disk:0")
    assert outcome.returncode == 1
    assert outcome.stderr == f"hpcbold: error: cannot write {CHECKPOINT}: File too large\n"
    assert CHECKPOINT.read_bytes() == before
    assert list(CHECKPOINT.parent.iterdir()) == [CHECKPOINT]


def test_one_rank_compiles_while_the_others_wait(solved):
    job = write_job(run={"steps": 150_000})
    assert cli("run", job, ranks=2, sabotage="cold_cache").returncode == 0
    assert len(Path("compilers").read_text().split()) == 1
