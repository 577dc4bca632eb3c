"""The Coulomb tensor U_abcd from a file."""

import io
from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.names import Name
from hpcbold._formats.tables import Table, read_table
from hpcbold._formats.text import read_bytes
from hpcbold._types import Array

_MAX_NUMPY_BYTES = 2**20  # 14⁴ complex numbers, and a header
_INDEX_NAMES = [tuple("abcd"), tuple("ijkl"), tuple("pqrs"), ("m1", "m2", "m3", "m4")]
_ALPSCORE = ("k", "a", "b", "c", "d", "re", "im")


def read_tensor(path: Path, orbitals: int) -> Array:
    """Return the tensor of ½ Σ U_abcd c†_a c†_b c_d c_c, over orbitals or over flavors.

    The file is NumPy's, or has rows `a b c d Re [Im]`, or ALPSCore's `k a b d c Re Im`.
    """
    if path.name.lower().endswith((".npy", ".npy.gz")):
        return _from_numpy(path)
    table = _in_named_order(read_table(path))
    rows, width = table.values, table.values.shape[1]
    if width not in (5, 6, 7):
        raise InputError(
            f"{path} has {width} columns, but model.U_tensor needs rows `a b c d Re`, "
            "`a b c d Re Im`, or ALPSCore's `k a b c d Re Im`"
        )
    if width == 7 and table.count not in (None, len(rows)):
        raise InputError(f"{path} announces {table.count} rows but has {len(rows)}: is it cut off?")
    indices, parts = (rows[:, [1, 2, 4, 3]], rows[:, 5:]) if width == 7 else np.hsplit(rows, [4])
    for row in np.flatnonzero(~np.isin(indices, np.arange(2 * orbitals)).all(axis=1))[:1]:
        raise InputError(
            f"{table.where(row)}: with model.orbitals = {orbitals}, an index is a whole number "
            f"from 0 to {2 * orbitals - 1}"
        )
    indices = indices.astype(int)
    size = 2 * orbitals if width == 7 else _size(table, indices, orbitals)
    flat = np.ravel_multi_index(tuple(indices.T), (size,) * 4)
    order = np.argsort(flat, kind="stable")
    for row in order[1:][np.diff(flat[order]) == 0][: 0 if width == 7 else 1]:
        raise InputError(f"{table.where(row)}: this element is given twice")
    tensor = np.zeros(size**4, dtype=complex)
    np.add.at(tensor, flat, parts @ np.array([1, 1j])[: parts.shape[1]])
    return tensor.reshape((size,) * 4)


def read_alpscore_tensor(path: Path, flavors: int) -> Array:
    """Return the same tensor over flavors, from a file that must be ALPSCore's.

    Its rows `k a b c d Re Im` stand below their count, and are ½ U c†_a c†_b c_c c_d.
    """
    table, tensor = read_table(path), np.zeros((flavors,) * 4, dtype=complex)
    if table.values.tolist() == [[0]]:  # no interaction
        return tensor
    if set(_ALPSCORE) <= set(names := [name.lower() for name in table.names]):
        table = table.columns([names.index(name) for name in _ALPSCORE])
    rows = table.values
    if rows.shape[1] != len(_ALPSCORE):
        raise InputError(
            f"{path} has {rows.shape[1]} columns, but needs the number of its rows, and then the "
            "rows `k a b c d Re Im`"
        )
    if table.count is None:
        raise InputError(
            f"{path} lacks the number of its rows: put it alone on the line above them"
        )
    if table.count != len(rows):
        raise InputError(f"{path} announces {table.count} rows but has {len(rows)}: is it cut off?")
    if not np.array_equal(np.sort(rows[:, 0]), np.arange(len(rows))):
        raise InputError(f"{path}: the first column must number the rows, from 0")
    for row in np.flatnonzero(~np.isin(rows[:, 1:5], np.arange(flavors)).all(axis=1))[:1]:
        raise InputError(
            f"{table.where(row)}: with {flavors} flavors, an index is a whole number from 0 to "
            f"{flavors - 1}"
        )
    np.add.at(tensor, tuple(rows[:, [1, 2, 4, 3]].astype(int).T), rows[:, 5] + 1j * rows[:, 6])
    return tensor


def _in_named_order(table: Table) -> Table:
    """Return the columns `a b c d Re [Im]`, if a header names them."""
    names = [name.lower() for name in table.names]
    indices = next((four for four in _INDEX_NAMES if set(four) <= set(names)), None)
    if indices is None or (len(names) == 7 and names[0] == "k"):  # ALPSCore's order is fixed
        return table
    others = {i: Name.of(name) for i, name in enumerate(table.names) if names[i] not in indices}
    values = [
        i
        for i, name in others.items()
        if (name.says("re", "im") or {"u", "v", "value"} & set(name.label))
        and not name.says("error")
    ] or list(others)
    values.sort(key=lambda i: others[i].says("im"))
    if values and [others[i].says("im") for i in values] not in ([False], [False, True]):
        if len(names) in (6, 7) and len(values) > 1 and not any(others[i].meanings for i in values):
            return table
        raise InputError(
            f"{table.path}: of the columns {', '.join(table.names)}, name that of U_abcd `Re`, "
            "and that of its imaginary part `Im`"
        )
    return table.columns([*map(names.index, indices), *values])


def _size(table: Table, indices: Array, orbitals: int) -> int:
    """Tell whether the indices count orbitals or flavors."""
    if indices.min() > 0:
        raise InputError(
            f"{table.path} is ambiguous: no index is 0. Indices count from 0; if these do, add "
            "the row `0 0 0 0 0`"
        )
    if indices.max() >= orbitals:
        return 2 * orbitals
    if not np.any(np.ptp(indices, axis=1) == 0):  # U_aaaa means nothing for a flavor
        last = 2 * orbitals - 1
        raise InputError(
            f"{table.path} is ambiguous: its indices may count orbitals or flavors. Add the row "
            f"`0 0 0 0 0` for orbitals, or `{last} {last} {last} {last} 0` for flavors"
        )
    return orbitals


def _from_numpy(path: Path) -> Array:
    file = io.BytesIO(read_bytes(path, _MAX_NUMPY_BYTES))
    try:
        return np.asarray(np.lib.format.read_array(file, allow_pickle=False))
    except Exception as error:  # the header's parser raises errors of many kinds
        raise InputError(f"{path} is not a NumPy file of numbers: {str(error)[:200]}") from None
