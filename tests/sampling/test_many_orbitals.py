"""Matrix blocks, off-diagonal and complex terms, against exact diagonalization."""

import numpy as np
import pytest

import hpcbold
from hpcbold._errors import InputError
from hpcbold._job.build import build_problem
from hpcbold._job.reader import read_job
from tests.sampling.judging import MOST_SIGMAS, assert_exact, job_of, run, sigmas
from tests.sampling.models import MANY_ORBITALS
from tests.support.reference import reference_green, reference_job

SOLVERS = ["bold-nca", "bold-oca", "bold-tca", "cthyb"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", MANY_ORBITALS)
def test_every_component(name, solver):
    steps = 4e6 if solver == "cthyb" else 2e6 if name != "complex" else 6e5  # cthyb's are cheap
    assert_exact(name, run(name, solver, steps), 0.08)


def test_single_diagrams_with_a_matrix_of_lines():
    assert_exact("complex", run("complex", "bold-nca diagram", 6e5), 0.08)


@pytest.mark.parametrize(
    ("solver", "steps"), [("bold-nca", 3e6), ("bold-oca", 3e6), ("cthyb", 2.4e7)]
)
def test_the_two_orbital_insulator(solver, steps):
    largest_error = 0.15 if solver == "cthyb" else 0.04
    assert_exact("two-orbital-mott", run("two-orbital-mott", solver, steps), largest_error)


def test_the_three_orbital_insulator_with_default_settings():
    assert_exact("three-orbital-mott", run("three-orbital-mott", "auto", 6e6), 0.08)


@pytest.mark.parametrize(
    ("name", "solver"), [("dimer", "auto"), ("dimer_soc", "auto"), ("dimer_soc", "bold-nca")]
)
def test_the_published_dimers(name, solver):
    result = run(reference_job(name), solver, 1e6, n_iw=50)
    for table in ("G_tau", "G_iw"):
        published = reference_green(name, table)[1]
        assert sigmas(result.quantities[table], published).max() < MOST_SIGMAS
        assert result.quantities[table].error.max() < 0.03


def test_a_rotation_of_the_orbitals_rotates_g_and_nothing_else():
    job = job_of("local-hopping")
    problem = build_problem(read_job(job, need_limit=False), print)
    w = np.kron(
        np.linalg.qr(np.random.default_rng(3).normal(size=(2, 2, 2)) @ [1, 1j])[0], np.eye(2)
    )
    tensor = np.einsum("ai,bj,ijkl,ck,dl->abcd", w, w, problem.interaction, w.conj(), w.conj())
    model = {"beta": 5.0, "orbitals": 2, "mu": 0.0, "U_tensor": tensor}
    model["one_body"] = w @ problem.one_body @ w.conj().T
    bath = job["bath"] | {"couplings": np.array(job["bath"]["couplings"]) @ w[::2, ::2].T}
    plain, rotated = (
        run(job, "bold-nca", 1e6),
        run({"model": model, "bath": bath}, "bold-nca", 1e6, 2),
    )
    for name in ("G_tau", "Sigma_iw"):
        before, after = plain.quantities[name], rotated.quantities[name]
        spread = np.linalg.norm(w @ before.deviations @ w.conj().T, axis=0)
        assert sigmas(after, w @ before.mean @ w.conj().T, spread + 1e-10).max() < MOST_SIGMAS
    assert np.abs(rotated.G_tau.mean.imag).max() > 10 * rotated.G_tau.error.max()
    total = [(each.density.mean.sum(), each.density.error.sum()) for each in (plain, rotated)]
    assert abs(total[0][0] - total[1][0]) < 4 * np.hypot(total[0][1], total[1][1]) < 0.05


def test_a_model_past_the_limits_is_refused_with_the_memory_that_it_needs():
    bath = {"kind": "poles", "energies": [-1.0, 1.0], "couplings": [[0.3] * 10, [0.2] * 10]}
    job = {"model": {"beta": 10.0, "orbitals": 5, "U": 4.0, "J": 0.5}, "bath": bath}
    job["solver"] = {"expansion": "bold-nca", "basis": "given"}
    with pytest.raises(InputError, match=r"model\.orbitals = 5 .* would need [\d.]+ GB.*cthyb"):
        hpcbold.solve(job | {"run": {"steps": 1}})


def test_an_f_shell_with_slaters_interaction_is_refused_with_the_reason():
    model = {"beta": 40.0, "shell": "f", "U": 6.0, "J": 0.7, "spin_orbit": 0.08, "mu": 2.0}
    with pytest.raises(InputError, match=r"blocks of up to 1716 states.* GB.*density-density"):
        hpcbold.solve({"model": model, "bath": {"kind": "semicircle"}, "run": {"steps": 1}})
