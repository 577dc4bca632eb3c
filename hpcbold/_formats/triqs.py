"""Green's functions in the archives of TRIQS 1.x to 3.x."""

import re
from typing import Any

import h5py
import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats import grids
from hpcbold._formats.flavors import order_by_names
from hpcbold._formats.hdf5 import member, number, numbers, place, strings, text
from hpcbold._formats.names import Name
from hpcbold._formats.tabulated import Tabulated, check_entries
from hpcbold._types import Array

_MAX_GROUPS = 100_000
_MAX_SIZE = 1000


def is_function(node: Any) -> bool:
    """Whether a node is a Gf or a BlockGf."""
    return isinstance(node, h5py.Group) and (_is_single(node) or _type(node) == "BlockGf")


def find(root: Any, axis: str | None) -> Any:
    """Return the one function at or below `root`, or else the one that is named like Δ."""
    found, queue, seen = [], [root], {root.id}
    for node in queue:
        if is_function(node):
            found.append(node)
        elif isinstance(node, h5py.Group) and len(queue) < _MAX_GROUPS:
            for child in node.values():
                if isinstance(child, h5py.Group) and child.id not in seen:
                    seen.add(child.id)
                    queue.append(child)
    if not found:
        raise InputError(
            f"{place(root)} holds no Δ that is known: no TRIQS Gf or BlockGf, no Delta of ALPS, "
            "and no iteration of w2dynamics"
        )
    named = [node for node in found if re.search("(?i)delta|hyb|Δ", node.name.split("/")[-1])]
    choices = named or found
    if len(choices) > 1 and axis:
        choices = [node for node in choices if _axis(_blocks(node)[0]) == axis] or choices
    if len(choices) > 1:
        raise InputError(
            f"{place(root)} is ambiguous: it holds {', '.join(node.name for node in choices[:12])}"
            f'. Say which is Δ, as in bath.dataset = "{choices[0].name}"'
        )
    return choices[0]


def read(node: Any, beta: float) -> Tabulated:
    """Read a Gf, or a BlockGf as one matrix with the blocks on its diagonal."""
    blocks = _blocks(node)
    check_entries(place(node), sum(getattr(member(b, "data"), "size", 0) or 0 for b in blocks) // 2)
    axes, points, parts = zip(*(_read_single(block, beta) for block in blocks), strict=True)
    if any(not np.array_equal(grid, points[0]) for grid in points):
        raise InputError(f"the blocks of {place(node)} are on different meshes")
    edges = np.cumsum([0, *(part.shape[1] for part in parts)])
    check_entries(place(node), len(points[0]) * int(edges[-1]) ** 2)
    values = np.zeros((len(points[0]), edges[-1], edges[-1]), dtype=complex)
    for start, end, part in zip(edges, edges[1:], parts, strict=False):
        values[:, start:end, start:end] = part
    names = [block.name.rpartition("/")[2] for block in blocks]
    order = order_by_names(names, np.diff(edges))
    ambiguity = (
        None if order else f"the names of its blocks ({', '.join(names)}) do not tell the spins"
    )
    if order is None and len(blocks) > 1:
        order = tuple(range(edges[-1]))
    one_spin = len(names) == 1 and Name.of(names[0]).spin is not None
    only = f"the block {names[0]}" if one_spin else None
    return Tabulated(
        place(node), axes[0], points[0], values, ambiguity=ambiguity, order=order, only=only
    )


def _type(node: Any) -> str:
    return text(node.attrs.get("Format", node.attrs.get("TRIQS_HDF5_data_scheme", "")))


def _is_single(node: Any) -> bool:
    return isinstance(node, h5py.Group) and "data" in node and "mesh" in node


def _blocks(node: Any) -> list[Any]:
    if _is_single(node):
        return [node]
    if "block_names" in node:
        names = strings(node["block_names"])
    else:  # a Python list, spelled out
        listed = " ".join(strings(member(node, "indices")))
        names = [name.strip(" '\"") for name in listed.strip(" []()").split(",") if name.strip()]
    if not 0 < len(names) <= _MAX_SIZE:
        raise InputError(f"{place(node)} is empty, or has more than {_MAX_SIZE} blocks")
    return [member(node, name) for name in names]


def _axis(block: Any) -> str | None:
    tag = _type(member(block, "mesh")) or _type(block)
    match = re.fullmatch(r"(?:Mesh|Gf)Im(Time|Freq)(?:_s)?", tag)
    return {"Time": "tau", "Freq": "matsubara"}[match[1]] if match else None


def _read_single(block: Any, beta: float) -> tuple[str, Array, Array]:
    mesh, axis = member(block, "mesh"), _axis(block)
    if axis is None:
        raise InputError(
            f"{place(block)} is on the mesh {_type(mesh) or _type(block)!r}; Δ must be on a "
            "MeshImTime or a MeshImFreq, so convert it in TRIQS first"
        )
    if strings(member(mesh, "statistic", "domain/statistic"))[:1] != ["F"]:
        raise InputError(f"{place(block)} is bosonic, but Δ must be fermionic")
    grids.check_beta(place(block), number(member(mesh, "beta", "domain/beta")), beta)
    data = numbers(member(block, "data"))
    data = data[:, None, None] if data.ndim == 1 else data
    size = number(member(mesh, "n_tau", "size"))
    if data.ndim != 3 or data.shape[1] != data.shape[2] or len(data) != size:
        raise InputError(
            f"{place(block)} has data of the shape {data.shape}, not a square matrix at each of "
            f"its {size:g} points"
        )
    index = np.arange(len(data))
    if axis == "tau":
        # Up to TRIQS 1.4, `kind` 0 puts the points at the centres of bins, and 2 leaves β out.
        kind = number(mesh["kind"]) if "kind" in mesh else 1
        tau = (index + 0.5) / size if kind == 0 else index / max(size - (kind == 1), 1)
        return axis, beta * tau, data
    if not any(number(mesh[flag]) for flag in ("positive_freq_only", "start_at_0") if flag in mesh):
        index -= len(data) // 2
    return axis, (2 * index + 1) * np.pi / beta, data
