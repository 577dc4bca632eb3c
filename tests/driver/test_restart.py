"""A run that is stopped, killed, moved or extended loses nothing."""

import itertools
import random
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import hpcbold
from hpcbold._driver.chains import Chains
from hpcbold._driver.launch import Launch
from hpcbold._solve import methods, problem
from hpcbold._storage.checkpoint import read_chains
from hpcbold._storage.trees import unpack
from hpcbold.analysis._merge import read_run
from tests.driver.running import (
    CHECKPOINT,
    assert_exact,
    assert_identical,
    await_sampling,
    await_true,
    cli,
    command,
    descendants,
    kill,
    started,
    write_job,
)


def ledger():
    return read_run(CHECKPOINT, pytest.fail).ledger


def stop_in(monkeypatch, job, owner, name, replacement):
    with monkeypatch.context() as patch, pytest.raises(hpcbold.Stopped) as stopped:
        patch.setattr(owner, name, replacement)
        hpcbold.solve(job)
    return str(stopped.value)


def test_stops_in_every_phase_change_no_bit(solved, monkeypatch):
    job = write_job(run={"steps": 1_000_003})
    advance = Chains.advance

    def in_set_up(*arguments):
        signal.raise_signal(signal.SIGTERM)
        time.sleep(1)

    def in_warm_up(chains, seconds):
        chains._chain.warm_up(777)
        signal.raise_signal(signal.SIGINT)

    def in_measuring(chains, steps, pace):
        advance(chains, steps, pace)
        if chains._ledger.steps > reached[-1] + 20_000:
            signal.raise_signal(signal.SIGUSR1)

    assert "SIGTERM during the set-up" in stop_in(monkeypatch, job, problem, "prepare", in_set_up)
    for _ in range(2):
        assert "SIGINT during the warm-up" in stop_in(
            monkeypatch, job, Chains, "warm_up", in_warm_up
        )
    reached = [0]
    write_job(run={"steps": 1_000_003, "checkpoint_every": 0.002})
    for _ in range(3):
        assert "SIGUSR1 at" in stop_in(monkeypatch, job, Chains, "advance", in_measuring)
        reached.append(ledger().steps)
    assert reached == sorted(set(reached))
    assert not Path("job.h5").exists()
    assert_identical(hpcbold.solve(write_job(run={"steps": 1_000_003})), solved)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    "tables",
    [
        {"solver": {"expansion": "cthyb"}},
        {"solver": {"expansion": "bold-oca", "summation": "diagram", "eta": 0.15}},
        {"model": {"orbitals": 2, "J": 0.6, "mu": 4.0, "beta": 2.0}},
        {
            "model": {"orbitals": 2, "J": 0.6, "mu": 4.0, "one_body": [[0, 0.4], [0.4, 0.1]]},
            "solver": {"expansion": "cthyb"},
        },
    ],
)
def test_every_expansion_resumes_bit_for_bit(monkeypatch, tables):
    unbroken = hpcbold.solve(write_job("unbroken", run={"steps": 60_001}, **tables))
    job = write_job(run={"steps": 60_001, "checkpoint_every": 1e-3}, **tables)
    advance = Chains.advance

    def advance_and_stop(chains, steps, pace):
        advance(chains, steps, pace)
        signal.raise_signal(signal.SIGTERM)

    for _ in range(3):
        stop_in(monkeypatch, job, Chains, "advance", advance_and_stop)
    assert_identical(hpcbold.solve(write_job(run={"steps": 60_001}, **tables)), unbroken)


