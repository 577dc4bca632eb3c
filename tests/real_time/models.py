"""Jobs whose exact answers `exact.py` gives."""

import numpy as np


def poles(energies, couplings, potential, **keys):
    return {
        "kind": "poles",
        "energies": energies,
        "couplings": couplings,
        "potential": potential,
    } | keys


def anderson_dot(beta=1.0, voltage=4.0, u=8.0, band=None, **real_time):
    """The dot of jobs/dot.toml. Its Lorentzians move with their potentials, and no other band."""
    lorentzian = {"kind": "lorentzian", "gamma": 0.5, "width": 10.0}
    sides = (voltage / 2, -voltage / 2)
    leads = [(band or lorentzian | {"center": side}) | {"potential": side} for side in sides]
    return {"model": {"beta": beta, "U": u}, "leads": leads, "real_time": real_time}


ONE_ORBITAL = {
    "model": {"beta": 2.0, "U": 3.0, "mu": 1.1, "h": 0.15},
    "leads": [
        poles([-0.8, 1.3], [0.3, 0.35], 1.0),
        poles([-1.5, 0.4], [0.28, 0.32], -0.7, beta=5.0),
    ],
    "real_time": {"t_max": 2.0, "n_time": 21, "initial": [1, 0]},
}

#: Each spin has its own copy of the poles.
KANAMORI = {
    "model": {
        "beta": 2.0,
        "orbitals": 2,
        "U": 3.0,
        "J": 0.5,
        "mu": 2.0,
        "one_body": [[0, "0.2j"], ["-0.2j", 0.4]],
    },
    "leads": [
        poles([-0.6, 1.1], [[0.3, "0.1+0.25j"], ["0.2-0.2j", 0.3]], 1.0),
        poles([0.3], [["0.3j", "-0.25+0.1j"]], -0.8),
    ],
    "real_time": {"t_max": 2.0, "n_time": 21, "initial": [1, 0, 0, 0]},
}

#: One pole in each lead.
KANAMORI_TWO_POLES = KANAMORI | {
    "leads": [poles([-0.6], [[0.3, "0.1+0.25j"]], 1.0), KANAMORI["leads"][1]]
}

#: Nothing is conserved but the number of particles.
SPIN_MIXING = KANAMORI | {
    "leads": [
        poles(
            [-0.6, 1.1], [[0.3, "0.1+0.25j", "-0.2j", 0.25], ["0.2-0.2j", 0.3, -0.3, "0.3j"]], 1.0
        ),
        poles(
            [0.3, -1.0], [["0.3j", -0.25, 0.3, "0.2+0.2j"], [0.25, "0.3j", "0.2+0.2j", -0.3]], -0.8
        ),
    ]
}


def random_model(seed):
    """In turn: three of one orbital with poles, one of two orbitals, and one of bands at U = 0."""
    rng = np.random.default_rng(seed)
    beta = float(np.exp(rng.uniform(np.log(0.5), np.log(20))))
    if seed % 5 == 4:
        model = {"beta": beta, "U": 0.0, "mu": rng.uniform(-1.5, 1.5), "h": rng.uniform(0, 0.5)}
        leads = [_band(rng) | {"potential": rng.uniform(-2, 2)} for _ in range(rng.integers(2, 4))]
        leads[0]["beta"] = beta * rng.uniform(0.3, 1)
        return {"model": model, "leads": leads, "real_time": {}}
    orbitals, u = 1 + (seed % 5 == 3), rng.uniform(0, 8)
    model = {"beta": beta, "orbitals": orbitals, "U": u, "mu": rng.uniform(-0.2, 1.2) * u}
    model |= {"h": rng.uniform(0, 0.5) * rng.integers(2)}
    if orbitals == 2:
        model |= {"J": rng.uniform(0, u / 4), "one_body": [0, rng.uniform(-1, 1)]}
    width = 2 if orbitals == 2 else rng.integers(1, 3)  # 2 mixes the spins of one orbital
    leads = []
    for count in [[1, 1, 1], [2, 1], [3]][rng.integers(3)]:
        phases = np.exp(2j * np.pi * rng.random((count, width)))
        couplings = rng.uniform(0.1, 0.55, (count, width)) * phases
        own = beta * rng.uniform(0.5, 2)
        leads.append(poles(rng.uniform(-3, 3, count), couplings, rng.uniform(-2, 2), beta=own))
    initial = rng.integers(2, size=2 * orbitals)
    real_time = {"t_max": rng.uniform(1, 5 - orbitals), "n_time": 21, "initial": initial}
    return {"model": model, "leads": leads, "real_time": real_time}


def _band(rng):
    gamma, width, center = rng.uniform(0.05, 0.5), rng.uniform(4, 12), rng.uniform(-1, 1)
    return [
        {"kind": "lorentzian", "gamma": gamma, "width": width / 2, "center": center},
        {"kind": "flat", "gamma": gamma, "half_bandwidth": width},
        {
            "kind": "semicircle",
            "t": width / 2,
            "coupling": (gamma * width / 2) ** 0.5,
            "center": center,
        },
    ][rng.integers(3)]
