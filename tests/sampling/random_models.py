"""Random cold models of one to three orbitals, a third of them next to a crossing of sectors."""

import numpy as np

from tests.support.ed import lowest_states


def cold_job(number):
    rng = np.random.default_rng([2010, number])
    orbitals = int(rng.choice([1, 2, 3], p=[0.33, 0.55, 0.12]))
    u = float(rng.uniform(-8, -1) if rng.random() < 0.15 / orbitals else rng.uniform(1, 8))
    model = {"orbitals": orbitals, "U": u, "beta": float(rng.uniform(5, 50))}
    model["mu"] = float(u * rng.uniform(-0.1, 0.2 + 0.9 * orbitals**1.1))
    model["h"] = float(rng.choice([0, 0, 0.02, 0.1]))
    if orbitals > 1:
        model["J"] = float(abs(u) * rng.uniform(0.05, 0.28))
        model["interaction"] = str(rng.choice(["kanamori", "density-density"]))
        model["one_body"] = np.diag([0, *rng.uniform(0, 2.5, orbitals - 1)])
    # Exact diagonalization affords twelve modes.
    each = int(rng.integers(1, {1: 4, 2: 3, 3: 2}[orbitals]))
    owners = np.repeat(np.eye(orbitals), each, axis=0)
    strength = 0.05 * 30 ** rng.random()
    couplings = np.clip(strength * rng.uniform(0.7, 1.4, (len(owners), 1)), 0.05, 1.5) * owners
    if orbitals == 2 and rng.random() < 0.4:
        couplings = couplings + 0.3 * strength * rng.normal(size=owners.shape) * (1 - owners)
    bath = {
        "kind": "poles",
        "energies": rng.uniform(-2.5, 2.5, len(owners)),
        "couplings": couplings,
    }
    job = {"model": model, "bath": bath}
    if rng.random() < 1 / 3:
        charges = np.ones(orbitals) if rng.random() < 1 / orbitals else np.arange(orbitals) - 0.5
        job = _next_to_a_crossing(job, charges, owners @ charges, rng.normal(scale=2))
    return job


def _next_to_a_crossing(job, of_orbitals, of_poles, offset):
    """Shift each level by its charge × δ, until two sectors lie about `offset` / β apart."""
    for last in (False, True):  # the charge need not be conserved, so the step is made twice
        energies, occupations = lowest_states(job)
        charges = occupations @ np.repeat([*of_orbitals, *of_poles[_order(job)]], 2)
        ground = np.argmin(energies)
        other = np.abs(charges - charges[ground]) > 0.4
        slopes = charges[other] - charges[ground]
        shifts = (
            -(energies[other] - energies[ground] - last * offset / job["model"]["beta"]) / slopes
        )
        shift = shifts[np.argmin(np.abs(shifts))]
        one_body = job["model"].get("one_body", 0) + shift * np.diag(of_orbitals)
        job = {
            "model": job["model"] | {"one_body": one_body},
            "bath": job["bath"] | {"energies": job["bath"]["energies"] + shift * of_poles},
        }
    return job


def _order(job):
    """Exact diagonalization sorts the poles by their energy."""
    return np.argsort(job["bath"]["energies"])
