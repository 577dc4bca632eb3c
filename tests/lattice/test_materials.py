"""Real materials and ordered phases, against what is published. `make test-materials` runs them."""

import json
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.optimize import brentq

import hpcbold
from hpcbold._cli.main import main
from tests.alps.test_dcore import dcore, srvo3_by_dcore  # noqa: F401
from tests.driver.running import command, finish, started
from tests.support.reference import reference_path

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hpcbold.ResultWarning")]

SRVO3 = {"beta": 40, "orbitals": 3, "U": 4.0, "J": 0.65}


def loop(model, name, run, ranks=1, **dmft):
    """Run a job by the command, print its time, and return its result."""
    if name:
        dmft |= {"lattice": "wannier90", "path": str(reference_path("materials", name))}
    tables = {"model": model, "dmft": dmft, "run": run | {"seed": 1}}
    rows = (
        [f"[{title}]", *(f"{k} = {json.dumps(x)}" for k, x in t.items())]
        for title, t in tables.items()
    )
    Path("job.toml").write_text("\n".join(line for lines in rows for line in lines))
    start = time.monotonic()
    with started(command("run", "job.toml", "--fresh", ranks=ranks)) as process:
        done = finish(process, 7200)
    assert done.returncode == 0, done.stderr
    result = hpcbold.load("job.h5")
    print(
        f"\n{name or dmft['lattice']} {model}: {len(result.dmft['mu'])} iterations in "
        f"{time.monotonic() - start:.0f} s on {ranks}, μ = {result.dmft['mu_mean']:.4f}, "
        f"Z = {shown(result.quantities['Z'])}, n = {shown(result.density)}, "
        f"G(β/2) = {middle(result)[0][::2]} ± {middle(result)[1][::2]}, {[*result.warnings]}"
    )
    return result


def shown(estimate):
    return f"{estimate.mean[::2].round(5)} ± {estimate.error[::2].round(5)}"


