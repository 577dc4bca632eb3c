"""The estimates of cost, against what is really allocated, and from one problem to the next."""

import tracemalloc

import pytest

from hpcbold._methods.resummation.correlators import correlators
from hpcbold._methods.resummation.propagator import resum
from hpcbold._methods.resummation.work import bytes_for, seconds_for
from tests.resummation.models import build, poles, two_orbitals
from tests.support.reference import case_job


@pytest.mark.parametrize("what", ["nca", "oca", "first-order"])
@pytest.mark.parametrize("job", [case_job("mott"), two_orbitals(4.0)], ids=["real", "complex"])
def test_memory_is_estimated_within_a_factor_of_three(job, what):
    problem, space = build(job)
    propagator = resum(problem, space, "nca")
    tracemalloc.start()
    try:
        if what == "first-order":
            correlators(problem, space, propagator, 1)
        else:
            resum(problem, space, what)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 1 / 3 < bytes_for(problem, space, what) / peak < 3


@pytest.mark.parametrize("what", ["nca", "oca", "first-order"])
def test_colder_and_larger_problems_cost_more(what):
    atom = {"model": {"beta": 1.0, "U": 1.0}, "bath": poles([0.0], [0.0])}
    jobs = [atom, *map(case_job, ["mott", "mott-cold", "two-orbital-mott", "three-orbital-mott"])]
    seconds = [seconds_for(*build(job), what) for job in jobs]
    assert seconds[0] > 0
    assert seconds == sorted(seconds)
