"""The chain's promises to the driver, the symmetries that it finds, and the choice of `auto`."""

import numpy as np
import pytest

from hpcbold._job.build import build_problem
from hpcbold._job.reader import read_job
from hpcbold._methods.resummation.budget import Budget
from hpcbold._methods.resummation.description import Describer
from hpcbold._methods.resummation.propagator import NotPositive
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.symmetry import symmetries
from hpcbold._solve.methods import new_chain
from hpcbold._solve.pilots import prepare
from tests.sampling.judging import job_of


def problem_and_solver(job, **solver):
    job = read_job(job | {"solver": solver}, need_limit=False)
    return build_problem(job, print), job.solver


@pytest.mark.parametrize("expansion", ["bold-nca", "bold-oca", "bold-tca", "cthyb"])
@pytest.mark.parametrize("name", ["cold-metal", "kanamori", "complex"])
def test_a_chain_restored_anywhere_goes_on_bit_for_bit(name, expansion):
    setup = prepare(
        *problem_and_solver(job_of(name), expansion=expansion), None, Budget(1.0), print
    )
    unbroken, broken = (new_chain(setup, np.random.SeedSequence(4)) for _ in range(2))
    strides = np.random.default_rng(0).integers(1, 60_000, 1000).tolist()

    def restarted(chain):
        fresh = new_chain(setup, np.random.SeedSequence(5))
        fresh.restore(chain.state())
        return fresh

    unbroken.warm_up(10**9)
    while not broken.warm:
        broken.warm_up(strides.pop())
        broken = restarted(broken)
    unbroken.advance(30_001)
    for steps in (1, 9_999, 20_001):
        broken.advance(steps)
        broken = restarted(broken)
    assert np.array_equal(broken.take_bin(), unbroken.take_bin())


@pytest.mark.parametrize(
    ("name", "change", "spin", "particle_hole"),
    [
        ("mott", {}, True, True),
        ("mott", {"mu": 3.000001}, True, False),
        ("mott", {"h": 1e-6}, False, True),  # together with a spin flip
        ("doped", {}, True, False),
        ("no-symmetry", {}, False, False),
        ("complex", {}, False, False),
    ],
)
def test_only_symmetries_that_hold_are_found(name, change, spin, particle_hole):
    job = job_of(name)
    problem, _ = problem_and_solver(job | {"model": job["model"] | change})
    found = symmetries(problem, LocalSpace(problem))
    assert any(not each.conjugate for each in found) == spin
    assert any(each.conjugate for each in found) == particle_hole


def test_auto_passes_over_a_resummation_that_is_not_positive(monkeypatch):
    propagator = Describer.propagator

    def without_tca(describer, approximation):
        if approximation == "tca":
            raise NotPositive("Z is not positive")
        return propagator(describer, approximation)

    monkeypatch.setattr(Describer, "propagator", without_tca)
    setup = prepare(
        *problem_and_solver(job_of("mott")), np.random.SeedSequence(1), Budget(8), print
    )
    assert setup["expansion"] == "bold-oca"


@pytest.mark.parametrize(("name", "family"), [("mott", "bold-"), ("cold-metal", "cthyb")])
def test_auto_chooses_by_counted_work_and_says_why(name, family):
    logs = [], []
    for log in logs:
        setup = prepare(
            *problem_and_solver(job_of(name)), np.random.SeedSequence(1), Budget(8), log.append
        )
        assert setup["expansion"].startswith(family)
    assert logs[0][-1] == logs[1][-1]
    assert f"auto chose {setup['expansion']}" in logs[0][-1]
