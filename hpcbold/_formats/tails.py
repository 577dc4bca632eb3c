"""An imaginary constant in Δ(iω), which no bath of finite width gives."""

import numpy as np

from hpcbold._formats.tabulated import Tabulated
from hpcbold._types import Array

#: Two octaves must give the same constant to this share. What a cut-off series in 1/ω leaves of a
#: true bath differs between them by a factor of 8 or more.
_AGREEMENT = 0.05


def imaginary_constant(delta: Tabulated) -> tuple[int, int, complex] | None:
    """Return a, b and the value of the largest element of (Δ − Δ†)/2 that does not fall off.

    For a bath it is −i (m₁/ω − m₃/ω³ + …). That series and a constant are fitted to each of the
    table's last two octaves, with as many terms as it takes for the two to agree.
    """
    omega, top = delta.grid, delta.grid[-1]
    octaves = [np.flatnonzero((omega > top / 2 / k) & (omega <= top / k)) for k in (1, 2)]
    octaves = [rows[:: len(rows) // 1000 + 1] for rows in octaves]
    parts = [(x - x.swapaxes(1, 2).conj()) / 2 for x in (delta.values[rows] for rows in octaves)]
    found = np.zeros(delta.values.shape[1:], dtype=complex)
    for terms in range(1, min(4, len(octaves[0]) - 2, len(octaves[1]) - 2)):
        (upper, error), (lower, _) = (
            _constant(top / omega[rows], part, terms)
            for rows, part in zip(octaves, parts, strict=True)
        )
        size = np.abs(upper)
        found = np.where(
            (np.abs(upper - lower) < _AGREEMENT * size) & (size > 5 * error), upper, found
        )
    a, b = np.unravel_index(np.argmax(np.abs(found)), found.shape)
    return (int(a), int(b), complex(found[a, b])) if found.any() else None


def _constant(x: Array, values: Array, terms: int) -> tuple[Array, Array]:
    """Return c of the least-squares fit c + m₁x + m₃x³ + …, and its standard error."""
    design = x[:, None] ** np.array([0, *range(1, 2 * terms, 2)])
    inverse = np.linalg.pinv(design)
    fit = np.tensordot(inverse, values, 1)
    squares = np.sum(np.abs(values - np.tensordot(design, fit, 1)) ** 2, axis=0)
    return fit[0], np.sqrt(squares / (len(x) - terms - 1)) * np.linalg.norm(inverse[0])
