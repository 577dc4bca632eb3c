"""Are the error bars honest? The rms of deviation over error bar, over many seeds, is near 1.

The errors of one run are strongly correlated, so that the rms scatters by about 0.6 / √seeds.
"""

import numpy as np
import pytest

from tests.sampling.judging import deviations, diagonal, job_of, run
from tests.support.ed import solve_exact

SOLVERS = ["bold-nca", "bold-oca", "bold-nca diagram", "bold-oca diagram", "cthyb", "auto"]
SOLVERS += ["bold-tca"]


def calibration(name, solver, steps, seeds):
    squares = {"G_tau": [], "Sigma_iw": []}
    for seed in range(seeds):
        result = run(name, solver, steps, seed, n_tau=41, n_iw=16)
        assert result.relative_error < 0.2
        for key, values in deviations(name, result).items():
            if key in squares:
                squares[key].append(np.mean(diagonal(values) ** 2))
    rms = {key: round(float(np.sqrt(np.mean(values))), 3) for key, values in squares.items()}
    print(f"{name}, {solver}: {rms}")
    return rms.values()


@pytest.mark.parametrize(("name", "solver"), [("mott", "bold-nca"), ("bad-metal", "cthyb")])
def test_error_bars_of_short_runs(name, solver):
    assert all(0.8 < rms < 1.25 for rms in calibration(name, solver, 4e5, 100))


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ["mott", "bad-metal"])
def test_error_bars_of_every_expansion(name, solver):
    assert all(0.8 < rms < 1.25 for rms in calibration(name, solver, 1e6, 100))


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["bold-nca", "cthyb"])
def test_error_bars_on_matrix_blocks(solver):
    assert all(0.8 < rms < 1.25 for rms in calibration("local-hopping", solver, 6e5, 60))


def over_seeds(name, solver, steps, seeds):
    """Return the means and errors (seeds, elements) of the densities and of G's other elements."""
    results = [run(name, solver, steps, seed, n_tau=9, n_iw=2) for seed in range(seeds)]
    assert not any(result.warnings for result in results)
    found = {}
    for key, wanted in [("density", ...), ("G_tau", None), ("Sigma_iw", None)]:
        first = results[0].quantities[key]
        wanted = wanted or np.triu(np.any(first.deviations, axis=0), 1)
        each = [result.quantities[key] for result in results]
        if first.mean[wanted].size:
            found[key] = (
                wanted,
                *(np.array([getattr(x, k)[wanted] for x in each]) for k in ("mean", "error")),
            )
    return results[0], found


def error_over_scatter(means, errors):
    return float(np.sqrt(np.mean(np.mean(errors**2, axis=0) / np.var(means, axis=0, ddof=1))))


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["bold-nca", "bold-oca", "bold-tca", "cthyb"])
@pytest.mark.parametrize("name", ["no-symmetry", "cluster", "local-hopping"])
def test_densities_and_off_diagonal_elements_have_no_bias_and_honest_errors(name, solver):
    seeds = 40
    first, found = over_seeds(name, solver, 2e6, seeds)
    exact = solve_exact(job_of(name), first.tau, len(first.omega_n))
    for key, (wanted, means, errors) in found.items():
        scatter, ratio = np.std(means, axis=0, ddof=1), error_over_scatter(means, errors)
        bias = np.abs(means.mean(axis=0) - exact[key][wanted]) / scatter * np.sqrt(seeds)
        print(f"\n{name}, {solver}, {key}: error / scatter {ratio:.2f}, bias {bias.max():.1f} σ")
        assert 0.8 < ratio < 1.5 and bias.max() < 4.5 and errors.max() < 0.1


@pytest.mark.slow
def test_the_errors_of_the_densities_of_a_three_orbital_metal_are_their_scatter():
    _, found = over_seeds("hund-metal", "cthyb", 2e6, 24)
    ratio = error_over_scatter(*found["density"][1:])
    print(f"\nhund-metal: error / scatter {ratio:.2f}")
    assert 0.8 < ratio < 1.5
