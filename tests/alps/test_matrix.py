"""`hpcbold-alps` on the input of ALPSCore/CT-HYB, as DCore writes it."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import legendre as polynomials

from hpcbold._alps import legendre
from hpcbold._alps.main import main
from hpcbold._alps.matrix_job import matrix_job
from hpcbold._alps.parameters import Parameters
from hpcbold._alps.smoothing import hartree_fock, smoothed
from hpcbold._errors import InputError
from hpcbold._job.build import build_problem
from hpcbold._model.local_space import LocalSpace
from hpcbold._numerics.fermi import kernel, matsubara_frequencies
from hpcbold._statistics.estimates import Estimate
from tests.alps.test_command import run
from tests.formats.test_properties import seeded
from tests.support.ed import solve_exact

BETA, TIMES, FREQUENCIES = 3.0, 400, 60
#: No exchange of flavors, transposition or conjugation leaves any of the three as it is.
HOPPING = np.diag([-1.2, -0.9, -0.6, -1.4]).astype(complex)
HOPPING[0, 2], HOPPING[1, 3], HOPPING[0, 3] = 0.2 + 0.3j, -0.25j, 0.15 - 0.1j
HOPPING += np.triu(HOPPING, 1).conj().T
ENERGIES = np.array([0.7, -0.4, 1.3, -1.1])
COUPLINGS = np.array([[0.5, 0, 0.2j, 0], [0.1, 0.1j, 0.6, 0], [0, 0.4, 0, -0.3], [0, 0.2j, 0, 0.7]])
#: The terms u c†_a c†_b c_c c_d of H_int.
TERMS = {(0, 1, 1, 0): 2.0, (2, 3, 3, 2): 1.5, (0, 3, 3, 0): 0.8, (1, 2, 2, 1): 0.5}
TERMS |= {(0, 1, 3, 2): 0.3 + 0.4j, (2, 3, 1, 0): 0.3 - 0.4j}
INI = f"""SEED  =  0
model.sites  =  2
model.spins  =  2
model.beta  =  {BETA}
model.hopping_matrix_input_file  =  ./hopping.txt
model.coulomb_tensor_input_file  =  ./Uijkl.txt
model.basis_input_file  =  ./basis.txt
model.n_tau_hyb  =  {TIMES}
model.delta_input_file  =  ./delta.txt
measurement.G1.n_tau  =  2500
measurement.G1.n_matsubara  =  {FREQUENCIES}
timelimit  =  600
"""
NCA = "--hpcbold.solver.expansion=nca"


def save(name, values):
    rows = [[*index, x.real, x.imag] for index, x in np.ndenumerate(values)]
    np.savetxt(name, rows, fmt=["%d"] * values.ndim + ["%.15e"] * 2)


def save_terms(terms):
    rows = [
        f"{k} {a} {b} {c} {d} {2 * u.real:.15e} {2 * u.imag:.15e}\n"
        for k, ((a, b, c, d), u) in enumerate(terms.items())
    ]
    Path("Uijkl.txt").write_text(f"{len(rows)}\n{''.join(rows)}")


def save_bath(couplings):
    decay = kernel(np.linspace(0, BETA, TIMES + 1), ENERGIES, BETA)
    save("delta.txt", -np.einsum("tp,pa,pb->tab", decay, couplings, couplings.conj()))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("input.ini").write_text(INI)
    save("hopping.txt", HOPPING)
    save_terms(TERMS)
    save_bath(COUPLINGS)


def job_of(*overrides):
    return matrix_job(Parameters(Path("input.ini"), overrides), lambda _: None)


def problem_of():
    return build_problem(job_of(), lambda _: None)


def solved_exactly(n_iw):
    tensor = np.zeros((4,) * 4, dtype=complex)
    for (a, b, c, d), u in TERMS.items():
        tensor[a, b, d, c] = 2 * u
    model = {"beta": BETA, "orbitals": 2, "mu": 0, "one_body": HOPPING, "U_tensor": tensor}
    bath = {"kind": "poles", "energies": ENERGIES, "couplings": COUPLINGS}
    return solve_exact({"model": model, "bath": bath}, np.linspace(0, BETA, 21), n_iw)


def read(file, name):
    assert "__complex__" in file[name].attrs
    return file[name][()] @ [1, 1j]


def matsubara_from_legendre(g_l, beta, count):
    """∫ exp(iωτ) G(τ) dτ by Gauss's rule, without the Bessel functions that hpcbold uses."""
    x, weights = polynomials.leggauss(len(g_l) + 2 * count + 50)
    basis = polynomials.legvander(x, len(g_l) - 1) * np.sqrt(2 * np.arange(len(g_l)) + 1)
    waves = np.exp(1j * np.outer(matsubara_frequencies(count, beta), (x + 1) * beta / 2))
    return np.tensordot((waves * weights / 2) @ basis, g_l, 1)


