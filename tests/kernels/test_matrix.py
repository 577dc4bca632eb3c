"""What the matrix chain holds after a sweep is what dense matrices and determinants give."""

import numpy as np
import pytest
from scipy.linalg import expm

from hpcbold._methods.common.kernels import quads
from hpcbold._methods.common.kernels.jit import entry
from hpcbold._methods.common.kernels.quads import conjugate, decay, gather, load, moduli, store
from hpcbold._methods.matrix.kernels.state import IN_Z, NO_LINE, WITH_PROBE
from tests.kernels.brute import Bench
from tests.sampling.models import MODELS


@entry
def arithmetic(a, b, x, places, out, sizes):
    store(out, 0, load(a, 1) * conjugate(load(b, 0)) - a[0] * load(x, 0))
    store(out, 4, decay(load(x, 0)) * load(b, 0))
    store(out, 8, gather(a, load(places, 0), 1)[1])
    store(sizes, 0, moduli(load(b, 0)))
    return quads.total(load(a, 0))


@pytest.mark.parametrize("unit", [0, 1j])
def test_quads_compute_what_numpy_does(unit):
    rng = np.random.default_rng(1)
    a, b = rng.normal(size=(2, 8)) + unit * rng.normal(size=(2, 8))
    out, sizes, places = np.zeros(12, a.dtype), np.zeros(4), np.array([5, 0, 2, 2])
    for x in [[0, 1e-9, 599, 1e9], *rng.exponential(30, (200, 4))]:
        x = np.array(x, float)
        assert np.isclose(arithmetic(a, b, x, 1.0 * places, out, sizes), a[:4].sum())
        wanted = [a[1:5] * b[:4].conj() - a[0] * x, np.exp(-x) * b[:4], a[places + 2]]
        np.testing.assert_allclose(out, np.concatenate(wanted), rtol=1e-12, atol=0)
    np.testing.assert_allclose(sizes, abs(b[:4].real) + abs(b[:4].imag))


def local_weight(bench, state):
    """⟨s| … |s⟩ in the occupation basis, with H_loc counted from its lowest level."""
    problem, space, c = bench.problem, bench.space, bench.c
    hamiltonian = bench.interaction + np.einsum("ab,aji,bjk->ik", problem.one_body, c, c)
    hamiltonian -= np.linalg.eigvalsh(hamiltonian)[0] * np.eye(len(hamiltonian))
    block, outer = state["block"][0], np.zeros(len(hamiltonian), complex)
    vectors = space.block(bench.setup["estimator"]["eigenbasis"]["vectors"], block)
    outer[space.states[block]] = vectors[:, state["outer"]]
    gaps = np.diff([*state["time"], problem.beta])
    ket = expm(-gaps[0] * hamiltonian) @ outer
    for operator, gap in zip(state["operator"][1:], gaps[1:], strict=True):
        ket = expm(-gap * hamiltonian) @ bench.operator(operator & 1, operator >> 1) @ ket
    return outer.conj() @ ket


def check_inverses(bench, state):
    flavors, kinds = np.divmod(state["operator"][1:], 2)
    times, lines, joined = state["time"][1:], state["line"][1:], state["line"][1:] != NO_LINE
    channels = bench.walker.model.channel_of[flavors * joined]
    for channel, size in enumerate(state["lines"]):
        ends, starts = (
            np.flatnonzero(joined & (channels == channel) & (kinds == k)) for k in (0, 1)
        )
        assert sorted(lines[ends]) == sorted(lines[starts]) == list(range(size))
        matrix = np.zeros((size, size), complex)
        for i in starts:
            for j in ends:
                matrix[lines[i], lines[j]] = bench.delta(
                    flavors[i], flavors[j], times[i] - times[j]
                )
        inverse = state["inverse"][channel, :size, :size]
        bound = 1e-6 * (np.abs(inverse) @ np.abs(matrix)).max(initial=1.0)
        assert np.abs(inverse @ matrix - np.eye(size)).max(initial=0.0) < bound
        assert abs(np.linalg.slogdet(matrix)[0] - state["phase"][channel]) < bound


@pytest.mark.parametrize("model", ["kanamori", "local-hopping", "complex"])
def test_trace_and_inverses_after_every_kind_of_move(model):
    bench = Bench(MODELS[model], "cthyb", matrix=True)
    accepted = np.zeros(len(bench.walker.moves))
    for _ in range(250):
        bench.chain.advance(200)
        accepted += bench.step().moves[:, 1]
        state, status = bench.walker.state(), bench.walker.diagram.status
        assert np.all(np.diff([*state["time"], bench.problem.beta]) > 0)
        assert np.sum(state["line"][1:] == NO_LINE) == {IN_Z: 0, WITH_PROBE: 1}.get(
            state["sector"], 2
        )
        check_inverses(bench, state)
        if state["sector"] != WITH_PROBE:
            held = status["trace"] * np.exp(status["trace_log"])
            assert held == pytest.approx(local_weight(bench, state), rel=1e-6)
    never = {name for name, n in zip(bench.walker.moves[:-2], accepted, strict=False) if not n}
    assert not never
