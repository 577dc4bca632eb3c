"""The one-body matrix t_ab from a file of ALPSCore/CT-HYB."""

from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.names import Name
from hpcbold._formats.tables import Table, read_table
from hpcbold._types import Array


def read_hopping(path: Path, flavors: int) -> Array:
    """Return the matrix of Σ t_ab c†_a c_b from rows `a b Re Im`, which may come in any order."""
    table = _in_named_order(read_table(path))
    rows = table.values
    if rows.shape[1] != 4:
        raise InputError(f"{path} has {rows.shape[1]} columns, but needs the rows `a b Re Im`")
    for row in np.flatnonzero(~np.isin(rows[:, :2], np.arange(flavors)).all(axis=1))[:1]:
        raise InputError(
            f"{table.where(row)}: with {flavors} flavors, an index is a whole number from 0 to "
            f"{flavors - 1}"
        )
    matrix = np.full((flavors, flavors), np.nan, dtype=complex)
    for row, (a, b) in enumerate(rows[:, :2].astype(int)):
        if not np.isnan(matrix[a, b]):
            raise InputError(f"{table.where(row)}: the element {a} {b} is given twice")
        matrix[a, b] = complex(*rows[row, 2:])
    for a, b in np.argwhere(np.isnan(matrix))[:1]:
        raise InputError(
            f"{path} lacks the element {a} {b}, and may be cut off: {flavors} flavors need all "
            f"{flavors**2} rows, zeros included"
        )
    return matrix


def _in_named_order(table: Table) -> Table:
    """Follow a header that names two indices, Re and Im, in any order."""
    names = [name.lower() for name in table.names]
    indices = next((pair for pair in ("ab", "ij") if set(pair) <= set(names)), None)
    parts = [i for part in ("re", "im") for i, n in enumerate(table.names) if Name.of(n).says(part)]
    if indices is None or len(parts) != 2:
        return table
    return table.columns([*map(names.index, indices), *parts])