def survive_kills(count, seconds):
    """Kill two ranks `count` times in a run of about `seconds`; count the torn writes."""
    assert cli("run", write_job("pilot", run={"time": 0.3}), ranks=2).returncode == 0
    steps = int(hpcbold.load("pilot.h5").diagnostics["steps"] / 2 / 0.3 * seconds)
    assert cli("run", write_job("unbroken", run={"steps": steps}), ranks=2).returncode == 0
    job = write_job(run={"steps": steps, "checkpoint_every": 0.02})
    chance, torn = random.Random(1), 0

    def temporaries():
        return list(CHECKPOINT.parent.glob("job.h5.*.tmp"))

    for moment in itertools.islice(itertools.cycle(["write", "sampling", "start"]), count):
        left = set(temporaries())
        with started(command("run", job, ranks=2)) as process:
            if moment == "start":
                time.sleep(chance.uniform(0.2, 1.0))
            elif moment == "sampling":
                await_sampling(process)
                since = time.time()
                await_true(lambda t=since: CHECKPOINT.exists() and CHECKPOINT.stat().st_mtime > t)
                time.sleep(chance.uniform(0, 0.3))
            else:
                await_true(lambda: len(descendants(process.pid)) >= 3)
            family = [*descendants(process.pid)[::-1], process.pid]
            if moment == "write":
                await_true(lambda old=left: set(temporaries()) - old, pause=2e-4)
            kill(family if moment != "sampling" else [chance.choice(family[:2])])
            assert process.wait(60) not in (0, 2, 75)
        torn += moment == "write" and bool(temporaries())
    assert 0 < ledger().steps < steps
    last = cli("run", write_job(run={"steps": steps}), ranks=2)
    assert (last.returncode, "previous" in last.stderr) == (0, False)
    assert_identical(hpcbold.load("job.h5"), hpcbold.load("unbroken.h5"))
    assert sorted(path.name for path in CHECKPOINT.parent.glob("job*")) == [
        "job.h5",
        "job.h5.previous",
    ]
    return torn


def test_kills_change_no_bit(solved):
    survive_kills(5, seconds=2)


@pytest.mark.slow
def test_fifty_kills_change_no_bit(solved):
    torn = survive_kills(50, seconds=10)
    print(f"\n{torn} of 50 kills left a half-written checkpoint")
    assert torn >= 5


def test_other_numbers_of_ranks_count_every_step_once(solved):
    total, streams = 0, []
    for done, (steps, ranks) in zip(
        [0, 300_001, 700_003, 900_005],
        [(300_001, 2), (700_003, 3), (900_005, 1), (1_000_007, 2)],
        strict=True,
    ):
        assert cli("run", write_job(run={"steps": steps}), ranks=ranks).returncode == 0
        total += (steps - done) * ranks
        (samples,) = hpcbold.load("job.h5").samples
        assert samples.bins[:, 0].sum() == total
        streams.append([unpack(image)["0"]["stream"] for image in read_chains(CHECKPOINT)])
    assert streams == [[0, 1], [0, 1, 2], [0], [0, 3]]
    assert samples.tallies[:, 0].tolist() == [1_000_007, 700_003, 400_002, 100_002]
    result = hpcbold.load("job.h5")
    assert not result.warnings
    print(f"\n{assert_exact(result, 0.02):.1f} error bars from exact at most")


@pytest.mark.slow
def test_sixteen_ranks_on_few_cores_are_right(solved):
    assert cli("run", write_job(run={"steps": 1_000_000}), ranks=16).returncode == 0
    result = hpcbold.load("job.h5")
    assert (result.diagnostics["steps"], result.diagnostics["chains"]) == (16_000_000, 16)
    assert not result.warnings
    print(f"\n{assert_exact(result, solved.relative_error / 2):.1f} error bars from exact at most")


def test_raising_a_limit_extends_a_finished_job(solved, monkeypatch):
    short = hpcbold.solve(write_job(run={"steps": 200_001}))
    with monkeypatch.context() as patch:
        patch.setattr(methods, "new_chain", pytest.fail)
        patch.setattr(Launch, "save", pytest.fail)
        assert_identical(hpcbold.solve(write_job(run={"steps": 200_001})), short)
    longer = hpcbold.solve(write_job(run={"steps": 900_000}))
    assert longer.diagnostics["steps"] == 900_000
    np.testing.assert_array_less(longer.density.error, short.density.error)
    seconds = longer.diagnostics["seconds"] + 0.2
    assert hpcbold.solve(write_job(run={"time": seconds})).diagnostics["seconds"] >= seconds


def test_target_error_ends_a_run_and_a_lower_one_extends_it(solved):
    steps = []
    for target in (solved.relative_error, solved.relative_error / 2):
        result = hpcbold.solve(write_job(run={"target_error": target}))
        assert target / 3 < result.relative_error <= target
        assert not result.warnings
        steps.append(result.diagnostics["steps"])
    assert steps[1] > steps[0]
    assert_identical(hpcbold.solve("job.toml"), result)


def test_a_random_seed_is_recorded_and_kept(solved):
    first = hpcbold.solve(write_job(run={"steps": 150_000, "seed": None}))
    assert hpcbold.solve(write_job(run={"steps": 160_000, "seed": None})).seeds == first.seeds
    assert_identical(hpcbold.solve(write_job("b", run=first.job["run"])), first)