def test_two_ranks_agree_with_exact_diagonalization():
    done = run("--hpcbold.solver.expansion=bold-oca", "hpcbold.run.steps=2000000", ranks=2)
    assert done.returncode == 0, done.stderr
    assert "no effect" not in done.stdout and "too few" not in done.stderr
    exact = solved_exactly(FREQUENCIES)
    with h5py.File("input.out.h5") as file:
        g_l = np.moveaxis(read(file, "G1_LEGENDRE"), -1, 0)
        inverse = np.linalg.inv(matsubara_from_legendre(g_l, BETA, FREQUENCIES))
        by_dyson = np.linalg.inv(exact.G_iw) + exact.Sigma_iw - inverse  # as DCore gets Σ
        tau_error, sigma_error = file["gtau/error"][::125], file["Sigma_iw/error"][()]
        for found, truth, error in [
            (read(file, "gtau/data")[::125], exact.G_tau, tau_error),
            (read(file, "gf/data"), exact.G_iw, file["gf/error"][()]),
            (read(file, "Sigma_iw/data"), exact.Sigma_iw, sigma_error),
            (by_dyson, exact.Sigma_iw, sigma_error),
            (read(file, "EQUAL_TIME_G1"), -exact.G_tau[-1].T, tau_error[-1]),
        ]:
            assert np.all(np.abs(found - truth) < 4.5 * error + 1e-9)
            # So a transposed matrix could not have passed.
            assert np.any(np.abs(truth - truth.swapaxes(-1, -2)) > 2 * 4.5 * error + 1e-9)
        assert tau_error.max() < 0.005 and sigma_error.max() < 0.05
        assert 0.5 < file["Sign"][()] == file["simulation/results/Sign/mean/value"][()] <= 1


def test_the_file_has_the_grids_and_parameters_that_scripts_read(capsys):
    words = ["measurement.G1.n_legendre=40", "update.swap_vector=1 0 3 2", NCA]
    assert main(["input.ini", "outputfile=named.out.h5", *words]) == 0
    assert "no effect here: update.swap_vector\n" in capsys.readouterr().out
    with h5py.File("named.out.h5") as file:
        assert file["G1_LEGENDRE"].shape == (4, 4, 40, 2)
        assert file["parameters/model.sites"][()] * file["parameters/model.beta"][()] == 2 * BETA
        assert np.allclose(file["gtau/mesh/1/points"], np.linspace(0, BETA, 2501))
        assert np.allclose(file["gf/mesh/1/points"], matsubara_frequencies(FREQUENCIES, BETA))
        g_l = np.moveaxis(read(file, "G1_LEGENDRE"), -1, 0)
        green = matsubara_from_legendre(g_l, BETA, FREQUENCIES)
        assert np.abs(green - read(file, "gf/data")).max() < 1e-6


@pytest.mark.parametrize(("beta", "count"), [(10, None), (100, None), (40, 12)])
def test_legendre_coefficients_keep_sigma_or_say_that_they_do_not(beta, count):
    energies, weights = np.array([-9.0, -1.0, 0.02, 6.0]), np.array([0.1, 0.2, 0.3, 0.4])
    omega = matsubara_frequencies(1024, beta)
    green = (1 / (1j * omega[:, None] - energies) @ weights)[:, None, None]
    log = []
    g_l = legendre.coefficients(green, np.zeros(green.shape), beta, count, log.append)
    off = np.abs(1 / matsubara_from_legendre(g_l, beta, 300) - 1 / green[:300]).max()
    assert (len(g_l) > 100) == (beta == 100)  # only a cold G needs more than ALPSCore's default
    assert (off > 1e-3 * np.pi / beta) == bool(log) == bool(count)


@pytest.mark.parametrize("far", [5.0, 40.0], ids=["hubbard-bands", "wide-bath"])
def test_smoothing_keeps_the_precise_frequencies_and_clears_the_tail(far):
    omega = matsubara_frequencies(1024, 20.0)
    exact = (2.8 + 1 / (1j * omega[:, None] - [-2, 0.1, far]) @ [0.5, 0.05, 2.5])[:, None, None]
    error = np.minimum(1e-4 + 1e-3 * omega**2, 0.3)[:, None, None]
    noise = error * np.exp(1j * np.sqrt(7 * omega))[:, None, None]
    sigma = Estimate(exact + noise, noise[None], np.zeros(error.shape))
    off = np.abs(smoothed(sigma, omega, np.array([[2.8]]), repulsion=4.0) - exact) / error
    assert off.max() < 2 and off[omega > 50].max() < 0.5


def test_the_hartree_fock_term_is_the_limit_of_the_exact_sigma():
    exact = solved_exactly(n_iw=1000)
    limit = (exact.Sigma_iw[-1] + exact.Sigma_iw[-1].conj().T) / 2
    found = hartree_fock(problem_of().interaction, -exact.G_tau[-1].T)
    assert np.abs(found - limit).max() < 1e-5 < 1e-2 < np.abs(limit.imag).max()


def test_time_and_seeds():
    first = job_of().run
    assert (first.time, job_of("timelimit=7").run.time) == (600, 7)
    assert (
        len({first.seed, job_of().run.seed, *(job_of(x).run.seed for x in ("SEED=1", "seed=1"))})
        == 3
    )
    save_bath(1.001 * COUPLINGS)
    assert job_of().run.seed != first.seed


