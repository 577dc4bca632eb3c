"""`hpcbold-alps` as the solver of ALPS's own `dmft` driver, which pyalps ships."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcbold
from hpcbold._alps.main import main
from tests.formats import layouts as lay

OURS = Path(sys.executable).parent
BETA, T, TIMES, FREQUENCIES = 8.0, 0.5, 400, 400
#: What the driver hands to a solver, for one band with U = 3 at half filling.
HANDED = {"FLAVORS": 2, "N_ORBITALS": 2, "N": 200, "N_TAU": 200, "NMATSUBARA": 30, "SITES": 1}
HANDED |= {"N_MATSUBARA": 30, "BETA": 8, "U": 3, "MU": 1.5, "MAX_TIME": 5, "BASENAME": "parm"}
HANDED |= {"DELTA": "in", "INFILE": "in", "DELTA_IN_HDF5": 1, "DMFT_FRAMEWORK": 1}
NCA = "--hpcbold.solver.expansion=nca"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hand_over(**changes):
    """Write the solver's input, with a symmetric bath. A parameter that is None is left out."""
    with h5py.File("in", "w") as file:
        given = {key: value for key, value in (HANDED | changes).items() if value is not None}
        file.create_group("parameters").update(given)
        file["Delta/nt"], file["Delta/ns"], file["Delta/nf"] = len(lay.TAU), 1, 2
        for flavor in range(2):
            file[f"Delta/{flavor}/mean/value"] = np.full(len(lay.TAU), -0.2)


def density(file, group=""):
    return file[f"{group}/simulation/results/density_0/mean/value"][()]


@pytest.mark.parametrize("words", [["out"], ["--output-file", "out"], ["SEED=3", "out"]])
def test_half_filling_arrives_in_the_named_file_with_its_counts(words):
    hand_over()
    assert main(["in", *words, NCA]) == 0
    assert sorted(path.name for path in Path().iterdir()) == ["in", "out"]
    with h5py.File("out") as file:
        assert density(file) == pytest.approx(0.5, abs=1e-7)
        for name, points in ("G_tau", 201), ("G_omega", 30), ("F_omega", 30), ("S_omega", 30):
            assert [file[name][count][()] for count in ("nt", "ns", "nf")] == [points, 1, 2]


@pytest.mark.parametrize(
    "changes", [{"DELTA": None, "cthyb.DELTA": "in"}, {"N_ORBITALS": 1, "model.sites": 1}]
)
def test_a_segment_file_with_a_stray_name_still_counts_from_half_filling(changes):
    hand_over(N_TAU=None, MU=0, **changes)
    assert main(["in", "U=3.out.h5", NCA]) == 0
    with h5py.File("U=3.out.h5") as file:
        assert density(file) == pytest.approx(0.5, abs=1e-7)


@pytest.mark.parametrize("key", ["BASEPATH", "cthyb.BASEPATH"])
def test_each_base_path_keeps_its_result_and_the_root_has_the_last(key):
    for group, mu in ("/loop/1", 9), ("/loop/1", 1.5), ("loop/2/", 2.5):
        hand_over(MU=mu, **{key: group})
        assert main(["in", "out", NCA]) == 0
    with h5py.File("out") as file:
        first, second = density(file, "loop/1"), density(file, "loop/2")
        assert first == pytest.approx(0.5, abs=1e-7) and second > 0.55
        ends = [file[f"{group}/G_tau/0/mean/value"][-1] for group in ("loop/1", "loop/2", "")]
        assert ends == [-first, -second, -second]


def test_the_input_may_take_the_result_too():
    hand_over()
    assert main(["in", "in", NCA]) == 0
    with h5py.File("in") as file:
        assert {"Delta", "parameters", "G_tau"} <= set(file)


@pytest.mark.parametrize(
    ("changes", "words", "message"),
    [
        ({"N_ORBITALS": 4}, ["out"], "FLAVORS = 2 and N_ORBITALS = 4"),
        ({"N_TAU": 100}, ["out"], "N = 200 and N_TAU = 100"),
        ({"DELTA": None}, ["out"], "SC_WRITE_DELTA = 1"),
        ({"SITES": 2}, ["out"], "SITES is 2"),
        ({"BASEPATH": "/G_tau/1"}, ["out"], "the name of a result"),
        ({"BASEPATH": "/Delta/nt"}, ["in"], "is no group"),
        ({}, ["notes"], "notes exists, and is not HDF5"),
        ({}, ["out", "5"], "out and 5"),
    ],
)
def test_what_does_not_fit_is_refused_and_nothing_is_lost(changes, words, message, capsys):
    hand_over(**changes)
    Path("notes").write_text("mine")
    assert main(["in", *words, NCA]) == 2
    assert message in capsys.readouterr().err
    assert Path("notes").read_text() == "mine" and not Path("out").exists()


@pytest.mark.parametrize(
    ("solver", "settings", "model"),
    [
        ("solver", "OMEGA_LOOP = 1; FLAVORS = 2; MU = 0", {"mu": 1.5}),
        (
            "ct-hyb-segment",  # by this name, the driver speaks the other dialect
            "OMEGA_LOOP = 1; FLAVORS = 4; J = 0.5; MU = 0.4; BASEPATH = last",
            {"orbitals": 2, "J": 0.5, "interaction": "density-density", "mu": 3.25 + 0.4},
        ),
        ("solver", "OMEGA_LOOP = 0; FLAVORS = 2; MU = -0.3; H = 0.1", {"mu": 1.2, "h": -0.1}),
    ],
)
def test_the_real_driver_gets_the_green_function_of_its_model(solver, settings, model):
    if not (OURS / "dmft").exists():
        pytest.skip("needs the dmft of pyalps, which hpcbold[bench] installs")
    Path(solver).write_text(f'#!/bin/sh\nexec "{OURS / "hpcbold-alps"}" "$@" {NCA}\n')
    Path(solver).chmod(0o755)
    Path("parm").write_text(
        f'{settings}; SOLVER = "{Path(solver).resolve()}"; SC_WRITE_DELTA = 1; BETA = {BETA}\n'
        f"U = 3; t = {T}; N = {TIMES}; NMATSUBARA = {FREQUENCIES}; SITES = 1; SEED = 0\n"
        "ANTIFERROMAGNET = 0; SYMMETRIZATION = 0; CONVERGED = 1e-9; MAX_IT = 1; MAX_TIME = 5\n"
        "SWEEPS = 10000; THERMALIZATION = 100; N_MEAS = 10\n"
    )
    done = subprocess.run([OURS / "dmft", "parm"], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    job = {
        "model": {"beta": BETA, "U": 3.0} | model,
        "bath": {"kind": "array", "values": np.loadtxt("Delta_itime.dat")[:, 1:]},
        "solver": {"expansion": "nca"},
        "output": {"n_tau": TIMES + 1},
    }
    expected = lay.diagonal(hpcbold.solve(job).G_tau.mean)
    assert np.abs(np.loadtxt("G_tau_1")[:, 1:] - expected).max() < 1e-6
