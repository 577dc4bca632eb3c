"""The scripts in analysis/, and the commands on what the solver really writes."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hpcbold
from hpcbold._cli.main import main
from hpcbold.analysis import Spectrum
from tests.spectra.synthetic import GAPPED, METAL, result_of
from tests.support.reference import REPOSITORY, case_job


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    def run(name, *words):
        monkeypatch.setattr(sys, "argv", [name, *words])
        runpy.run_path(str(REPOSITORY / "analysis" / name), run_name="__main__")
        plt.close("all")
        return capsys.readouterr().out.splitlines()

    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    return run


def test_scan_interaction(script):
    script("scan_interaction.py", "nca")
    _, double, _ = np.loadtxt("scan.txt").T
    assert_allclose(double[0], 0.25, rtol=1e-6)
    assert np.all(np.diff(double) < 0) and Path("scan.png").exists()


def test_screened_moment(script):
    script("screened_moment.py", "0.3", "1")
    temperature, chi, error, moment = np.loadtxt("moment.txt").T
    assert np.all(error < 0.05 * chi) and Path("moment.png").exists()
    assert np.all((0.6 * moment < temperature * chi) & (temperature * chi < moment))


def test_derived_quantities(script):
    result = result_of([GAPPED, METAL])
    result.save("run.h5")
    value, error = map(float, script("derived_quantities.py", "run.h5")[0].split("=")[1].split("±"))
    assert_allclose(value, result.density.mean @ [1, -1], rtol=1e-5)
    assert_allclose(error, np.linalg.norm(result.density.deviations @ [1, -1]), rtol=0.05)


def test_compare_spectra(script):
    result_of([GAPPED]).save("run.h5")
    *lines, _ = script("compare_spectra.py", "run.h5")
    assert_allclose([float(line.split()[-1]) for line in lines], np.ones(4), atol=2e-3)
    assert Path("spectra.png").exists()


def test_a_sampled_checkpoint_is_drawn_and_continued(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {
        "solver": {"expansion": "bold-nca"},
        "run": {"seed": 1, "steps": 1_000_000},
        "output": {"checkpoint": "run.h5"},
    }
    hpcbold.solve(case_job("mott") | settings)
    assert main(["plot", "run.h5"]) == main(["maxent", "run.h5"]) == 0
    spectrum = Spectrum.load("run-maxent.h5")
    assert not spectrum.warnings and Path("run.png").exists()
    assert_allclose(spectrum.sum_rule, 1, atol=5e-3)
    assert spectrum.A[np.abs(spectrum.omega) < 0.5].max() < 0.01 * spectrum.A.max()
