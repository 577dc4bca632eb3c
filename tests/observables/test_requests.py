"""[measure] and [bosons] as a user meets them: refusals, files, restarts and the commands."""

import logging
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from scipy.integrate import quad

import hpcbold
from analysis.bench.cases import write_job
from hpcbold._cli.main import main
from hpcbold._driver.chains import Chains
from hpcbold._formats.tables import read_table
from hpcbold._job.build import build_problem
from hpcbold._job.reader import read_job
from hpcbold._statistics.schema import Schema
from hpcbold.analysis import Spectrum, maxent
from hpcbold.analysis._merge import merge
from tests.driver import running
from tests.sampling.two_particle import (
    FIELD,
    OF_ONE_ORBITAL,
    OF_TWO_ORBITALS,
    ONE_LEVEL,
    measuring,
    screened,
    solved,
)

EVERYTHING = measuring(screened(FIELD, 0.3, 3.0), OF_ONE_ORBITAL)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def result():
    return solved(EVERYTHING, "cthyb", 4e5)


def problem_of(job):
    return build_problem(read_job(job, need_limit=False), lambda _: None)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"measure": {"chi": 3}}, "measure.chi must be"),
        ({"measure": {"G2": 20}}, "measure.G2 must be a table"),
        ({"measure": {"G2": {"n_bosons": 3}}}, "did you mean n_bosonic"),
        ({"measure": {"G2": {"components": [0, 0, 1, 1]}}}, "sets of four flavors"),
        ({"measure": {"G2": {"components": [[0, 0, 2, 2]]}}}, "flavors are 0 to 1"),
        ({"measure": {"G2": {"n_bosonic": 60, "n_fermionic": 300}}}, r"need [\d.,]+ GB"),
        ({"measure": {"G2": True}, "solver": {"expansion": "oca"}}, '"bold-oca"'),
        ({"bosons": {"energies": [1.0]}}, "bosons.couplings is missing"),
        (
            {"bosons": {"energies": [1.0, 0], "couplings": [1, 1]}},
            r"energies\[1\] must be positive",
        ),
        ({"bosons": {"energies": [1.0], "couplings": [1, 1]}}, "has 1 entries"),
        ({"bosons": {"energies": [1.0], "path": "U.txt"}}, "takes the place"),
        ({"bosons": {"path": "none.txt"}}, "does not exist"),
        ({"bosons": {"energies": [1e-9], "couplings": [1]}}, "same units"),
        (
            {"bosons": {"energies": [0.01], "couplings": [0.2]}, "solver": {"expansion": "nca"}},
            'levels or more.*"cthyb"',
        ),
    ],
)
def test_refusals(tables, words):
    with pytest.raises(hpcbold.InputError, match=words):
        hpcbold.solve(FIELD | {"run": {"steps": 1000}} | tables)


def test_a_large_g2_states_its_memory_and_keeps_few_bins(caplog):
    job = FIELD | {"measure": {"G2": {"n_bosonic": 4, "n_fermionic": 30}}}
    with caplog.at_level(logging.INFO):
        (samples,) = solved(job, "cthyb", 3e5).samples
    assert "4 × 4 × 60 × 60 entries, and needs up to 394 MB" in caplog.text
    assert len(samples.bins) == Schema.from_text(samples.schema).most_bins == 64


def plasmon(omega):
    return -3 * omega * np.exp(-((omega - 4) ** 2))


@pytest.mark.parametrize("layout", ["two columns", "three columns", "both signs"])
def test_a_table_of_the_screening(layout):
    omega = np.linspace(-12 if layout == "both signs" else 0, 12, 1201)
    columns = [
        omega,
        *[5 + 0 * omega] * (layout == "three columns"),
        np.sign(omega) * plasmon(abs(omega)),
    ]
    np.savetxt("U.txt", np.column_stack(columns))
    bosons = problem_of(FIELD | {"bosons": {"path": "U.txt"}}).bosons
    assert bosons.screening == pytest.approx(
        quad(lambda w: -plasmon(w) / np.pi / w, 0, 12)[0], 1e-4
    )
    k = quad(lambda w: -plasmon(w) / np.pi / w**2 * np.tanh(5 * w / 4), 0, 12)[0]
    assert bosons.retardation(np.array([2.5]), 5.0)[0, 0] == pytest.approx(k, 1e-4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 0\n1 2\n2 0\n", "line 2: Im U.* is positive"),
        ("0 -1\n1 -2\n2 0\n", "must vanish at ω = 0"),
        ("0 0\n1 -2\n1 -1\n", "line 3: this ω is given twice"),
        ("0 0 0 0\n1 1 -1 0\n", "has 4 columns"),
    ],
)
def test_bad_tables_of_the_screening(text, words):
    Path("U.txt").write_text(text)
    with pytest.raises(hpcbold.InputError, match=words):
        problem_of(FIELD | {"bosons": {"path": "U.txt"}})


