"""An f shell with density–density terms, against ALPS's segment code. `make bench` installs it."""

import json
import subprocess
import sys

import h5py
import numpy as np
import pytest

from analysis.bench.cost import N_TAU, window_averages
from tests.resummation.models import build
from tests.sampling.judging import diagonal, run

SEEDS = 12
SOLVE = "import json, sys, pyalps.cthyb_segment_compat as c; c.solve(json.loads(sys.argv[1]))"


def cerium(beta):
    model = {"beta": beta, "orbitals": 7, "U": 6.0, "J": 0.6, "mu": 2.0}
    bath = {"kind": "flat", "half_bandwidth": 5.0, "gamma": 0.06}
    return {"model": model | {"interaction": "density-density"}, "bath": bath}


def by_alps(job, folder):
    """Return the windows of G (seeds, windows, orbitals)."""
    problem, space = build(job)
    bits, tau = 1 << np.arange(14), np.linspace(0, problem.beta, N_TAU)
    np.savetxt(folder / "u.txt", space.interaction[bits[:, None] | bits])
    np.savetxt(folder / "mu.txt", -problem.one_body.diagonal())
    delta = np.c_[np.arange(N_TAU), diagonal(problem.hybridization.in_tau(tau))]
    np.savetxt(folder / "delta.txt", delta, fmt=["%d"] + ["%.17g"] * 14)
    keys = {"N_ORBITALS": 14, "U_MATRIX": "u.txt", "MU_VECTOR": "mu.txt", "BETA": problem.beta}
    keys |= {"DELTA": "delta.txt", "N_TAU": N_TAU - 1, "N_MEAS": 400, "SWEEPS": 15_000}
    keys |= {"THERMALIZATION": 500, "MAX_TIME": 600, "MEASURE_time": 1, "N_MATSUBARA": 16}
    keys |= {"N_HISTOGRAM_ORDERS": 100, "SPINFLIP": 0}
    found = []
    for seed in range(SEEDS):
        own = json.dumps(keys | {"SEED": seed + 1, "BASENAME": f"run{seed}"})
        subprocess.run(
            [sys.executable, "-c", SOLVE, own], cwd=folder, check=True, capture_output=True
        )
        with h5py.File(folder / f"run{seed}.out.h5") as file:
            found.append(np.transpose([file[f"G_tau/{a}/mean/value"] for a in range(14)]))
    return window_averages(np.array(found))


@pytest.mark.slow
@pytest.mark.parametrize("beta", [12.0, 50.0])
def test_it_agrees_with_alps(beta, tmp_path):
    pytest.importorskip("pyalps")
    green = run(cerium(beta), "auto", 8e7, n_tau=N_TAU).G_tau
    theirs = by_alps(cerium(beta), tmp_path)
    ours, deviations = (window_averages(diagonal(x)) for x in (green.mean, green.deviations))
    if beta > 20:  # ALPS then sticks in a few orbitals, and only its sum over the shell is right
        theirs, ours, deviations = (x.sum(axis=-1) for x in (theirs, ours, deviations))
    # ALPS's single windows are uncertain by 30% at mid-τ. The first and the mean of all are not.
    theirs, deviations = (
        np.concatenate([x, x.mean(1, keepdims=True)], 1) for x in (theirs, deviations)
    )
    ours = np.concatenate([ours, ours.mean(axis=0, keepdims=True)])
    assert np.max(np.linalg.norm(deviations, axis=0) / np.abs(ours)) < 0.1
    error = np.sqrt(theirs.var(axis=0, ddof=1) / SEEDS + np.sum(deviations**2, axis=0))
    sigmas, relative = np.abs(ours - theirs.mean(axis=0)) / error, error / np.abs(ours)
    rms = np.sqrt(np.mean(sigmas**2))
    print(f"\nβ = {beta}: {sigmas.max():.1f} σ at most, rms {rms:.2f}; errors {relative.max():.1%}")
    assert sigmas.max() < 5 and rms < 1.5 and relative[[0, -1]].max() < 0.1
