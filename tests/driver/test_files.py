"""Our files when they are open elsewhere, and names that lead to no file."""

import os
from pathlib import Path

import h5py
import pytest

import hpcbold
from hpcbold._cli.main import main
from tests.driver.running import CHECKPOINT, assert_identical, write_job

SHORT = {"steps": 150_000}


@pytest.mark.parametrize("name", ["pipe", "pipe.h5"])
@pytest.mark.parametrize("words", ["status", "analyze", "maxent", "plot", "export -o out.txt"])
def test_no_command_waits_for_a_pipe(capsys, words, name):
    os.mkfifo(name)
    assert main([*words.split(), name]) == 2
    assert f"cannot read {name}: it is a pipe" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["job.h5", str(CHECKPOINT), f"{CHECKPOINT}.previous"])
def test_a_pipe_in_place_of_an_output(capsys, name):
    job = str(write_job(run=SHORT))
    CHECKPOINT.parent.mkdir()
    os.mkfifo(name)
    assert main(["status", job]) == 2
    assert "it is a pipe" in capsys.readouterr().err
    with pytest.raises(hpcbold.InputError, match=r"a pipe|no regular file"):
        hpcbold.solve(job)


@pytest.mark.parametrize("mode", ["r", "r+", "a"])
def test_files_that_this_process_has_open(solved, mode):
    first = hpcbold.solve(write_job(run=SHORT))
    with h5py.File("job.h5", mode) as result, h5py.File(CHECKPOINT, mode):
        if mode != "r":
            result["mine"] = [1.0]
        assert_identical(hpcbold.load("job.h5"), first)
        assert hpcbold.load(CHECKPOINT).diagnostics["steps"] == 150_000
        solved.save("job.h5")
        assert_identical(hpcbold.load("job.h5"), solved)
        assert (result["G_tau/mean"][...] == first.G_tau.mean).all()
        with h5py.File("job.h5", mode):
            longer = hpcbold.solve(write_job(run={"steps": 160_000}))
    assert_identical(hpcbold.load("job.h5"), longer)
    assert not list(Path().rglob("*damaged*"))
