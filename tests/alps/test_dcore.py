"""The real DCore, with `hpcbold-alps` as its solver. `make test-dcore` installs and runs it."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcbold
from hpcbold._cli.main import main
from tests.formats import layouts as lay
from tests.support.reference import reference_path

pytestmark = pytest.mark.slow

OURS = Path(sys.executable).parent
BETA, N_IW, ITERATIONS, AVERAGED, STEPS = 10.0, 200, 12, 5, 4_000_000
INI = """[model]
seedname = bethe
lattice = bethe
t = 1.0
nk = 200
norb = 1
nelec = 1.0
kanamori = [({U}, 0.0, 0.0)]
density_density = True

[system]
beta = {beta}
n_iw = {n_iw}
fix_mu = True
mu = {mu}

[impurity_solver]
name = ALPS/cthyb-seg
exec_path{{str}} = {solver}
MAX_TIME{{int}} = 600
cthyb.SWEEPS{{int}} = {steps}
cthyb.THERMALIZATION{{int}} = 100000
cthyb.N_MEAS{{int}} = 50
MEASURE_gw{{int}} = 1

[control]
max_step = {iterations}
sigma_mix = {mixing}
time_reversal = True
initial_self_energy = start.dat

[mpi]
command = {launcher}
"""
#: Without no_tail_fit, DCore's own sums over k take minutes in each iteration.
SRVO3 = """[model]
seedname = srvo3
lattice = wannier90
norb = 3
nelec = 1.0
kanamori = [(4.0, 2.7, 0.65)]
nk0 = 6
nk1 = 6
nk2 = 6

[system]
beta = 20.0
n_iw = {n_iw}
mu = 12.26
with_dc = True
no_tail_fit = True
prec_mu = 0.001

[impurity_solver]
name = ALPS/cthyb
exec_path{{str}} = {solver}
timelimit{{int}} = 600
hpcbold.run.steps{{int}} = {steps}

[control]
max_step = {iterations}
sigma_mix = 1.0
initial_self_energy = start.dat

