"""Are the error bars honest? Random models against exact answers, and the scatter of seeds."""

import numpy as np
import pytest

from tests.real_time.exact import landauer, misses, solve, transient
from tests.real_time.models import anderson_dot, random_model

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("first", [0, 25])
def test_fifty_random_models(first):
    errors, worst, warned = [], [], 0
    for seed in range(first, first + 25):
        job = random_model(seed)
        run = {"target_error": 0.005, "steps": 800_000, "seed": seed}
        if job["model"].get("orbitals") == 2:  # for which order 4 would take half a minute
            job["real_time"]["order"], run["target_error"], run["steps"] = 3, 0.02, 10_000
        result = solve(job | {"run": run})
        exact = transient(job) if len(result.time) else landauer(job, result.omega)
        bars, miss = np.max(list(misses(result, exact).values()), axis=0)
        print(f"{seed}: {result} misses by {bars:.1f} error bars, {miss:.2%}", flush=True)
        doubts = result.warnings.keys() & {"orders_not_converged", "noisy", "coarse_grid"}
        errors.append(result.relative_error)
        worst.append(0.0 if doubts else bars)
        warned += bool(doubts)
    print(f"median error {np.median(errors):.2%}, worst miss {max(worst):.1f}, {warned} warn")
    assert max(worst) < 4
    assert np.median(errors) < 0.01
    assert warned < 10


def test_the_noise_is_the_scatter_of_seeds():
    job = anderson_dot(5.0, 2.0, order=3, t_max=3.0, n_time=11, omega_max=8, n_omega=33)
    job["model"] |= {"mu": 3.0}
    results = [solve(job | {"run": {"steps": 100_000, "seed": seed}}) for seed in range(24)]
    for path in ("steady/current", "steady/density", "current_t", "density_t", "A"):
        found = [result.quantities[path] for result in results]
        scatter = np.var([one.mean for one in found], axis=0, ddof=1).sum()
        ratio = np.sqrt(scatter / np.mean([np.sum(one.deviations**2) for one in found]))
        print(f"{path}: scatter / noise = {ratio:.2f}")
        assert 0.65 < ratio < 1.35
