"""Drawing the gaps between the vertices.

Each gap has its own density, constant within cells that widen with the gap. It is learnt from the
norms of earlier samples. The uniform numbers behind it are a Kronecker sequence, frac(n α + shift),
folded into a tent. Its points cover the cube more evenly than random ones, any stretch of it is
unbiased, and each random shift gives an independent estimate.
"""

import numpy as np

from hpcbold._types import Array

CELLS = 24
#: The share of a density that stays ∝ 1/(gap + shortest), which bounds the weight of a long gap.
_SAFETY = 0.12
#: The square roots of primes are independent over the rationals.
_ALPHA = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67]) % 1


class Gaps:
    """The cells are equally wide in log(gap + shortest)."""

    def __init__(self, shortest: float, longest: float, typical: float) -> None:
        self._typical = min(2 * typical, longest / 4)
        self._shortest, self._width = shortest, np.log1p(longest / shortest) / CELLS

    def first_guess(self) -> Array:
        """Return the chances of the cells for one gap, with a density ∝ 1/(gap + typical)²."""
        edges = self._shortest * np.expm1(self._width * np.arange(CELLS + 1))
        return normalized(np.diff(edges / (edges + self._typical)))

    def draw(self, chances: Array, shift: Array, first: int, count: int) -> tuple[Array, ...]:
        """Return the gaps and their cells (count, gaps), and the inverse of each row's density."""
        alpha = _ALPHA[: len(chances)]
        turns = (shift + first * alpha % 1)[:, None] + alpha[:, None] * np.arange(count)
        uniform = np.abs(2 * (turns - np.floor(turns)) - 1)
        chances = (1 - _SAFETY) * chances + _SAFETY / CELLS
        below = np.concatenate([np.zeros((len(chances), 1)), np.cumsum(chances, axis=1)], axis=1)
        points = np.arange(CELLS + 1.0)
        x = np.array([np.interp(u, upto, points) for u, upto in zip(uniform, below, strict=True)])
        cells = np.minimum(x.astype(int), CELLS - 1)
        shifted = self._shortest * np.exp(self._width * x)
        weights = np.prod(shifted * self._width / np.take_along_axis(chances, cells, 1), axis=0)
        return np.maximum(shifted - self._shortest, 0).T, cells.T, weights


def normalized(chances: Array) -> Array:
    return chances / chances.sum(axis=-1, keepdims=True)


def learnt(chances: Array, seen: Array, samples: float) -> Array:
    """Return new chances, from the summed norms in each cell and the samples that they rest on."""
    if not np.all(seen.sum(axis=1) > 0):
        return chances
    around = np.pad(seen, ((0, 0), (1, 1)), mode="edge")
    smooth = normalized(around[:, :-2] + 4 * seen + around[:, 2:])
    trust = samples / (samples + 2 * CELLS)
    return trust * smooth + (1 - trust) * chances