[mpi]
command = {launcher}
"""


@pytest.fixture
def dcore(tmp_path, monkeypatch):
    """A function that runs a program of DCore's environment."""
    if "DCORE_VENV" not in os.environ:
        pytest.skip("DCORE_VENV must name DCore's environment, as make test-dcore does")
    folder = Path(os.environ["DCORE_VENV"]).absolute() / "bin"
    monkeypatch.chdir(tmp_path)

    def run(program, *words):
        done = subprocess.run([folder / program, *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]

    return run


def loop_of_dcore(dcore, U, is_metal):
    """Return Σ, averaged over the last iterations, and its error.

    The noise of one iteration lives on in the next ones, so the average is given the error of one.
    """
    # From the Hartree term alone, the insulator's Σ(iω_0) would need some twenty iterations.
    omega = (2 * np.arange(-N_IW, N_IW) + 1) * np.pi / BETA
    start = lay.pairs(U / 2 + (0 if is_metal else U**2 / 4) / (1j * omega))
    lay.save("start.dat", omega, start, start)
    solver, launcher = OURS / "hpcbold-alps", f"{OURS / 'mpiexec'} -n #"
    sizes = {"beta": BETA, "n_iw": N_IW, "steps": STEPS, "iterations": ITERATIONS}
    sizes["mixing"] = 0.8 if is_metal else 1.0
    Path("dcore.ini").write_text(
        INI.format(U=U, mu=U / 2, solver=solver, launcher=launcher, **sizes)
    )
    dcore("dcore_pre", "dcore.ini")
    dcore("dcore", "dcore.ini", "--np", "2")
    with h5py.File("bethe.out.h5") as file:
        last = range(ITERATIONS - AVERAGED + 1, ITERATIONS + 1)
        stored = [file[f"dmft_out/Sigma_iw/ite{i}/sh0/up/data"][N_IW:, 0, 0] for i in last]
    with h5py.File(f"work/imp_shell0_ite{ITERATIONS}/sim.h5") as file:
        return np.mean(stored, axis=0) @ [1, 1j], file["S_omega/0/mean/error"][()]


@pytest.mark.parametrize(("U", "is_metal"), [(2.0, True), (6.0, False)])
def test_the_loop_of_dcore_agrees_with_ours(dcore, U, is_metal):
    sigma, error = loop_of_dcore(dcore, U, is_metal)
    assert (abs(sigma[0].imag) < abs(sigma[1].imag)) == is_metal
    job = {"model": {"beta": BETA, "U": U}, "dmft": {"t": 1.0}, "run": {"seed": 1, "steps": STEPS}}
    ours = hpcbold.solve(job).Sigma_iw
    difference = np.abs(sigma[:50] - ours.mean[:50, 0, 0])
    error = np.hypot(error[:50], ours.error[:50, 0, 0])
    print(
        f"\nU = {U}: Σ(iω_0) = {sigma[0]:.4f} (DCore), {ours.mean[0, 0, 0]:.4f} (hpcbold), "
        f"± {error[0]:.4f}; 50 frequencies differ by at most {np.max(difference / error):.1f} "
        f"errors and {np.max(difference / np.abs(sigma[:50])):.2%}"
    )
    assert np.all(difference < 4 * error)
    assert np.all(error < 0.02 * np.abs(sigma[:50]))


def srvo3_by_dcore(dcore, iterations, steps, n_iw=512):
    """Return for each iteration Σ as DCore has it, and our Σ and n, each with its error."""
    Path("srvo3_hr.dat").symlink_to(reference_path("materials", "srvo3", "srvo3_hr.dat"))
    # From the Hartree term alone, the filling gains only a fifth in each iteration. So start from
    # that term, (U + 2U′ + 2(U′ − J))/6, and an upper Hubbard band.
    omega = (2 * np.arange(-n_iw, n_iw) + 1) * np.pi / 20
    start = lay.pairs(np.outer(2.25 + 1.5 / (1j * omega - 2), np.eye(3)))
    lay.save("start.dat", omega, start, start)
    programs = {"solver": OURS / "hpcbold-alps", "launcher": f"{OURS / 'mpiexec'} -n #"}
    sizes = {"iterations": iterations, "steps": steps, "n_iw": n_iw}
    Path("dcore.ini").write_text(SRVO3.format(**sizes, **programs))
    dcore("dcore_pre", "dcore.ini")
    dcore("dcore", "dcore.ini", "--np", "2")
    rows = []
    for i in range(1, iterations + 1):
        with h5py.File("srvo3.out.h5") as file:
            theirs = lay.diagonal(file[f"dmft_out/Sigma_iw/ite{i}/sh0/up/data"][n_iw:] @ [1, 1j])
        with h5py.File(f"work/imp_shell0_ite{i}/input.out.h5") as file:
            ours = lay.diagonal(file["Sigma_iw/data"][()] @ [1, 1j])[:, ::2]
            error = lay.diagonal(file["Sigma_iw/error"][()])[:, ::2]
            density = np.diag(file["EQUAL_TIME_G1"][:, :, 0]), np.diag(file["gtau/error"][-1])
        rows.append((theirs, ours, error, *density))
    return map(np.array, zip(*rows, strict=True))


def test_dcore_converges_srvo3_with_kanamoris_interaction(dcore):
    sigma, ours, error, density, n_error = srvo3_by_dcore(dcore, iterations=8, steps=5_000_000)
    weight = 1 / (1 - sigma[:, 0].imag.mean(axis=1) / (np.pi / 20))
    print(f"\nSrVO3: Z = {weight.round(3)}, n = {density.sum(axis=1).round(4)}")
    # The improved estimator survives the Legendre coefficients and Dyson's equation, at every ω.
    assert np.all(np.abs(sigma - ours) < 4.5 * error)
    assert error[-1, 0].max() < 0.01
    # Each iteration has its own noise, and inherits at most as much through its bath.
    noise = np.sqrt(2) * np.hypot(error[-1, :20], error[-3, :20])
    assert np.all(np.abs(sigma[-1, :20] - sigma[-3, :20]) < 4 * noise)
    # DCore fixes the lattice's filling. The impurity has it only once the two agree.
    assert np.all(np.abs(density[-1] - 1 / 6) < 4 * np.sqrt(2) * n_error[-1])
    assert n_error[-1].max() < 0.003
    # The usual Z at this U is near 0.6, which doubles the mass as photoemission finds.
    assert 0.5 < weight[-1] < 0.7


@pytest.mark.parametrize("bath", [lay.BY_SPIN, lay.FULL], ids=["by-spin", "mixed"])
def test_dcore_reads_an_exported_archive(dcore, bath):
    model = {"beta": lay.BETA, "orbitals": 2, "U": 2.0, "mu": 0.7}
    job = {"model": model, "bath": bath.as_poles(), "solver": {"expansion": "nca"}}
    result = hpcbold.solve(job | {"output": {"path": "result.h5"}})
    assert main(["export", "result.h5", "--format", "triqs", "-o", "triqs.h5"]) == 0
    dcore("python", Path(__file__).with_name("dcore_reader.py"), "triqs.h5", "read.npz")
    found = np.load("read.npz")
    block, part = ("down", slice(1, None, 2)) if bath is lay.BY_SPIN else ("flavors", slice(None))
    for name in "G_iw", "Sigma_iw":
        values = result.quantities[name].mean[:, part, part]
        assert np.array_equal(found[f"{name}/{block}"][len(values) :], values)
    delta = bath.in_matsubara(found["mesh"].imag)
    assert np.allclose(found[f"Delta_iw/{block}"], delta[:, part, part])
