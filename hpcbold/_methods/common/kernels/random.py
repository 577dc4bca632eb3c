"""Random numbers. The generator is NumPy's SFC64, stepped in place so that it can be inlined."""

from typing import NamedTuple

import numpy as np

from hpcbold._methods.common.kernels.jit import inline
from hpcbold._types import Array


def new_generator(seed: np.random.SeedSequence) -> Array:
    """Return the four words of a generator's state."""
    return np.array(np.random.SFC64(seed).state["state"]["state"], dtype=np.uint64)


@inline
def uniform(rng: Array) -> float:
    """Return a number of [0, 1)."""
    a, b, c, counter = rng[0], rng[1], rng[2], rng[3]
    word = a + b + counter
    rng[0] = b ^ (b >> np.uint64(11))
    rng[1] = c + (c << np.uint64(3))
    rng[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
    rng[3] = counter + np.uint64(1)
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@inline
def below(rng: Array, count: int) -> int:
    """Return one of 0 … count − 1."""
    return int(uniform(rng) * count)


class Lengths(NamedTuple):
    """Durations with a density ∝ 1 / (typical + t)²: mostly short, with a long tail, and no exp."""

    typical: float


@inline
def draw_length(lengths: Lengths, rng: Array, longest: float) -> float:
    u = uniform(rng)
    return lengths.typical * longest * u / (lengths.typical + longest * (1 - u))


@inline
def length_density(lengths: Lengths, length: float, longest: float) -> float:
    typical = lengths.typical
    return typical * (typical + longest) / (longest * (typical + length) ** 2)


@inline
def draw_step(lengths: Lengths, rng: Array, longest: float) -> float:
    """Return a duration with a random sign."""
    length = draw_length(lengths, rng, longest)
    return length if uniform(rng) < 0.5 else -length
