"""A header decides which column is which."""

import numpy as np
import pytest

from hpcbold._errors import InputError
from hpcbold._formats.tensor import read_tensor
from hpcbold.analysis._maxent.settings import Settings
from hpcbold.analysis._maxent.sources import read_green
from tests.formats import layouts as lay
from tests.formats.layouts import BY_SPIN, DIAGONAL, FULL, OMEGA, TAU, from_file
from tests.formats.test_readers import assert_is_bath

UP, DOWN = lay.diagonal(DIAGONAL.in_tau()).T[:2]
UP_IW, DOWN_IW = lay.diagonal(DIAGONAL.in_matsubara()).T[:2]
SMALL = np.full(len(TAU), 1e-4)
WORDS = ["checked"] * len(TAU)
TABLES = {
    "grid-last": {"Delta_dn": DOWN, "Delta_up": UP, "tau": TAU},
    "units": {"Δ↓ (eV^2)": DOWN, "τ (1/eV)": TAU, "Δ↑ (eV^2)": UP},
    "numbered": {"Delta_1": DOWN, "tau": TAU, "Delta_0": UP},
    "remarks": {"tau": TAU, "Delta_up": UP, "Delta_dn": DOWN, "Remarks": WORDS},
    "text-first": {"Who": WORDS, "tau": TAU, "dn": DOWN, "up": UP},
    "few-remarks": {
        "tau": TAU,
        "up": UP,
        "Notes": ['"see run 3, line 2"'] + [""] * 200,
        "dn": DOWN,
    },
    "errors": {"tau": TAU, "up": UP, "up_err": SMALL, "dn": DOWN, "dDelta_dn": SMALL},
    "green-too": {"tau": TAU, "G_up": DOWN, "G_dn": UP, "Delta_up": UP, "Delta_dn": DOWN},
    "unknown": {"row": range(len(TAU)), "tau": TAU, "U": -SMALL, "up": UP, "dn": DOWN},
    "t2g": {"tau": TAU, "Delta_t2g_dn": DOWN, "Delta_t2g_up": UP, "local_G_up": DOWN},
    "sigma-bond": {"tau": TAU, "Delta_sigma_up": UP, "Delta_sigma_dn": DOWN},
    "bare-im": {
        "wn": OMEGA,
        "Re_dn": DOWN_IW.real,
        "Im": DOWN_IW.imag,
        "Re_up": UP_IW.real,
        "Imag": UP_IW.imag,
    },
    "parts-apart": {
        "Im_dn": DOWN_IW.imag,
        "Im_up": UP_IW.imag,
        "Re_up": UP_IW.real,
        "Re_dn": DOWN_IW.real,
        "omega_n": OMEGA,
    },
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.csv"


def write(path, columns, separator=","):
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows), "utf-8")


def read(path, orbitals=1, **keys):
    """Return the diagonal of Δ(τ), and the warnings."""
    log = []
    found = from_file(path, log, {"orbitals": orbitals}, **keys).hybridization
    warnings = " ".join(line for line in log if line.startswith("warning"))
    return lay.diagonal(found.in_tau(TAU)).T, warnings


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_columns_are_found_by_name(name, separator, path):
    write(path, TABLES[name], separator)
    values, warnings = read(path)
    assert np.abs(values - [UP, DOWN]).max() < 1e-8 and not warnings


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"tau": TAU, "Delta_up": UP}, "only the column Delta_up.*bath.flavors = [0, 0]"),
        ({"tau": TAU, "Delta_up": UP, "Remarks": WORDS}, "only the column Delta_up"),
        ({"w": OMEGA, "Re_dn": UP_IW.real, "Im_dn": UP_IW.imag}, "only the column Re_dn"),
        ({"tau": TAU, "Delta": UP, "weight": SMALL}, "not read as Δ: weight"),
    ],
)
def test_a_missing_spin_is_a_warning_until_the_job_confirms_it(columns, words, path):
    write(path, columns)
    values, warnings = read(path)
    assert np.abs(values - UP).max() < 1e-8
    assert all(part in warnings for part in words.split(".*"))
    assert not read(path, flavors=[0, 0])[1]


@pytest.mark.parametrize(
    "columns",
    [
        {"tau": TAU, "up": UP, "other": DOWN},
        {"w": OMEGA, "Re": UP_IW.real, "Im": UP_IW.imag, "x": DOWN_IW.real, "other": DOWN_IW.imag},
    ],
)
def test_an_unknown_column_that_completes_the_flavors_is_read_with_a_warning(columns, path):
    write(path, columns)
    values, warnings = read(path)
    assert np.abs(values - [UP, DOWN]).max() < 1e-8 and "other" in warnings


