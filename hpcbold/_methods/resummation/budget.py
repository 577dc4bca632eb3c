"""What a set-up knows of the run that it is for."""

import math
from typing import NamedTuple

from hpcbold._numerics.share import ALONE, Share


class Budget(NamedTuple):
    seconds: float = math.inf  # that each rank is expected to sample
    ranks: int = 1
    target_error: float | None = None
    share: Share = ALONE  # of this process in the set-up, which all other ranks wait for
