"""Slater's interaction and spin–orbit coupling by name, against atomic physics."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import hpcbold
from hpcbold._cli.main import main
from hpcbold._job.build import build_problem, chemical_potential
from hpcbold._job.interaction import density_couplings
from hpcbold._job.reader import changed_keys, job_to_dict, read_job
from hpcbold._model.fock import operator_entries
from hpcbold._model.local_space import LocalSpace
from tests.sampling.judging import MOST_SIGMAS, deviations
from tests.support import harmonics
from tests.support.reference import reference_path

T2G = ["xz", "yz", "xy"]
BATH = {"kind": "poles", "energies": [0.3], "couplings": [0.5]}
SLATER = {"p": [3.0, 2.5], "d": [4.0, 7.0, 5.0], "f": [6.0, 9.0, 5.5, 4.5]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def job_of(**model):
    return read_job({"model": {"beta": 2.0} | model, "bath": BATH}, need_limit=False)


def problem_of(**model):
    return build_problem(job_of(**model), lambda _: None)


def over_orbitals(problem):
    return problem.interaction[::2, 1::2, ::2, 1::2]


def in_fock_space(coefficients):
    rows, columns, values = operator_entries(coefficients)
    return sparse.csr_array((values, (rows, columns)), shape=(1 << len(coefficients),) * 2)


def test_a_d_shell_has_the_known_elements_and_blocks():
    problem = problem_of(shell="d", U=8, J=1)
    tensor = over_orbitals(problem)
    assert np.einsum("aaaa->a", tensor) == pytest.approx([9.142857] * 5, abs=1e-6)
    assert [tensor[1, 2, 2, 1], tensor[0, 3, 3, 0]] == pytest.approx([0.771673, 0.886447], abs=1e-6)
    dims = LocalSpace(problem).dims
    assert (len(dims), dims.max(), problem.dtype) == (132, 28, float)


def test_the_tensor_of_lanio2():
    path = reference_path("materials", "lanio2_edmft", "U_tensor.txt")
    published = problem_of(orbitals=5, U_tensor=path).interaction
    ours = problem_of(shell=["z2", "x2-y2", "xz", "yz", "xy"], U=7, J=1).interaction
    assert np.abs(ours - published).max() < 1e-12
    assert np.array_equal(ours != 0, published != 0)


@pytest.mark.parametrize(
    "shell",
    ["p", "d", "f", ["y", "z"], ["xy", "yz", "z2", "xz"], ["xyz", "y(3x2-y2)", "z3", "xz2"]],
)
def test_elements_and_exact_zeros_are_those_of_spherical_harmonics(shell):
    model = {"shell": shell, "U": 5.0, "J": 0.7, "spin_orbit": 0.3, "mu": 0}
    problem = problem_of(**model)
    for ours, theirs in [
        (over_orbitals(problem), harmonics.coulomb(model)),
        (problem.one_body, 0.3 * harmonics.l_dot_s(shell)),
    ]:
        assert np.abs(ours - theirs).max() < 1e-12
        assert np.array_equal(ours.real != 0, theirs.real != 0)
        assert np.array_equal(ours.imag != 0, theirs.imag != 0)


#: Condon and Shortley's denominators D_k, and for each term its degeneracy and the factors of
#: F^k / D_k in its energy.
TERMS = {
    "p": ([25], {"3P": (9, -5), "1D": (5, 1), "1S": (1, 10)}),
    "d": (
        [49, 441],
        {"3F": (21, -8, -9), "3P": (9, 7, -84), "1G": (9, 4, 1), "1D": (5, -3, 36)}
        | {"1S": (1, 14, 126)},
    ),
    "f": (
        [225, 1089, 184041 / 25],
        {"3H": (33, -25, -51, -13), "3F": (21, -10, -33, -286), "3P": (9, 45, 33, -1287)}
        | {"1I": (13, 25, 9, 1), "1G": (9, -30, 97, 78), "1D": (5, 19, -99, 715)}
        | {"1S": (1, 60, 198, 1716)},
    ),
}


@pytest.mark.parametrize("shell", "pdf")
def test_two_electrons_have_the_terms_of_the_atom(shell):
    (direct, *others), (denominators, terms) = SLATER[shell], TERMS[shell]
    table = np.array(list(terms.values()))
    energies = np.repeat(direct + table[:, 1:] @ np.divide(others, denominators), table[:, 0])
    hamiltonian = in_fock_space(problem_of(shell=shell, slater=SLATER[shell]).interaction)
    two = np.flatnonzero(np.bitwise_count(np.arange(hamiltonian.shape[0])) == 2)
    found = np.linalg.eigvalsh(hamiltonian[two][:, two].toarray())
    assert np.abs(found - np.sort(energies)).max() < 1e-12


@pytest.mark.parametrize(("shell", "ell"), [("p", 1), ("d", 2), ("f", 3)])
def test_a_whole_shell_has_its_levels_and_its_mu_and_conserves_j(shell, ell):
    problem = problem_of(shell=shell, U=4, J=0.6, spin_orbit=0.4)
    mu = (2 * ell + 0.5) * 4 - ell * 0.6
    levels = [-0.4 * (ell + 1) / 2] * (2 * ell) + [0.4 * ell / 2] * (2 * ell + 2)
    assert np.linalg.eigvalsh(problem.one_body) + mu == pytest.approx(levels, abs=1e-12)
    hamiltonian = in_fock_space(problem.one_body) + in_fock_space(problem.interaction)
    for orbital, spin in zip(harmonics.orbital_momentum(shell), harmonics.SPIN, strict=True):
        s = in_fock_space(np.kron(np.eye(2 * ell + 1), spin))
        j = s + in_fock_space(np.kron(orbital, np.eye(2)))
        assert abs(hamiltonian @ j - j @ hamiltonian).max() < 1e-11
        assert abs(hamiltonian @ s - s @ hamiltonian).max() > 0.1


@pytest.mark.parametrize("interaction", [None, "density-density"])
def test_t2g_orbitals_are_kanamoris_with_a_reversed_spin_orbit_coupling(interaction):
    common = {"interaction": interaction, "mu": 0}
    ours = problem_of(shell=T2G, slater=[4.0, 49.0, 441.0], spin_orbit=0.2, **common)
    # Racah's parameters: U = A + 4B + 3C, and J = 3B + C.
    a, b, c = 4.0 - 49, 1 - 5, 35
    kanamori = problem_of(orbitals=3, U=a + 4 * b + 3 * c, J=3 * b + c, **common)
    assert np.abs(ours.interaction - kanamori.interaction).max() < 1e-12
    assert np.linalg.eigvalsh(ours.one_body) == pytest.approx([-0.1] * 4 + [0.2] * 2)


def test_density_terms_leave_single_states_and_the_same_mu():
    model = {"shell": "d", "U": 4, "J": 0.7}
    whole, ising = problem_of(**model), problem_of(**model, interaction="density-density")
    assert LocalSpace(ising).dims.max() == 1
    assert np.array_equal(*(density_couplings(each.interaction) for each in (whole, ising)))
    assert np.array_equal(whole.one_body, ising.one_body)


def test_the_log_names_only_keys_that_do_nothing():
    log = []
    build_problem(job_of(shell=["xy"], U=4, J=0.7), log.append)
    assert log == []
    problem = build_problem(job_of(shell=["z2", "x2-y2"], U=4, spin_orbit=0.1), log.append)
    assert "model.spin_orbit does nothing" in log[0] and problem.dtype == float


@pytest.mark.parametrize("levels", [[0.1, -0.4], [0.1, 0.2, -0.3, 0.7]])
def test_a_list_of_levels_is_a_diagonal(levels):
    model = {"orbitals": 2, "U": 2}
    listed, matrix = (problem_of(**model, one_body=x) for x in (levels, np.diag(levels)))
    assert np.array_equal(listed.one_body, matrix.one_body)
    assert chemical_potential(job_of(**model, one_body=levels).model) == pytest.approx(
        3 + np.mean(levels)
    )


def test_spellings_typed_objects_and_json_give_one_job():
    model = {"slater": SLATER["d"], "spin_orbit": 0.1, "one_body": [0.0, 0.1, 0.2]}
    plain = job_to_dict(job_of(shell=["z2", "x2-y2", "xz"], **model))
    typed = hpcbold.Model(2.0, shell=("d_{z^2}", "X²−Y²", "dzx"), **model)
    job = hpcbold.Job(typed, hpcbold.PoleBath(BATH["energies"], BATH["couplings"]))
    for same in job, read_job(job, need_limit=False), json.loads(json.dumps(plain)):
        assert job_to_dict(read_job(same, need_limit=False)) == plain
    assert plain["model"]["orbitals"] == 3 and job_of(shell=" D", U=1).model.orbitals == 5
    with pytest.raises(hpcbold.InputError, match=r"model\.orbitals is 2"):
        read_job(replace(job, model=replace(typed, orbitals=2)))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ('shell = "g"; U = 1', 'model.shell must be "p", "d", "f", or a list'),
        ('shell = "e_g"; U = 1', '["z2", "x2-y2"]'),
        ("shell = 2; U = 1", "model.shell must be"),
        ("shell = []; U = 1", "model.shell must be"),
        ('shell = ["xz", "x2y2"]; U = 1', "model.shell[1] is 'x2y2', which is no orbital"),
        ('shell = ["pxy"]; U = 1', "which is no orbital"),
        ("shell = [0, 1]; U = 1", "model.shell[0] must be a name"),
        ('shell = ["xz", "dxz"]; U = 1', '"xz" twice'),
        ('shell = ["xz", "z"]; U = 1', "one shell"),
        ('shell = "d"; J = 1', "model.U is missing: set it and model.J, or model.slater"),
        ('shell = "d"; U = 1; orbitals = 3', "model.orbitals is 3, but model.shell has 5"),
        ('shell = "d"; U = 1; orbitals = 1', "model.orbitals is 1, but model.shell has 5"),
        ('shell = "d"; U = 1; Uprime = 1', "model.Uprime"),
        ('shell = "d"; U_tensor = "U.txt"', "model.U_tensor: remove one"),
        ('shell = "d"; U_matrix = [[0, 1], [1, 0]]', "model.U_matrix: remove one"),
        ('shell = "d"; U = 1; interaction = "kanamori"', "remove model.interaction"),
        ('U = 1; interaction = "Slater"', "set model.shell"),
        ('shell = "d"; slater = [1, 2]', "needs the 3 integrals [F0, F2, F4]"),
        ('shell = "p"; slater = [1, 2]; U = 1', "remove it, or model.U"),
        ('shell = "p"; slater = [1, 2]; J = 0', "remove it, or model.J"),
        ('shell = "p"; slater = [1, nan]', "model.slater[1] is NaN"),
        ('shell = "p"; U = 1; spin_orbit = 1e8', "same units"),
        ("slater = [1, 2]", "model.slater needs to know the orbitals"),
        ("U = 1; orbitals = 3; spin_orbit = 0.1", "model.spin_orbit needs to know the orbitals"),
        ("U = 1; soc = 0.1", "did you mean model.spin_orbit"),
        ('shell = "p"; U = 1; one_body = [1, 2]', "needs 3 (orbitals) or 6 (flavors)"),
        ('U = 1; one_body = ["1j"]', "model.one_body[0] must be real"),
        ('U = 1; [solver]; basis = "eigen"', "solver.basis must be one of auto, given"),
    ],
)
def test_bad_input_is_refused_with_its_cause(model, words, capsys):
    text = f'[bath]; kind = "semicircle"; [run]; steps = 1; [model]; beta = 2; {model}; '
    Path("job.toml").write_text(text.replace("; ", "\n"))
    assert main(["run", "job.toml"]) == 2
    assert words in capsys.readouterr().err


def test_only_a_job_from_before_the_key_fits_either_basis():
    auto = job_to_dict(job_of(U=1))
    given = auto | {"solver": auto["solver"] | {"basis": "given"}}
    old = auto | {"solver": {k: v for k, v in auto["solver"].items() if k != "basis"}}
    assert changed_keys(old, auto) == changed_keys(old, given) == []
    assert changed_keys(auto, given) == changed_keys(given, auto) == ["solver.basis"]


def test_a_run_is_exact_and_resumes_and_merges_however_its_physics_is_spelled(capsys):
    def solve(model, name, seed, steps):
        output = {"path": f"{name}.h5", "checkpoint": f"{name}-checkpoint.h5", "n_iw": 8}
        run = {"seed": seed, "steps": steps}
        return hpcbold.solve(job | {"model": model, "run": run, "output": output | {"n_tau": 9}})

    common = {"beta": 2.0, "shell": ["x", "z"], "spin_orbit": 0.8, "one_body": [0.2, -0.1]}
    by_hund, by_slater = common | {"U": 2.0, "J": 0.4}, common | {"slater": [2.0, 2.0]}
    job = {"model": by_hund, "bath": BATH, "solver": {"expansion": "cthyb"}}
    solve(by_hund, "one", 1, 300_000)
    assert solve(by_slater, "one", 1, 600_000).diagnostics["steps"] == 600_000
    solve(by_hund, "two", 2, 600_000)
    assert main(["analyze", "one.h5", "two.h5", "-o", "both.h5"]) == 0
    both = hpcbold.load("both.h5")
    assert max(each.max() for each in deviations(job, both).values()) < MOST_SIGMAS
    assert both.relative_error < 0.02
    assert np.abs(both.G_tau.mean[:, 0, 3]).max() > 10 * both.G_tau.error[:, 0, 3].max()
    for key, value in ("spin_orbit", 0.7), ("shell", ["z", "x"]):
        with pytest.raises(hpcbold.InputError, match=rf"another job \(model\.{key} "):
            solve(by_slater | {key: value}, "one", 1, 600_000)


def test_a_paramagnetic_loop_keeps_what_spin_orbit_coupling_mixes():
    """A whole shell on the Bethe lattice is isotropic, so its G is a function of l·s."""
    model = {"beta": 1.0, "shell": "p", "U": 1.0, "J": 0.2, "spin_orbit": 0.5}
    job = {"model": model, "dmft": {"t": 0.5, "filling": 2}, "solver": {"expansion": "nca"}}
    result = hpcbold.solve(job)
    green, coupling = result.G_tau.mean, harmonics.l_dot_s("p")
    assert result.dmft["converged"] and result.density.mean.sum() == pytest.approx(2, abs=1e-4)
    assert np.abs(green @ coupling - coupling @ green).max() < 1e-6
    assert np.trace(-green[-1] @ coupling).real < -0.1  # ⟨l·s⟩: j = 1/2 fills first