def job_file(job, solver, steps, name="job", seed=1):
    tables = {"solver": {"expansion": solver}, "run": {"seed": seed, "steps": int(steps)}}
    write_job(Path(f"{name}.toml"), job | tables | {"output": {"n_tau": 21, "n_iw": 8}})
    return Path(f"{name}.toml")


MATRICES = measuring(screened(ONE_LEVEL, 0.3, 3.0), OF_TWO_ORBITALS[:1])


@pytest.mark.filterwarnings("ignore::hpcbold.ResultWarning")
@pytest.mark.parametrize(
    ("job", "solver"),
    [
        (EVERYTHING, "cthyb"),
        (EVERYTHING, "bold-nca"),
        pytest.param(MATRICES, "cthyb", marks=pytest.mark.slow),
    ],
)
def test_stops_in_both_warm_ups_and_in_measuring_change_no_bit(job, solver, monkeypatch):
    whole = hpcbold.solve(job_file(job, solver, 100_003, "whole"))
    advance, stops = Chains.advance, []

    def in_warm_up(chains, seconds):
        chains._chain.warm_up(90_007)
        if not chains.warm:
            signal.raise_signal(signal.SIGTERM)

    def in_measuring(chains, steps, pace):
        advance(chains, steps, pace)
        if chains._ledger.steps > 30_000 and "measuring" not in stops:
            stops.append("measuring")
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Chains, "warm_up", in_warm_up)
    monkeypatch.setattr(Chains, "advance", in_measuring)
    while True:
        try:
            resumed = hpcbold.solve(job_file(job, solver, 100_003))
            break
        except hpcbold.Stopped:
            stops.append("any")
    assert stops.count("any") > 1 and "measuring" in stops
    running.assert_identical(whole, resumed)
    for tables, words in (
        ({"measure": {"chi": True}}, "measure.G2"),
        (screened(FIELD, 0.2), "bosons"),
    ):
        with pytest.raises(hpcbold.InputError, match=f"another job.*{words}"):
            hpcbold.solve(
                job_file(job | {k: tables[k] for k in tables.keys() - FIELD.keys()}, solver, 1e6)
            )


@pytest.mark.slow
@pytest.mark.parametrize(("job", "solver"), [(EVERYTHING, "bold-nca"), (MATRICES, "cthyb")])
def test_two_ranks_are_killed_and_resume_bit_for_bit(job, solver):
    often = "--set", "run.checkpoint_every=0.2"
    assert running.cli("run", job_file(job, solver, 2e6, "whole"), ranks=2).returncode == 0
    words, reached = running.command("run", job_file(job, solver, 2e6), *often, ranks=2), [0]

    def steps():
        try:
            return hpcbold.load(running.CHECKPOINT).diagnostics["steps"]
        except hpcbold.InputError:
            return 0

    for _ in range(3):
        with running.started(words) as process:  # which ends in a SIGKILL of every rank
            running.await_sampling(process)
            running.await_true(lambda: steps() > reached[-1], pause=0.1)
        reached.append(steps())
    assert reached[1] < 4e6 and running.cli("run", "job.toml", ranks=2).returncode == 0
    running.assert_identical(hpcbold.load("whole.h5"), hpcbold.load("job.h5"))


