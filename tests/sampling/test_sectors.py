"""Cold models whose low states lie in sectors that no short move connects."""

import tomllib
from pathlib import Path

import pytest

import hpcbold
from tests.driver.running import cli
from tests.sampling.judging import MOST_SIGMAS, deviations

FAULTS = sorted(Path(__file__).with_name("faults").glob("*.toml"))
pytestmark = pytest.mark.filterwarnings("ignore::hpcbold.ResultWarning")


def worst(job, result):
    return max(float(each.max()) for each in deviations(job, result).values())


@pytest.mark.parametrize("path", FAULTS, ids=lambda path: path.stem)
def test_a_short_run_is_right_or_warns(path):
    job = tomllib.loads(path.read_text()) | {"output": {"n_tau": 41, "n_iw": 8}}
    result = hpcbold.solve(job)
    assert result.warnings or (
        worst(job, result) < MOST_SIGMAS and result.density.error.max() < 0.1
    )
    assert not any(result.expansion in text for text in result.warnings.values())


@pytest.mark.slow
@pytest.mark.parametrize("expansion", ["auto", "cthyb"])
@pytest.mark.parametrize("path", FAULTS, ids=lambda path: path.stem)
def test_twenty_seconds_on_two_ranks_are_right(path, expansion, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("job.toml").write_text(path.read_text())
    keys = [f"solver.expansion={expansion}", "run.time=20", f"run.steps={10**15}", "output.n_iw=8"]
    done = cli("run", "job.toml", *(word for key in keys for word in ("--set", key)), ranks=2)
    assert done.returncode == 0, done.stderr
    result = hpcbold.load("job.h5")
    sigmas, error = worst(tomllib.loads(path.read_text()), result), result.density.error.max()
    print(f"{result.expansion}: {sigmas:.1f} σ, n to {error:.1g}, G to {result.relative_error:.1g}")
    assert sigmas < MOST_SIGMAS and error < 0.02 and not result.warnings


def test_auto_says_when_no_pilot_has_an_answer(monkeypatch, caplog):
    monkeypatch.setattr("hpcbold._observables.partition._POOR_SIGN", 2.0)
    job = tomllib.loads(FAULTS[0].read_text()) | {
        "solver": {},
        "run": {"steps": 1_200_000, "seed": 1},
    }
    with caplog.at_level("INFO", "hpcbold"):
        hpcbold.solve(job)
    assert "none of its short pilots" in caplog.text
