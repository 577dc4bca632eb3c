"""Signs and the order of matrices, against plain quadrature of the weight that defines them.

w = Tr[T c_bk(e_k) c†_ak(s_k) … c_b1(e_1) c†_a1(s_1)] · Π Δ_ab(s − e), on the whole Fock space.
"""

import itertools
from functools import reduce

import numpy as np
import pytest

from hpcbold._methods.resummation.correlators import correlators
from hpcbold._methods.resummation.propagator import resum
from tests.resummation.models import MODELS, build, unpacked


def annihilators(flavors):
    lower, parity = np.array([[0.0, 1.0], [0.0, 0.0]]), np.diag([1.0, -1.0])
    return [
        reduce(np.kron, [np.eye(2)] * (flavors - a - 1) + [lower] + [parity] * a)
        for a in range(flavors)
    ]


def local_terms(problem):
    """Return the c_a, H_loc and H_int."""
    c = np.array(annihilators(problem.n_flavors))
    one_body = np.einsum("ab,aji,bjk->ik", problem.one_body, c, c)
    pairs = c[None] @ c[:, None]  # [c, d] is c_d c_c
    interaction = np.einsum("abcd,abji,cdjk->ik", problem.interaction, pairs, pairs) / 2
    return c, one_body + interaction, interaction


def gauss(start, end, count):
    points, weights = np.polynomial.legendre.leggauss(count)
    half = (np.asarray(end) - start)[..., None] / 2
    return start + half * (1 + points), half * weights


def lines(problem, c, times, ends):
    """Yield the operators of each line between two places, c first, with their places and Δ."""
    bath = problem.hybridization
    for annihilator, creator in (ends, ends[::-1]):
        length = times[creator] - times[annihilator]
        delta = bath.in_tau(length) if creator > annihilator else -bath.in_tau(bath.beta + length)
        for a, b in np.argwhere(bath.pattern):
            yield [(annihilator, c[b]), (creator, c[a].T)], delta[..., a, b]


def time_ordered(operators, gaps):
    """T of the (place, matrix) written left to right, with gaps[n] after the place n."""
    places = [place for place, _ in operators]
    swaps = sum(x < y for x, y in itertools.combinations(places, 2))
    matrices = dict(operators)
    product = matrices[0]
    for place in range(1, len(places)):
        product = matrices[place] @ gaps[place - 1] @ product
    return (-1) ** swaps * product


@pytest.mark.parametrize("approximation", ["bare", "nca"])
@pytest.mark.parametrize("model", MODELS)
def test_correlators_are_the_integrated_weight(model, approximation):
    beta, tau = 1.0, 0.63
    problem, space = build(model(beta))
    propagator = resum(problem, space, approximation)
    c, _, interaction = local_terms(problem)
    (early, first), (late, second) = gauss(0.0, tau, 7), gauss(tau, beta, 6)
    times = [0.0, early[:, None], tau, late[None], beta]

    def gap(length):
        return unpacked(space, propagator.panels(np.asarray(length)))

    gaps = [gap(end - start) for start, end in itertools.pairwise(times)]
    expected = np.zeros((2, 2, len(c), len(c)), dtype=complex)
    for a, b in np.ndindex(len(c), len(c)):
        for which, worm in enumerate([c[a], c[a] @ interaction - interaction @ c[a]]):
            expected[0, which, a, b] = -np.trace(gap(beta - tau) @ worm @ gap(tau) @ c[b].T)
            for operators, delta in lines(problem, c, times, (1, 3)):
                product = gaps[3] @ time_ordered([(2, worm), (0, c[b].T), *operators], gaps)
                expected[1, which, a, b] -= (
                    first @ (np.einsum("xyii->xy", product) * delta) @ second
                )
    for order in (0, 1):
        found = correlators(problem, space, propagator, order).panels(tau)
        assert np.abs(expected[order]).max(axis=(1, 2)).min() > 1e-3
        np.testing.assert_allclose(found, expected[order], rtol=0, atol=1e-9)


@pytest.mark.parametrize("approximation", ["nca", "oca"])
@pytest.mark.parametrize("model", MODELS)
def test_the_propagator_obeys_its_dyson_equation(model, approximation):
    tau = 0.8
    problem, space = build(model(1.0))
    propagator = resum(problem, space, approximation)
    c, hamiltonian, _ = local_terms(problem)

    def gap(length):
        return unpacked(space, propagator.panels(np.asarray(length)))

    length, measure = gauss(0.0, tau, 6)
    sigma = sum(
        time_ordered(operators, [gap(length)]) * delta[:, None, None]
        for operators, delta in lines(problem, c, [0.0, length], (0, 1))
    )
    if approximation == "oca":
        second, outer = gauss(0.0, length, 5)
        first, inner = gauss(0.0, second, 5)
        times = [0.0, first, second[:, :, None], length[:, None, None]]
        gaps = [gap(end - start) for start, end in itertools.pairwise(times)]
        for one, other in itertools.product(
            *(lines(problem, c, times, e) for e in [(0, 2), (1, 3)])
        ):
            weight = one[1] * other[1] * inner * outer[:, :, None]
            sigma = sigma + np.einsum(
                "txy,txyij->tij", weight, time_ordered(one[0] + other[0], gaps)
            )
    memory = np.tensordot(measure, sigma @ gap(tau - length), axes=1)
    slope = unpacked(space, propagator.panels.derivative()(tau))
    expected = memory - hamiltonian @ gap(tau) + propagator.shift * gap(tau)
    assert np.abs(slope - expected).max() < 1e-6 * np.abs(memory).max()
    np.testing.assert_allclose(gap(0.0), np.eye(len(hamiltonian)), atol=1e-14)
    assert np.trace(gap(1.0)) == pytest.approx(1, abs=1e-12)
