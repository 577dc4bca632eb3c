"""Every layout gives the bath that was written, and with it the same G."""

import re
from functools import cache, partial

import h5py
import numpy as np
import pytest

from hpcbold._errors import InputError
from hpcbold._formats import triqs
from hpcbold._methods.resummation.correlators import correlators
from hpcbold._methods.resummation.propagator import resum
from hpcbold._model.local_space import LocalSpace
from tests.formats import layouts as lay
from tests.formats.layouts import BETA, BY_SPIN, DIAGONAL, FULL, OMEGA, TAU, from_file, problem_of
from tests.support.reference import reference_green, reference_path

BETWEEN = np.linspace(0, BETA, 78)
W2 = {"format": "w2dynamics"}
SCALARS = {"up_1": [2], "dn_0": [1], "up_0": [0], "dn_1": [3]}
LAYOUTS = {
    "text": (lay.text, DIAGONAL, {}),
    "text-iw": (lay.text_matsubara, DIAGONAL, {"format": "Text"}),
    "text-named": (lay.text_named, FULL, {}),
    "alps": (lay.alps, DIAGONAL, {}),
    "alps-classic-h5": (lay.alps_classic_hdf5, DIAGONAL, {}),
    "alps-segment-h5": (lay.alps_segment_hdf5, DIAGONAL, {}),
    "alps-framework-h5": (lay.alps_framework_hdf5, DIAGONAL, {"format": "ALPS"}),
    "alpscore": (lay.alpscore, FULL, {}),
    "w2dynamics-tau": (lay.w2dynamics_tau, DIAGONAL, W2),
    "w2dynamics-iw": (lay.w2dynamics_iw, DIAGONAL, W2),
    "w2dynamics-full-tau": (lay.w2dynamics_full_tau, FULL, {}),
    "w2dynamics-full-iw": (lay.w2dynamics_full_iw, FULL, {}),
    "w2dynamics-h5": (lay.w2dynamics_hdf5, FULL, {}),
    "w2dynamics-h5-iw": (partial(lay.w2dynamics_hdf5, name="fiw"), DIAGONAL, {}),
    "iqist": (lay.iqist, DIAGONAL, {}),
    "iqist-0.6": (lay.iqist_by_orbital, DIAGONAL, {}),
    "haule": (lay.haule, DIAGONAL, {"format": "haule", "flavors": lay.APART}),
    "triqs-1": (partial(lay.triqs, release=1.4, axis="positive"), BY_SPIN, {}),
    "triqs-2": (partial(lay.triqs, release=2.2), BY_SPIN, {}),
    "triqs-3.1": (partial(lay.triqs, release=3.1, axis="matsubara"), BY_SPIN, {}),
    "triqs-3.2": (lay.triqs, BY_SPIN, {}),
    "triqs-scalars": (partial(lay.triqs, blocks=SCALARS), DIAGONAL, {}),
    "triqs-ud": (partial(lay.triqs, blocks={"ud": lay.APART}), FULL, {"flavors": lay.APART}),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "delta"


def assert_is_bath(problem, bath, tolerance=1e-8):
    found, exact = problem.hybridization.in_tau(BETWEEN), bath.in_tau(BETWEEN)
    assert np.abs(found - exact).max() < tolerance
    assert np.array_equal(problem.hybridization.pattern, exact.any(axis=0))
    assert np.iscomplexobj(found) == np.iscomplexobj(exact)


def nca_green(problem):
    space = LocalSpace(problem)
    return correlators(problem, space, resum(problem, space, "nca"), 0).panels(BETWEEN)[:, 0]


@cache
def green_of_poles(bath):
    return nca_green(problem_of(bath.as_poles()))


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout_gives_the_green_function_of_its_poles(name, path):
    write, bath, keys = LAYOUTS[name]
    write(path, bath)
    log = []
    problem = from_file(path, log, **keys)
    assert_is_bath(problem, bath)
    assert not [line for line in log if "warning" in line or "constant" in line]
    assert np.abs(nca_green(problem) - green_of_poles(bath)).max() < 1e-8


def test_a_constant_moves_into_the_levels(path):
    levels = np.array([0.3, 0.0, -1.5, 0.02])
    lay.save(path, OMEGA, lay.pairs(lay.diagonal(DIAGONAL.in_matsubara()) + levels))
    log = []
    problem = from_file(path, log, format="text")
    assert_is_bath(problem, DIAGONAL)
    assert np.allclose(problem.one_body, np.diag(levels - 0.7), atol=1e-9, rtol=0)
    assert any("constant" in line and "0.3, 0, -1.5, 0.02" in line for line in log)


@pytest.mark.parametrize(("last", "orbitals"), [(0.0, 1), (0.01, 1), (None, 2)])
def test_iqist_has_errors_or_spin_down_in_its_last_columns(last, orbitals, path):
    lay.iqist_by_orbital(path, DIAGONAL)
    rows = np.loadtxt(path)
    rows[:, 4:] = rows[:, 4:] if last is None else last
    np.savetxt(path, rows)
    found = lay.diagonal(from_file(path, model={"orbitals": orbitals}).hybridization.in_tau(TAU))
    assert np.abs(found - lay.diagonal(DIAGONAL.in_tau())[:, :: 3 - orbitals]).max() < 1e-8


@pytest.mark.parametrize("noise", [0, 1e-5])
def test_an_imaginary_constant_is_named(noise, path):
    values = DIAGONAL.in_matsubara()[:, 0, :1] + noise * 1j * np.random.default_rng(1).normal(
        size=(len(OMEGA), 1)
    )
    for constant, named in (0.3 - 0.01j, True), (0.3, False):
        lay.save(path, OMEGA, lay.pairs(values + constant))
        log = []
        from_file(path, log)
        warnings = " ".join(line for line in log if line.startswith("warning"))
        found = re.findall(r"imaginary constant, (\S+)i", warnings)
        assert list(map(float, found)) == pytest.approx([-0.01] * named, rel=0.05)
        assert "more frequencies" not in warnings
    lay.save(path, OMEGA, lay.pairs(values + 0.001j))
    with pytest.raises(InputError, match=r"imaginary constant, 0\.00\d+i.*subtract"):
        from_file(path)


def test_a_constant_that_is_not_hermitian_is_named(path):
    lay.triqs(path, DIAGONAL, axis="positive")
    with h5py.File(path, "a") as file:
        file["Delta/up/data"][:, 0, 1] = [0.2, 0]
    with pytest.raises(InputError, match=r"Δ\[0\]\[2\].*constant that is not Hermitian"):
        from_file(path)


def test_a_constant_hopping_moves_into_the_model(path):
    hopping = np.zeros((4, 4), dtype=complex)
    hopping[0, 2], hopping[2, 0] = 0.9 + 0.2j, 0.9 - 0.2j
    lay.triqs(path, DIAGONAL, axis="matsubara")
    with h5py.File(path, "a") as file:
        file["Delta/up/data"][:, 0, 1], file["Delta/up/data"][:, 1, 0] = [0.9, 0.2], [0.9, -0.2]
    problem = from_file(path)
    assert np.abs(problem.one_body + 0.7 * np.eye(4) - hopping).max() < 1e-9
    assert np.abs(problem.hybridization.in_tau(TAU) - DIAGONAL.in_tau()).max() < 1e-8


@pytest.mark.parametrize(
    "tau",
    [TAU[::-1], (TAU[1:] + TAU[:-1]) / 2, BETA * np.sin(np.linspace(0, np.pi / 2, 60)) ** 2],
    ids=["descending", "centres", "uneven"],
)
def test_other_grids_of_times(tau, path):
    lay.save(path, tau, lay.diagonal(DIAGONAL.in_tau(tau)))
    assert_is_bath(from_file(path), DIAGONAL)


def test_times_printed_with_few_digits_and_a_column_of_row_numbers(path):
    tau = np.linspace(0, BETA, 301)
    lay.save(path, np.arange(301), tau.round(3), lay.diagonal(DIAGONAL.in_tau(tau)))
    assert_is_bath(from_file(path), DIAGONAL)


def test_one_column_serves_all_flavors_and_a_matrix_over_orbitals_both_spins(path):
    lay.save(path, TAU, DIAGONAL.in_tau()[:, 1, 1])
    found = from_file(path).hybridization.in_tau(TAU)
    assert np.abs(found - DIAGONAL.in_tau()[:, 1:2, 1:2] * np.eye(4)).max() < 1e-9
    lay.triqs(path, BY_SPIN, blocks={"t2g": [0, 2]})
    found = from_file(path).hybridization.in_tau(TAU)
    assert np.abs(found - np.kron(BY_SPIN.in_tau()[:, ::2, ::2], np.eye(2))).max() < 1e-9


@pytest.mark.parametrize(
    ("names", "order"),
    [
        ("dn_0 up_0 dn_1 up_1", [1, 0, 3, 2]),
        ("Delta_up_1 Delta_up_2 Delta_down_1 Delta_down_2", lay.APART),
        ("Δ_0↑(τ) Δ_1↑(τ) Δ_0↓(τ) Δ_1↓(τ)", lay.APART),
        ("a b c d", [0, 1, 2, 3]),
    ],
)
def test_a_header_tells_the_spins_and_the_parts(names, order, path):
    values = lay.diagonal(DIAGONAL.in_tau())[:, order]
    lay.save(path, TAU, values, header=f"tau {names}", encoding="utf-8")
    assert_is_bath(from_file(path), DIAGONAL)
    names = " ".join(f"{part}_{name}" for name in names.split() for part in ("Re", "Im"))
    lay.save(path, TAU, lay.pairs(values), header=f"tau {names}", encoding="utf-8")
    assert_is_bath(from_file(path), DIAGONAL)
    values = lay.diagonal(DIAGONAL.in_matsubara())[:, order]
    lay.save(path, OMEGA, lay.pairs(values), header=f"w {names}", encoding="utf-8")
    assert_is_bath(from_file(path, format="text"), DIAGONAL)


@pytest.mark.parametrize(
    ("header", "keys", "coupled", "warns"),
    [
        ("", {}, False, True),
        ("", {"flavors": [0, 1]}, False, False),
        ("tau up dn", {}, False, False),
        ("tau Re Im", {}, True, False),
        ("tau ReDelta ImDelta", {}, True, False),
    ],
)
def test_zeros_are_an_imaginary_part_or_a_spin_without_a_bath(header, keys, coupled, warns, path):
    lay.save(path, TAU, DIAGONAL.in_tau()[:, 0, 0], 0 * TAU, header=header)
    log = []
    found = from_file(path, log, {"orbitals": 1}, **keys).hybridization
    assert list(np.diag(found.pattern)) == [True, coupled]
    assert any(line.startswith("warning") for line in log) == warns


def test_counted_frequencies_are_not_taken_for_times(path):
    lay.save(path, np.arange(len(OMEGA)), lay.pairs(lay.diagonal(DIAGONAL.in_matsubara())))
    with pytest.raises(InputError, match=r"ambiguous.*bath\.axis"):
        from_file(path)
    assert_is_bath(from_file(path, axis="matsubara", format="text"), DIAGONAL)


def test_elements_place_the_components_of_a_cix_file(path):
    bath = lay.Bath([0.7, -0.4], [[0.5, 0, -0.2, 0], [0.3, 0, 0.6, 0]])
    values = bath.in_matsubara()
    lay.save(
        path, OMEGA, lay.pairs(np.stack([values[:, 0, 0], -values[:, 0, 2], values[:, 2, 2]], 1))
    )
    elements = [[0, "", -1, ""], [""] * 4, ["-1", "", 2, ""], [""] * 4]
    assert_is_bath(from_file(path, format="haule", elements=elements), bath)


@pytest.mark.parametrize(
    ("write", "bath", "keys", "words"),
    [
        (lay.w2dynamics_tau, DIAGONAL, {}, "wrong sign.*β − τ.*bath.format"),
        (lay.w2dynamics_iw, DIAGONAL, {"flavors": [0, 1, 2, 3]}, "wrong sign.*bath.format"),
        (lay.text, DIAGONAL, W2, "wrong sign for w2dynamics"),
        (lay.text_matsubara, DIAGONAL, {}, "ambiguous.*bath.flavors"),
        (lay.haule, DIAGONAL, {"format": "haule"}, "cix.*bath.flavors"),
        (lay.haule, DIAGONAL, {}, 'bath.format = "haule"'),
        (LAYOUTS["triqs-ud"][0], FULL, {}, r"ambiguous.*bath.flavors.*\[0, 2, 1, 3\]"),
        (partial(lay.w2dynamics_hdf5, atoms=["ineq-001", "ineq-002"]), FULL, {}, "bath.dataset"),
        (lay.alpscore, FULL, {"flavors": [0, 0, 1, 1]}, "which Δ couples"),
        (lay.alpscore, FULL, {"format": "text"}, 'layout of bath.format = "alpscore"'),
        (lay.text, DIAGONAL, {"format": "iqist"}, "5 columns"),
        (lay.text, DIAGONAL, {"format": "triqs"}, "is a text file"),
        (lay.triqs, BY_SPIN, {"format": "iqist"}, "is an HDF5 file"),
        (lay.triqs, BY_SPIN, {"dataset": "D"}, "has no 'D'; it has Delta"),
        (lay.text, DIAGONAL, {"model": {"beta": 10}}, "line 201.*0 to 8.*model.beta = 10"),
        (lay.text, DIAGONAL, {"model": {"beta": 7.99}}, "model.beta = 7.99"),
        (lay.iqist, DIAGONAL, {"model": {"beta": 24}}, "model.beta = 24"),
        (lay.triqs, BY_SPIN, {"model": {"beta": 9}}, "β = 8, but model.beta = 9"),
        (lay.text, DIAGONAL, {"model": {"orbitals": 1}}, "4 columns.*model.orbitals = 1"),
        (lay.iqist, DIAGONAL, {"model": {"orbitals": 3}}, "model.orbitals = 3"),
    ],
)
def test_what_cannot_be_told_or_does_not_fit_is_refused(write, bath, keys, words, path):
    write(path, bath)
    with pytest.raises(InputError, match=words):
        from_file(path, **keys)


def test_the_function_is_chosen_by_its_name_or_by_the_job(path):
    lay.triqs(path, DIAGONAL, name="results/G_tau")
    lay.triqs(path, BY_SPIN, name="results/Delta_tau", mode="a")
    assert_is_bath(from_file(path), BY_SPIN)
    assert_is_bath(from_file(path, dataset="results/G_tau"), DIAGONAL)
    lay.triqs(path, DIAGONAL, name="Delta_iw", axis="matsubara", mode="a")
    assert_is_bath(from_file(path, axis="matsubara"), DIAGONAL)
    with pytest.raises(InputError, match=r"ambiguous.*bath\.dataset"):
        from_file(path)


@pytest.mark.parametrize(
    ("value", "words"),
    [(np.nan, "NaN"), (np.inf, "infinite"), (0.3, "wrong sign"), (-1e200, "limit")],
)
def test_a_bad_value_is_named_by_file_line_and_flavor(value, words, path):
    values = lay.diagonal(DIAGONAL.in_tau()).copy()
    values[17, 2] = value
    lay.save(path, TAU, values, header="a title")
    with pytest.raises(InputError, match=f"delta, line 19, flavor 2: .*{words}"):
        from_file(path)


def test_a_stray_point_is_named_and_smoothed_over(path):
    values = lay.diagonal(DIAGONAL.in_tau()).copy()
    values[60, 1] *= 3
    lay.save(path, TAU, values)
    log = []
    assert_is_bath(from_file(path, log), DIAGONAL, 1e-4)
    assert any(line.startswith("warning") and "line 61, flavor 1" in line for line in log)


def test_the_ringing_of_a_fourier_sum_is_no_stray_point(path):
    tau, omega = np.linspace(0, BETA, 2001), (2 * np.arange(300) + 1) * np.pi / BETA
    bath = lay.Bath([6.0, -1.0], [[0.5] * 4, [0.6] * 4])
    rest = bath.in_matsubara(omega)[:, 0, 0] - 0.61 / (1j * omega)
    values = 2 / BETA * (np.exp(-1j * np.outer(tau, omega)) @ rest).real - 0.61 / 2
    exact = bath.in_tau(tau)[:, 0, 0]
    lay.save(path, tau, values)
    log = []
    found = from_file(path, log).hybridization.in_tau(tau)[:, 0, 0]
    assert np.abs(found - exact).max() < np.abs(values - exact).max()
    assert not [line for line in log if "nearest" in line]
    values[0] *= 0.5
    lay.save(path, tau, values)
    from_file(path, log)
    assert [line for line in log if "nearest" in line and "line 1," in line]


@pytest.mark.parametrize("axis", ["tau", "matsubara"])
def test_a_published_output_of_w2dynamics_reads_without_a_warning(axis):
    path = reference_path("materials", "prnio2_w2dynamics", "DMFT_STEP4.hdf5")
    log = []
    found = from_file(path, log, {"beta": 20, "orbitals": 1}, axis=axis).hybridization
    assert not [line for line in log if "warning" in line]
    with h5py.File(path) as file:
        stored = file["dmft-last/ineq-001/fiw/value"][0, 0]
    first = found.in_matsubara(np.array([np.pi / 20]))[0, 0, 0]
    assert abs(first - stored[len(stored) // 2].conjugate()) < 1e-3


def test_a_smooth_function_that_no_bath_gives_is_refused():
    with pytest.raises(InputError, match="nearest that a bath can give"):
        problem_of(-1.1 - np.cos(5 * TAU))


def test_a_matrix_that_is_not_hermitian_is_refused_by_its_entry():
    values = FULL.in_tau()
    values[:, 1, 2] = 0
    with pytest.raises(InputError, match=r"not Hermitian: Δ\[1\]\[2\]"):
        problem_of(values)


@pytest.mark.parametrize("name", ["text", "alpscore", "w2dynamics-full-tau", "iqist", "triqs-2"])
@pytest.mark.parametrize("whole_lines", [True, False])
def test_a_cut_off_file_is_refused(name, whole_lines, path):
    write, bath, keys = LAYOUTS[name]
    write(path, bath)
    content = path.read_bytes()[: int(0.8 * path.stat().st_size)]
    path.write_bytes(content[: content.rfind(b"\n") + 1] if whole_lines else content)
    with pytest.raises(InputError, match="cut off"):
        from_file(path, **keys)


def test_an_archive_that_is_open_in_h5py_reads(path):
    lay.triqs(path, BY_SPIN)
    with h5py.File(path):
        assert_is_bath(from_file(path), BY_SPIN)


def test_a_huge_dataset_is_refused_before_it_is_read(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("Delta", shape=(10**11,), dtype=float, chunks=(1024,))
    with pytest.raises(InputError, match="past the limit"):
        from_file(path)


def published(name, dataset, beta, orbitals):
    model = {"beta": beta, "orbitals": orbitals}
    return from_file(reference_path("triqs_files", name), model=model, dataset=dataset)


def test_published_archive_of_the_middle_layout():
    omega, green = reference_green("dimer", "G_iw")
    found = published("dimer_pyed.h5", None, 5, 2).hybridization
    assert np.abs(found.in_matsubara(omega) - green).max() < 1e-9
    tau, green = reference_green("dimer", "G_tau")
    assert np.abs(found.in_tau(tau) - green).max() < 1e-7


def test_published_archive_of_the_newest_layout_with_noise():
    found = published("ctseg_anderson.h5", "G_tau", 10, 1).hybridization
    with h5py.File(reference_path("triqs_files", "ctseg_anderson.h5")) as file:
        raw = np.stack([file[f"G_tau/{spin}/data"][:, 0, 0, 0] for spin in ("up", "down")], axis=1)
    residual = (lay.diagonal(found.in_tau(np.linspace(0, 10, 2051))) - raw)[:2000]
    blocks = residual.reshape(20, 100, 2)
    in_errors = blocks.mean(axis=1) / (blocks.std(axis=1) / 10)
    assert np.sqrt(np.mean(in_errors**2)) < 1.3


def test_published_archive_of_the_oldest_layout():
    with h5py.File(reference_path("triqs_files", "gf_init.h5")) as file:
        delta = triqs.read(file["g1"], 50.0)
    assert np.allclose(delta.grid, (2 * np.arange(-100, 100) + 1) * np.pi / 50)
    semicircle = -2j / (delta.grid + np.sign(delta.grid) * np.hypot(delta.grid, 1))
    assert np.allclose(delta.values[:, 0, 0], semicircle)
    with pytest.raises(InputError, match="GfReFreq"):
        published("gf_init.h5", "g3", 50, 1)
