"""Counts of work, which `auto` and the warm-up read in place of a clock.

A unit is about a nanosecond. Each count has the form of its loops, with factors fitted to timings.
"""

from hpcbold._methods.common.kernels.jit import inline

#: For each frequency of G2 that a measurement adds to.
PER_FREQUENCY = 0.6


@inline
def of_proposal(operators: int) -> float:
    return 45 + 3 * operators


@inline
def of_trace_or_bound(operators: int) -> float:
    return 25 + 6 * operators


@inline
def of_measurement(operators: int) -> float:
    return 20 + 8 * operators


@inline
def of_pairing(operators: int) -> float:
    return 30 + 8 * operators


@inline
def of_determinant(size: int, is_new: bool) -> float:
    """A new matrix reads Δ for each entry, and any other is a copy."""
    return size * size * (8 + 0.5 * size) if is_new else 15 + size * size * (2 + 0.5 * size)


@inline
def of_inverse(size: int) -> float:
    return size * size * (16 + size)


@inline
def of_frequencies(count: int) -> float:
    return 100 + PER_FREQUENCY * count


@inline
def of_product(rows: int, columns: int) -> float:
    return 40 + rows * rows * (0.6 + 0.15 * columns)
