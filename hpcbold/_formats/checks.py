"""Whether tabulated values can be a hybridization function. Noise is allowed for."""

from itertools import combinations_with_replacement

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.tables import not_finite
from hpcbold._formats.tabulated import Tabulated
from hpcbold._types import Array

MAX_VALUE = 1e18
#: What Legendre filters and Fourier transforms leave is smooth, and up to this share of Δ.
SMOOTH_NOISE = 0.02
_ROUNDING = 1e-12


def check_values(delta: Tabulated) -> None:
    """Refuse NaN, infinity and numbers whose squares would overflow."""
    for index in np.argwhere(~np.isfinite(delta.grid))[:1]:
        raise not_finite(f"{delta.where(index[0])}, the grid", delta.grid[index[0]])
    if np.abs(delta.grid).max(initial=0.0) > MAX_VALUE:
        raise InputError(f"{delta.source}: the grid is past the limit of {MAX_VALUE:g}")
    for index in np.argwhere(~np.isfinite(delta.values))[:1]:
        raise not_finite(delta.where(*index), delta.values[tuple(index)])
    for part in delta.values.real, delta.values.imag:
        for index in np.argwhere(np.abs(part) > MAX_VALUE)[:1]:
            raise InputError(f"{delta.where(*index)}: Δ is past the limit of {MAX_VALUE:g}")


def check_sign(delta: Tabulated) -> None:
    """Refuse a matrix Δ whose diagonal is positive, in τ or in its imaginary part at ω > 0."""
    in_tau = delta.axis == "tau"
    name = "Δ(τ)" if in_tau else "Im Δ(iω)"
    diagonal = np.einsum("iaa->ai", delta.values)
    for flavor, column in enumerate(diagonal.real if in_tau else diagonal.imag):
        row = int(np.argmax(column))
        size = np.abs(column).max()
        if column[row] <= _ROUNDING * np.abs(diagonal).max():
            continue
        found = f"{delta.where(row, flavor, flavor)}: {name} = {column[row]:g} has the wrong sign"
        if column.min() >= -0.2 * size and column.sum() > 0:
            reverse = "−Δ(β − τ)" if in_tau else "the conjugate of Δ(iω)"
            raise InputError(
                f"{found}; it must be negative, not positive. If the file holds −Δ, negate it. "
                f"If it holds {reverse}, as w2dynamics writes it, set bath.format = "
                '"w2dynamics": the values alone cannot tell which it is'
            )
        if column[row] > SMOOTH_NOISE * size + 7 * scatter(column, row):
            raise InputError(f"{found}, by more than noise explains; it must not be positive")


def non_hermitian_share(delta: Tabulated) -> float:
    """Return how much of a matrix Δ(τ) is not Hermitian; refuse more than noise would give."""
    values = delta.values
    sizes = np.sqrt(np.abs(np.einsum("iaa->ia", values)).max(axis=0))
    largest = 0.0
    for a, b in combinations_with_replacement(range(len(sizes)), 2):
        odd = np.abs(values[:, a, b] - values[:, b, a].conj()) / 2
        row = int(np.argmax(odd))
        if odd[row] <= _ROUNDING * sizes.max() ** 2:
            continue
        noise = scatter(values[:, a, b] - values[:, b, a].conj(), row) / 2
        if odd[row] > SMOOTH_NOISE * sizes[a] * sizes[b] + 7 * noise:
            need = "real" if a == b else f"the conjugate of Δ[{b}][{a}] = {values[row, b, a]:g}"
            raise InputError(
                f"{delta.where(row, a, b)}: Δ(τ) is not Hermitian: Δ[{a}][{b}] = "
                f"{values[row, a, b]:g} must be {need}"
            )
        largest = max(largest, odd[row] / sizes.max() ** 2)
    return largest


def check_bounded(delta: Tabulated) -> None:
    """Refuse an off-diagonal element larger than its two diagonal ones allow."""
    diagonal = np.einsum("iaa->ia", delta.values)
    sizes = np.sqrt(np.abs(diagonal).max(axis=0))
    # In iω, a constant hopping may stand beside Δ.
    values = delta.values if delta.axis == "tau" else delta.values - delta.values[-1]
    excess = np.abs(values).max(axis=0) - 2 * np.outer(sizes, sizes)
    for a, b in np.argwhere(excess > _ROUNDING * sizes.max() ** 2)[:1]:
        row = int(np.argmax(np.abs(values[:, a, b])))
        raise InputError(
            f"{delta.where(row, a, b)}: Δ[{a}][{b}] = {delta.values[row, a, b]:g} is larger than "
            f"any bath allows beside Δ[{a}][{a}] and Δ[{b}][{b}]; check the order of the columns"
        )


def scatter(column: Array, row: int) -> float:
    """Estimate the noise of one point from the third differences around it."""
    near = column[max(row - 25, 0) : row + 26]
    return float(np.median(np.abs(np.diff(near, 3))) / 3) if len(near) > 8 else 0.0
