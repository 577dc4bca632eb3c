"""The set-up of the segment chain. Importing this does not import numba."""

from typing import TYPE_CHECKING

import numpy as np

from hpcbold._methods.common.setup import sampling_setup
from hpcbold._methods.resummation.description import Describer
from hpcbold._types import Tree

if TYPE_CHECKING:
    from hpcbold._methods.common.chain import WormChain

#: The measured seconds for one unit of the kernel's count of work.
SECONDS_PER_WORK = {"cthyb": 1.5e-9}
#: The cost of a segment's move grows with the lines of all flavors, and that of the matrix chain's
#: does not. So that chain is the faster in a metal of several orbitals with more lines than this.
_MOST_METALLIC_LINES = 20


def can_sample(describer: Describer, expansion: str) -> bool:
    if expansion != "cthyb" or describer.space.dims.max() > 1:
        return False
    return describer.problem.n_flavors == 2 or describer.metallic_lines < _MOST_METALLIC_LINES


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
