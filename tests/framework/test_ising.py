"""The framework runs a method that it has never heard of."""

import sys
from pathlib import Path

import numpy as np
import pytest

from hpcbold._statistics import jackknife
from hpcbold._statistics.agreement import DISAGREEMENT, disagreement, tally
from hpcbold._statistics.autocorrelation import blocking
from hpcbold._statistics.ledger import Ledger
from hpcbold._statistics.schema import Schema
from hpcbold._storage.checkpoint import CheckpointFile
from tests.driver.running import BIN, await_true, descendants, finish, kill, started
from tests.framework.ising import COUPLING, FIELD, SPINS, Ising

STEPS = 3_000_000


def launched():
    if not (BIN / "mpiexec").exists():
        pytest.skip("needs the mpiexec of hpcbold[mpich]")
    program = Path(__file__).with_name("ising.py")
    return started([str(x) for x in (BIN / "mpiexec", "-n", 2, sys.executable, program, STEPS)])


def ledger():
    found = CheckpointFile(Path("ising.h5")).read(lambda warning: None)
    return Ledger.from_tree(found[1]["ledger"]) if found else Ledger()


def exact():
    """The magnetization and ⟨s_0 s_r⟩, from the transfer matrix."""
    s = np.array([1, -1])
    transfer = np.exp(COUPLING * np.outer(s, s) + FIELD * np.add.outer(s, s) / 2)
    powers = [np.linalg.matrix_power(transfer, n) for n in range(SPINS + 1)]
    pairs = [np.trace(s * powers[r] @ (s * powers[SPINS - r])) for r in range(SPINS)]
    z = np.trace(powers[SPINS])
    return {"magnetization": SPINS * np.trace(s * powers[SPINS]) / z, "correlation": pairs / z}


def test_two_ranks_are_killed_resume_bit_for_bit_and_give_the_exact_answer(tmp_path, monkeypatch):
    ledgers = []
    for name in ("unbroken", "killed"):
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        if name == "killed":
            with launched() as process:
                await_true(lambda: ledger().steps > 0)
                kill([*descendants(process.pid), process.pid])
            assert 0 < ledger().steps < STEPS
        with launched() as process:
            done = finish(process)
        assert done.returncode == 0, done.stderr
        assert ("resuming" in done.stdout) == (name == "killed")
        ledgers.append(ledger())
    unbroken, resumed = ledgers
    assert resumed.all_bins().tobytes() == unbroken.all_bins().tobytes()
    assert (resumed.chains, resumed.steps) == (2, STEPS)

    sums = Schema.from_text(resumed.schema).split(resumed.all_bins())
    assert sums["steps"].sum() == 2 * STEPS
    series = sums["magnetization"] - sums["steps"] * sums["magnetization"].sum() / (2 * STEPS)
    blocks = blocking(series[:, None])
    samples = {
        k: jackknife.leave_one_out(jackknife.merged(x, blocks.kept)) for k, x in sums.items()
    }
    for name, truth in exact().items():
        found = jackknife.estimate((samples[name].T / samples["steps"]).T, blocks.inflation)
        assert np.all(np.abs(found.mean - truth) < 4 * found.error + 1e-12)
        assert np.all(found.error < 0.02)
    scores = disagreement(tally(sums["steps"], Ising().monitors(sums)), resumed.tallies)
    assert scores.max() < DISAGREEMENT
