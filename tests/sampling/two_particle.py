"""Models for χ, G2 and bosons, and their judging against exact diagonalization."""

import json
from functools import cache

import numpy as np

from tests.sampling.judging import MOST_SIGMAS, QUANTITIES, run, sigmas
from tests.support.ed import solve_exact
from tests.support.ed_two_particle import exact_chi, exact_g2

CHI = [f"chi{of}_{axis}" for of in ("", "_spin", "_charge") for axis in ("tau", "iw")]
N_TAU, N_IW = 21, 12

FIELD = {
    "model": {"beta": 5.0, "U": 3.0, "mu": 1.1, "h": 0.15},
    "bath": {"kind": "poles", "energies": [-0.8, 0.5], "couplings": [0.55, 0.45]},
}
#: Too few lines for M⁻¹, so that `cthyb` takes the worm for G2.
WEAK = FIELD | {"bath": FIELD["bath"] | {"couplings": [0.2, 0.15]}}
KANAMORI = {
    "model": {"beta": 4.0, "U": 3.0, "J": 0.5, "mu": 2.6, "orbitals": 2}
    | {"one_body": [[0.0, 0.15], [0.15, 0.3]]},
    "bath": {"kind": "poles", "energies": [-0.6, 0.7], "couplings": [[0.5, 0.25], [-0.2, 0.55]]},
}
ONE_LEVEL = KANAMORI | {"bath": {"kind": "poles", "energies": [0.3], "couplings": [[0.6, 0.35]]}}
#: Here no pair of lines can flip the spins of two orbitals.
DIAGONAL = {
    "model": KANAMORI["model"] | {"one_body": [0.0, 0.3]},
    "bath": {"kind": "poles", "energies": [-0.3, 0.4], "couplings": [[0.5, 0], [0, 0.55]]},
}
#: A flux through the triangle of the two spins and the bath: χ_01(τ) is complex.
COMPLEX = {
    "model": {"beta": 4.0, "U": 2.5, "mu": 1.0, "one_body": [[0.1, "0.4j"], ["-0.4j", -0.2]]},
    "bath": {"kind": "poles", "energies": [-0.5, 0.6], "couplings": [[0.6, 0.4], [0.3, -0.5]]},
}
#: Cold, gapped and without any symmetry.
SKEW = {
    "model": {"beta": 20.0, "U": 6.0, "mu": 2.6, "h": 0.02},
    "bath": {"kind": "poles", "energies": [-1.9, 1.4], "couplings": [0.6, 0.5]},
}
#: Its charge falls by six decades. The field keeps particles and holes of opposite spins alike.
MIRRORED = {
    "model": {"beta": 10.0, "U": 6.0, "mu": 3.0, "h": 0.05},
    "bath": {"kind": "poles", "energies": [-1.2, 1.2], "couplings": [0.3, 0.3]},
}

OF_ONE_ORBITAL = [[0, 0, 0, 0], [1, 1, 0, 0], [0, 1, 1, 0]]
OF_TWO_ORBITALS = [[0, 1, 3, 2], [0, 0, 1, 1], [0, 2, 2, 0]]


def measuring(job, components=None):
    g2 = {"n_bosonic": 2, "n_fermionic": 2, "components": components}
    return job | {"measure": {"chi": True} | ({"G2": g2} if components else {})}


def screened(job, ratio, omega=1.5, **more):
    """Add a mode with this g/ω, and raise U and μ by what it screens at half filling."""
    model, shift = job["model"], ratio**2 * omega
    orbitals = model.get("orbitals", 1)
    model = model | {"U": model["U"] + 2 * shift, "mu": model["mu"] + shift * (2 * orbitals - 1)}
    bosons = {"energies": [omega], "couplings": [ratio * omega]} | more
    return job | {"model": model, "bosons": bosons}


def solved(job, solver, steps, seed=1):
    return run(job, solver, steps, seed, n_tau=N_TAU, n_iw=N_IW)


@cache
def _truth(text):
    job = json.loads(text)
    tau, measure = np.linspace(0, job["model"]["beta"], N_TAU), job.get("measure", {})
    exact = solve_exact(job, tau, N_IW)
    truth = {name: exact[name] for name in QUANTITIES}
    truth |= exact_chi(job, tau, N_IW) if measure.get("chi") else {}
    return truth | (exact_g2(job, **measure["G2"]) if "G2" in measure else {})


def truth_of(job):
    return _truth(json.dumps(job))


def deviations(job, result):
    """The exact G2 comes from a quadrature, which is good to 1e-5."""
    return {
        name: sigmas(result.quantities[name], exact, 1e-5 if "G2" in name else 1e-12)
        for name, exact in truth_of(job).items()
    }


def assert_exact(job, result, largest_error, of_g2=0.0):
    """All is right within its errors. Those of G2 are bounded relative to its connected part."""
    worst = {name: float(values.max()) for name, values in deviations(job, result).items()}
    assert max(worst.values()) < MOST_SIGMAS, worst
    assert not result.warnings
    for name in worst.keys() & {"G_tau", "chi_tau", "chi_charge_tau", "chi_spin_tau"}:
        assert result.quantities[name].error.max() < largest_error, name
    if "G2" in worst:
        errors = result.quantities["G2_connected"].error.max(axis=(1, 2, 3))
        assert np.all(errors < of_g2 * np.abs(truth_of(job)["G2_connected"]).max(axis=(1, 2, 3)))
