"""The warm-up of the segment chain, in which M⁻¹ measures most of G."""

from hpcbold._methods.common.tuning import Tuner
from hpcbold._observables.description import Description
from hpcbold._observables.layout import IN_Z
from hpcbold._statistics.schema import Sums
from hpcbold._types import Tree

#: The worm has this share of the time to watch for what M⁻¹ misses, and this much more if it alone
#: measures all that it sees.
_LEAST_SHARE, _FURTHER_SHARE = 0.08, 0.6
#: Its time over Z's lies between those at first.
_FIRST_ETA = 0.3


class SegmentTuner(Tuner):
    def __init__(self, sampling: Tree, described: Description) -> None:
        super().__init__(sampling, described, float(sampling["lines"]), _FIRST_ETA)

    def _worm_share(self, seen: Sums) -> float:
        visits = seen["sectors"][IN_Z + 1 :].sum()
        return float(_LEAST_SHARE + _FURTHER_SHARE * seen["worm_part"] / (visits + 1))
