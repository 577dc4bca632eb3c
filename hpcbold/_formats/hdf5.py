"""HDF5 files of other programs: opened with care, and in the conventions that they share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.tabulated import check_entries
from hpcbold._types import Array

_MAX_TEXT_BYTES = 2**20


def is_hdf5(path: Path) -> bool:
    try:
        return path.is_file() and bool(h5py.is_hdf5(path))
    except (OSError, ValueError):
        return False


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open a file to read. Whatever the library finds wrong with it becomes an InputError."""
    try:
        with _open(path) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is cut off or damaged: {str(error)[:200]}") from None


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)  # locks fail on some cluster file systems
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # this process has it open already, with HDF5's own locking


def place(node: Any) -> str:
    """Name a group or a dataset in a message."""
    return f"{node.file.filename}:{node.name}"


def member(group: Any, *names: str) -> Any:
    """Return the first of these members that a group has."""
    for name in names if isinstance(group, h5py.Group) else ():
        if (found := group.get(name)) is not None:
            return found
    raise InputError(
        f"{place(group)} has no member {names[0]!r}: check bath.format and bath.dataset"
    )


def numbers(node: Any) -> Array:
    """Read a dataset. With the attribute `__complex__`, its last axis holds Re and Im."""
    if not isinstance(node, h5py.Dataset) or node.dtype.kind not in "biufc":
        raise InputError(f"{place(node)} does not hold numbers")
    if not node.size:
        raise InputError(f"{place(node)} is empty")
    paired = "__complex__" in node.attrs and node.shape[-1:] == (2,) and node.dtype.kind != "c"
    check_entries(place(node), node.size // (2 if paired else 1))
    values = np.array(node[()], dtype=complex if node.dtype.kind == "c" else float)
    return values.view(complex)[..., 0] if paired else values


def number(node: Any) -> float:
    values = numbers(node)
    if values.size != 1 or not np.isfinite(values).all():
        raise InputError(f"{place(node)} must be one finite number")
    return float(values.real.item())


def strings(node: Any) -> list[str]:
    """Read a string, an array of strings, or a group of them that are named 0, 1, …"""
    if isinstance(node, h5py.Group):
        return [text(member(node, str(i))[()]) for i in range(len(node))]
    if node.nbytes > _MAX_TEXT_BYTES:
        raise InputError(f"{place(node)} is too large for a list of names")
    return [text(item) for item in np.ravel(node[()])]


def text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def write_complex(group: h5py.Group, name: str, values: Array) -> None:
    """Write a dataset in the way that `numbers` reads."""
    group[name] = np.stack([values.real, values.imag], axis=-1).astype(float)
    group[name].attrs["__complex__"] = "1"
