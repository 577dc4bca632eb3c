"""`hpcbold-alps` on the input of the ALPS segment codes."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcbold
from hpcbold._alps.job import alps_job
from hpcbold._alps.output import on_grid
from hpcbold._alps.parameters import Parameters
from hpcbold._errors import InputError
from hpcbold._job.build import build_problem
from hpcbold._job.interaction import density_couplings
from hpcbold._numerics.fermi import kernel
from tests.formats import layouts as lay
from tests.formats.test_properties import seeded
from tests.support.ed import solve_exact

BATH = lay.Bath([0.7, -0.4], np.diag([0.5, 0.6]))
JOB = {
    "model": {"beta": lay.BETA, "U": 3.0, "mu": 1.2, "h": 0.1},
    "bath": BATH.as_poles(),
}
INI = """SEED  =  0
FLAVORS  =  2
BETA  =  8.0
N  =  2500
NMATSUBARA  =  64
U_MATRIX  =  Umatrix
MU_VECTOR  =  MUvector
cthyb.DELTA  =  delta
MAX_TIME  =  60
cthyb.SWEEPS  =  2000000
cthyb.TEXT_OUTPUT  =  True
MEASURE_gw  =  1
"""
TAU = np.linspace(0, lay.BETA, 2501)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("input.ini").write_text(INI)
    Path("Umatrix").write_text("0.0 3.0 \n3.0 0.0 \n")
    Path("MUvector").write_text("1.3 1.1 \n")
    lay.save("delta", np.arange(len(TAU)), lay.diagonal(BATH.in_tau(TAU)))


def run(*words, ranks=1):
    folder = Path(sys.executable).parent
    if ranks > 1 and not (folder / "mpiexec").exists():
        pytest.skip("needs the mpiexec of hpcbold[mpich]")
    launcher = [folder / "mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, folder / "hpcbold-alps", "./input.ini", *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


def read(file, name, part="value"):
    columns = np.stack([file[f"{name}/{f}/mean/{part}"] for f in range(2)], axis=1)
    return columns @ [1, 1j] if "__complex__" in file[f"{name}/0/mean/{part}"].attrs else columns


def job_of(text=INI, *overrides, ranks=1):
    Path("input.ini").write_text(text)
    return alps_job(Parameters(Path("input.ini"), overrides), ranks, lambda _: None)


def test_the_files_hold_the_result_of_the_same_job():
    done = run("--hpcbold.solver.expansion=nca")
    assert done.returncode == 0, done.stderr
    assert "no effect here: MEASURE_gw" in done.stdout
    ours = hpcbold.solve(
        JOB | {"solver": {"expansion": "nca"}, "output": {"n_tau": 2501, "n_iw": 64}}
    )
    g, sigma = lay.diagonal(ours.G_iw.mean), lay.diagonal(ours.Sigma_iw.mean)
    with h5py.File("sim.h5") as file:
        assert np.abs(read(file, "G_tau") - lay.diagonal(ours.G_tau.mean)).max() < 1e-7
        for name, values in ("G_omega", g), ("S_omega", sigma), ("F_omega", sigma * g):
            assert np.abs(read(file, name) - values).max() < 1e-6
        results = file["simulation/results"]
        assert results["density_1/mean/value"][()] == pytest.approx(ours.density.mean[1])
        assert results["nn_1_0/mean/value"][()] == pytest.approx(ours.density_density.mean[1, 0])
    assert np.allclose(np.loadtxt("Sw.dat"), np.column_stack([ours.omega_n, lay.pairs(sigma)]))
    assert np.allclose(np.loadtxt("Gt.dat")[:, 0], TAU)


@pytest.mark.parametrize("noise", [0, 1e-7])
def test_a_cold_green_function_is_interpolated_within_its_error(noise):
    tau, energies = np.linspace(0, 400, 10001), np.array([-5.0, -3.0, 3.5, 6.0])
    exact = -kernel(tau, energies, 400.0) @ np.full((4, 1), 0.25)
    given = exact[::5] + noise * np.cos(tau[::5, None])
    green, error = on_grid(tau[::5], given, np.full(given.shape, noise), tau)
    assert np.all(np.abs(green - exact) <= 2 * error + 1e-12)
    assert error.max() < 1e-4


def test_two_ranks_agree_with_exact_diagonalization():
    done = run("--hpcbold.solver.expansion=bold-nca", ranks=2)
    assert done.returncode == 0, done.stderr
    exact = solve_exact(JOB, TAU[::50], 64)
    with h5py.File("sim.h5") as file:
        for name, truth, rows, bound in [
            ("G_tau", exact.G_tau, slice(None, None, 50), 0.01),
            ("S_omega", exact.Sigma_iw, slice(None), 0.1),
        ]:
            error = read(file, name, "error")[rows]
            assert np.all(np.abs(read(file, name)[rows] - lay.diagonal(truth)) < 4.5 * error)
            assert error.max() < bound


def test_two_ranks_refuse_a_measurement_once_and_by_name():
    done = run("--cthyb.MEASURE_h2w=1", ranks=2)
    assert (done.returncode, done.stderr.count("cthyb.MEASURE_h2w")) == (2, 1)
    assert "Traceback" not in done.stderr and not Path("sim.h5").exists()


def terms(job):
    problem = build_problem(job, lambda _: None)
    return list(-np.diag(problem.one_body)), list(density_couplings(problem.interaction)[0])


def test_the_dialects_differ_in_mu_uprime_and_sweeps():
    lay.alps(Path("delta"), lay.DIAGONAL)
    common = "BETA = 8 # a comment\nU = 4\nMU = 0.5\n"
    own = 'J = 0.5\nDELTA = "delta";\nSWEEPS = 1e6\nN_MEAS = 10\n'
    segment = job_of(f"{common}FLAVORS = 4\nN = 200\n[cthyb]\n{own}", ranks=2)
    assert terms(segment) == ([2.5] * 4, [0, 4, -0.5, 0])
    classic = job_of(f"{common}N_ORBITALS = 4\nN_TAU = 200\n{own}", ranks=2)
    assert terms(classic) == ([0.5] * 4, [0, 4, 2.5, 3])
    assert (segment.run.steps, classic.run.steps) == (500_000, 5_000_000)


def test_the_command_line_wins_in_either_spelling():
    assert job_of(INI, "--SWEEPS=3000000").run.steps == 3_000_000
    assert job_of(INI, "--cthyb.MAX_TIME=7").run.time == 7


def test_a_second_parameter_on_a_line_is_no_comment():
    assert job_of(INI.replace("=  60", "= 60 ; one minute")).run.time == 60
    with pytest.raises(InputError, match=r"line 9.*one parameter to a line"):
        job_of(INI.replace("=  60", "= 60; J = 0.5"))


def test_everything_in_hdf5():
    lay.alps_classic_hdf5("in.h5", lay.DIAGONAL)
    settings = {"N_ORBITALS": 4, "N_TAU": 200, "BETA": 8.0, "MAX_TIME": 5, "U": 4.0, "U&#39;": 1.0}
    settings |= {"DELTA": "in.h5", "DELTA_IN_HDF5": 1, "MU_VECTOR": "in.h5", "MU_IN_HDF5": True}
    with h5py.File("in.h5", "a") as file:
        file.create_group("parameters").update(settings)
        file["MUvector"] = [1.0, 2.0, 3.0, 4.0]
    assert terms(alps_job(Parameters(Path("in.h5")), 1, print)) == ([1, 2, 3, 4], [0, 4, 1, 1])


def test_the_same_seed_gives_new_streams_for_a_new_bath():
    first = job_of().run.seed
    assert job_of().run.seed == first != job_of(INI, "SEED=1").run.seed
    lay.save("delta", np.arange(len(TAU)), 1.001 * lay.diagonal(BATH.in_tau(TAU)))
    assert job_of().run.seed != first


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("cthyb.MEASURE_nnt=True", "N_nn is missing"),
        ("cthyb.MEASURE_legendre=True", "cthyb.MEASURE_legendre asks for"),
        ("cthyb.RET_INT_K=K.dat", "K.dat does not exist"),
        ("FLAVORS=3", "FLAVORS is 3"),
        ("FLAVORS=4", "U_MATRIX: Umatrix holds 4 numbers"),
        ("N=3000", "2501 times, but N = 3000"),
        ("BETA=hot", "BETA must be a number"),
        ("cthyb.DELTA=none", "none does not exist"),
        ("hpcbold.run.tme=3", "did you mean run.time"),
    ],
)
def test_bad_parameters_are_refused_by_name(override, words):
    with pytest.raises(InputError, match=words):
        job_of(INI, override)


@seeded(100)
@given(st.integers(0, len(INI)), st.integers(0, 9), st.text('[]=;."#\n 019e-é', max_size=5))
def test_any_typing_error_gives_a_job_or_a_message(start, length, typed):
    try:
        job = job_of(INI[:start] + typed + INI[start + length :])
    except InputError as error:
        assert len(str(error)) > 10
    else:
        assert job.model.beta > 0
