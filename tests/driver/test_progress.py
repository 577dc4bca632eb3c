"""No phase of a run is silent for long."""

import logging
import re

import pytest

import hpcbold
from hpcbold._cli import analyze, maxent
from hpcbold._cli.main import main
from hpcbold._dmft.bethe import loop
from hpcbold._driver import report
from hpcbold._driver.chains import Chains
from hpcbold._solve import launch, problem
from hpcbold.analysis._result import Result
from tests.driver.running import await_true, command, finish, job_with, started, write_job

SHORT = {"steps": 150_000}
LOOP = {"model": {"beta": 2.0, "U": 2.0}, "solver": {"expansion": "nca"}, "dmft": {"iterations": 1}}


@pytest.mark.filterwarnings("ignore::hpcbold.ResultWarning")
@pytest.mark.parametrize(
    ("owner", "name", "phase"),
    [
        (launch, "check_size", "the checks of the job"),
        (problem, "prepare", "the set-up"),
        (Chains, "warm_up", "the warm-up"),
        (Result, "save", "the result file"),
        (loop, "nca_iteration", "the DMFT loop"),
    ],
)
def test_a_long_phase_is_told_of(solved, monkeypatch, caplog, owner, name, phase):
    original = getattr(owner, name)

    def until_told(*arguments):
        await_true(lambda: f"working on {phase}, for" in caplog.text, 30)
        return original(*arguments)

    monkeypatch.setattr(report, "FIRST_SILENCE", 0.05)
    monkeypatch.setattr(owner, name, until_told)
    with caplog.at_level(logging.INFO, "hpcbold"):
        hpcbold.solve(LOOP if owner is loop else job_with(run=SHORT, output={"path": "job.h5"}))
    assert f"working on {phase}, for" in caplog.text


@pytest.mark.parametrize(("module", "work"), [(analyze, "merge"), (maxent, "maxent")])
def test_a_long_analysis_is_told_of(monkeypatch, capsys, module, work):
    def until_told(*arguments, **_):
        await_true(lambda: "working on the" in capsys.readouterr().out, 30)
        raise hpcbold.InputError("enough")

    monkeypatch.setattr(report, "FIRST_SILENCE", 0.05)
    monkeypatch.setattr(report, "on_terminal", lambda: False)
    monkeypatch.setattr(module, work, until_told)
    assert main([module.__name__.rpartition(".")[2], "job.h5"]) == 2
    assert "enough" in capsys.readouterr().err


def test_a_log_gets_ever_fewer_lines_and_a_terminal_one(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(report.time, "monotonic", lambda: now[0])
    for one in (report.LineReport(), report.BarReport()):
        now[0] = 0.0
        with one.doing("it"):
            for now[0] in range(201):
                one._break_silence()
    log, terminal = capsys.readouterr()
    assert re.findall(r"(\d+) s so far\n", log) == ["5", "10", "20", "40", "80", "140", "200"]
    assert "working on it, for 199 s so far" in terminal and "\n" not in terminal


def test_long_checks_show_progress_and_heed_a_signal():
    words = command("run", write_job(run=SHORT), ranks=2, sabotage="endless_checks")
    with started(words) as process:
        assert any(b"working on the checks" in line for line in process.stdout)
        process.terminate()
        outcome = finish(process, 30)
    assert outcome.returncode == 75
    assert outcome.stderr.count("stopped by SIGTERM before the set-up") == 1
