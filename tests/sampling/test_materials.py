"""Shells, spin–orbit coupling, clusters and the choice of the basis, against exact answers."""

import logging

import numpy as np
import pytest

import hpcbold
from hpcbold._job.build import build_problem
from hpcbold._job.reader import read_job
from hpcbold._methods.resummation.description import Describer
from hpcbold._model.bases import candidate_bases, rotated
from hpcbold._model.local_space import LocalSpace
from hpcbold.analysis._merge import merge
from tests.sampling.judging import MOST_SIGMAS, assert_exact, diagonal, job_of, run, sigmas

RING = [[0, -1, 0, -1], [-1, 0, -1, 0], [0, -1, 0, -1], [-1, 0, -1, 0]]


def poles(energies, couplings, **model):
    return {"model": model, "bath": {"kind": "poles", "energies": energies, "couplings": couplings}}


def problem_of(job):
    return build_problem(read_job(job_of(job), need_limit=False), print)


D_SHELL = poles(
    [0.3],
    [[0.9, 0, 0, 0.5, 0]],
    shell="d",
    U=1.5,
    J=0.5,
    beta=3.0,
    mu=3.0,
    one_body=[0.0, 0.2, 0.2, -0.1, 0.4],
)
SPIN_ORBIT = poles(
    [-0.4, -0.4, -0.4],
    (0.6 * np.eye(3)).tolist(),
    shell=["xz", "yz", "xy"],
    U=2.0,
    J=0.4,
    spin_orbit=0.5,
    beta=6.0,
    mu=4.0,
)
PLAQUETTE = poles(
    [-0.8, 0.6],
    [[0.4, 0.4, 0.4, 0.4], [0.3, -0.3, 0.3, -0.3]],
    orbitals=4,
    U=3.0,
    Uprime=0.0,
    one_body=RING,
    beta=3.0,
    mu=1.0,
)
SKEW = [-0.9, 0.7, 0.1], [[0.6, 0.4], [0.5, 0.45], [0.1, -0.3]]


@pytest.mark.parametrize(
    "job", [D_SHELL, SPIN_ORBIT, PLAQUETTE], ids=["d", "spin-orbit", "cluster"]
)
def test_against_exact_diagonalization(job):
    assert_exact(job, run(job, "cthyb", 4e6, n_tau=21, n_iw=4), 0.1)


@pytest.mark.parametrize(
    "model",
    [{"J": 0.5, "interaction": "density-density"}, {"J": 0.9, "Uprime": 1.0}],
    ids=["conserved occupations", "conserved parities"],
)
def test_a_bath_that_breaks_a_symmetry_of_the_atom(model):
    """Diagrams without a weight then add to the density matrix, and some need two pairs at once."""
    job = poles(*SKEW, orbitals=2, U=2.0, beta=4.0, mu=1.6, **model)
    solver = {"expansion": "cthyb", "basis": "given"}
    result = hpcbold.solve(job | {"solver": solver, "run": {"steps": 6_000_000, "seed": 1}})
    assert_exact(job, result, 0.05)
    between = result.density_matrix.mean[0b0001, 0b0100], result.density_matrix.error[1, 4]
    assert abs(between[0]) > 10 * between[1]
    assert np.array_equal(result.basis, np.eye(4)) and result.diagnostics["drift"] < 1e-10


@pytest.mark.parametrize("solver", ["cthyb", "bold-nca"])
def test_a_bath_of_rank_one_is_sampled_where_it_is_diagonal(solver, tmp_path):
    job = job_of("rank-one")
    job["model"]["beta"] = 10.0 if solver == "cthyb" else 2.0  # which keeps the bold sign
    result = run(job, solver, 6e6 if solver == "cthyb" else 2e6)
    assert_exact(job, result, 0.03)
    np.testing.assert_allclose(np.abs(result.basis), np.kron(np.ones((2, 2)), np.eye(2)) / 2**0.5)
    assert result.G_tau.mean.dtype == float and not result.G_tau.mean[:, 0, 1].any()
    assert np.sum(result.order_histogram.mean[:, 0] == 1) == 2  # two flavors have no lines
    result.save(tmp_path / "result.h5")
    assert np.array_equal(hpcbold.load(tmp_path / "result.h5").basis, result.basis)


