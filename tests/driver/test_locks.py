"""One run at a time on a checkpoint, on any file system and from any node."""

import errno
import json
import os
import platform
import shutil
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import hpcbold
from hpcbold._cli.main import main
from hpcbold._storage import lock
from hpcbold._storage.atomic import replacing
from hpcbold._storage.lock import Busy, Lock
from tests.driver import lockless
from tests.driver.running import (
    CHECKPOINT,
    await_sampling,
    await_true,
    command,
    finish,
    started,
    write_job,
)

SHORT = {"steps": 150_000}
LOCK = Path("checkpoints/job.h5.lock")
ELSEWHERE = {"host": "other", "pid": 1, "machine": "other", "token": "0", "count": 9}


@pytest.fixture
def short_lease(monkeypatch):
    monkeypatch.setattr(lock, "BEAT", 0.05)
    monkeypatch.setattr(lock, "LEASE", 0.3)


@pytest.mark.skipif(platform.machine() not in lockless.CALLS, reason="unknown system calls")
@pytest.mark.parametrize("error", [524, 0, errno.EACCES], ids=["DVS", "GPFS", "CIFS"])
def test_a_file_system_that_refuses_locks(solved, error):
    prefix = [sys.executable, lockless.__file__, str(error)]

    def run(words):
        with started([*prefix, *words]) as process:
            return finish(process)

    twice = "import fcntl; [fcntl.flock(f, 6) for f in [open('x', 'w'), open('x', 'w')]]"
    probe = run([sys.executable, "-c", twice])
    assert f"[Errno {error}]" in probe.stderr if error else probe.returncode == 0

    with started([*prefix, *command("run", write_job(run={"time": 1000}))]) as first:
        await_sampling(first)
        second = run(command("run", write_job(run=SHORT)))
        assert second.returncode == 2
        assert f"process {first.pid} on" in second.stderr
        first.kill()
        restart = run(command("run", "job.toml"))  # while the first is a zombie
    assert (restart.returncode, restart.stderr) == (0, "")
    assert hpcbold.load("job.h5").diagnostics["steps"] == 150_000
    assert not LOCK.exists()


def test_a_run_on_another_node_keeps_out_a_second_until_it_falls_silent(
    solved, monkeypatch, capsys
):
    job = write_job(run={"time": 1000})
    with started(command("run", job, sabotage="other_node")) as first:
        await_sampling(first)
        with pytest.raises(hpcbold.InputError, match=r"another run is using.* on other"):
            hpcbold.solve(job)
        assert main(["status", str(job)]) == 0
        assert "running" in capsys.readouterr().out

        first.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(lock, "BEAT", 0.05)
        monkeypatch.setattr(lock, "LEASE", 0.3)
        assert main(["status", str(job)]) == 0
        assert "running" not in capsys.readouterr().out
        with Lock(LOCK):
            before = {path: path.read_bytes() for path in CHECKPOINT.parent.glob("*.h5")}
            first.send_signal(signal.SIGCONT)
            outcome = finish(first, 60)
            assert json.loads(LOCK.read_text())["pid"] == os.getpid()
    assert outcome.returncode == 2
    assert "another run has taken over" in outcome.stderr
    assert {path: path.read_bytes() for path in CHECKPOINT.parent.iterdir()} == before


def test_a_suspended_run_on_this_node_keeps_its_lock_but_not_that_of_a_copy(solved, short_lease):
    with started(command("run", write_job(run={"time": 1000}))) as first:
        await_sampling(first)
        first.send_signal(signal.SIGSTOP)
        with pytest.raises(Busy), Lock(LOCK):
            pass
        with Lock(Path(shutil.copy(LOCK, "copy"))) as copy:
            assert not copy.is_lost()


@pytest.mark.parametrize("left", [json.dumps(ELSEWHERE), "", '{"pid": [', "a pipe", "a link"])
def test_no_leftover_keeps_a_run_out(solved, short_lease, monkeypatch, left):
    monkeypatch.setattr(lock, "_PATIENCE", 0.1)
    LOCK.parent.mkdir()
    makers = {"a pipe": os.mkfifo, "a link": lambda path: path.symlink_to("nowhere")}
    makers.get(left, lambda path: path.write_text(left))(LOCK)
    for name in ("job.h5.tmp", "job.h5.0a1f.tmp", "job.h5.mine.tmp"):
        (LOCK.parent / name).touch()
    assert hpcbold.solve(write_job(run=SHORT)).diagnostics["steps"] == 150_000
    names = {path.name for path in LOCK.parent.iterdir()}
    assert names - {"job.h5.previous"} == {"job.h5", "job.h5.mine.tmp"}


@pytest.mark.parametrize(("job", "restarts"), [("7", "1"), ("7", "0"), ("8", "1")])
def test_only_a_requeued_job_displaces_its_earlier_self(monkeypatch, job, restarts):
    monkeypatch.setattr(lock, "_PATIENCE", 0.1)
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    with Lock(Path("lock")) as earlier:
        monkeypatch.setenv("SLURM_JOB_ID", job)
        monkeypatch.setenv("SLURM_RESTART_COUNT", restarts)
        if (job, restarts) == ("7", "1"):
            with Lock(Path("lock")) as later:
                assert earlier.is_lost() and not later.is_lost()
        else:
            with pytest.raises(Busy, match="in Slurm job 7"), Lock(Path("lock")):
                pass
            assert not earlier.is_lost()


def test_of_many_that_find_one_dead_holder_one_holds_the_lock(short_lease):
    Path("lock").write_text(json.dumps(ELSEWHERE))
    all_decided = threading.Barrier(8)

    def contend(_):
        try:
            with Lock(Path("lock")) as own:
                all_decided.wait(60)
                return not own.is_lost()
        except Busy:
            all_decided.wait(60)
            return False

    with ThreadPoolExecutor(8) as pool:
        assert sum(pool.map(contend, range(8))) == 1


def test_a_holder_restores_a_deleted_lock():
    with Lock(Path("lock")) as own:
        Path("lock").unlink()
        await_true(lambda: not own.is_lost() and Lock(Path("lock")).is_held(), 10)


def test_two_writers_of_one_file_do_not_mix():
    old = Path("out.0a1f.tmp")
    old.touch()
    os.utime(old, (0, 0))
    with replacing(Path("out")) as slow:
        slow.write(b"slow ")
        with replacing(Path("out")) as quick:
            quick.write(b"quick writer")
        assert Path("out").read_bytes() == b"quick writer"
        slow.write(b"one")
    assert Path("out").read_bytes() == b"slow one"
    assert list(Path().iterdir()) == [Path("out")]
