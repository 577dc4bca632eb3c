"""Which method samples which expansion. Importing this does not import numba."""

from typing import TYPE_CHECKING

import numpy as np

from hpcbold._driver.method import Log
from hpcbold._job.schema import Solver
from hpcbold._methods.bold import method as bold
from hpcbold._methods.common.compilation import compile_once
from hpcbold._methods.matrix import method as matrix
from hpcbold._methods.resummation.description import Describer
from hpcbold._methods.resummation.expansions import is_sampled
from hpcbold._methods.segments import method as segments
from hpcbold._types import Tree

if TYPE_CHECKING:
    from hpcbold._methods.common.chain import WormChain

#: By the name that a set-up records. The first that `can_sample` an expansion does so.
METHODS = {"segments": segments, "matrix": matrix, "bold": bold}


def set_up(describer: Describer, expansion: str, solver: Solver) -> Tree:
    """Return all that the chains and the estimator need, as the plain data of a checkpoint."""
    describer = describer.for_expansion(expansion)
    if not is_sampled(expansion):
        return {"expansion": expansion, "estimator": describer.resummed(expansion)}
    name = next(k for k, one in METHODS.items() if one.can_sample(describer, expansion))
    estimator, sampling = METHODS[name].set_up(describer, expansion, solver.summation, solver.eta)
    sampling["core_seconds"] = describer.budget.seconds * describer.budget.ranks
    return {"expansion": expansion, "method": name, "estimator": estimator, "sampling": sampling}


def new_chain(
    setup: Tree, seed: np.random.SeedSequence, previous: Tree | None = None
) -> "WormChain":
    """Return a cold chain. `previous` is the state of one for a similar problem, to start from."""
    chain: WormChain = METHODS[setup["method"]].new_chain(setup, seed, previous)
    if "companion" in setup:
        from hpcbold._methods.bold.companion import Companion

        chain.companion = Companion(setup, chain.sums, seed, (previous or {}).get("companion", {}))
    return chain


def compile_kernel(setup: Tree, log: Log) -> None:
    compile_once(setup, lambda: new_chain(setup, np.random.SeedSequence(0)).advance(0), log)
