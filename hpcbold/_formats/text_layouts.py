"""Which layout a text file of Δ has, and the layouts with one row for each time or frequency."""

import dataclasses
from collections.abc import Callable

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats import grids, headers, indexed_layouts
from hpcbold._formats.file_bath import FileBath
from hpcbold._formats.names import Name
from hpcbold._formats.tables import Table, not_finite, read_table
from hpcbold._formats.tabulated import Tabulated, from_w2dynamics
from hpcbold._types import Array


def read_text_layout(
    bath: FileBath, beta: float, n_flavors: int, log: Callable[[str], None]
) -> Tabulated:
    """Read Δ from a text file, in the layout that the job names or that its columns prove."""
    if bath.format == "triqs" or bath.dataset is not None:
        key = "bath.format" if bath.dataset is None else "bath.dataset"
        read_table(bath.path, finite=False)  # a missing or empty file is called that
        raise InputError(f"{key} is for an HDF5 archive, but {bath.path} is a text file")
    table = read_table(bath.path, finite=False)
    if table.values.shape[1] < 2:
        raise InputError(f"{bath.path} has 1 column, but needs τ and then at least one column of Δ")
    table = indexed_layouts.in_named_order(table) or table.with_grid_first()
    for row in np.flatnonzero(~np.isfinite(table.values[:, 0]))[:1]:
        raise not_finite(f"{table.where(row)}, column 1", table.values[row, 0])
    if np.abs(table.values[:, 0]).max() > 1e18 or len(table.values) < 3:
        raise InputError(f"{bath.path} needs 3 or more rows, with τ or ω first: it may be cut off")
    layout = indexed_layouts.detect(table)
    name = bath.format or layout
    if name in ("alpscore", "iqist") or name == layout == "w2dynamics":
        log(f"{bath.path} is read in the format {name}")
        return indexed_layouts.READERS[name](table, beta)
    if layout is not None:
        raise InputError(
            f'{bath.path} has the layout of bath.format = "{layout}", not "{bath.format}": '
            "its first column repeats"
        )
    table = _without_row_numbers(table, bath, beta)
    # These two keys count the file's columns, and so overrule its header.
    by_header = bath.flavors is None and bath.elements is None
    if by_header:
        table = headers.only_delta(table, n_flavors, log)
    if (bath.axis or _axis(table, bath.format, beta)) == "tau":
        delta = _in_tau(table, bath, beta, n_flavors, log)
    else:
        delta = _in_matsubara(table, bath, beta, n_flavors)
    if by_header:
        headers.report_unused(table, delta.values.shape[1], n_flavors, log)
    return from_w2dynamics(delta) if name == "w2dynamics" else delta


def _without_row_numbers(table: Table, bath: FileBath, beta: float) -> Table:
    """Drop an index that stands before the grid, as data frames write it."""
    first, second = table.values[:, 0], table.values[:, 1]
    if table.values.shape[1] < 3 or not grids.is_index(first) or bath.format == "alps":
        return table
    is_tau = second[0] == 0 and abs(second[-1] - beta) <= grids.PRINTED * beta
    if not is_tau and grids.exact_frequencies(second, beta) is None:
        return table
    return dataclasses.replace(table, values=table.values[:, 1:], names=table.names[1:])


def _axis(table: Table, name: str | None, beta: float) -> str:
    grid, values = table.values[:, 0], table.values[:, 1:]
    if name in ("alps", "haule"):
        return "tau" if name == "alps" else "matsubara"
    if table.names and (named := Name.of(table.names[0]).axis):
        return named
    if grids.is_index(grid) and _has_matsubara_tails(values):
        raise InputError(
            f"{table.path} is ambiguous: its first column counts rows, and the others fall off "
            'like Re and Im of Δ(iω). Set bath.axis = "matsubara" or "tau"'
        )
    if values.shape[1] % 2 or np.abs(grid).min() < 1e-12 or grids.is_index(grid):
        return "tau"
    spans_beta = grid.min() > 0 and abs(grid.min() + grid.max() - beta) < 1e-3 * beta
    if grids.exact_frequencies(grid, beta) is None:
        other_temperature = grids.exact_frequencies(grid, np.pi / np.abs(grid).min()) is not None
        return (
            "matsubara"
            if (other_temperature and not spans_beta) or grid.max() > 2 * beta
            else "tau"
        )
    if spans_beta:
        raise InputError(
            f"the first column of {table.path} is ambiguous: it holds Matsubara frequencies, or "
            'the centres of bins in τ. Set bath.axis = "matsubara" or "tau"'
        )
    return "matsubara"


