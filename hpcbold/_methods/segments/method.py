"""The set-up of the segment chain. Importing this does not import numba."""

from typing import TYPE_CHECKING

import numpy as np

from hpcbold._methods.common.setup import sampling_setup
from hpcbold._methods.resummation.description import Describer
from hpcbold._model.local_space import LocalSpace
from hpcbold._types import Tree

if TYPE_CHECKING:
    from hpcbold._methods.common.chain import WormChain

#: The measured seconds for one unit of the kernel's count of work.
SECONDS_PER_WORK = {"cthyb": 1.2e-9}


def can_sample(space: LocalSpace, expansion: str) -> bool:
    return bool(expansion == "cthyb" and space.dims.max() == 1)


def set_up(
    describer: Describer, expansion: str, summation: str, eta: float | None
) -> tuple[Tree, Tree]:
    """Return what the estimator needs, and what the chains need."""
    sampling, error = sampling_setup(describer, eta, 0.0, is_bare=True)
    return describer.unresummed(expansion, error), sampling


def new_chain(setup: Tree, seed: np.random.SeedSequence, previous: Tree | None) -> "WormChain":
    from hpcbold._methods.common.chain import WormChain
    from hpcbold._methods.common.tuning import BareTuner
    from hpcbold._methods.segments.walker import SegmentWalker

    return WormChain(setup, seed, previous, SegmentWalker, BareTuner)
