"""Which diagrams the bold expansions keep, by enumeration up to order 6."""

import itertools
from collections import Counter
from functools import cache

import numba
import numpy as np
import pytest

from hpcbold._methods.bold.kernels.pairings import single_pairing
from hpcbold._methods.bold.kernels.state import MENU_ENTRY
from hpcbold._methods.bold.kernels.walk import NOTHING
from tests.kernels.brute import Bench, all_pairings
from tests.sampling.models import MODELS

ORDER = 6
EXPANSIONS = ["bold-nca", "bold-oca", "bold-tca"]


def random_configuration(rng, order, flavors, worm):
    """Operators of one orbital with a trace that is not zero."""
    lines = rng.choice(flavors, order)
    sequence = rng.permutation([*lines, *lines, *[0] * worm])
    sequence = np.array([0] * worm + sequence.tolist(), dtype=int)
    start = state = int(rng.integers(4)) & (2 if worm else 3)
    kinds, blocks = [], []
    for flavor in sequence:
        kinds.append(1 - (state >> flavor & 1))
        blocks.append(state := state ^ (1 << flavor))
    times, labels = np.sort(rng.uniform(0, 8, len(sequence))), np.zeros(len(sequence), dtype=int)
    if worm:
        times[0] = 0
        labels[[0, rng.choice(np.flatnonzero((sequence == 0) & (np.array(kinds) == 0)))]] = -1
    columns = {"time": times, "line": labels, "flavor": sequence, "kind": np.array(kinds)}
    return columns | {"block": blocks, "start": start, "labels": 99}


def weigh(bench, state):
    """The signed weight of a configuration, as the chain measures it without moving."""
    walker = bench.walker
    walker.proposals = walker.proposals._replace(menu=np.array([(0, NOTHING, NOTHING)], MENU_ENTRY))
    walker.tuning = walker.tuning._replace(eta=np.ones_like(walker.tuning.eta))
    walker.restore(state)
    return float(bench.step().totals["signed"]) * walker.diagram.head["weight"]


@pytest.mark.parametrize("expansion", EXPANSIONS)
def test_determinants_equal_the_sum_over_diagrams(expansion):
    summed = Bench(MODELS["no-symmetry"], expansion)
    single = Bench(MODELS["no-symmetry"], expansion, "diagram")
    rng, nonzero = np.random.default_rng(1), Counter()
    for order, flavors, worm, _ in itertools.product(
        range(1, ORDER + 1), ([0], [0, 1], [0, 1]), (0, 1), range(3)
    ):
        state = random_configuration(rng, order, flavors, worm)
        same_flavor = [
            pairs
            for pairs in all_pairings(state)
            if all(state["flavor"][i] == state["flavor"][j] for i, j in pairs)
        ]
        matrices = [summed.operator(*x) for x in zip(state["kind"], state["flavor"], strict=True)]
        trace = np.trace(summed.product(state["time"], matrices, state["start"]))
        lines, size = summed.kept_weight(state, same_flavor)
        diagrams = 0.0
        for pairs in same_flavor:
            labels = state["line"].copy()
            for label, pair in enumerate(pairs):
                labels[list(pair)] = label
            diagrams += weigh(single, state | {"line": labels})
        rounding = (
            1e-13 * abs(trace) * sum(abs(summed.pairing_weight(state, p)) for p in same_flavor)
        )
        assert abs(weigh(summed, state) - diagrams) <= rounding
        assert abs(diagrams - trace * lines) <= 1e-6 * abs(trace) * size
        nonzero[order] += size > 0
    assert all(nonzero[order] > 0 for order in range(2, ORDER + 1))


# A diagram is a word: each line's label stands twice, and W is the worm's c.


def normal(word):
    labels = {"W": "W"}
    return tuple(labels.setdefault(letter, len(labels)) for letter in word)


@cache
def words(order):
    """Every pairing of 2 · order operators."""
    if order == 0:
        return [()]
    shorter = words(order - 1)
    return [normal((0, *w[:i], 0, *w[i:])) for w in shorter for i in range(len(w) + 1)]


def is_skeleton(word):
    runs = (word[i:j] for i, j in itertools.combinations(range(len(word) + 1), 2))
    return not any(len(run) == 2 * len(set(run)) < len(word) for run in runs)


def dressings(word, gaps, extra, crossing):
    """Every way to put propagators with `extra` lines in all into these gaps of a word."""
    if not gaps:
        return [word] if extra == 0 else []
    *others, gap = gaps
    return [
        whole
        for lines in range(extra + 1)
        for inner in propagators(lines, crossing)
        for whole in dressings(
            (*word[:gap], *((gap, x) for x in inner), *word[gap:]), others, extra - lines, crossing
        )
    ]


@cache
def propagators(order, crossing):
    """The diagrams of P = P0 + P0 Σ P, where Σ has lines that all cross, around P's."""
    if order == 0:
        return [()]
    sigmas = [
        word for lines in range(1, 2 + crossing) for word in words(lines) if is_skeleton(word)
    ]
    return [
        normal(word)
        for sigma in sigmas
        if len(sigma) <= 2 * order
        for word in dressings(sigma, range(1, len(sigma) + 1), order - len(sigma) // 2, crossing)
    ]


@numba.njit
def kept_by_kernel(model, diagram, totals, labels):
    kept = np.zeros(len(labels), dtype=np.bool_)
    diagram.head.count = labels.shape[1]
    for row in range(len(labels)):
        for i in range(labels.shape[1]):
            operator = diagram.operators[i]
            operator.time, operator.flavor, operator.line = 0.5 * i, 0, labels[row, i]
            operator.kind = labels[row, i] not in labels[row, :i]
        kept[row] = single_pairing(model, diagram, totals)[0] != 0
    return kept


@pytest.mark.parametrize("expansion", EXPANSIONS)
@pytest.mark.parametrize("worm", [False, True])
def test_dressed_bold_diagrams_are_all_bare_diagrams_once(expansion, worm):
    walker = Bench(MODELS["no-symmetry"], expansion, "diagram").walker
    dressed, bare = Counter(), Counter()
    for order in range(ORDER + 1):
        every = words(order)
        if worm:
            every = [(*w[:i], "W", *w[i:]) for w in every for i in range(len(w) + 1)]
        bare.update(every)
        labels = [[-1] * worm + [-1 if x == "W" else x for x in w] for w in every]
        labels = np.array(labels, dtype=int).reshape(len(every), -1)
        kept = kept_by_kernel(
            walker.model, walker.diagram, np.zeros(1, [("work", float)])[0], labels
        )
        for word in itertools.compress(every, kept):
            for extra in range(ORDER - order + 1):
                gaps = range(len(word) + 1) if extra else []
                dressed.update(
                    map(normal, dressings(word, gaps, extra, EXPANSIONS.index(expansion)))
                )
    assert len(bare) == (146_599 if worm else 11_465)  # Σ (2k ± 1)!!
    assert dressed == bare