def test_runs_in_two_bases_merge_by_their_estimates(tmp_path):
    job, paths = job_of("cluster"), [tmp_path / "given.h5", tmp_path / "auto.h5"]
    for seed, path in enumerate(paths):
        solver, limits = {"expansion": "bold-nca", "basis": path.stem}, {"steps": 500_000}
        hpcbold.solve(job | {"solver": solver, "run": limits | {"seed": seed}}).save(path)
    merged = merge(paths, print)
    assert len(merged.samples) == 2
    assert_exact(job, merged, 0.05)


@pytest.mark.parametrize(
    ("job", "largest"),
    [
        ("plaquette", 12),  # momenta
        (SPIN_ORBIT, 5),  # J_z
        (poles([0.0], [0.5], shell="d", U=4.0, J=0.7, beta=5.0), 16),  # L_z
    ],
)
def test_the_symmetries_of_a_model_make_its_blocks(job, largest):
    problem, omega = problem_of(job), np.array([0.7])
    bases = candidate_bases(problem)
    spaces = [LocalSpace(rotated(problem, basis)) for basis in bases]
    assert min(space.dims.max() for space in spaces) <= largest < LocalSpace(problem).dims.max()

    def levels(space):
        blocks = (space.block(space.hamiltonian, b) for b in range(len(space.dims)))
        return np.sort(np.concatenate([np.linalg.eigvalsh(block) for block in blocks]))

    for w, space in zip(bases, spaces, strict=True):
        delta = rotated(problem, w).hybridization.in_matsubara(omega)
        np.testing.assert_allclose(levels(space), levels(LocalSpace(problem)), atol=1e-9)
        given = problem.hybridization.in_matsubara(omega)
        np.testing.assert_allclose(w @ delta @ w.conj().T, given, atol=1e-12)


@pytest.mark.parametrize("name", ["t2g-density-metal", "hund-metal", "two-orbital-mott"])
def test_the_sketch_is_near_to_nca(name, monkeypatch):
    monkeypatch.setattr("hpcbold._methods.resummation.description._QUICK_NCA", 0.0)
    problem = problem_of(name)
    quick, full = Describer(problem, may_sketch=True), Describer(problem)
    tau = np.linspace(0, problem.beta, 41)
    ratio = diagonal(quick.survey.green(tau)) / diagonal(full.survey.green(tau))
    assert "nca" not in vars(quick)
    assert np.abs(np.log(ratio)).max() < (np.log(3) if full.is_gapped else 0.03)
    np.testing.assert_allclose(
        quick.survey.state_weights[0], full.survey.state_weights[0], atol=3e-3
    )


def test_auto_spends_nothing_on_a_bold_expansion_in_a_metal(monkeypatch, caplog):
    monkeypatch.delattr("hpcbold._methods.resummation.description.resum")
    job = job_of("t2g-metal")
    job["model"] |= {"beta": 50.0, "one_body": [0.0, 0.1, 0.25]}
    with caplog.at_level(logging.INFO, "hpcbold"):
        result = run(job, "auto", 2e6)
    assert result.expansion == "cthyb" and "this is a metal" in caplog.text
    assert result.relative_error < 0.1 and not result.warnings
    assert result.diagnostics["nca_is_sketch"]


def test_a_cold_metal_without_interaction_in_the_matrix_chain():
    """A hundred lines, against the closed form."""
    levels = np.array([0.0, 0.1, 0.3])
    model = {"beta": 60.0, "orbitals": 3, "U": 0.0, "mu": 0.2, "one_body": levels.tolist()}
    result = run({"model": model, "bath": {"kind": "semicircle", "t": 0.6}}, "cthyb", 2e6)
    omega = result.omega_n[:, None]
    delta = 0.5j * (omega - np.sqrt(omega**2 + 4 * 0.6**2))
    free = 1 / (1j * omega + 0.2 - np.repeat(levels, 2) - delta)
    integral = np.trapezoid(
        np.exp(1j * result.omega_n[0] * result.tau) * diagonal(result.G_tau.mean).T, result.tau
    )
    assert result.diagnostics["mean_order"] > 80 and "acceptance/move_origin" in result.diagnostics
    np.testing.assert_allclose(integral, free[0], rtol=2e-3)
    assert sigmas(result.Sigma_iw, 0.0).max() < MOST_SIGMAS and result.relative_error < 1e-2