@pytest.mark.parametrize(("terms", "energy"), [({}, 0.0), ({(0, 1, 1, 0): 2.0}, 2.0)])
def test_a_tensor_may_have_one_row_or_none(terms, energy):
    save_terms(terms)
    space = LocalSpace(problem_of())
    assert space.block_traces(space.interaction).sum() == 4 * energy  # four states have n_0 n_1 = 1


def test_the_rounding_noise_of_dcore_joins_no_blocks():
    noise = 1e-15 * np.random.default_rng(1).normal(size=(4, 4, 2)) @ [1, 1j]
    save("hopping.txt", np.diag(np.diag(HOPPING)) + noise)
    save_bath(0.5 * np.eye(4) + noise)
    save_terms({(0, 0, 0, 0): 2.0, (0, 1, 1, 0): 2.0, (0, 0, 2, 2): 0.3})
    problem = problem_of()
    assert (LocalSpace(problem).dims.max(), problem.dtype) == (1, float)


def test_files_as_people_save_them():
    clean = problem_of()
    rows = [line.split() for line in Path("hopping.txt").read_text().splitlines()]
    text = "".join(f"{im};{re};{b};{a}\r\n" for a, b, re, im in reversed(rows))
    Path("hopping.txt").write_text(f"Im;Re;b;a\r\n{text.replace('.', ',')}", encoding="utf-16")
    Path("Uijkl.txt").write_text("# U\n" + Path("Uijkl.txt").read_text().replace("e", "D"))
    sections = INI.replace("model.sites", "timelimit = 5\n[model]\nsites").replace("\nmodel.", "\n")
    Path("input.ini").write_text(sections.partition("measurement")[0])
    found = problem_of()
    assert np.array_equal(found.one_body, clean.one_body)
    assert np.array_equal(found.interaction, clean.interaction)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("measurement.G2.matsubara.on=1", "measurement.G2.matsubara.on asks for a two-particle"),
        ("measurement.G2.on=2", "measurement.G2.on asks"),
        ("measurement.equal_time_G2.on=True", "measurement.equal_time_G2.on asks"),
        ("measurement.nn_corr.n_def=3", "measurement.nn_corr.n_def asks"),
        ("model.command_line_mode=1", "name the three input files"),
        ("timelimit=0", "set timelimit"),
        ("model.sites=3", "hopping.txt lacks the element 0 4"),
        ("model.sites=1", "hopping.txt, line 3: with 2 flavors"),
        ("model.sites=8", "up to 14"),
        ("model.n_tau_hyb=500", "at 401 times, but"),
        ("model.beta=-1", "model.beta must be positive"),
        ("model.delta_input_file=none", "none does not exist"),
        ("model.hopping_matrix_input_file=delta.txt", "needs the rows `a b Re Im`"),
        ("model.coulomb_tensor_input_file=hopping.txt", "`k a b c d Re Im`"),
        ("measurement.G1.n_legendre=1", "n_legendre must be at least 2"),
        ("outputfile=delta.txt", "delta.txt exists, and is not HDF5"),
    ],
)
def test_bad_parameters_are_refused_by_name(word, message, capsys):
    assert main(["input.ini", word]) == 2
    assert message in capsys.readouterr().err and not Path("input.out.h5").exists()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("hopping.txt", "2 0 2.0", "2 0 3.0", "hopping.txt is not Hermitian"),
        ("hopping.txt", "\n3 3", "\n3 2", "line 16: the element 3 2 is given twice"),
        ("Uijkl.txt", "6\n", "7\n", "announces 7 rows but has 6"),
        ("Uijkl.txt", "6\n", "", "lacks the number of its rows"),
        ("Uijkl.txt", "\n1 2 3", "\n0 2 3", "must number the rows"),
        ("Uijkl.txt", "\n1 2 3", "\n1 2 4", "line 3: with 4 flavors"),
        ("Uijkl.txt", "-8.0", "8.0", "Uijkl.txt is not Hermitian"),
        ("input.ini", "model.sites", "#", "model.sites is missing"),
    ],
)
def test_bad_files_are_refused_by_name(name, old, new, message, capsys):
    Path(name).write_text(Path(name).read_text().replace(old, new, 1))
    assert main(["input.ini"]) == 2
    assert message in capsys.readouterr().err


@seeded(100)
@given(
    st.sampled_from(["input.ini", "hopping.txt", "Uijkl.txt"]),
    st.integers(0, 340),
    st.integers(0, 60),
    st.text('[]=;."#\n 019e-é', max_size=5),
)
def test_any_typing_error_gives_a_job_or_a_message(name, start, length, typed):
    text = Path(name).read_text()
    Path(name).write_text(text[:start] + typed + text[start + length :])
    try:
        assert job_of().model.orbitals == 2
    except InputError as error:
        assert len(str(error)) > 10
    finally:
        Path(name).write_text(text)
