"""Text layouts with one row for each element of Δ at each point, named by its indices."""

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats import grids
from hpcbold._formats.flavors import spins_apart
from hpcbold._formats.names import Name
from hpcbold._formats.tables import Table
from hpcbold._formats.tabulated import Tabulated, from_w2dynamics
from hpcbold._types import Array

#: A number below this share of Δ is a zero that was rounded.
_ROUNDING = 1e-12
#: The headers of these layouts. A grid is "tau" or "matsubara", whatever its spelling.
_HEADERS = (
    "i a b re im",
    "a b tau re im",
    "a b tau re",
    "a b matsubara re im",
    "flavor matsubara re im re-error im-error",
)


def in_named_order(table: Table) -> Table | None:
    """Return the columns in the order of the layout that their names are those of, if any."""
    words = [_word(name) for name in table.names]
    for header in map(str.split, _HEADERS):
        if all(words.count(word) == 1 for word in header):
            return table.columns([words.index(word) for word in header])
    return table if words and detect(table) else None


def _word(text: str) -> str:
    name = Name.of(text)
    if name.says("re", "im") and name.spin is None and not name.label:
        return ("re" if name.says("re") else "im") + "-error" * name.says("error")
    return name.axis or text.lower()


def detect(table: Table) -> str | None:
    """Return the format of a table whose first column is an index that repeats."""
    rows, width = table.values, table.values.shape[1]
    if len(rows) < 3 or not rows[0, 0] == rows[1, 0] == rows[2, 0] or not _are_whole(rows[:, 0]):
        return None
    if width == 6 and rows[0, 0] == 1:
        return "iqist"
    if width == 5 and _are_whole(rows[:, :3]) and rows[:, 1].max() == rows[:, 2].max():
        return "alpscore"
    return "w2dynamics" if width in (4, 5) and _are_whole(rows[:, 1]) else None


def read_alpscore(table: Table, beta: float) -> Tabulated:
    """Read rows `i a b Re Im`, with b fastest."""
    _check_width(table, 5, "ALPSCore/CT-HYB", "i a b Re Im")
    size = _count(table.values[:, 2])
    shape = _checked_shape(table, (-1, size, size), "i a b")
    values = _complex(table.values[:, 3:]).reshape(shape)
    tau = np.linspace(0, beta, len(values))
    lines = table.lines.reshape(shape)
    return Tabulated(str(table.path), "tau", tau, values, lines, order=tuple(range(size)))


def read_w2dynamics(table: Table, beta: float) -> Tabulated:
    """Read rows `a b τ Re [Im]` or `a b ω Re Im`, with τ or ω fastest."""
    size = _count(table.values[:, 1])
    points = _first_run(table.values[:, 1])
    shape = _checked_shape(table, (size, size, points), "a b")
    grid = _common_grid(table, 2, points)
    axis = "tau" if grid[0] == 0 or table.values.shape[1] == 4 else "matsubara"
    if axis == "matsubara":
        grid = grids.checked_frequencies(str(table.path), grid, beta)
    values, lines = (
        np.moveaxis(x.reshape(shape), 2, 0) for x in (_complex(table.values[:, 3:]), table.lines)
    )
    order = tuple(range(size))
    return from_w2dynamics(Tabulated(str(table.path), axis, grid, values, lines, order=order))


def read_iqist(table: Table, beta: float) -> Tabulated:
    """Read rows `flavor ω Re Im error error`: flavors count from 1, and up spins come first.

    Up to iQIST 0.6.0 the rows are `orbital ω Re Im Re Im`, for spin up and spin down. The last
    column tells the two apart: Im Δ is negative, which an error never is.
    """
    _check_width(table, 6, "iQIST", "flavor ω Re Im error error")
    size = max(_count(table.values[:, 0]) - 1, 1)
    points = _first_run(table.values[:, 0])
    shape = _checked_shape(table, (size, points), "flavor", first=1)
    omega = grids.checked_frequencies(str(table.path), _common_grid(table, 1, points), beta)
    values, lines = _complex(table.values[:, 2:4]).reshape(shape).T, table.lines.reshape(shape).T
    if np.any(table.values[:, 5] < -_ROUNDING * np.abs(table.values[:, 3])):
        down = _complex(table.values[:, 4:]).reshape(shape).T
        values, lines, size = np.hstack([values, down]), np.hstack([lines, lines]), 2 * size
    if size % 2:
        raise InputError(f"{table.path} has {size} flavors, an odd number: it may be cut off")
    return Tabulated(str(table.path), "matsubara", omega, values, lines, order=spins_apart(size))


READERS = {"alpscore": read_alpscore, "w2dynamics": read_w2dynamics, "iqist": read_iqist}


def _are_whole(values: Array) -> bool:
    return bool(np.all(values == np.round(values)))


def _count(indices: Array) -> int:
    return int(np.clip(np.nan_to_num(indices).max(), 0, 1000)) + 1


def _first_run(indices: Array) -> int:
    """Return how many rows share the first index."""
    return int(np.argmax(np.append(indices != indices[0], True)))


def _complex(columns: Array) -> Array:
    return np.ascontiguousarray(columns).view(complex)[:, 0] if columns.shape[1] == 2 else columns


def _check_width(table: Table, width: int, program: str, row: str) -> None:
    if table.values.shape[1] != width:
        raise InputError(
            f"{table.path} has {table.values.shape[1]} columns, but {program} writes the "
            f"{width} columns `{row}`: check bath.format"
        )


def _checked_shape(
    table: Table, shape: tuple[int, ...], names: str, first: int = 0
) -> tuple[int, ...]:
    """Check that the index columns count through `shape`, in which -1 is a free length."""
    count = len(table.values)
    block = abs(int(np.prod(shape)))
    shape = tuple(-(-count // block) if length < 0 else length for length in shape)
    total = int(np.prod(shape))
    expected = np.transpose(np.unravel_index(np.arange(count) % total, shape))
    found = table.values[:, : len(names.split())]
    expected = expected[:, : found.shape[1]] + first
    for row in np.flatnonzero(np.any(found != expected, axis=1))[:1]:
        have, want = (" ".join(f"{i:g}" for i in indices[row]) for indices in (found, expected))
        raise InputError(
            f"{table.where(row)}: `{names}` is {have}, where {want} must come; every row must be "
            "listed, in order, zeros included"
        )
    if count != total:
        cause = "is cut off" if count < total else "holds Δ more than once"
        raise InputError(
            f"{table.path} {cause}: it has {count} rows, to line {table.lines[-1]}, and its "
            f"indices call for {total}"
        )
    return shape


def _common_grid(table: Table, column: int, points: int) -> Array:
    blocks = table.values[:, column].reshape(-1, points)
    for row in np.flatnonzero(~np.isclose(blocks, blocks[0], rtol=1e-6, atol=0))[:1]:
        raise InputError(
            f"{table.where(row)}: the grid point {blocks.flat[row]:g} is NaN, or differs from "
            "that of the first block"
        )
    return np.asarray(blocks[0])
