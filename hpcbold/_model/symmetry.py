"""Maps of the flavors, and which of them leave a problem unchanged."""

from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._numerics.graded import edges
from hpcbold._types import Array

#: A symmetry may be broken by this much: in β·H_loc, and relatively in Δ(τ).
TOLERANCE = 3e-8


class FlavorMap(NamedTuple):
    """c_a → signs[a] · c_image[a], or with `conjugate` c_a → signs[a] · c†_image[a]."""

    image: Array
    signs: Array
    conjugate: bool

    def on_states(self) -> tuple[Array, Array]:
        """Return the image of each occupation state, and its sign."""
        count = len(self.image)
        states = np.arange(1 << count)
        images = np.full_like(states, states[-1] if self.conjugate else 0)
        signs = np.ones(len(states))
        for flavor in range(count - 1, -1, -1):
            present, bit = states >> flavor & 1, 1 << int(self.image[flavor])
            passed = np.bitwise_count(images & (bit - 1)) & 1
            signs *= np.where(present, self.signs[flavor] * (1.0 - 2 * passed), 1)
            images ^= present * bit
        return images, signs

    def on_entries(self, rows: Array, columns: Array) -> tuple[Array, Array] | None:
        """Return where each entry of a packed operator goes and its sign, if all stay in blocks."""
        images, signs = self.on_states()
        # Exchanging particles and holes reverses a boson's displacement.
        levels = np.arange((rows.max() + 1) // len(images))[:, None]
        signs = (signs * (-1.0) ** (levels * self.conjugate)).ravel()
        images = (images + levels * len(images)).ravel()
        keys, wanted = rows * len(images) + columns, images[rows] * len(images) + images[columns]
        order = np.argsort(keys)
        places = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
        return (places, signs[rows] * signs[columns]) if np.all(keys[places] == wanted) else None


def symmetries(problem: Problem, space: LocalSpace) -> list[FlavorMap]:
    """Return generators of the exchanges of spins, orbitals, particles and holes that hold."""
    delta = problem.hybridization.in_tau(edges(problem.beta, 96))
    roots = np.sqrt(np.abs(np.einsum("taa->ta", delta)))
    allowed = TOLERANCE * roots[:, :, None] * roots[:, None, :] + 1e-280
    # The energy to add each flavor to the empty state, and to take it from the full one.
    bits, full = 1 << np.arange(problem.n_flavors), (1 << problem.n_flavors) - 1
    ends = np.array([[*bits, 0], [*(full - bits), full]])
    levels = space.hamiltonian[space.packed_index(ends, ends)].real
    levels, found = levels[:, :-1] - levels[:, -1:], []
    for candidate in _candidates(problem.n_flavors):
        image, signs, conjugate = candidate
        if problem.beta * np.abs(levels[int(conjugate), image] - levels[0]).max() > 2 * TOLERANCE:
            continue
        mapped = delta[:, image][:, :, image] * np.outer(signs, signs)
        if np.any(np.abs((mapped[::-1].conj() if conjugate else mapped) - delta) > allowed):
            continue
        if entries := candidate.on_entries(*space.entries):
            change = space.hamiltonian[entries[0]] - entries[1] * space.hamiltonian
            if problem.beta * np.abs(change).max() <= TOLERANCE:
                found.append(candidate)
                if conjugate:  # any other such map differs from this by one without conjugation
                    break
    return found


def exchanges(space: LocalSpace) -> list[FlavorMap]:
    """Return the maps that global moves try: each is its own inverse, and keeps blocks whole."""
    count = space.n_flavors
    flavors, plus = np.arange(count), np.ones(count)
    images = [flavors ^ 1, *_orbital_swaps(count)]
    if count > 2:
        images += [np.where(flavors // 2 == o, flavors ^ 1, flavors) for o in range(count // 2)]
    maps = [FlavorMap(image, plus, False) for image in images]
    maps += [FlavorMap(image, plus, True) for image in (flavors, flavors ^ 1)]
    return [each for each in maps if each.on_entries(*space.entries)]


def _orbital_swaps(count: int) -> Iterator[Array]:
    for first, second in combinations(range(count // 2), 2):
        pairs = np.arange(count).reshape(-1, 2)
        pairs[[first, second]] = pairs[[second, first]]
        yield pairs.ravel()


def _candidates(count: int) -> Iterator[FlavorMap]:
    flavors, orbitals = np.arange(count), count // 2
    plus, by_spin = np.ones(count), np.tile([1.0, -1.0], orbitals)
    for signs in (plus, by_spin):
        yield FlavorMap(flavors ^ 1, signs, False)
    swaps = list(_orbital_swaps(count))
    mirror = flavors.reshape(-1, 2)[::-1].ravel()
    for image in swaps + ([mirror, np.roll(flavors, 2)] if orbitals > 2 else []):
        yield FlavorMap(image, plus, False)
    for image in swaps:
        yield FlavorMap(image, np.where(image > flavors, -1.0, 1.0), False)
    images = [flavors, flavors ^ 1] + ([mirror, mirror ^ 1] if orbitals > 1 else [])
    for image, spin, rest in product(
        images, (plus, by_spin), product((1, -1), repeat=orbitals - 1)
    ):
        yield FlavorMap(image, spin * np.repeat([1, *rest], 2), True)
