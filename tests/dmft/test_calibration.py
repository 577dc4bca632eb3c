"""A loop's error bars against the scatter of its results over seeds."""

import numpy as np
import pytest

from tests.dmft.loops import solve

SEEDS, STEPS = 24, 300_000
LEAST, MOST = 0.8, 1.5
#: U, β, the expansion, and what else the job says.
LOOPS = {
    "Mott crossover": (4.6, 10, "bold-nca", {}),
    "metal at fixed μ": (3, 5, "cthyb", {"model": {"mu": 0.5}}),
    "metal at fixed filling": (4, 5, "cthyb", {"dmft": {"filling": 0.8}}),
}
#: Each quantity, and the elements of it that are compared. G(τ) is given at multiples of β/8.
ELEMENTS = {
    "density_density": np.s_[0, 1:],
    "G_tau": np.s_[1:-1, 0, 0],
    "G_iw": np.s_[:1, 0, 0],
    "Sigma_iw": np.s_[:, 0, 0],
}


def ratio(means, errors):
    """Return the root mean square error over the scatter, as a geometric mean over elements."""
    squares = np.mean(np.square(errors), axis=0) / np.var(means, axis=0, ddof=1)
    return float(np.exp(np.mean(np.log(squares)) / 2))


def ratios(U, beta, expansion, tables):
    output = {"n_tau": 9, "n_iw": 4}
    results = [solve(U, beta, expansion, STEPS, s, output=output, **tables) for s in range(SEEDS)]
    assert all(result.dmft["converged"] for result in results)
    found = {}
    # Of n and μ, one is given. At half filling both are.
    for name, index in (ELEMENTS | ({"density": 0} if "model" in tables else {})).items():
        each = [result.quantities[name] for result in results]
        found[name] = ratio([one.mean[index] for one in each], [one.error[index] for one in each])
    if "dmft" in tables:
        found["mu"] = ratio(*([r.dmft[key] for r in results] for key in ("mu_mean", "mu_error")))
    return found


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hpcbold.ResultWarning")
def test_errors_match_the_scatter_between_seeds():
    """One ratio is itself uncertain by 15%, so the limits hold for means of several.

    These are taken over the quantities of each loop, and over the loops for each quantity. A single
    ratio may leave the limits by twice its own uncertainty.
    """
    table = {name: ratios(*loop) for name, loop in LOOPS.items()}
    for name, row in table.items():
        print(f"\n{name}: " + ", ".join(f"{key} {value:.2f}" for key, value in row.items()))
    groups = {name: list(row.values()) for name, row in table.items()}
    groups |= {key: [row[key] for row in table.values()] for key in ELEMENTS}
    for name, group in groups.items():
        assert LEAST < np.exp(np.mean(np.log(group))) < MOST, name
    slack = np.exp(2 / np.sqrt(2 * (SEEDS - 1)))
    for name, row in table.items():
        assert all(LEAST / slack < value < MOST * slack for value in row.values()), name
