"""Error bars where a part of G comes from configurations that the chain seldom meets."""

import numpy as np
import pytest

import hpcbold
from hpcbold._observables.allowances import rare_events
from tests.sampling.judging import MOST_SIGMAS, assert_exact, deviations, job_of, run
from tests.sampling.models import WEAKLY_COUPLED, random_job


@pytest.mark.parametrize("solver", ["bold-nca", "bold-oca", "bold-nca diagram"])
@pytest.mark.parametrize("name", WEAKLY_COUPLED)
def test_higher_orders_are_found_at_weak_coupling(name, solver):
    assert_exact(name, run(name, solver, 3e6), 2e-3)


@pytest.mark.parametrize(("eta", "steps"), [(0.003, 1_000_000), (0.15, 150_000)])
def test_a_constant_eta_allows_for_the_orders_that_it_hardly_meets(eta, steps):
    def solve(steps):
        solver = {"expansion": "bold-nca", "eta": eta}
        tables = {"solver": solver, "run": {"steps": steps, "seed": 1}, "output": {"n_iw": 8}}
        return hpcbold.solve(job_of("gapped-and-warm") | tables)

    short, long = solve(steps), solve(20 * steps)
    for result in (short, long):
        assert deviations("gapped-and-warm", result)["G_tau"].max() < MOST_SIGMAS
    assert long.relative_error < min(0.1, short.relative_error / 4)


def test_one_event_widens_an_error_and_gaussian_noise_hardly():
    noise = 1e-3 * np.random.default_rng(1).normal(size=(128, 48))
    assert np.median(rare_events(noise) / np.linalg.norm(noise, axis=0)) < 0.1
    noise[5, 20] = 1
    assert rare_events(noise)[20] > 1 and np.delete(rare_events(noise), 20).max() < 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hpcbold.ResultWarning")
def test_random_models_are_right_or_flagged():
    worst, errors, flagged = {}, [], 0
    for number in range(100):
        job = random_job(number)
        result = run(job, "auto", 6e6, n_tau=41, n_iw=24)
        flagged += bool(result.warnings)
        if not result.warnings:
            worst[number] = max(float(each.max()) for each in deviations(job, result).values())
            errors.append(result.relative_error)
    print(f"\n{flagged} flagged; median error {np.median(errors):.1g}; largest deviations:")
    print(sorted(((round(sigma, 1), n) for n, sigma in worst.items()), reverse=True)[:8])
    assert max(worst.values()) < MOST_SIGMAS
    assert flagged <= 10 and np.median(errors) < 0.01
