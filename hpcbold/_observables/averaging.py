"""Averages of the measurements over the symmetries of the problem."""

import numpy as np

from hpcbold._model.symmetry import FlavorMap
from hpcbold._numerics.partition import join
from hpcbold._types import Array

#: x[places[i]] equals signs[i] · x[i], or the same with x[i] conjugated if the flag is set.
_Relation = tuple[Array, Array, bool]


class _Orbits:
    """The projection onto the arrays (..., size) that satisfy some relations."""

    def __init__(self, size: int, relations: list[_Relation], is_complex: bool) -> None:
        self._parts = []
        for imaginary in range(1 + is_complex):
            labels, items = np.arange(2 * size), np.arange(size)  # each item, and its negative
            for places, signs, conjugated in relations:
                flipped = (signs < 0) != (conjugated and bool(imaginary))
                labels = join(labels, items, places + size * flipped)
                labels = join(labels, items + size, places + size * ~flipped)
            plus, minus = labels[:size], labels[size:]
            _, orbit, sizes = np.unique(
                np.minimum(plus, minus), return_inverse=True, return_counts=True
            )
            self._parts.append((np.sign(minus - plus), orbit, sizes))

    def __call__(self, values: Array) -> Array:
        parts = []
        for (signs, orbit, sizes), part in zip(
            self._parts, (values.real, values.imag), strict=False
        ):
            ordered = (part * signs)[..., np.argsort(orbit, kind="stable")]
            sums = np.add.reduceat(ordered, np.cumsum(sizes) - sizes, axis=-1)
            parts.append((sums / sizes)[..., orbit] * signs)
        return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


def green_orbits(
    maps: list[FlavorMap], shape: tuple[int, ...], is_complex: bool, parity: int = 1
) -> _Orbits:
    """Return the average of flattened arrays (F, F, times), which conjugation takes to ±itself."""
    index = np.arange(np.prod(shape)).reshape(shape)
    relations = []
    for image, signs, conjugate in maps:
        places = index[image][:, image, :: -1 if conjugate else 1].ravel()
        both = np.repeat(np.outer(signs, signs).ravel(), shape[-1])
        relations.append((places, parity * both if conjugate else both, conjugate))
    return _Orbits(index.size, relations, is_complex)


def mean_over_maps(maps: list[FlavorMap], values: Array) -> Array:
    """Average real numbers, one for each flavor, that the maps take to ±each other."""
    return _Orbits(len(values), [(x.image, x.signs, False) for x in maps], is_complex=False)(values)


class Averages:
    def __init__(
        self,
        maps: list[FlavorMap],
        one_body: Array,
        cells: int,
        entries: tuple[Array, Array],
        is_complex: bool,
    ) -> None:
        self._one_body = one_body
        shape = (*one_body.shape, cells)
        self._green = green_orbits(maps, shape, is_complex)
        self._commutator = green_orbits(maps, shape, is_complex, parity=-1)
        rows, columns = entries
        transposed = np.empty_like(rows)
        transposed[np.lexsort((columns, rows))] = np.lexsort((rows, columns))
        relations = [(transposed, np.ones(len(rows)), True)]
        relations += [(*moved, False) for each in maps if (moved := each.on_entries(rows, columns))]
        self.density_matrix = _Orbits(len(rows), relations, is_complex)

    def green(self, values: Array) -> Array:
        """Average G and F, given as (bins, 2, F, F, cells).

        What the maps take into itself is the correlator of [c, H_loc], which is F + hG.
        """

        def times_h(green: Array) -> Array:
            return (self._one_body @ green.reshape(*green.shape[:2], -1)).reshape(green.shape)

        green = (values[:, 0] + values[:, 0].swapaxes(1, 2).conj()) / 2
        whole = values[:, 1] + times_h(green)
        green = self._green(green.reshape(len(green), -1)).reshape(green.shape)
        whole = self._commutator(whole.reshape(len(whole), -1)).reshape(whole.shape)
        return np.stack([green, whole - times_h(green)], axis=1)

    def green_qq(self, values: Array, raw: Array, averaged: Array) -> Array:
        """Average I_aa (bins, F, cells), given G and F before and after their own average.

        For a diagonal h, the correlator of two [c, H_loc] is I + 2hF + h²G, and transforms like G.
        """
        h, flavors = self._one_body.diagonal()[:, None], np.arange(len(self._one_body))

        def rest(both: Array) -> Array:
            green, other = both[:, :, flavors, flavors].swapaxes(0, 1)
            return np.asarray(h * (2 * other + h * green))

        whole = np.zeros(raw[:, 0].shape)
        whole[:, flavors, flavors] = values + rest(raw)
        whole = self._green(whole.reshape(len(whole), -1)).reshape(whole.shape)
        return np.asarray(whole[:, flavors, flavors] - rest(averaged))