def middle(result):
    return [np.diag(x[len(x) // 2]).real for x in (result.G_tau.mean, result.G_tau.error)]


@pytest.mark.parametrize("U", [3.6, 5.0])
def test_la2cuo4_as_published(U):
    """The published loop stops after ten iterations, so its last ones tell its own uncertainty."""
    counting = {"double_counting": "fll", "double_counting_density": "dft"}
    name = "la2cuo4/lco_hr.dat"
    result = loop({"beta": 10, "U": U}, name, {"steps": 1e7}, k_mesh=7, filling=1, **counting)
    table = reference_path("materials", f"la2cuo4/observables_b10_U{U}.dat")
    mu, green = np.loadtxt(table, delimiter="|", skiprows=1)[-4:, 1:3].T
    assert result.dmft["converged"] and not result.warnings and middle(result)[1][0] < 2e-4
    assert abs(middle(result)[0].sum() - green[-1]) < np.ptp(green)
    # In the insulator the filling leaves μ open over some times T.
    assert abs(result.dmft["mu_mean"] - mu[-1]) < (np.ptp(mu) if U < 4 else 0.1)


def test_srvo3_is_an_insulator_at_a_large_u():
    counting = {"double_counting": "held", "double_counting_density": "dft"}
    name = "srvo3/svo_hr.dat.gz"
    result = loop(SRVO3 | {"U": 8.0}, name, {"time": 8}, k_mesh=9, filling=1, **counting)
    green, error = middle(result)
    assert result.dmft["converged"] and np.all(np.abs(green) + 3 * error < 1e-4)
    assert result.density.mean.sum() == pytest.approx(1, abs=1e-3)


def test_srvo3_and_its_bands():
    result = loop(SRVO3, "srvo3/srvo3_hr.dat", {"time": 10}, 2, k_mesh=20, filling=1)
    weight = result.quantities["Z"]
    assert result.dmft["converged"] and not result.warnings
    assert 0.5 < weight.mean[0] < 0.65 and weight.error[0] < 0.02 * weight.mean[0]
    assert main(["bands", "job.h5", "--path", "G 0 0 0; X 0.5 0 0", "-o", "bands.h5"]) == 0
    with h5py.File("bands.h5") as file:
        omega, dos, bands = file["omega"][:], file["dos"][:].sum(axis=1), file["bands"][:]
        peaks = omega[np.argmax(file["A_by_flavor"][:, :, 0], axis=1)]
    near = np.abs(bands[:, -1]) < 0.3  # Z is the slope at the Fermi level
    assert np.polyfit(bands[near, -1], peaks[near], 1)[0] == pytest.approx(weight.mean[0], abs=0.05)
    lower = omega < -1
    assert -2.5 < omega[lower][np.argmax(dos[lower])] < -1.4  # photoemission has it near −1.7


def test_in_sr2ruo4_xy_is_heavier_than_xz():
    model = {"beta": 25, "orbitals": 3, "U": 2.3, "J": 0.4}
    result = loop(model, "sr2ruo4/sro_hr.dat", {"time": 10}, k_mesh=16, filling=4)
    (xz, _, xy), errors = (
        x[::2] for x in (result.quantities["Z"].mean, result.quantities["Z"].error)
    )
    assert result.dmft["converged"] and xz - xy > 4 * (errors[0] + errors[2])


def test_nio_opens_its_gap():
    dmft = {"k_mesh": 12, "filling": 14, "double_counting": "fll", "iterations": 12}
    model = {"beta": 40, "shell": "d", "U": 8.0, "J": 1.0}
    result = loop(model, "nio/nio_hr.dat.gz", {"time": 100}, 2, **dmft)
    assert np.abs(result.dmft["g_half"][-3:]).max() < 0.02 * abs(result.dmft["g_half"][0])
    assert 8.1 < result.density.mean.sum() < 8.35


def test_lavo3_solves_one_site_for_four():
    """Only on its own mesh does the file have the crystal's symmetry.

    The filling leaves μ open within the gap, so both loops are given the middle of the atom's.
    """
    model = {"beta": 20, "orbitals": 3, "U": 5.0, "J": 0.65, "mu": 20.2}
    run, dmft = {"time": 4}, {"k_mesh": [3, 2, 3], "sites": np.arange(12).reshape(4, 3).tolist()}
    one = loop(model, "lavo3/LaVO3-Pnma_hr.dat", run, **dmft)
    four = loop(model, "lavo3/LaVO3-Pnma_hr.dat", run, equivalent=[0, 1, 2, 3], **dmft)
    assert one.dmft["cell"]["kinds"].tolist() == [0] * 4
    assert one.dmft["converged"] and four.dmft["converged"]
    assert one.density.mean.sum() == pytest.approx(2, abs=5e-3)
    for name in (f"sites/{site}/{x}" for site in range(4) for x in ("density", "density_density")):
        first, second = one.quantities[name], four.quantities[name]
        error = np.hypot(first.error, second.error)
        print(name, np.max(np.abs(first.mean - second.mean) / error).round(1), error.max().round(4))
        assert np.all(np.abs(first.mean - second.mean) < 4.5 * error) and error.max() < 0.02


def test_the_loop_of_dcore_has_our_self_energy(dcore):  # noqa: F811
    """The noise of one of its iterations lives on in the next, so their mean has that of one."""
    sigma, _, error, *_ = srvo3_by_dcore(dcore, iterations=8, steps=5_000_000)
    ours = loop(SRVO3 | {"beta": 20}, "srvo3/srvo3_hr.dat", {"steps": 1e7}, k_mesh=6, filling=1)
    theirs, own = sigma[-3:, :20].mean(axis=(0, 2)), ours.Sigma_iw.mean[:20, 0, 0]
    error = np.hypot(error[-1, :20, 0], ours.Sigma_iw.error[:20, 0, 0])
    print(f"Σ(iω₀) = {theirs[0]:.4f} in DCore, and {own[0]:.4f} ± {error[0]:.4f} here")
    print(f"20 frequencies differ by at most {np.max(np.abs(theirs - own) / error):.1f} errors")
    assert np.all(np.abs(theirs - own) < 4 * error) and error[0] < 0.01


def moment(U, beta, steps=2e6):
    result = loop(
        {"U": U, "beta": beta}, "", {"steps": steps}, lattice="square", order="antiferromagnetic"
    )
    assert result.dmft["converged"]
    print(f"moment {result.density.mean @ [1, -1]:.4f} ± {result.density.error.sum():.4f}")
    return result.density.mean @ [1, -1], result.density.error.sum()


def test_the_moment_of_the_square_lattice_is_below_hartree_and_focks():
    cosines = np.cos(2 * np.pi * (np.arange(400) + 0.5) / 400)

    def gap_equation(m):
        energies = np.hypot(2 * np.add.outer(cosines, cosines), 3 * m / 2)
        return np.mean(1.5 * np.tanh(10 * energies) / energies) - 1

    (found, error), mean_field = moment(3, 20), brentq(gap_equation, 0.01, 1)
    print(f"Hartree–Fock: {mean_field:.4f}")
    assert 10 * error < found < mean_field - 4 * error
    assert error < 0.003  # a bold expansion has several times that here, and a bias with it


def test_at_strong_coupling_the_neel_temperature_is_that_of_the_heisenberg_model():
    """The mean field has m = tanh(m T_N / T), with T_N = 4t²/U."""
    (ordered, _), (disordered, error) = (moment(16, 1 / (x * 0.25), 5e5) for x in (0.8, 1.2))
    print(f"T_N = {0.2 * np.arctanh(ordered) / ordered:.4f} by the mean field's formula")
    assert ordered > 0.3 and abs(disordered) < 4 * error < 0.05
