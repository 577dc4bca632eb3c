"""The warm-up of the matrix chain, which also sets the weight λ of the probe."""

import numpy as np

from hpcbold._methods.common.tuning import BareTuner
from hpcbold._observables.description import Description
from hpcbold._observables.layout import IN_Z
from hpcbold._statistics.schema import Sums
from hpcbold._types import Tree

#: The probe's time over that of Z. It seldom has anything to measure.
_PROBE_SHARE = 0.03
#: A stage's counts are drawn toward that share by so many visits of the probe.
_PRIOR_VISITS = 3.0
#: A stage changes λ by a factor between these. Too large a λ is the worse, as it starves Z.
_STEPS = 0.05, 3.0


class MatrixTuner(BareTuner):
    def __init__(self, sampling: Tree, described: Description) -> None:
        super().__init__(sampling, described)
        self.probe = _PROBE_SHARE / 2

    def state(self) -> Tree:
        return super().state() | {"probe": self.probe}

    def restore(self, tree: Tree) -> None:
        super().restore(tree)
        self.probe = float(tree["probe"])

    def inherit(self, tree: Tree) -> None:
        super().inherit(tree)
        self.probe = float(tree["probe"])

    def _learn_more(self, seen: Sums) -> bool:
        wanted = _PROBE_SHARE * seen["sectors"][IN_Z].sum()
        self.probe *= float(
            np.clip((wanted + _PRIOR_VISITS) / (seen["probes"] + _PRIOR_VISITS), *_STEPS)
        )
        return True