def _has_matsubara_tails(values: Array) -> bool:
    """Whether every second column falls off like 1/ω_n, in the last half of the rows."""
    if values.shape[1] % 2 or len(values) < 16:
        return False
    with np.errstate(all="ignore"):
        moments = (values[:, 1::2].T * (2 * np.arange(len(values)) + 1))[:, len(values) // 2 :]
        return bool(np.all(np.abs(moments / moments[:, -1:] - 1) < 0.05))


def _in_tau(
    table: Table, bath: FileBath, beta: float, n_flavors: int, log: Callable[[str], None]
) -> Tabulated:
    tau, values, lines = table.values[:, 0], table.values[:, 1:], table.lines[:, None]
    if grids.is_index(tau) and (tau[0], tau[-1]) != (0, beta):
        log(f"{table.path}: the first column counts rows, which are spread evenly from τ = 0 to β")
        tau = np.linspace(0, beta, len(tau))
    elif bath.format == "alps" and not np.all(np.diff(tau) > 0):  # ALPS never looks at it
        tau = np.linspace(0, beta, len(tau))
    if bath.elements is None and (matrix := headers.named_matrix(table, n_flavors)) is not None:
        return Tabulated(str(table.path), "tau", tau, matrix, lines[:, :, None])
    table, paired = headers.with_paired_parts(table, "tau")
    if paired:
        values = np.ascontiguousarray(table.values[:, 1:]).view(complex)
    elif _may_be_pairs(table, bath):
        log(
            f"warning: every second column of Δ in {table.path} is zero, so those flavors get no "
            "bath. If the columns are Re and Im, say so in a header, as in `# tau Re Im`; if they "
            f"are flavors, bath.flavors = {list(range(values.shape[1]))} confirms it"
        )
    return _named(Tabulated(str(table.path), "tau", tau, values, lines), table, bath, n_flavors)


def _named(delta: Tabulated, table: Table, bath: FileBath, n_flavors: int) -> Tabulated:
    # w2dynamics' flavors keep their numbers, although it calls spin 0 down.
    if bath.flavors or bath.elements or bath.format == "w2dynamics":
        return delta
    return headers.with_named_flavors(delta, table, n_flavors)


def _may_be_pairs(table: Table, bath: FileBath) -> bool:
    """Whether columns that nothing declares to be flavors could be Re and Im of a real Δ(τ)."""
    if bath.format not in (None, "text") or bath.flavors or bath.elements:
        return False
    sizes = np.abs(table.values[:, 1:]).max(axis=0)
    if len(sizes) % 2 or any(Name.of(name).spin is not None for name in table.names):
        return False
    return bool(sizes[1::2].max() < 1e-8 * sizes[::2].min())


def _in_matsubara(table: Table, bath: FileBath, beta: float, n_flavors: int) -> Tabulated:
    table, _ = headers.with_paired_parts(table, "matsubara")
    omega, columns = table.values[:, 0], table.values[:, 1:]
    if columns.shape[1] % 2 and (bath.format != "haule" or columns.shape[1] == 1):
        raise InputError(
            f"{table.path} has {columns.shape[1] + 1} columns, but Δ(iω) needs ω and then pairs of "
            "Re and Im"
        )
    pairs = np.ascontiguousarray(columns[:, : columns.shape[1] // 2 * 2]).view(complex)
    if grids.is_index(omega):
        omega = (2 * np.arange(len(omega)) + 1) * np.pi / beta
    elif bath.format != "haule" or grids.exact_frequencies(omega, beta) is not None:
        hint = '; for a grid of its own, set bath.format = "haule"' * (bath.format is None)
        omega = grids.checked_frequencies(str(table.path), omega, beta, hint)
    ambiguities = {
        None: 'a plain table (bath.format = "text") has our order, Haule\'s that of its cix file',
        "haule": "it is set by the cix file",
    }
    lines, ambiguity = table.lines[:, None], ambiguities.get(bath.format)
    delta = Tabulated(str(table.path), "matsubara", omega, pairs, lines, ambiguity)
    return _named(delta, table, bath, n_flavors)
