"""The tests of a result against NCA and against exact relations, on bins that were spoilt."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hpcbold._model.problem import Problem
from hpcbold._observables import estimator, occupation
from hpcbold._observables.estimator import Estimator
from hpcbold._observables.layout import ACCEPTED, F, G
from hpcbold._statistics.schema import Schema, Shape
from hpcbold.analysis._combine import pool
from tests.sampling.judging import diagonal, run

solved = cache(run)


def estimates_after(spoil, name="no-symmetry", expansion="cthyb"):
    result = solved(name, expansion, 1e6)
    assert not result.warnings
    samples = result.samples[0]
    bins = samples.bins.copy()
    spoil(Schema.from_text(samples.schema).split(bins))
    return replace(samples, bins=bins).estimate(Estimator(samples.estimator), result.tau, 8)


def scaled(name, index, factor):
    def spoil(sums):
        sums[name][:, *index] *= factor

    return spoil


@pytest.mark.parametrize(
    ("flag", "words", "name", "spoil"),
    [
        ("equation_of_motion", "G[1, 1]", "no-symmetry", scaled("green", (F, 1), 1.2)),
        ("sum_rule", "G[0, 0]", "no-symmetry", scaled("green", (G, 0), 0.5)),
        ("missed_sector", "flavors [1] filled", "no-symmetry", scaled("density_matrix", (2,), 0)),
        ("few_round_trips", "only 0 times", "mott", scaled("moves/round_trip", (ACCEPTED,), 0)),
        ("below_nca", "[1]", "no-symmetry", scaled("green", (slice(2), 1, slice(8, 56)), 0)),
    ],
)
def test_a_failed_check_names_what_is_affected(flag, words, name, spoil):
    assert words in estimates_after(spoil, name).warnings[flag]


@pytest.mark.parametrize("expansion", ["cthyb", "bold-nca", "bold-oca"])
def test_no_warning_advises_the_expansion_that_ran(expansion):
    found = estimates_after(scaled("green", (F,), 3), expansion=expansion).warnings
    assert found and all("try solver.expansion" in text for text in found.values())
    assert not any(expansion in text for text in found.values())


def test_the_error_covers_a_state_that_was_never_met():
    whole = estimates_after(lambda sums: None).quantities["density"]
    lacking = estimates_after(scaled("density_matrix", (2,), 0)).quantities["density"]
    assert np.all(np.abs(lacking.mean - whole.mean) < 3 * lacking.error)
    assert whole.error.max() < 0.01 < np.abs(lacking.mean - whole.mean).max()


@pytest.mark.parametrize("expansion", ["cthyb", "bold-nca"])
@pytest.mark.parametrize("name", ["kanamori", "local-hopping"])
def test_g_sigma_and_the_densities_are_one_estimate(name, expansion):
    result = run(name, expansion, 5e5, n_iw=400)
    green, sigma, problem = result.G_iw, result.Sigma_iw, Problem.from_tree(result.problem)
    free = 1j * result.omega_n[:, None, None] * np.eye(4) - problem.one_body
    free -= problem.hybridization.in_matsubara(result.omega_n)
    np.testing.assert_allclose(green.mean @ (free - sigma.mean), np.eye(4) + 0 * free, atol=1e-10)
    implied = diagonal(np.abs(green.mean[-1]) ** 2 * sigma.error[-1])
    assert np.all(diagonal(green.error[-1]) < 2 * implied)
    np.testing.assert_allclose(-diagonal(result.G_tau.mean[-1]), result.density.mean, atol=1e-5)
    # The charge from G(iω) alone. Past the last frequency, Re G falls as 1/ω².
    last = diagonal(green.mean[-1]).real * result.omega_n[-1] ** 2
    rest = last * result.beta / (2 * np.pi) / (result.omega_n[-1] + np.pi / result.beta)
    charge = 0.5 + 2 * (diagonal(green.mean).real.sum(axis=0) + rest) / result.beta
    assert np.all(np.abs(charge - result.density.mean) < 4 * result.density.error)
    assert result.density.error.max() < 0.01
    for one in result.quantities.values():
        parts = sum(one.systematic_parts.values(), np.zeros(one.systematic.shape))
        np.testing.assert_allclose(parts, one.systematic, rtol=1e-12)


def test_runs_with_other_known_orders_are_not_pooled(monkeypatch):
    both = solved("no-symmetry", "bold-nca", 1e6).samples[0]
    assert len(pool([both], run("no-symmetry", "bold-nca", 2e5, seed=2).samples[0])) == 1
    monkeypatch.setattr(
        "hpcbold._methods.resummation.description.Describer.known_orders", lambda *_: 1
    )
    fewer = run("no-symmetry", "bold-nca", 2e5, seed=2).samples[0]
    assert not Estimator(both.estimator).reads_like(Estimator(fewer.estimator))
    assert len(pool([both], fewer)) == 2


def test_bins_without_a_new_observable_still_give_the_others(monkeypatch):
    class Newcomer:
        shapes = staticmethod(lambda layout: {"newcomer": Shape((3,))})
        estimates = staticmethod(lambda run: {"new": run.estimate(run.sums["newcomer"])})
        warnings = staticmethod(occupation.warnings)

    before = solved("no-symmetry", "cthyb", 1e6)
    monkeypatch.setattr(estimator, "OBSERVABLES", (*estimator.OBSERVABLES, Newcomer))
    assert estimates_after(lambda sums: None).quantities.keys() == before.quantities.keys()
    after = run("no-symmetry", "cthyb", 2e5, seed=2)
    assert after.quantities["new"].mean.shape == (3,)
    (joined,) = pool(before.samples, after.samples[0])
    assert joined.schema == before.samples[0].schema and joined.bins[:, 0].sum() == 1.2e6
