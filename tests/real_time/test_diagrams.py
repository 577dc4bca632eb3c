"""The kernel against a plain enumeration of pairings and flavors, with dense matrices."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.linalg import expm

from hpcbold._job.reader import read_job
from hpcbold._methods.real_time.dyson import Dyson
from hpcbold._methods.real_time.grid import Grid, fourier
from hpcbold._methods.real_time.lines import Lines
from hpcbold._methods.real_time.liouville import Liouville
from hpcbold._methods.real_time.observables import probed_flavors
from hpcbold._methods.real_time.pairings import connected_pairings
from hpcbold._methods.real_time.sampler import Sampler, Task
from hpcbold._solve.real_time.build import build_dot
from tests.real_time.exact import annihilators
from tests.real_time.models import KANAMORI, ONE_ORBITAL, anderson_dot, poles

STEP = 0.05
MIXING = ONE_ORBITAL | {"leads": [poles([-0.8, 1.3], [[0.3, "0.2j"], ["0.1-0.3j", 0.35]], 1.0)]}
SYMMETRIC = ONE_ORBITAL | {"model": {"beta": 2.0, "U": 3.0, "mu": 1.1}}


def pairings(points):
    if not points:
        yield []
    for other in points[1:]:
        for rest in pairings([x for x in points[1:] if x != other]):
            yield [(points[0], other), *rest]


def crossings(lines):
    return [(x, y) for x, y in combinations(lines, 2) if x[0] < y[0] < x[1] < y[1]]


def is_connected(lines):
    reached = {lines[0]}
    for _ in lines:
        reached |= {line for pair in crossings(lines) if reached & set(pair) for line in pair}
    return len(reached) == len(lines)


def enumerated(dot, hamiltonian, ages, probe=None):
    """The diagrams with the free Π, on operators flattened by rows. Vertex 0 is the latest."""
    size, flavors = len(hamiltonian), range(dot.n_flavors)
    bits = [int(f"{n:0{dot.n_flavors}b}"[::-1], 2) for n in range(size)]
    c = [x.toarray()[bits][:, bits] for x in annihilators(dot.n_flavors)]
    parity = np.diag([(-1) ** n.bit_count() for n in range(size)])
    operators = {1: [x.T for x in c], -1: c}
    left = {s: [np.kron(x, np.eye(size)) for x in operators[s]] for s in (1, -1)}
    right = {s: [np.kron(parity, (parity @ x).T) for x in operators[s]] for s in (1, -1)}
    free = [expm(-1j * hamiltonian * gap) for gap in np.diff(ages)]
    gaps = [*(np.kron(u, u.conj()) for u in free), np.eye(size**2)]

    def line(s, t):
        total = 0
        for lead in dot.leads:
            filled = 1 / (1 + np.exp(s * lead.beta * (lead.energies - lead.potential)))
            total += np.tensordot(filled * np.exp(1j * s * lead.energies * t), lead.weights, 1)
        return total.T if s == 1 else total

    order, totals = len(ages) // 2, {}
    for lines in filter(is_connected, pairings(list(range(len(ages))))):
        for labels in product(product(flavors, (1, -1)), repeat=order):
            if probe is not None and labels[0] != (probe, 1):
                continue
            vertices = {}
            for (later, earlier), (a, s) in zip(lines, labels, strict=True):
                t = ages[earlier] - ages[later]
                vertices[later] = left[-s][a] + right[-s][a]
                vertices[earlier] = np.tensordot(line(s, t)[a], left[s], 1)
                vertices[earlier] -= np.tensordot(line(-s, t)[a].conj(), right[s], 1)
            if probe is not None:
                vertices[0], vertices[lines[0][1]] = (
                    np.eye(size**2),
                    left[1][probe] + right[1][probe],
                )
            term = np.linalg.multi_dot(
                [x for v in range(len(ages)) for x in (vertices[v], gaps[v])]
            )
            sign = (-1) ** (order - (probe is not None) + len(crossings(lines)))
            age = ages[-1] if probe is None else ages[lines[0][1]]
            totals[age] = totals.get(age, 0) + sign * term
    return totals


def free_sampler(job):
    dot = build_dot(read_job(job, need_limit=False))
    space, grid = Liouville(dot), Grid(STEP, 60, 60)
    sampler = Sampler(Dyson(dot, space, grid))
    free = [np.concatenate([space.evolution(b, t).ravel() for b in space.kept]) for t in grid.times]
    sampler.use(np.array(free))
    return dot, space, sampler


@pytest.mark.parametrize(("order", "count"), [(2, 1), (3, 4), (4, 27), (5, 248), (6, 2830)])
def test_the_graph_holds_each_connected_pairing_once(order, count):
    layers = connected_pairings(order, 1)
    ways = dict.fromkeys(layers[0], 1)
    for layer in layers[1:]:
        ways = {node: sum(ways[edge.source] for edge in edges) for node, edges in layer.items()}
    assert list(ways.values()) == [count]


@pytest.mark.parametrize(
    ("job", "order"),
    [
        (ONE_ORBITAL, 3),
        (MIXING, 3),
        (SYMMETRIC, 3),
        (KANAMORI, 2),
        pytest.param(MIXING, 4, marks=pytest.mark.slow),
    ],
)
def test_every_block_of_the_kernel_equals_the_enumeration(job, order):
    dot, space, sampler = free_sampler(job)
    ages = STEP * np.array([0, 4, 7, 13, 18, 26, 29, 35][: 2 * order], float)
    ((_, expected),) = enumerated(dot, space.hamiltonian, ages).items()
    for part, blocks in space.parts.items():
        found = sampler.evaluate(Task(order, part), ages[None], np.ones(1))[0].sum(axis=0)
        wanted = np.concatenate([expected[np.ix_(*[space.states[b]] * 2)].ravel() for b in blocks])
        assert np.abs(wanted).max() > 1e-6
        np.testing.assert_allclose(found[: len(wanted)], wanted, atol=1e-3 * np.abs(wanted).max())


@pytest.mark.parametrize("job", [MIXING, SYMMETRIC])
def test_the_vertex_of_the_green_function_equals_the_enumeration(job):
    dot, space, sampler = free_sampler(job)
    ages = STEP * np.array([0, 0, 7, 13, 18, 26], float)
    found = sampler.evaluate(Task(3, "vertex"), ages[None], np.ones(1))[0]
    wanted = [[] for _ in found]
    for flavor in probed_flavors(space):
        entries = np.ix_(space.states[space.behind(0)[2 * flavor]], space.states[0])
        terms = enumerated(dot, space.hamiltonian, ages, flavor)
        by_row = {round(age / STEP) + 1: term[entries].ravel() for age, term in terms.items()}
        for row, values in enumerate(wanted):
            values.extend(by_row.get(row, 0 * next(iter(by_row.values()))))
    np.testing.assert_allclose(found, wanted, atol=1e-3 * np.abs(wanted).max())


def test_the_lines_of_a_flat_band_have_their_closed_form():
    """C⁺ + (C⁻)* is the transform of Γ, 2Γ sin(Dt)/πt, and when hot C⁺ is half of it."""
    flat = {"kind": "flat", "gamma": 0.5, "half_bandwidth": 10.0}
    dot = build_dot(read_job(anderson_dot(beta=1e-7, band=flat), need_limit=False))
    lines = Lines(dot, Liouville(dot).channels, Grid(STEP, 200, 200))
    exact = 10 / np.pi * np.sinc(10 / np.pi * lines.step * np.arange(lines.table.shape[1]))
    folded = 0.5 / (np.pi * 70) / 7**2  # from seven times as late, by the transform's period
    np.testing.assert_allclose(lines.table[0, :, 0], exact / 2, atol=folded)
    np.testing.assert_allclose(lines.table[0, :, 1], -exact / 2, atol=folded)


def test_the_chirp_transform_is_the_plain_sum():
    weights, omega = np.random.default_rng(0).normal(size=(37, 3)), np.linspace(-7, 4, 50)
    plain = np.exp(1j * np.outer(omega, 0.1 * np.arange(37))) @ weights
    np.testing.assert_allclose(fourier(weights, 0.1, omega), plain, atol=1e-11)
