"""Which elements of a site's matrices vanish, and which are equal, within a tolerance."""

from itertools import product

import numpy as np

from hpcbold._numerics.partition import join, members
from hpcbold._types import Array


def find_pattern(samples: Array, tolerance: float) -> Array:
    """Return Hermitian matrices (classes, F, F) that span the samples (n, F, F).

    Each has 1, −1 or ±i at the places of one class of elements that are equal up to that factor.
    """
    size = samples.shape[-1]
    classes: list[tuple[Array, Array]] = []  # the values in the samples, and the places
    for (a, b), unit in product(zip(*np.triu_indices(size), strict=True), (1, 1j)):
        values = (samples[:, a, b] / unit).real
        if (a, unit) != (b, 1) and np.abs(values).max() <= tolerance:
            continue
        for (known, places), sign in product(classes, (1, -1)[: 1 + (a != b)]):
            is_like = bool(places.diagonal().any()) == (a == b)
            if is_like and np.abs(values - sign * known).max() <= tolerance:
                break
        else:
            places, sign = np.zeros((size, size), complex), 1
            classes.append((values, places))
        places[a, b] += sign * unit
        places[b, a] = places[a, b].conj()
    pattern = np.array([places for _, places in classes])
    return pattern if pattern.imag.any() else pattern.real.copy()


def components(pattern: Array, matrices: Array) -> Array:
    """Return the mean of each class in matrices (..., F, F): (..., classes)."""
    sizes = np.sum(np.abs(pattern) ** 2, axis=(1, 2))
    return np.asarray(np.tensordot(matrices, pattern.conj(), ((-2, -1), (1, 2))) / sizes)


def symmetrized(pattern: Array, matrices: Array) -> Array:
    """Return matrices that have the pattern's zeros and equal elements exactly."""
    return np.tensordot(components(pattern, matrices), pattern, 1)


def describe(pattern: Array) -> str:
    """Say which flavors are alike and which mix, by orbital if both spins do the same."""
    size, spins = pattern.shape[-1], (pattern[:, ::2, ::2], pattern[:, 1::2, 1::2])
    noun, verdict = "flavors", "the spins differ"
    if pattern[:, ::2, 1::2].any():
        verdict = "the spins mix"
    elif np.array_equal(*spins):
        pattern, size, noun, verdict = spins[0], size // 2, "orbitals", "both spins are alike"
    groups = {
        "alike": [np.flatnonzero(one.diagonal()) for one in pattern],
        "mixed": members(join(np.arange(size), *np.nonzero(pattern.any(axis=0)))),
    }
    texts = [verdict]
    for word, found in groups.items():
        if lists := ", ".join(str(one.tolist()) for one in found if len(one) > 1):
            texts.append(f"the {noun} {lists} are {word}")
    return "; ".join(texts)
