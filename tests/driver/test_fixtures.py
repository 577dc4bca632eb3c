"""Files of format 1 stay readable. Commit 957b397 wrote them, by tests/fixtures/remake.py."""

import lzma
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcbold
from hpcbold._cli.main import main
from hpcbold.analysis._upgrade import upgrade_chains
from tests.driver.running import CHECKPOINT, assert_exact, write_job
from tests.fixtures.jobs import JOBS, STEPS
from tests.sampling.judging import MOST_SIGMAS, deviations

FIXTURES = Path(__file__).parents[1] / "fixtures"


def unpacked(name, path):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(lzma.decompress((FIXTURES / f"{name}-format-1.h5.xz").read_bytes()))
    return path


def test_an_old_result_opens():
    result = hpcbold.load(unpacked("result", Path("old.h5")))
    assert (result.seeds, result.diagnostics["steps"]) == ((7,), 40_000)
    assert_exact(result, 0.2)


def test_an_old_checkpoint_resumes():
    before = hpcbold.load(unpacked("checkpoint", CHECKPOINT))
    result = hpcbold.solve(write_job(run={"steps": 1_000_000}))
    assert (result.diagnostics["steps"], result.diagnostics["chains"]) == (1_000_000, 1)
    assert_exact(result, before.relative_error / 2)


def test_a_rank_that_had_no_chain_yet_has_none_after_the_upgrade():
    checkpoint = {"format": 1, "ledger": {"chains": 2, "setup": {}}}
    assert list(upgrade_chains(checkpoint, iter([b""]))) == [b""]


@pytest.mark.parametrize("name", ["result", "nca-result", "oca-result", "matrix-cthyb-result"])
def test_an_old_result_has_its_own_numbers_also_when_saved_anew(name):
    hpcbold.load(unpacked(name, Path("old.h5"))).save("new.h5")
    result = hpcbold.load("new.h5")
    with h5py.File("old.h5") as file:
        assert (
            file.attrs["format"] == 1
            and list(result.quantities) == file.attrs["quantities"].split()
        )
        for path, found in result.quantities.items():
            np.testing.assert_array_equal(found.mean, file[path]["mean"])
            np.testing.assert_array_equal(found.error, file[path]["error"])


@pytest.mark.filterwarnings("ignore::hpcbold.ResultWarning")
@pytest.mark.parametrize("name", [name for name in JOBS if name not in ("nca", "oca")])
def test_old_checkpoints_keep_their_samples_resume_and_merge_with_new_runs(name):
    def solve(seed, **output):
        run = {"steps": 400_000, "seed": seed}
        return hpcbold.solve(job | {"run": run, "output": job["output"] | output})

    def assert_right(result, steps):
        assert result.diagnostics["steps"] == steps and result.relative_error < 0.1
        assert max(each.max() for each in deviations(job, result).values()) < MOST_SIGMAS

    job, old = JOBS[name], unpacked(f"{name}-checkpoint", Path("old.h5"))
    solve(8, path="new.h5")
    assert main(["analyze", "old.h5", "new.h5", "-o", "both.h5"]) == 0
    assert_right(hpcbold.load("both.h5"), 400_000 + STEPS)
    with h5py.File(old) as file:
        bins = file["ledger/bins"][...]
    resumed = solve(7, checkpoint="old.h5")
    assert_right(resumed, 400_000)
    # Only the worm's visits, in the middle of a bin, have changed their shape.
    kept = resumed.samples[0].bins[: len(bins)]
    np.testing.assert_array_equal(kept[:, :12], bins[:, :12])
    np.testing.assert_array_equal(kept[:, -200:], bins[:, -200:])
    np.testing.assert_allclose(kept.sum(), bins.sum(), rtol=1e-12)
    assert solve(7, checkpoint="old.h5").G_tau.mean.tobytes() == resumed.G_tau.mean.tobytes()