def test_a_folder_may_move_and_a_default_be_written_out(solved, monkeypatch):
    Path("here").mkdir()
    monkeypatch.chdir("here")
    tau = np.linspace(0, 4, 101)
    np.savetxt("delta.txt", np.c_[tau, -0.25 * np.cosh(tau - 2) / np.cosh(2)])
    bath = {"kind": "file", "path": "delta.txt", "energies": None, "couplings": None}
    hpcbold.solve(write_job(bath=bath, run={"steps": 150_000}))
    monkeypatch.chdir(shutil.copytree(".", "../there"))
    job = write_job(bath=bath, model={"J": 0.0}, run={"steps": 160_000}, output={"n_tau": 5})
    assert hpcbold.solve(job).G_tau.mean.shape == (5, 2, 2)
    np.savetxt("delta.txt", np.c_[tau, -0.26 * np.cosh(tau - 2) / np.cosh(2)])
    with pytest.raises(hpcbold.InputError, match=r"content of bath\.path differs"):
        hpcbold.solve(job)


@pytest.mark.parametrize("damage", ["truncated", "flipped", "empty", "missing"])
def test_the_previous_generation_replaces_a_damaged_one(solved, damage):
    hpcbold.solve(write_job(run={"steps": 150_000}))
    whole = hpcbold.solve(write_job(run={"steps": 200_000}))
    content = bytearray(CHECKPOINT.read_bytes())
    content[len(content) // 2] ^= 1
    CHECKPOINT.write_bytes({"flipped": content, "truncated": content[:5000]}.get(damage, b""))
    if damage == "missing":
        CHECKPOINT.unlink()
    with pytest.warns(hpcbold.ResultWarning, match="using the previous checkpoint"):
        assert_identical(hpcbold.solve("job.toml"), whole)
    assert hpcbold.load("checkpoints/job.h5.previous").diagnostics["steps"] == 150_000
    assert Path("checkpoints/job.damaged-1.h5").exists() == (damage != "missing")


def test_a_later_stage_has_new_streams_and_resumes(solved, monkeypatch):
    """What a DMFT loop relies on."""
    from hpcbold._driver.alarm import Alarm
    from hpcbold._driver.report import Report
    from hpcbold._driver.team import Team
    from hpcbold._job.reader import read_job
    from hpcbold._solve.launch import JobLaunch
    from hpcbold._solve.problem import solve_problem

    def loop(name, stages):
        launch = JobLaunch(
            read_job(write_job(name, run={"steps": 150_000})), Team(), Alarm(), Report()
        )
        with launch.opened():
            launch.loop = {"seen": launch.loop.get("seen", 0) + 1}
            return [solve_problem(launch, launch.problem, stage) for stage in stages], launch.loop

    (first, second), _ = loop("unbroken", [0, 1])
    assert not np.array_equal(first.density.mean, second.density.mean)
    loop("job", [0])
    (resumed,), state = loop("job", [1])
    assert_identical(resumed, second)
    assert state == {"seen": 2}


def test_an_iteration_with_two_sites_resumes_at_the_second(monkeypatch):
    from dataclasses import replace

    from hpcbold._driver.alarm import Alarm
    from hpcbold._driver.report import Report
    from hpcbold._driver.team import Team
    from hpcbold._job.reader import read_job
    from hpcbold._solve.launch import JobLaunch
    from hpcbold._solve.sites import solve_sites

    def iterate(name, iterations):
        job, alarm = read_job(write_job(name, run={"steps": 150_000})), Alarm()
        launch = JobLaunch(job, Team(), alarm, Report())
        with alarm.listening(), launch.opened():
            other = replace(launch.problem, one_body=launch.problem.one_body + np.eye(2))
            tasks = [(launch.problem, job.solver), (other, replace(job.solver, expansion="cthyb"))]
            return [solve_sites(launch, tasks, iteration) for iteration in iterations][-1]

    def stop_at_the_last_site(chains, steps, pace, advance=Chains.advance):
        advance(chains, steps, pace)
        if chains._ledger.stage == 3:
            signal.raise_signal(signal.SIGTERM)

    unbroken = iterate("unbroken", [0, 1])
    assert [one.expansion for one in unbroken] == ["bold-nca", "cthyb"]
    assert_exact(unbroken[0], 0.05)
    with monkeypatch.context() as patch, pytest.raises(hpcbold.Stopped):
        patch.setattr(Chains, "advance", stop_at_the_last_site)
        iterate("job", [0, 1])
    assert (ledger().stage, ledger().finished) == (3, False)
    for resumed, expected in zip(iterate("job", [1]), unbroken, strict=True):
        assert_identical(resumed, expected)
