"""The weight of a configuration, from its definition: dense matrices and all pairings."""

import itertools
from functools import reduce
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from hpcbold._job.build import build_problem
from hpcbold._job.reader import read_job
from hpcbold._methods.resummation.budget import Budget
from hpcbold._methods.resummation.expansions import ORDERS, PROPAGATORS
from hpcbold._model.local_space import LocalSpace
from hpcbold._numerics.panels import Panels
from hpcbold._observables.layout import Layout
from hpcbold._solve.methods import METHODS, new_chain
from hpcbold._solve.pilots import prepare


class Bench:
    """A chain that measures after every step, and the means to recompute what it measures.

    It stays on the physical rung of the tempering.
    """

    def __init__(self, job, expansion, summation="determinant", *, matrix=False):
        solver = {"expansion": expansion, "summation": summation, "basis": "given"}
        job = read_job(job | {"solver": solver}, need_limit=False)
        self.problem, self.expansion = build_problem(job, print), expansion
        with patch.dict(METHODS):  # the bold chain's bare expansion resumes older checkpoints
            if not matrix:
                del METHODS["matrix"]
            self.setup = prepare(self.problem, job.solver, None, Budget(1.0), print)
        self.layout = Layout.from_tree(self.setup["estimator"]["layout"])
        self.setup["sampling"]["ladder"] |= {"scales": np.ones(1), "log_weights": np.zeros(1)}
        self.chain = new_chain(self.setup, np.random.SeedSequence(7))
        self.chain.warm_up(100_000)
        self.walker = self.chain.walker
        if not matrix:
            self.walker.tuning = self.walker.tuning._replace(interval=1)
        self.chain.take_bin()
        self.space = LocalSpace(self.problem)
        count = self.problem.n_flavors
        lower, parity, one = np.array([[0, 1.0], [0, 0]]), np.diag([1.0, -1]), np.eye(2)
        factors = [[one] * (count - 1 - a) + [lower] + [parity] * a for a in range(count)]
        self.c = [reduce(np.kron, each) for each in factors]
        self.interaction = 0.0 * self.c[0]
        for a, b, c, d in np.argwhere(self.problem.interaction):
            term = self.c[a].T @ self.c[b].T @ self.c[d] @ self.c[c]
            self.interaction = self.interaction + self.problem.interaction[a, b, c, d] * term / 2

    def step(self):
        self.chain.advance(1)
        row = self.chain.take_bin()
        sums = self.chain.schema.split(row)
        moves = np.array([sums[f"moves/{name}"] for name in self.walker.moves])
        return SimpleNamespace(**sums, totals=self.chain.schema.numbers(row), moves=moves)

    def delta(self, a, b, tau):
        value = self.problem.hybridization.in_tau(np.array(tau % self.problem.beta))[a, b]
        return value if tau > 0 else -value

    def propagators(self, lengths):
        packed = Panels.from_tree(self.setup["sampling"]["propagator"])(np.asarray(lengths))
        dense = np.zeros((len(packed), *self.c[0].shape), dtype=packed.dtype)
        dense[:, *self.space.entries] = packed
        return dense

    def product(self, times, matrices, start):
        """P(β − t_n) O_n … O_1 P(t_1), on one block."""
        gaps = self.propagators(np.diff([0, *times, self.problem.beta]))
        product = gaps[0] * (self.space.block_of == start)
        for matrix, gap in zip(matrices, gaps[1:], strict=True):
            product = gap @ matrix @ product
        if "outer" in self.setup["sampling"]:
            outer = np.zeros(product.shape)
            outer[self.space.entries] = self.setup["sampling"]["outer"]
            return outer @ product
        return product

    def operator(self, kind, flavor):
        return self.c[flavor].T if kind else self.c[flavor]

    def pairing_weight(self, state, pairs):
        """The lines of one pairing [(creator, annihilator)], with the sign of the ordering."""
        worm = np.flatnonzero(state["line"] < 0).tolist()
        written = worm + [place for pair in pairs for place in pair]  # from right to left
        value = permutation_sign(written)
        for i, j in pairs:
            tau = state["time"][i] - state["time"][j]
            value = value * self.delta(state["flavor"][i], state["flavor"][j], tau)
        return value

    def kept_weight(self, state, pairings):
        kept = [pairs for pairs in pairings if is_kept(pairs, self.expansion)]
        terms = [self.pairing_weight(state, pairs) for pairs in kept]
        return sum(terms), sum(map(abs, terms))


def permutation_sign(items):
    return (-1) ** sum(a > b for a, b in itertools.combinations(items, 2))


def is_kept(pairs, expansion):
    lines = {tuple(sorted(pair)) for pair in pairs}
    # No run of operators may be closed in itself, up to the lines that the propagator holds.
    return not any(
        sum(first <= i and j < first + 2 * count for i, j in lines) == count
        for count in range(1, ORDERS[PROPAGATORS[expansion]] + 1)
        for first, _ in lines
    )


def all_pairings(state):
    on_line = state["line"] >= 0
    creators = np.flatnonzero(on_line & (state["kind"] == 1)).tolist()
    annihilators = np.flatnonzero(on_line & (state["kind"] == 0)).tolist()
    return [list(zip(creators, each, strict=True)) for each in itertools.permutations(annihilators)]


def labelled_pairing(state):
    places = [np.flatnonzero(state["line"] == n) for n in set(state["line"].tolist()) - {-1}]
    return [tuple(sorted(pair.tolist(), key=lambda i: -state["kind"][i])) for pair in places]
