"""What every reader of Δ returns."""

from dataclasses import dataclass, replace

import numpy as np

from hpcbold._errors import InputError
from hpcbold._types import Array

#: Of points × flavors², in any one Δ.
MAX_ENTRIES = 20_000_000


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Δ on a grid, with our sign and direction but still in its source's order of flavors."""

    source: str
    axis: str  # "tau" or "matsubara"
    grid: Array  # (points,)
    values: Array  # (points, components) for a diagonal, or (points, size, size)
    lines: Array | None = None  # of a text file, with a shape that broadcasts to that of `values`
    #: Why the order of the flavors cannot be told from the source, if it cannot.
    ambiguity: str | None = None
    #: For each of our flavors the source's own. With None the order is ours, and a matrix of half
    #: the size may be one over orbitals.
    order: tuple[int, ...] | None = None
    #: What the source holds, such as "the block up", if its names show that flavors are missing.
    only: str | None = None

    def where(self, row: int, *component: int) -> str:
        """Name a point, and one of its components, as a user can find them in the source."""
        if self.lines is None:
            place = f"{self.source}, point {row}"
        else:
            index = (row, *component, 0, 0)[: self.values.ndim]
            place = f"{self.source}, line {np.broadcast_to(self.lines, self.values.shape)[index]}"
        if len(set(component)) > 1:
            return f"{place}, flavors {component[0]} and {component[1]}"
        return f"{place}, flavor {component[0]}" if component else place


def check_entries(source: str, entries: int) -> None:
    """Refuse a Δ that is too large, before it takes any memory."""
    if entries > MAX_ENTRIES:
        raise InputError(
            f"{source} is too large: Δ would have {entries:,} entries, past the limit of "
            f"{MAX_ENTRIES:,}; use fewer points"
        )


def from_w2dynamics(stored: Tabulated) -> Tabulated:
    """Return Δ, given w2dynamics' F_ab(τ) = −Δ_ba(β − τ) or F_ab(iω) = Δ_ab(iω)*."""
    values, lines, grid = stored.values, stored.lines, stored.grid
    diagonal = values if values.ndim == 2 else np.einsum("iaa->ia", values)
    signs = np.sign(diagonal.real if stored.axis == "tau" else diagonal.imag[grid > 0])
    if np.nansum(signs) < -0.9 * signs.size:
        raise InputError(
            f"{stored.source} has the wrong sign for w2dynamics, which writes positive values: if "
            'it holds Δ itself, set bath.format = "text"'
        )
    if stored.axis == "matsubara":
        return replace(stored, values=values.conj())

    def turned(array: Array) -> Array:
        return array[::-1] if array.ndim == 2 else array[::-1].swapaxes(1, 2)

    lines = None if lines is None else turned(lines)
    return replace(
        stored, grid=grid[0] + grid[-1] - grid[::-1], values=-turned(values), lines=lines
    )
