"""The error bars of a crystal's loop, against the scatter of its results over seeds."""

import numpy as np
import pytest

from tests.dmft.test_calibration import LEAST, MOST, ratio
from tests.lattice.crystals import solve

SEEDS, STEPS = 24, 600_000
LOOPS = {
    "Mott crossover": ({"U": 8, "beta": 3}, {"filling": 1.0, "t_prime": -0.25}),
    "doped": ({"U": 8, "beta": 3}, {"filling": 0.85}),
    "antiferromagnet": ({"U": 4, "beta": 7}, {"order": "antiferromagnetic"}),
}
ELEMENTS = {
    "density_density": np.s_[0, 1:],
    "G_tau": np.s_[2:-1:4, 0, 0],
    "Sigma_iw": np.s_[:4, 0, 0],
    "Z": np.s_[:1],
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hpcbold.ResultWarning")
@pytest.mark.parametrize("name", LOOPS)
def test_errors_match_the_scatter_between_seeds(name):
    """One ratio is itself uncertain by 15%, so the limits hold for their mean."""
    model, dmft = LOOPS[name]
    results = [
        solve(model, "cthyb", STEPS, s, lattice="square", k_mesh=16, **dmft) for s in range(SEEDS)
    ]
    assert all(result.dmft["converged"] for result in results)
    found = {}
    for key, index in (ELEMENTS | ({} if "filling" in dmft else {"density": 0})).items():
        each = [result.quantities[key] for result in results]
        found[key] = ratio([one.mean[index] for one in each], [one.error[index] for one in each])
    if "filling" in dmft:
        found["mu"] = ratio(*([r.dmft[key] for r in results] for key in ("mu_mean", "mu_error")))
    print(f"\n{name}: " + ", ".join(f"{key} {value:.2f}" for key, value in found.items()))
    assert LEAST < np.exp(np.mean(np.log([*found.values()]))) < MOST
    assert min(found.values()) > LEAST / np.exp(2 / np.sqrt(2 * (SEEDS - 1)))
