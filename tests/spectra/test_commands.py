"""`hpcbold maxent` and `hpcbold plot`, as a user calls them."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal

from hpcbold._cli.main import main
from hpcbold.analysis import Spectrum, maxent
from hpcbold.analysis._plots.canvas import sheet
from hpcbold.analysis._plots.history import history_panels
from hpcbold.analysis._plots.result import result_panels
from tests.spectra.synthetic import GAPPED, METAL, OMEGA, distance, gaussians, noisy, result_of

TABLE = np.column_stack(noisy(GAPPED, beta=7, n_tau=97))
HISTORY = dict.fromkeys(
    ("mu", "filling", "double_occupancy", "change", "noise", "g_half"), 0.5 ** np.arange(6)
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("g.txt", TABLE)


@pytest.fixture(scope="module")
def clean():
    return maxent(tuple(TABLE.T), resamples=2)


def test_the_file_of_a_table(capsys):
    assert main(["maxent", "g.txt", "-o", "out/a.h5"]) == 0
    assert "∫A dω = " in capsys.readouterr().out
    with h5py.File("out/a.h5") as file:
        assert file.attrs["format"] == 2
        assert file["A"].shape == file["A_error"].shape == (len(file["omega"]), 1)
        assert file["residual"].shape == (len(TABLE), 1)
    assert distance(Spectrum.load("out/a.h5"), GAPPED) < 0.1
    assert main(["plot", "out/a.h5"]) == 0
    assert imread("a.png").std() > 0.05


def test_the_stored_settings_repeat_a_spectrum():
    result_of([GAPPED, METAL]).save("run.h5")
    np.savetxt("model.txt", np.column_stack([OMEGA, gaussians((1, 0, 3))]))
    options = [
        "--alpha",
        "bryan",
        "--default-model",
        "model.txt",
        "--seed",
        "5",
        "--resamples",
        "4",
    ]
    assert main(["maxent", "run.h5", *options]) == 0
    stored = Spectrum.load("run-maxent.h5")
    again = maxent(stored.source, **stored.settings)
    assert stored.A.shape[1] == 2
    assert_array_equal(again.A, stored.A)
    assert_array_equal(again.A_error, stored.A_error)


@pytest.mark.parametrize(
    ("rows", "style"),
    [
        (
            TABLE,
            {"delimiter": ",", "newline": "\r\n", "header": "tau,G,error", "comments": "\ufeff"},
        ),
        (TABLE, {"fmt": "%.3f %.12e %.12e"}),
        (TABLE[::-1], {}),
        (TABLE * [1, -1, 1], {}),
        (TABLE[:, [0, 1, 2, 1, 2]], {}),
        (np.column_stack([np.arange(len(TABLE)), TABLE]), {}),
    ],
    ids=["spreadsheet", "rounded times", "descending", "positive G", "two flavors", "row numbers"],
)
def test_tables_as_people_save_them(rows, style, clean):
    np.savetxt("g.txt", rows, encoding="utf-8", **style)
    assert_allclose(maxent("g.txt", resamples=2).A[:, -1], clean.A[:, 0], atol=1e-5)


@pytest.mark.parametrize("first", [0, 1])
def test_an_index_in_place_of_tau(first, clean):
    np.savetxt("g.txt", np.column_stack([first + np.arange(len(TABLE)), TABLE[:, 1:]]))
    assert_allclose(maxent("g.txt", beta=7, resamples=2).A, clean.A, atol=1e-5)
    assert_allclose(maxent("g.txt", beta=700, resamples=2).A, 100 * clean.A, atol=1e-3)


def test_whole_times_are_doubted_without_beta_and_kept_if_they_stop_short_of_it(capsys):
    rows = np.column_stack(noisy(METAL, beta=40, n_tau=41))
    np.savetxt("g.txt", rows)
    assert main(["maxent", "g.txt", "--resamples", "2"]) == 0
    assert "counts rows" in capsys.readouterr().err
    np.savetxt("g.txt", rows[:-3])
    assert main(["maxent", "g.txt", "--resamples", "2", "--beta", "40"]) == 0
    assert_array_equal(Spectrum.load("g-maxent.h5").tau, rows[:-3, 0])


def test_of_an_export_only_the_diagonal_is_read():
    result = result_of([GAPPED, METAL], samples=0)
    green = result.G_tau.mean + 0.01j * np.array([[0, 1], [-1, 0]])
    result.quantities["G_tau"] = replace(result.G_tau, mean=green)
    result.save("run.h5")
    assert main(["export", "run.h5", "--format", "text", "-o", "g.dat"]) == 0
    assert_allclose(maxent("g.dat", resamples=2).G, np.einsum("taa->ta", green.real))


def test_a_table_without_its_ends_needs_beta():
    np.savetxt("g.txt", TABLE[1:-1])
    assert main(["maxent", "g.txt"]) == 2
    assert main(["maxent", "g.txt", "--beta", "7"]) == 0
    assert distance(Spectrum.load("g-maxent.h5"), GAPPED) < 0.1


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (TABLE[:0], [], "empty"),
        (TABLE[:3], [], "3 times"),
        (TABLE[:, :2], [], "--nominal-error"),
        (TABLE * [1, np.nan, 1], [], "NaN"),
        (TABLE[:, [0, 2, 1]], [], "line 1: the error"),
        (np.vstack([TABLE, TABLE]), [], "line 98"),
        (TABLE, ["--beta", "5"], "between 0 and β = 5"),
        (TABLE, ["--alpha", "classic"], "kink, bryan or"),
        (TABLE, ["--omega-max", "nan"], "omega_max"),
        (TABLE, ["--n-omega", "1000000000"], "n_omega"),
        (TABLE, ["--default-model", "gauss"], "flat, gaussian or a file"),
        (TABLE, ["--default-model", "g.txt"], "negative"),
        (TABLE, ["-o", "g.txt"], "also an input"),
        (TABLE, ["-o", "."], "folder"),
    ],
)
def test_bad_input_to_maxent(rows, options, message, capsys):
    np.savetxt("g.txt", rows)
    assert main(["maxent", "g.txt", *options]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["g.txt"]


def test_maxent_does_not_replace_a_result(capsys):
    result_of([GAPPED]).save("run.h5")
    assert main(["maxent", "g.txt", "-o", "run.h5"]) == 2
    assert "no maxent file" in capsys.readouterr().err


def test_the_panels_show_the_result():
    result = result_of([GAPPED, METAL])
    axes = {one.get_ylabel(): one for one in sheet(result_panels(result), "").axes}
    green, error = result.G_tau.mean[:, 0, 0], result.G_tau.error[:, 0, 0]
    for label, line, values in [
        ("−G(τ)", 0, -green),
        ("−G(τ)", 1, -result.G_nca[:, 0, 0]),
        ("relative error of G(τ)", 0, -error / green),
        ("p(k)", 1, result.order_histogram.mean[1]),
    ]:
        assert axes[label].get_yscale() == "log"
        assert_allclose(axes[label].lines[line].get_ydata(), values)


def test_ten_flavors_have_ten_colors_and_equal_ones_share_a_curve():
    result = result_of([gaussians((1, centre, 1)) for centre in range(-5, 5)])
    lines = sheet(result_panels(result), "").axes[1].lines
    assert len({line.get_color() for line in lines}) == 10
    equal = sheet(result_panels(result_of([GAPPED, GAPPED], samples=0)), "").axes[0]
    assert [line.get_label() for line in equal.lines] == ["↑ ↓"]


def test_the_history_of_a_loop_is_drawn():
    lines = sheet(history_panels(HISTORY), "").axes[0].lines
    assert [line.get_label() for line in lines] == ["change", "noise"]
    assert history_panels({}) == []


@pytest.mark.filterwarnings("error")
def test_a_name_stays_text():
    name = r"$\bad{ <b>&$.h5"
    result_of([GAPPED, METAL], dmft=HISTORY, warnings={"few_bins": "too $few$"}).save(name)
    assert main(["plot", name, "-o", "a.svg"]) == 0
    picture = Path("a.svg").read_text(encoding="utf-8")
    assert "DMFT iteration" in picture and "too $few$" in picture and "<b>" not in picture


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.h5"], "cannot read"),
        (["g.txt"], "not an HDF5 file"),
        (["job.toml"], "is a job"),
        (["g.txt", "-o", "a.h5"], ".png"),
    ],
)
def test_bad_input_to_plot(words, message, capsys):
    assert main(["plot", *words]) == 2
    assert message in capsys.readouterr().err


def test_neither_command_imports_mpi_or_numba():
    code = (
        "import sys, hpcbold._cli.maxent, hpcbold._cli.plot;"
        "sys.exit(bool({'numba', 'mpi4py'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
