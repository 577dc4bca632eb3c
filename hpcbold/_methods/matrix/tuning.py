"""The warm-up of the matrix chain, which also sets the weight λ of the probe."""

import numpy as np

from hpcbold._methods.common.tuning import BareTuner
from hpcbold._observables.description import Description
from hpcbold._observables.layout import IN_Z
from hpcbold._statistics.schema import Sums
from hpcbold._types import Tree

#: The probe's time over that of Z. With a diagonal Δ it seldom has anything to measure. Any other
#: may break a symmetry of H_loc, and leave whole entries of the density matrix to the probe.
_SHARE_IF_DIAGONAL, _SHARE_OTHERWISE = 0.03, 0.5
#: A stage's counts are drawn toward that share by so many visits of the probe.
_PRIOR_VISITS = 3.0
#: A stage changes λ by a factor between these. Too large a λ is the worse, as it starves Z.
_STEPS = 0.05, 3.0


class MatrixTuner(BareTuner):
    def __init__(self, sampling: Tree, described: Description) -> None:
        super().__init__(sampling, described)
        is_diagonal = not np.triu(described.problem.hybridization.pattern, 1).any()
        self._share = _SHARE_IF_DIAGONAL if is_diagonal else _SHARE_OTHERWISE
        self.probe = self._share / 2

    def state(self) -> Tree:
        return super().state() | {"probe": self.probe}

    def restore(self, tree: Tree) -> None:
        super().restore(tree)
        self.probe = float(tree["probe"])

    def inherit(self, tree: Tree) -> None:
        super().inherit(tree)
        self.probe = float(tree["probe"])

    def _learn_more(self, seen: Sums) -> bool:
        wanted = self._share * seen["sectors"][IN_Z].sum()
        self.probe *= float(
            np.clip((wanted + _PRIOR_VISITS) / (seen["probes"] + _PRIOR_VISITS), *_STEPS)
        )
        return True
