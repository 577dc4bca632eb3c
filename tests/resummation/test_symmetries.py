"""Sectors, equivalent lines, the floor and the sharing of work change no result."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hpcbold._methods.resummation import correlators as correlators_module
from hpcbold._methods.resummation import propagator as propagator_module
from hpcbold._methods.resummation.budget import Budget
from hpcbold._methods.resummation.correlators import correlators
from hpcbold._methods.resummation.description import Describer
from hpcbold._methods.resummation.lines import Lines
from hpcbold._methods.resummation.propagator import resum
from hpcbold._methods.resummation.reduction import reduce
from hpcbold._model.sectors import Sectors
from hpcbold._model.spin import TotalSpin, highest_weights
from hpcbold._numerics.share import Share
from tests.resummation.models import (
    build,
    green_function,
    poles,
    relative_deviation,
    separate_orbitals,
    two_orbitals,
)
from tests.support.ed import solve_exact
from tests.support.reference import case_job


def degenerate(orbitals, **changes):
    model = {"beta": 2.0, "orbitals": orbitals, "U": 2.0, "J": 0.4, "mu": 1.5} | changes
    couplings = np.vstack([0.7 * np.eye(orbitals), 0.5 * np.eye(orbitals)])
    return {"model": model, "bath": poles(np.repeat([-0.8, 1.1], orbitals), couplings)}


SYMMETRIC = {
    "two alike": (degenerate(2), "tca"),
    "three alike": (degenerate(3), "oca"),
    "a faint field": (degenerate(2, h=1e-7), "oca"),
    "a p shell with spin-orbit coupling": (degenerate(3, shell="p", spin_orbit=0.3), "nca"),
    "complex": (two_orbitals(2.0), "oca"),
}


@pytest.mark.parametrize("name", SYMMETRIC)
def test_the_symmetries_change_nothing(name, monkeypatch):
    job, approximation = SYMMETRIC[name]
    (problem, space), tau = build(job), np.linspace(0, 2, 9)
    reduced, green, _ = green_function(problem, space, approximation, tau)
    first = correlators(problem, space, reduced, 1).panels(tau)
    assert reduced.scales.sectors.size < space.packed_size

    def every_line(lines, sectors):
        return np.ones(len(lines)), np.eye(space.n_flavors**2)

    def no_symmetry(space, lines, order):
        return Sectors.of_blocks(space), np.ones(len(lines))

    monkeypatch.setattr(propagator_module, "reduce", no_symmetry)
    monkeypatch.setattr(correlators_module, "_equivalent", every_line)
    whole, expected, _ = green_function(problem, space, approximation, tau)
    assert relative_deviation(green, expected) < 1e-8
    np.testing.assert_allclose(reduced.panels(tau), whole.panels(tau), rtol=0, atol=1e-9)
    np.testing.assert_allclose(first, correlators(problem, space, whole, 1).panels(tau), atol=1e-8)


def test_a_cubic_d_shell_has_the_terms_of_tanabe_and_sugano():
    problem, space = build(case_job("d-shell-mott"))
    sectors, _ = reduce(space, Lines.of(problem.hybridization, space), 1)
    electrons = np.zeros(len(sectors.dims), int)
    electrons[sectors.sector_of] = np.bitwise_count(space.ordered)
    found = sorted(
        zip(sectors.dims[electrons == 5], sectors.multiplicities[electrons == 5], strict=True)
    )
    # How often each term of d⁵ comes, and its states: ⁴A₁, ⁴A₂, ⁶A₁, ⁴E, ²A₂, ⁴T₁, ⁴T₂, ²A₁, ²E, …
    terms = [
        (1, 4),
        (1, 4),
        (1, 6),
        (2, 8),
        (3, 2),
        (3, 12),
        (3, 12),
        (4, 2),
        (7, 4),
        (8, 6),
        (10, 6),
    ]
    assert found == terms


@pytest.mark.parametrize(("seconds", "limit"), [(np.inf, 1e-6), (1.0, 2e-4)])
def test_states_that_cannot_matter_are_left_rough(seconds, limit, monkeypatch):
    monkeypatch.setattr("hpcbold._methods.resummation.description._LONG", 0.0)
    job = case_job("two-orbital-mott")
    problem, space = build(job | {"model": job["model"] | {"beta": 25.0}})
    tau, describer = np.linspace(0, 25, 51), Describer(problem, budget=Budget(seconds))
    orders = describer.lowest_orders(describer.propagator("oca"), 2)
    fine, expected, _ = green_function(problem, space, "oca", tau)
    green = sum(order.green(tau) for order in orders)
    assert relative_deviation(green, expected) < orders[-1].error < limit
    assert describer.propagator("oca").reduced.nodes.size < 0.8 * fine.reduced.nodes.size


@pytest.mark.parametrize("size", [2, 11])
def test_processes_that_share_the_work_get_the_same(size):
    (problem, space), tau = build(separate_orbitals(2.0)), np.linspace(0, 2, 9)
    parts, barrier = [None] * size, threading.Barrier(size, timeout=60)

    def solve(share):
        propagator = resum(problem, space, "tca", share=share)
        return [correlators(problem, space, propagator, k, share).panels(tau) for k in range(3)]

    def shared(rank):
        def total(values):
            parts[rank] = values
            barrier.wait()
            found = sum(parts)
            barrier.wait()
            return found

        return solve(Share(rank, size, total))

    with ThreadPoolExecutor(size) as pool:
        found = list(pool.map(shared, range(size)))
    assert all(np.array_equal(each, found[0]) for each in found)
    np.testing.assert_allclose(found[0], solve(Share()), rtol=0, atol=1e-10)


def test_the_states_of_highest_spin_give_the_whole_density_matrix():
    job = case_job("three-orbital-mott")
    job["model"] |= {"beta": 0.7, "one_body": [[0, 0.3, 0], [0.3, 0.5, 0.2], [0, 0.2, -0.4]]}
    job["bath"] = poles([0.4], [[0.6, 0.4, 0.1]])
    (problem, space), rho = build(job), solve_exact(job, np.array([0, 0.7])).density_matrix
    outer = np.zeros(rho.shape)
    outer[space.entries] = highest_weights(problem, space)
    assert np.linalg.matrix_rank(outer) == 56  # of 64 states
    found = TotalSpin(*space.entries).averaged((outer @ rho)[space.entries][None])[0]
    np.testing.assert_allclose(found, rho[space.entries], rtol=0, atol=1e-12)


@pytest.mark.parametrize("change", [{"h": 1e-8}, {"interaction": "density-density"}])
def test_a_model_that_a_rotation_of_the_spin_changes_keeps_all_its_states(change):
    job = two_orbitals(2.0)
    assert highest_weights(*build(job)) is not None
    assert highest_weights(*build(job | {"model": job["model"] | change})) is None
