"""What the driver calls. Importing this does not import numba."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from hpcbold._job.schema import Solver
from hpcbold._model.problem import Problem
from hpcbold._methods.common.compilation import compile_kernels, kernels_cached
from hpcbold._methods.resummation.description import Describer, is_sampled
from hpcbold._solve.limits import check_size
from hpcbold._solve.pilots import choose
from hpcbold._types import Tree

if TYPE_CHECKING:
    from hpcbold._methods.common.chain import Chain

__all__ = ["check_size", "compile_kernels", "is_sampled", "kernels_cached", "new_chain", "prepare"]


def prepare(
    problem: Problem,
    solver: Solver,
    seed: np.random.SeedSequence,
    budget: float,
    log: Callable[[str], None],
) -> Tree:
    """Resum, and choose the expansion if need be. `budget` is the run's expected core-seconds."""
    describer = Describer(problem)
    if solver.expansion == "auto":
        return choose(describer, solver, seed, budget, log)
    return describer.setup(solver.expansion, solver.summation, solver.eta)


def new_chain(setup: Tree, seed: np.random.SeedSequence, previous: Tree | None = None) -> "Chain":
    """Return a cold chain. `previous` is the state of one for a similar problem, to start from."""
    from hpcbold._methods.common.chain import Chain

    return Chain(setup, seed, previous)
