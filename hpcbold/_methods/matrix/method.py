"""The set-up of the matrix chain. Importing this does not import numba."""

from typing import TYPE_CHECKING

import numpy as np

from hpcbold._methods.common.setup import sampling_setup
from hpcbold._methods.resummation.description import Describer
from hpcbold._types import Tree

if TYPE_CHECKING:
    from hpcbold._methods.common.chain import WormChain

#: The measured seconds for one unit of the kernel's count of work.
SECONDS_PER_WORK = {"cthyb": 1.2e-9}


def can_sample(describer: Describer, expansion: str) -> bool:
    return expansion == "cthyb"


def set_up(
    describer: Describer, expansion: str, summation: str, eta: float | None
) -> tuple[Tree, Tree]:
    """Return what the estimator needs, and what the chains need.

    The eigenstates are kept, since another machine might choose others among degenerate ones.
    """
    states = describer.eigenstates
    sampling, error = sampling_setup(describer, eta, states.energies.min(), is_bare=True)
    eigenbasis = {"vectors": states.vectors, "dims": describer.space.dims}
    estimator = describer.unresummed(expansion, error) | {"eigenbasis": eigenbasis}
    return estimator, sampling | {"energies": states.energies}


def new_chain(setup: Tree, seed: np.random.SeedSequence, previous: Tree | None) -> "WormChain":
    from hpcbold._methods.common.chain import WormChain
    from hpcbold._methods.matrix.tuning import MatrixTuner
    from hpcbold._methods.matrix.walker import MatrixWalker

    return WormChain(setup, seed, previous, MatrixWalker, MatrixTuner)
