"""Which program wrote an HDF5 file of Δ, and the layouts of ALPS and w2dynamics."""

from collections.abc import Callable
from typing import Any

import h5py
import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats import grids, triqs
from hpcbold._formats.file_bath import FileBath
from hpcbold._formats.hdf5 import member, number, numbers, opened, place
from hpcbold._formats.tabulated import Tabulated, check_entries, from_w2dynamics

_ALPS_NAMES = ("Delta_0", "Delta", "nf")
_W2DYNAMICS_NAMES = ("ftau-full", "ftau", "fiw-full", "fiw")


def read_hdf5(bath: FileBath, beta: float, n_flavors: int, log: Callable[[str], None]) -> Tabulated:
    """Read Δ from the archive of the program that the job names, or that its members prove."""
    with opened(bath.path) as file:
        node = file.get(bath.dataset or "/")
        if node is None:
            members = ", ".join(map(str, list(file)[:20]))
            raise InputError(f"bath.dataset: {bath.path} has no {bath.dataset!r}; it has {members}")
        name = bath.format or _detect(node)
        if name == "triqs":
            delta = triqs.read(triqs.find(node, bath.axis), beta)
        elif name == "alps":
            delta = _read_alps(node, beta, n_flavors)
        elif name == "w2dynamics":
            delta = _read_w2dynamics(node, bath.axis, beta)
        else:
            raise InputError(f'{bath.path} is an HDF5 file, but bath.format = "{name}" is text')
    log(f"{delta.source} is read in the format {name}")
    return delta


def _detect(node: Any) -> str:
    if ".axes" in node.file:
        return "w2dynamics"
    if isinstance(node, h5py.Dataset) or (
        not triqs.is_function(node)
        and any(name in node and not triqs.is_function(node[name]) for name in _ALPS_NAMES)
    ):
        return "alps"
    return "triqs"


def _read_alps(node: Any, beta: float, n_flavors: int) -> Tabulated:
    """Read /Delta_f, or /Delta: flat with τ fastest, or the group of the DMFT framework."""
    if isinstance(node, h5py.Group) and "Delta_0" in node:
        count = next(f for f in range(len(node) + 1) if f"Delta_{f}" not in node)
        return _alps_columns(node, [node[f"Delta_{f}"] for f in range(count)], beta)
    if isinstance(node, h5py.Group) and "nf" not in node:
        node = member(node, "Delta")
    if isinstance(node, h5py.Group):
        count = int(number(member(node, "nf")))
        return _alps_columns(node, [member(node, f"{f}/mean/value") for f in range(count)], beta)
    flat = numbers(node)
    if flat.shape[:-1] not in ((), (n_flavors,)) or flat.size % n_flavors:
        raise InputError(
            f"{place(node)} has the shape {flat.shape}, but must hold the times of each of the "
            f"{n_flavors} flavors, one flavor after the other"
        )
    values = flat.reshape(n_flavors, -1).T
    return Tabulated(place(node), "tau", np.linspace(0, beta, len(values)), values)


def _alps_columns(group: Any, datasets: list[Any], beta: float) -> Tabulated:
    check_entries(place(group), sum(getattr(dataset, "size", 0) or 0 for dataset in datasets))
    columns = [numbers(dataset).ravel() for dataset in datasets]
    if len({len(column) for column in columns}) != 1:
        raise InputError(f"{place(group)} must hold Δ at equally many times for every flavor")
    tau, only = np.linspace(0, beta, len(columns[0])), "flavor 0" if len(columns) == 1 else None
    return Tabulated(place(group), "tau", tau, np.array(columns).T, only=only)


def _read_w2dynamics(node: Any, axis: str | None, beta: float) -> Tabulated:
    """Read the last iteration of the only atom, unless bath.dataset leads to another."""
    if node.name == "/":
        iterations = sorted(name for name in node if str(name).startswith(("dmft-", "stat-")))
        node = member(node, "dmft-last", "stat-last", *iterations[::-1])
    atoms = [n for n in node if str(n).startswith("ineq-")] if isinstance(node, h5py.Group) else []
    if len(atoms) > 1:
        raise InputError(
            f"{place(node)} is ambiguous: it holds the atoms {', '.join(atoms)}. Choose one, as in "
            f'bath.dataset = "{node.name}/{atoms[0]}"'
        )
    node = node[atoms[0]] if atoms else node
    node = node.parent if isinstance(node, h5py.Dataset) else node
    if "value" not in node:
        node = member(node, *_W2DYNAMICS_NAMES[2 * (axis == "matsubara") :])
    name = node.name.rpartition("/")[2]
    if name not in _W2DYNAMICS_NAMES:
        raise InputError(f"{place(node)} is not Δ, which is in {', '.join(_W2DYNAMICS_NAMES)}")
    axis = "tau" if name.startswith("ftau") else "matsubara"
    grid = numbers(member(node.file, ".axes/tauf" if axis == "tau" else ".axes/iw")).real.ravel()
    values = numbers(member(node, "value"))
    if values.shape[1:] not in [(2, len(grid)), (2, len(np.atleast_1d(values)), 2, len(grid))]:
        raise InputError(
            f"{place(node)} has the shape {values.shape}, not (orbital, spin, point) or "
            f"(orbital, spin, orbital, spin, point) with {len(grid)} points"
        )
    size = 2 * len(values)
    values = np.moveaxis(values.reshape((size,) * (values.ndim // 2) + (-1,)), -1, 0)
    if axis == "matsubara":
        grid = grids.checked_frequencies(place(node), grid, beta)
    return from_w2dynamics(Tabulated(place(node), axis, grid, values, order=tuple(range(size))))
