"""MEASURE_nnt, MEASURE_nnw, MEASURE_g2w and RET_INT_K, beside the installed ALPS."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from hpcbold._alps.main import main
from hpcbold._alps.retarded import read_retarded
from hpcbold._errors import InputError
from hpcbold._model.bosons import Bosons
from hpcbold._numerics.bands import semicircle_poles
from hpcbold._numerics.fermi import kernel
from tests.support.ed_two_particle import exact_chi, exact_g2

BETA, TAU = 5.0, np.linspace(0, 5, 501)
PARAMETERS = {
    **{"N_ORBITALS": 2, "U": 3.0, "MU_VECTOR": "mu", "BETA": BETA, "SEED": 1, "DELTA": "delta"},
    **{"N_TAU": 500, "N_MEAS": 30, "SWEEPS": 30_000, "THERMALIZATION": 200, "MAX_TIME": 600},
    **{"MEASURE_time": 1, "MEASURE_freq": 1, "N_MATSUBARA": 8, "N_HISTOGRAM_ORDERS": 50},
    **{"MEASURE_nnt": 1, "N_nn": 7, "MEASURE_nnw": 1, "N_W": 2, "MEASURE_g2w": 1, "N_w2": 4},
    **{"RET_INT_K": "K", "TEXT_OUTPUT": 1, "SPINFLIP": 0, "BASENAME": "ours"},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_k(energies, couplings, digits=17):
    table = Bosons(np.array(energies), np.array(couplings), 0).retardation(TAU, BETA)
    np.savetxt("K", np.c_[np.arange(len(TAU)), table], f"%.{digits}g")
    return table


def run_ours(energies, weights, parameters):
    delta = -kernel(TAU, np.array(energies), BETA) @ weights
    np.savetxt("delta", np.c_[np.arange(len(TAU)), delta, delta], fmt="%d %.17g %.17g")
    np.savetxt("mu", [1.25, 0.95])
    Path("input").write_text("".join(f"{key} = {x}\n" for key, x in parameters.items()))
    assert main(["input", "--hpcbold.solver.expansion=cthyb"]) == 0


def observable(file, name):
    return (file[f"simulation/results/{name}/mean/{part}"][()] for part in ("value", "error"))


def test_the_files_hold_the_exact_values():
    write_k([2.0], [0.7])
    run_ours([0.3], [0.64], PARAMETERS)
    job = {
        "model": {"beta": BETA, "U": 3.0, "mu": 1.1, "h": 0.15},
        "bath": {"kind": "poles", "energies": [0.3], "couplings": [0.8]},
        "bosons": {"energies": [2.0], "couplings": [0.7], "offset": 0},
    }
    chi, g2 = (
        exact_chi(job, np.linspace(0, BETA, 8), 2),
        exact_g2(job, [[1, 1, 0, 0]], 2, 2, 10)["G2"],
    )
    static = BETA * chi["chi_tau"][0, 0, 0] * chi["chi_tau"][0, 1, 1]
    exact = {"nnt_1_0": chi["chi_tau"][:, 1, 0], "nnw_re_1_0": chi["chi_iw"][:, 1, 0] + [static, 0]}
    exact |= {"g2w_re_1_0": g2.real.ravel(), "g2w_im_1_0": g2.imag.ravel()}
    with h5py.File("ours.out.h5") as file:
        for name, truth in exact.items():
            value, error = observable(file, name)
            assert (
                np.all(np.abs(value - truth) < 4.5 * error)
                and error.max() < 0.05 * abs(truth).max()
            )
        np.testing.assert_allclose(np.loadtxt("nnt.dat")[:, 2], file["nnt_1_0"])


@pytest.mark.slow
@pytest.mark.parametrize("energies", [[2.0], [1.0, 2.5, 6.0]])
def test_a_band_agrees_with_alps_in_values_and_layouts(energies):
    pytest.importorskip("pyalps")
    write_k(energies, np.full(len(energies), 0.6))
    parameters = PARAMETERS | {"SWEEPS": 200_000}
    run_ours(*semicircle_poles(0.2, 2.0, BETA), parameters)
    texts = {name: Path(f"{name}.dat").read_text().split("\n") for name in ("nnt", "nnw", "g2w")}
    script = "import json, sys, pyalps.cthyb as c; c.solve(json.loads(sys.argv[1]))"
    words = [sys.executable, "-c", script, json.dumps(parameters | {"BASENAME": "theirs"})]
    subprocess.run(words, check=True, capture_output=True)
    with h5py.File("ours.out.h5") as ours, h5py.File("theirs.out.h5") as theirs:
        names = [
            x for x in theirs["simulation/results"] if x.startswith(("nnt", "nnw", "g2w", "dens"))
        ]
        assert len(names) == 14
        for name in names:
            (one, error), (other, its_error) = observable(ours, name), observable(theirs, name)
            # ALPS gives g2w the error of independent measurements, which is about half of its own.
            errors = np.hypot(error, its_error * (2 if "g2w" in name else 1)) + 1e-12
            print(
                f"{name}: {np.max(np.abs(one - other) / errors):.1f} σ, errors {errors.max():.1e}"
            )
            assert np.all(np.abs(one - other) < 4.5 * errors) and errors.max() < 0.05, name
        assert {x for x in theirs if x.startswith("nn")} == {x for x in ours if x.startswith("nn")}
        one, other = (x["G_omega/0/mean/value"][()] for x in (ours, theirs))
        assert np.abs(one - other).max() < 5e-3
    for name, lines in texts.items():
        others = Path(f"{name}.dat").read_text().split("\n")
        labels = [
            [x.split()[:10] if name == "g2w" else len(x.split()) for x in y if x]
            for y in (lines, others)
        ]
        assert labels[0] == labels[1] and (name == "g2w" or lines[0].split() == others[0].split())


def test_a_printed_table_of_one_mode_is_that_mode():
    write_k([1.7], [0.8], digits=6)
    found = read_retarded(Path("K"), BETA, len(TAU))
    np.testing.assert_allclose([found["energies"], found["couplings"]], [[1.7], [0.8]], 1e-5)


def test_any_other_table_is_fitted_and_a_wrong_one_refused():
    table = write_k([0.5, 3.0, 20.0], [0.2, 1.0, 5.0])
    with h5py.File("K.h5", "w") as file:
        file["Ret_int_K"], file["Ret_int_Kp"] = table.T
    fitted = Bosons(**read_retarded(Path("K.h5"), BETA, len(TAU)))
    np.testing.assert_allclose(fitted.retardation(TAU, BETA), table, atol=1e-4)
    np.savetxt("K", np.c_[TAU, -table])
    with pytest.raises(InputError, match="no bosons give"):
        read_retarded(Path("K"), BETA, len(TAU))
    with pytest.raises(InputError, match="501 times, but needs the 401"):
        read_retarded(Path("K"), BETA, 401)
