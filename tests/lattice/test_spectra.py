"""Σ(ω) and A(k, ω), where they are known."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.stats import unitary_group

import hpcbold
from hpcbold._cli.main import main
from hpcbold._statistics.estimates import Estimate
from hpcbold.analysis._bands.path import read_path
from hpcbold.analysis._self_energy.continuation import DEFAULTS, continue_self_energy
from hpcbold.analysis._self_energy.real_axis import hilbert_weights
from tests.lattice.crystals import job


def band(z, center, half_width):
    """∫ A(ω) dω / (z − ω) of a semicircle."""
    x = (z - center) / half_width + 0j
    return 2 / half_width * (x - np.sqrt(x - 1) * np.sqrt(x + 1))


def test_kramers_and_kronig():
    omega = np.sinh(np.linspace(-2, 2, 801))
    z = np.concatenate([omega[::40], 0.3 + 1j * np.geomspace(1e-3, 100, 6)])
    found = hilbert_weights(z, omega) @ (-band(omega, 0.2, 1.5).imag / np.pi)
    np.testing.assert_allclose(found, band(z, 0.2, 1.5), atol=3e-3)


def test_a_matrix_that_no_basis_makes_diagonal_is_continued_with_its_errors():
    """Two bands with different vectors. The interaction is 0, so Σ∞ is too."""
    tables = {"model": {"beta": 20, "U": 0}, "bath": {"kind": "semicircle"}}
    result = hpcbold.solve(tables | {"solver": {"expansion": "nca"}})
    vectors = unitary_group.rvs(2, random_state=3)[0], np.array([0.8, 0.6])
    first, second = (np.outer(v, v.conj()) for v in vectors)

    def exact(z):
        return np.multiply.outer(band(z, -2, 1.5), first) + np.multiply.outer(
            band(z, 2.5, 2), second
        )

    rng, z = np.random.default_rng(0), 1j * result.omega_n
    noise = 1e-4 * (rng.normal(size=(201, len(z), 2, 2, 2)) @ [1, 1j])
    sigma = Estimate(exact(z) + noise[0], noise[1:] / np.sqrt(200), np.zeros((len(z), 2, 2)))
    green = replace(result.G_tau, deviations=np.zeros((200, *result.G_tau.mean.shape)))
    result = replace(result, quantities=result.quantities | {"Sigma_iw": sigma, "G_tau": green})
    settings = replace(DEFAULTS, omega_max=7.0, n_omega=101, resamples=8)
    found = continue_self_energy(result, "test", lambda text: None, settings)
    site, off_axis = found.sites[0], np.linspace(-5, 5, 21) + 1j
    np.testing.assert_allclose(found.at(0, off_axis), exact(off_axis), atol=0.03)
    np.testing.assert_allclose(found.at(0, z) + site["residual"], sigma.mean, atol=1e-12)
    inner = np.abs(found.omega) < 0.3
    np.testing.assert_allclose(site["Sigma"][inner], exact(found.omega[inner]), atol=0.01)
    assert np.abs(exact(0.0)[0, 1]) > 0.1
    assert (
        np.linalg.eigvalsh(1j * (site["Sigma"] - site["Sigma"].conj().swapaxes(1, 2))).min() > -1e-9
    )
    assert 0 < site["Sigma_error"][inner].max() < site["Sigma_error"].max() < 0.3


def test_without_interaction_the_peaks_lie_on_the_bands_also_in_a_doubled_cell():
    dmft = {"lattice": "square", "t_prime": -0.2, "k_mesh": 6, "filling": 0.7, "iterations": 1}
    tables = job({"beta": 2, "U": 0}, "cthyb", 20_000, order="antiferromagnetic", **dmft)
    with pytest.warns(hpcbold.ResultWarning):
        mu = hpcbold.solve(tables | {"output": {"path": "free.h5"}}).dmft["mu_mean"]
    words = ["--path", "Γ 0 0 0; $x^ 1/2 0 0; M (0.5, 0.5)", "--n-k", "20", "--n-omega", "80"]
    assert main(["bands", "free.h5", "-o", "free.png", *words]) == 0
    with h5py.File("free-bands.h5") as file:  # the result has kept its name
        x, y, _ = np.cos(2 * np.pi * file["k"][:].T)
        exact, omega, eta = -2 * (x + y) + 0.8 * x * y - mu, file["omega"][:], file.attrs["eta"]
        lorentzians = 2 * eta / np.pi / ((omega - exact[:, None]) ** 2 + eta**2)
        np.testing.assert_allclose(file["A"], lorentzians, rtol=1e-6)
        np.testing.assert_allclose(
            file["bands"][:, 0] + file.attrs["free_mu"], exact + mu, atol=1e-12
        )
        assert np.trapezoid(file["dos"][:].sum(axis=1), omega) == pytest.approx(2, abs=0.1)


def test_the_commands_on_a_mott_insulator(capsys):
    tables = job({"beta": 4, "U": 12}, lattice="square", k_mesh=8, double_counting="fll")
    tables["model"]["mu"] = 0.0
    result = hpcbold.solve(tables | {"output": {"path": "mott.h5"}})
    quick = ["--omega-max", "14", "--n-omega", "101", "--resamples", "4"]
    assert main(["maxent", "mott.h5", "--quantity", "Sigma_iw", "-o", "sigma.h5", *quick]) == 0
    with h5py.File("sigma.h5") as file:  # nearly the atom's U/2 + U²/4ω
        assert np.trapezoid(file["A"][:, 0], file["omega"]) == pytest.approx(36, rel=0.05)
        assert file["Sigma_infinity"][0, 0].real == pytest.approx(6, abs=0.01)
    words = ["--self-energy", "sigma.h5", "--n-omega", "100", "--n-k", "10"]
    assert main(["bands", "mott.h5", "-o", "bands.h5", *words]) == 0
    with h5py.File("bands.h5") as file:
        omega, dos = file["omega"][:], file["dos"][:, 0]
    assert dos[np.abs(omega) < 1].max() < 0.1 * dos.max()
    assert abs(omega[np.argmax(dos)]) == pytest.approx(6.3, abs=1.5)
    for name in ("mott", "sigma", "bands"):
        assert main(["plot", f"{name}.h5"]) == 0 and Path(f"{name}.png").stat().st_size > 10_000

    other = replace(result.Sigma_iw, mean=2 * result.Sigma_iw.mean)
    replace(result, quantities=result.quantities | {"Sigma_iw": other}).save("other.h5")
    replace(result, dmft={}, job={}).save("impurity.h5")
    for words, cause in [
        (["other.h5", "--self-energy", "sigma.h5"], "is not the Σ of"),
        (["impurity.h5"], "has no bands"),
        (["mott.h5", "-o", "sigma.h5"], "no bands file"),
        (["mott.h5", "--eta", "nan"], "--eta is nan"),
        (["mott.h5", "--path", "G 0 0 0"], "two corners"),
        (["mott.h5", "--path", "G 0 0 0; X pi 0 0"], "'X pi 0 0'"),
    ]:
        assert main(["bands", *words]) == 2 and cause in capsys.readouterr().err


def test_a_path_has_its_corners():
    path = read_path("G 0 0 0; K 1/3 1/3 0;\n0.5 0 0;", 10)
    assert path.labels == ["Γ", "K", ""]
    corners = path.k[np.isin(path.distance, path.corners)]
    np.testing.assert_allclose(corners, [[0, 0, 0], [1 / 3, 1 / 3, 0], [0.5, 0, 0]])
