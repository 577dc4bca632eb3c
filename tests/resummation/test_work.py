"""The estimates of cost, against what is really allocated, and from one problem to the next."""

import tracemalloc

import pytest

from hpcbold._methods.resummation.correlators import correlators
from hpcbold._methods.resummation.propagator import resum
from hpcbold._methods.resummation.work import Work
from tests.resummation.models import build, poles, two_orbitals
from tests.support.reference import case_job


@pytest.mark.parametrize("what", ["nca", "oca", "tca", "order-1"])
@pytest.mark.parametrize("job", [case_job("mott"), two_orbitals(4.0)], ids=["real", "complex"])
def test_memory_is_estimated_within_a_factor_of_three(job, what):
    problem, space = build(job)
    propagator = resum(problem, space, "nca")
    tracemalloc.start()
    try:
        if what == "order-1":
            correlators(problem, space, propagator, 1)
        else:
            resum(problem, space, what)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 1 / 3 < Work(problem, space, propagator.scales.sectors).bytes(what) / peak < 3


@pytest.mark.parametrize("what", ["nca", "oca", "tca", "order-1"])
def test_colder_and_larger_problems_cost_more(what):
    atom = {"model": {"beta": 1.0, "U": 1.0}, "bath": poles([0.0], [0.0])}
    jobs = [atom, *map(case_job, ["mott", "mott-cold", "two-orbital-mott", "three-orbital-mott"])]
    seconds = [Work(*build(job)).seconds(what) for job in jobs]
    assert seconds[0] > 0
    assert seconds == sorted(seconds)
