"""The Slurm script and Slurm's variables, with stand-ins for Slurm's commands."""

import os
import pty
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hpcbold
from hpcbold._driver.alarm import Alarm
from hpcbold._driver.report import Report
from hpcbold._driver.team import Team
from hpcbold._job.reader import read_job
from hpcbold._run import run_job
from hpcbold._solve.launch import JobLaunch
from tests.driver.running import started, write_job

SCRIPT = Path(__file__).parents[2] / "jobs/requeue.slurm"


def submit(*words, status=75, nodes_answer=True, state="RUNNING", **variables):
    """Return the script's status, the arguments of `hpcbold run`, and what was requeued."""
    programs = {
        "srun": f'case "$*" in *true) exit {int(not nodes_answer)};; esac\n'
        f'printf "%s\\n" "$@" > launched; exit {status}',
        "squeue": f"echo {state}" if state else "exit 1",
        "scontrol": 'echo "$2" >> requeued',
    }
    for name, text in programs.items():
        Path(name).write_text(f"#!/bin/sh\n{text}\n")
        Path(name).chmod(0o755)
    Path("requeued").write_text("")
    variables |= {"PATH": f"{Path.cwd()}:{os.environ['PATH']}", "SLURM_JOB_ID": "5"}
    ended = subprocess.call(["bash", SCRIPT, *words], env=variables)
    launched = Path("launched").read_text().splitlines()
    return ended, launched[launched.index("run") + 1 :], Path("requeued").read_text().split()


def test_a_stop_or_a_lost_node_is_requeued_and_a_failure_is_not():
    assert submit("my job", "--fresh") == (75, ["my job", "--fresh"], ["5"])
    assert submit("j", SLURM_RESTART_COUNT="100") == (75, ["j"], [])
    assert submit("j", status=137, nodes_answer=False) == (137, ["j"], ["5"])
    for status in (0, 1, 2, 137):
        assert submit("j", status=status) == (status, ["j"], [])


def test_a_cancelled_job_is_not_requeued_but_one_whose_state_is_unknown_is():
    assert submit("j", state="COMPLETING") == (75, ["j"], [])
    assert submit("j", state="CANCELLED", status=143, nodes_answer=False) == (143, ["j"], [])
    assert submit("j", state=None) == (75, ["j"], ["5"])


def test_a_task_of_an_array_requeues_itself_alone():
    task = {"SLURM_ARRAY_JOB_ID": "5", "SLURM_ARRAY_TASK_ID": "0"}
    assert submit("a %a.toml", "run.seed=%a", **task) == (75, ["a 0.toml", "run.seed=0"], ["5_0"])


def test_fresh_starts_over_once_in_a_job_whichever_allocation_gets_that_far(solved, monkeypatch):
    def seed_after(job, restarts, **model):
        monkeypatch.setenv("SLURM_JOB_ID", job)
        monkeypatch.setenv("SLURM_RESTART_COUNT", restarts)
        monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 9999))
        path = write_job(run={"steps": 150_000, "seed": None}, model=model)
        return run_job(JobLaunch(read_job(path), Team(), Alarm(), Report()), fresh=True).seeds

    old = hpcbold.solve(write_job(run={"steps": 150_000})).seeds
    new = seed_after("5", "1")  # the first allocation ended before hpcbold had started
    assert new != old
    assert seed_after("5", "2") == new
    others = [seed_after("5", "2"), seed_after("6", "3"), seed_after("6", "4", U=5.0)]
    assert len({old, new, *others}) == 5
    assert len(list(Path("checkpoints").glob("job.old-?.h5"))) == 4


@pytest.mark.parametrize(
    ("task", "variables", "alone"),
    [
        ("prompt", {}, True),
        ("prompt", {"PMI_SIZE": "4", "PMI_RANK": "0"}, True),
        ("prompt", {"PMI_SIZE": "4", "PMI_RANK": "0", "MPI_LOCALNRANKS": "4"}, False),
        ("script", {}, False),
        ("itself", {"PMIX_RANK": "0"}, False),
    ],
)
def test_a_command_typed_at_the_prompt_of_srun_runs_alone(task, variables, alone):
    """The others are ranks, and ask for an MPI library, of which there is none."""
    Path("ask.py").write_text("from hpcbold._driver.launcher import world\nassert not world()")
    ask = [sys.executable, "ask.py"]
    Path("script").write_text(f"{shlex.join(ask)}\nexit $?\n")
    words = {"prompt": ["bash", "--norc"], "script": ["bash", "script"], "itself": ask}[task]
    Path("slurmstepd").symlink_to("/bin/sh")
    step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}
    variables = variables | step | {"MPI4PY_LIBMPI": "none.so", "HISTFILE": ""}
    keyboard, terminal = pty.openpty()
    os.write(keyboard, Path("script").read_bytes())
    daemon = ["./slurmstepd", "-c", '"$@"; exit $?', "step", *words]
    with started(daemon, variables, stdin=terminal, start_new_session=True) as process:
        said = process.communicate(timeout=60)[1].decode()
    os.close(keyboard)
    os.close(terminal)
    assert process.returncode == (not alone)
    assert ("finds no MPI library" in said) != alone
