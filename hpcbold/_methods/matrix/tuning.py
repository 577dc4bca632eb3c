"""The warm-up of the matrix chain, which also weighs the probe and the worms of two flavors."""

import numpy as np

from hpcbold._methods.common.tuning import BareTuner
from hpcbold._observables.description import Description
from hpcbold._observables.layout import IN_Z
from hpcbold._statistics.schema import Sums
from hpcbold._types import Tree

#: The probe's time over that of Z. With a diagonal Δ it seldom has anything to measure. Any other
#: may break a symmetry of H_loc, and leave whole entries of the density matrix to the probe.
_SHARE_IF_DIAGONAL, _SHARE_OTHERWISE = 0.03, 0.2
#: The worm then has this share at least: M⁻¹ seldom meets the diagrams of G_ab that break it.
_LEAST_WORM_OTHERWISE = 0.35
#: Half of it goes to those G_ab, whose η is √(η_a η_b) times a factor between these.
_OFF_DIAGONAL = 0.7, 100.0
#: The boosted diagrams then get as much again, with a boost from the first number up to the second.
_BOOSTS = 1.5, 1e4
#: A stage's counts are drawn toward those shares by so many visits of the probe.
_PRIOR_VISITS = 3.0
#: A stage changes a weight by a factor between these. Too large is the worse, as it starves Z.
_STEPS = 0.05, 3.0
_OWN = "probe", "boost", "off_diagonal"


class MatrixTuner(BareTuner):
    def __init__(self, sampling: Tree, described: Description) -> None:
        super().__init__(sampling, described)
        self._is_diagonal = not np.triu(described.problem.hybridization.pattern, 1).any()
        self._share = _SHARE_IF_DIAGONAL if self._is_diagonal else _SHARE_OTHERWISE
        self.probe, self.boost = self._share / 2, 1.0 if self._is_diagonal else _BOOSTS[0]
        self.off_diagonal = _OFF_DIAGONAL[0]

    def state(self) -> Tree:
        return super().state() | {name: getattr(self, name) for name in _OWN}

    def restore(self, tree: Tree) -> None:
        super().restore(tree)
        self.probe, self.boost, self.off_diagonal = (float(tree[name]) for name in _OWN)

    def inherit(self, tree: Tree) -> None:
        super().inherit(tree)
        if (tree["boost"] == 1) == self._is_diagonal:
            self.probe, self.boost, self.off_diagonal = (float(tree[name]) for name in _OWN)

    def _worm_share(self, seen: Sums) -> float:
        return max(super()._worm_share(seen), _LEAST_WORM_OTHERWISE * (not self._is_diagonal))

    def _learn_more(self, seen: Sums) -> bool:
        wanted, boosted = self._share * seen["sectors"][IN_Z].sum(), seen["boosted_probes"]
        visits = np.array([seen["probes"] - boosted, boosted])
        plain, of_boosted = np.clip((wanted + _PRIOR_VISITS) / (visits + _PRIOR_VISITS), *_STEPS)
        if self._is_diagonal:
            self.probe *= float(plain)
            return True
        alike = seen["absolute"] - seen["z_absolute"]  # only a worm of one flavor has a sign
        unlike = seen["sectors"][IN_Z + 1].sum() - alike
        step = np.clip((alike + _PRIOR_VISITS) / (unlike + _PRIOR_VISITS), *_STEPS)
        self.off_diagonal = float(np.clip(self.off_diagonal * step, *_OFF_DIAGONAL))
        boosted_weight = self.probe * self.boost * float(of_boosted)
        self.probe = min(self.probe * float(plain), boosted_weight / _BOOSTS[0])
        self.boost = min(boosted_weight / self.probe, _BOOSTS[1])
        return True