def test_runs_merge_unless_their_g2_differ(result):
    result.save("one.h5")
    solved(EVERYTHING, "cthyb", 4e5, seed=2).save("two.h5")
    both = merge([Path("one.h5"), Path("two.h5")], pytest.fail)
    for name in ("chi_charge_tau", "G2"):
        assert (
            0.5
            < np.mean(both.quantities[name].error) / np.mean(result.quantities[name].error)
            < 0.9
        )
    solved(measuring(EVERYTHING, OF_ONE_ORBITAL[::-1]), "cthyb", 1e5, seed=3).save("other.h5")
    with pytest.raises(hpcbold.InputError, match=r"measure\.G2 differs"):
        merge([Path("one.h5"), Path("other.h5")], pytest.fail)


def test_the_commands_know_the_quantities(result, capsys):
    result.save("r.h5")

    def exported(name):
        assert main(["export", "r.h5", "--quantity", name, "-o", "out.txt"]) == 0
        table = read_table(Path("out.txt"))
        return dict(zip(table.names, table.values.T, strict=True))

    found = result.quantities
    np.testing.assert_array_equal(exported("chi_tau")["chi_0_1"], found["chi_tau"].mean[:, 0, 1])
    spin = exported("chi_spin_iw")
    assert (
        spin["omega_m"][1] == 2 * np.pi / 5 and spin["chi_spin"][0] == found["chi_spin_iw"].mean[0]
    )
    g2 = exported("G2_connected")
    (row,) = np.flatnonzero((g2["m"] == 1) & (g2["n"] == -2) & (g2["nprime"] == 0))
    assert g2["Im_G2_1_1_0_0"][row] == found["G2_connected"].mean[1, 1, 0, 2].imag
    for _ in range(2):  # an export may replace itself
        assert main(["export", "r.h5", "-o", "triqs.h5"]) == 0
    with h5py.File("triqs.h5") as file:
        assert file["chi_iw/mesh/size"][()] == 23 and file["G2_components"][2].tolist() == [
            0,
            1,
            1,
            0,
        ]
        np.testing.assert_array_equal(file["chi_iw/data"][11, ..., 0], found["chi_iw"].mean[0])
    assert main(["analyze", "r.h5"]) == 0 and "static χ, spin" in capsys.readouterr().out
    assert main(["plot", "r.h5"]) == 0 and imread("r.png").shape[0] > 1200
    solved(FIELD, "nca", 1).save("r.h5")
    assert main(["export", "r.h5", "--quantity", "G2", "-o", "out.txt"]) == 2
    with pytest.raises(hpcbold.InputError, match=r"measure\.chi"):
        maxent("r.h5", quantity="chi")


def test_the_continued_susceptibilities_of_a_free_band():
    """At U = 0, the charge has χ″ = 2π ∫ A(ε) A(ε + ω) [f(ε) − f(ε + ω)] dε, 4 times the spin's."""
    job = {
        "model": {"beta": 8.0, "U": 0.0},
        "bath": {"kind": "semicircle"},
        "measure": {"chi": True},
    }
    run = {"solver": {"expansion": "cthyb"}, "run": {"steps": 3_000_000, "seed": 1}}
    result = hpcbold.solve(job | run | {"output": {"n_tau": 61, "n_iw": 4}})
    maxent(result, quantity="chi", resamples=4).save("spectrum.h5")
    spectrum = Spectrum.load("spectrum.h5")
    omega, energies = np.maximum(np.abs(spectrum.omega), 1e-6), np.linspace(-2, 2, 801)[:, None]
    band = [np.sqrt(np.maximum(4 - x**2, 0)) / (2 * np.pi) for x in (energies, energies + omega)]
    filled = [(1 - np.tanh(4 * x)) / 2 for x in (energies, energies + omega)]
    exact = 2 * np.trapezoid(band[0] * band[1] * (filled[0] - filled[1]), energies, axis=0) / omega
    for column, (name, part) in enumerate([("spin", 0.25), ("charge", 1.0)]):
        static = result.quantities[f"chi_{name}_iw"].mean[0]
        assert spectrum.sum_rule[column] == pytest.approx(static, 0.01)
        assert (
            np.trapezoid(abs(spectrum.A[:, column] - part * exact), spectrum.omega) < 0.15 * static
        )
    assert main(["plot", "spectrum.h5"]) == 0 and not spectrum.warnings
