"""Short runs of 300 random cold models: each is right within its errors, or warns."""

import os
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

import hpcbold
from tests.sampling.judging import assert_exact, deviations, run
from tests.sampling.random_models import cold_job

#: The time ends only hopeless runs, in which a step of bold-oca sums over millions of pairings.
MODELS, LIMITS = 300, {"steps": 400_000, "time": 6}
EXPANSIONS = ("cthyb", "bold-nca", "bold-oca", "bold-tca")
JUDGED = ("G_tau", "G_iw", "Sigma_iw", "density", "density_density")


def short_run(job, expansion, seed):
    tables = {"solver": {"expansion": expansion}, "run": LIMITS | {"seed": seed}}
    return hpcbold.solve(job | tables | {"output": {"n_tau": 41, "n_iw": 8}})


def outcomes(number):
    """Return for each expansion its warnings, its largest deviation, and its error of n."""
    job, found = cold_job(number), {}
    for expansion in EXPANSIONS:
        try:
            with warnings.catch_warnings(action="ignore", category=hpcbold.ResultWarning):
                result = short_run(job, expansion, number)
        except hpcbold.InputError as error:
            assert "too few for error bars" in str(error) or "not positive" in str(error)
            found[expansion] = ["no result"], 0.0, 1.0
            continue
        sigmas = deviations(job, result)
        worst = max(float(sigmas[name].max()) for name in JUDGED)
        found[expansion] = list(result.warnings), worst, float(result.density.error.max())
    return found


@pytest.mark.parametrize(
    ("number", "expansion"),
    [
        (102, "cthyb"),  # G is lost in its noise at mid-τ, and is far above NCA's there
        (67, "cthyb"),
        (133, "cthyb"),  # half of G at mid-τ comes from a rare sector
        (115, "cthyb"),  # a rare fluctuation gives G a narrow peak at τ = 0
        (261, "bold-nca"),
        (188, "bold-oca"),  # the higher orders of a state with the weight 4e-5
        (188, "bold-nca"),  # Σ is 1e-5 of U, and so below the accuracy of F's quadrature
        (101, "bold-tca"),  # what G(τ) lacks, Σ lacks too
        (112, "bold-nca"),  # the worm meets long lines, and Z does not
    ],
)
def test_the_errors_cover_what_a_short_run_misses(number, expansion):
    job = cold_job(number)
    with warnings.catch_warnings(action="ignore", category=hpcbold.ResultWarning):
        result = short_run(job, expansion, number)
    sigmas = deviations(job, result)
    assert max(sigmas[name].max() for name in JUDGED) < 6
    assert result.density.error.max() < 0.1


def test_a_lost_branch_of_g_is_found_by_its_convexity():
    job = cold_job(84)
    with warnings.catch_warnings(action="ignore", category=hpcbold.ResultWarning):
        result = short_run(job, "cthyb", 84)
    assert deviations(job, result)["G_tau"].max() < 6 or "not_convex" in result.warnings


@pytest.mark.parametrize("number", [119, 8], ids=["segments", "matrix"])
def test_cthyb_follows_long_lines_through_a_gap(number):
    job = cold_job(number)
    assert_exact(job, run(job, "cthyb", 2e7, n_tau=41), largest_error=0.25)


@pytest.mark.slow
def test_no_run_is_wrong_in_silence_and_few_warn():
    flags, silent, wrong = {name: Counter() for name in EXPANSIONS}, [], []
    with ProcessPoolExecutor(len(os.sched_getaffinity(0)), get_context("spawn")) as pool:
        for number, found in enumerate(pool.map(outcomes, range(MODELS))):
            cells = (f"{name} {x[1]:.2g} σ {','.join(x[0])}" for name, x in found.items())
            print(number, *cells, sep=" | ", flush=True)
            for name, (warned, sigmas, error) in found.items():
                flags[name].update(warned + ["any"] * bool(warned))
                silent += [error] * (not warned)
                wrong += [(number, name, sigmas)] * (not warned and not sigmas < 6)
    print(*(f"{name}: {dict(counts)}" for name, counts in flags.items()), sep="\n")
    assert not wrong
    assert len(silent) >= 0.8 * MODELS * len(EXPANSIONS)
    assert sorted(silent)[len(silent) * 9 // 10] < 0.05  # so wide errors cannot be the way out