@pytest.mark.parametrize("names", ["Delta_a1g Delta_eg", "Delta_sigma Delta_pi", "t2g e_g"])
def test_an_orbital_is_no_other_function(names, path):
    first, second = names.split()
    write(path, {"tau": TAU, first: UP, second: DOWN})
    values, warnings = read(path)
    assert np.abs(values - [UP, DOWN]).max() < 1e-8 and not warnings


def test_a_column_without_a_spin_serves_both_in_silence(path):
    write(path, {"tau": TAU, "Delta": UP})
    assert not read(path)[1]


def test_a_missing_spin_in_an_archive_is_a_warning(path):
    lay.triqs(path, BY_SPIN, blocks={"up": [0, 2]})
    assert "only the block up" in read(path, 2)[1]
    lay.alps_classic_hdf5(path, lay.Bath([0.7], [[0.5]]))
    assert "only flavor 0" in read(path)[1]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"tau": TAU, "up_0": UP, "up_1": DOWN}, "an up and a down spin"),
        ({"w": OMEGA, "Re_up": UP_IW.real, "Im_dn": UP_IW.imag}, "Re_up, but not its imaginary"),
        ({"tau": TAU, "error": SMALL}, "no column of Δ"),
        ({"tau": TAU, "up": UP, "dn": WORDS}, "column 3: 'checked' is not a number"),
    ],
)
def test_a_header_that_does_not_fit_is_refused(columns, words, path):
    write(path, columns)
    with pytest.raises(InputError, match=words):
        read(path)


@pytest.mark.parametrize("blank", ["_", " "])
def test_the_elements_of_a_matrix_in_any_order(blank, path):
    values = FULL.in_tau()
    columns = {
        blank.join([part, "Delta", str(a), str(b)]): function(values[:, a, b])
        for part, function in (("Im", np.imag), ("Re", np.real))
        for b, a in np.ndindex(4, 4)
    }
    write(path, columns | {"tau": TAU, "Remarks": WORDS})
    assert_is_bath(from_file(path), FULL)


def test_rows_of_elements_in_any_order_of_columns(path):
    lay.alpscore(path, FULL)
    i, a, b, real, imaginary = np.loadtxt(path).T
    write(path, {"Im": imaginary, "Re": real, "b": b, "a": a, "i": i})
    assert_is_bath(from_file(path), FULL)


def test_a_tensor_in_any_order_of_columns(path):
    path.write_text("Re,d,c,b,a,Remarks\n2.5,0,0,0,0,U\n0.5,1,0,0,0,odd\n2.25,1,1,1,1,U\n")
    expected = np.zeros((2,) * 4)
    expected[0, 0, 0, 0], expected[0, 0, 0, 1], expected[1, 1, 1, 1] = 2.5, 0.5, 2.25
    assert np.array_equal(read_tensor(path, 2), expected)


@pytest.mark.parametrize(
    "columns",
    [
        {"G_up": UP, "G_dn": DOWN, "err_dn": 2 * SMALL, "err_up": SMALL, "tau": TAU},
        {"tau": TAU, "sigma_up": SMALL, "G_up": UP, "G_dn": DOWN, "sigma_dn": 2 * SMALL},
        {"tau": TAU, "Note": WORDS, "G_0": UP, "G_1": DOWN, "dG_0": SMALL, "dG_1": 2 * SMALL},
        {"tau": TAU, "G_up": UP, "ΔG_up": SMALL, "G_dn": DOWN, "G_dn_sem": 2 * SMALL},
        {"tau": TAU, "t2g": UP, "err": SMALL, "eg": DOWN, "error": 2 * SMALL},
        {"tau": TAU, "up": UP, "err": SMALL, "other": DOWN, "error": 2 * SMALL},
    ],
)
def test_the_green_function_for_maxent_in_any_order_of_columns(columns, path):
    write(path, columns)
    green = read_green(path, Settings("kink", "flat", None, None, None, None, 2, 0))
    assert np.array_equal(green.tau, TAU) and np.array_equal(green.values.T, [UP, DOWN])
    assert np.array_equal(green.errors.T, [SMALL, 2 * SMALL])


def test_a_second_green_function_is_no_error_of_the_first(path):
    write(path, {"tau": TAU, "G_up": UP, "G_dn": DOWN})
    with pytest.raises(InputError, match="no errors"):
        read_green(path, Settings("kink", "flat", None, None, None, None, 2, 0))
    green = read_green(path, Settings("kink", "flat", None, None, None, 1e-4, 2, 0))
    assert np.array_equal(green.values.T, [UP, DOWN])
