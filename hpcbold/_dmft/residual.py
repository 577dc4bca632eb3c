"""What one iteration says about the way to the solution.

A loop's unknowns are one vector, a *point*, in units in which a change of 1 is large. It holds Δ
first, and the levels of the impurity last.
"""

from typing import NamedTuple

from hpcbold._types import Array

#: The relative change that counts as none, also where there is no noise.
TOLERANCE = 1e-6


class Residual(NamedTuple):
    """A point, the step from it to what the lattice asks for, and the noise of that step."""

    point: Array
    step: Array
    noise: Array  # infinite for an entry that is fixed
