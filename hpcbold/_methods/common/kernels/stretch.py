"""Stretching the worm: one gap between its ends grows, and one outside of them shrinks.

Deep in a gap, G(τ) comes from diagrams whose operators huddle around the worm's two ends, with long
lines from one huddle to the other. Such a worm changes its length only if a huddle moves whole.

One time is drawn between the ends, which lie ℓ apart, and one outside. All operators between these
two times shift together, so that the gaps a and b around them become a′ and b′, cut uniformly:

    accept with min(1, |w′ / w| f′ / f),        f = a b / (ℓ (β − ℓ))
"""

from hpcbold._methods.common.kernels.jit import inline
from hpcbold._methods.common.kernels.random import uniform
from hpcbold._types import Array

#: No gap shrinks below this part of β, so that rounding cannot change the order of the operators.
_SHORTEST = 1e-11


@inline
def draw_cuts(one_end: float, other_end: float, beta: float, rng: Array) -> tuple[float, float]:
    """Return the time between the worm's ends, and the one outside."""
    first, length = min(one_end, other_end), abs(other_end - one_end)
    outside = (beta - length) * uniform(rng)
    return first + length * uniform(rng), outside if outside < first else outside + length


@inline
def draw_growth(
    inner: float, outer: float, length: float, beta: float, rng: Array
) -> tuple[float, float]:
    """Return a′ − a and f′ / f for the gaps a and b. A ratio of 0 refuses the move."""
    growth = (inner + outer) * uniform(rng) - inner
    if min(inner, outer, inner + growth, outer - growth) < _SHORTEST * beta:
        return 0.0, 0.0
    new = (inner + growth) * (outer - growth) / ((length + growth) * (beta - length - growth))
    return growth, new * length * (beta - length) / (inner * outer)
