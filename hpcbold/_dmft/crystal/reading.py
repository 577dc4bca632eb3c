"""From the table `[dmft]` to the crystal's Hamiltonian and its sites."""

from collections.abc import Callable
from math import prod
from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.hk import read_hk
from hpcbold._formats.wannier import read_wannier
from hpcbold._job.lattice import HYPERCUBIC, paths_of
from hpcbold._job.schema import Dmft, Model
from hpcbold._lattice.hamiltonian import Hamiltonian, hypercubic
from hpcbold._types import Array

Log = Callable[[str], None]


def read_hamiltonian(dmft: Dmft, model: Model, tolerance: float, log: Log) -> Hamiltonian:
    if dmft.lattice in HYPERCUBIC:
        return hypercubic(HYPERCUBIC[dmft.lattice], model.orbitals, dmft.t, dmft.t_prime or 0.0)
    paths, is_listed = paths_of(dmft), dmft.lattice == "hk"
    files = [read_hk(path) if is_listed else read_wannier(path, log) for path in paths]
    vectors, matrices = _joined(paths, [(one[0], one[1]) for one in files], is_listed=is_listed)
    if np.abs(matrices.imag).max() <= tolerance:
        matrices = matrices.real
    if np.abs(matrices[0] - matrices[-1]).max() <= tolerance:
        matrices = matrices.mean(axis=0, keepdims=True)
    elif dmft.order == "paramagnetic":
        raise InputError(
            'dmft.order = "paramagnetic" keeps the spins alike, but the two files of dmft.path '
            "differ: remove dmft.order, or give one file"
        )
    if dmft.spinor:
        matrices = _interleaved(paths[0], matrices, dmft.spinor)
    return Hamiltonian(vectors, matrices, bool(dmft.spinor), is_listed, *files[0][2:])


def _joined(
    paths: tuple[Path, ...], files: list[tuple[Array, Array]], *, is_listed: bool
) -> tuple[Array, Array]:
    """Put the files of the spins on common vectors: their Wigner–Seitz cells may differ."""
    (first, up), (last, down) = files[0], files[-1]
    if up.shape[1] != down.shape[1]:
        raise InputError(
            f"{paths[0]} has {up.shape[1]} orbitals, but {paths[-1]} has {down.shape[1]}: "
            "dmft.path needs the same ones for both spins"
        )
    if is_listed:
        if first.shape != last.shape or not np.allclose(first, last, rtol=0, atol=1e-4):
            raise InputError(f"{paths[0]} and {paths[-1]} must list the same points k")
        return first, np.array([matrices for _, matrices in files])
    vectors, places = np.unique(np.concatenate([first, last]), axis=0, return_inverse=True)
    joined = np.zeros((2, len(vectors), *up.shape[1:]), complex)
    joined[0, places[: len(first)]], joined[1, places[len(first) :]] = up, down
    return vectors, joined


def _interleaved(path: Path, matrices: Array, order: str) -> Array:
    rows = matrices.shape[-1]
    if rows % 2:
        raise InputError(
            f"dmft.spinor says that {path} holds both spins, but it has {rows} Wannier functions, "
            "an odd number: remove dmft.spinor"
        )
    places = np.arange(rows).reshape(2, -1).T.ravel() if order == "blocked" else np.arange(rows)
    return np.asarray(matrices[..., places[:, None], places])


def site_orbitals(dmft: Dmft, model: Model, hamiltonian: Hamiltonian) -> Array:
    """Return the orbitals of each site, and refuse what the cell has no room for."""
    sites, count = np.array(dmft.sites or [range(model.orbitals)]), hamiltonian.orbitals
    holds = f"{''.join(map(str, paths_of(dmft)[:1]))} has {count} orbital{'s' * (count > 1)}"
    if dmft.sites is None and model.orbitals > count:
        raise InputError(f"model.orbitals is {model.orbitals}, but {holds}: lower it")
    for site, place in np.argwhere(sites >= count)[:1]:
        raise InputError(
            f"dmft.sites[{site}] has the orbital {sites[site, place]}, but {holds}: they count "
            f"from 0 to {count - 1}{', each with both spins' * hamiltonian.is_spinor}"
        )
    if dmft.filling is not None and dmft.filling >= 2 * count:
        raise InputError(
            f"dmft.filling is {dmft.filling:g}, but it counts the electrons of the cell, and "
            f"{holds}: it must lie below {2 * count}"
        )
    if sites.size < count and dmft.double_counting is None:
        raise InputError(
            f"dmft.double_counting is missing: {holds}, of which {count - sites.size} lie on no "
            "site, and it sets the distance of these ligands from the correlated levels. Set it to "
            '"fll", "amf", "held", "none" or a number. If they are correlated too, list them in '
            "dmft.sites, or raise model.orbitals; if they are spins, set dmft.spinor"
        )
    return sites


def given_mesh(dmft: Dmft, hamiltonian: Hamiltonian) -> Array | None:
    """Return the mesh that the job or its file fixes, if any."""
    sizes, dimensions = [*(dmft.k_mesh or ())], HYPERCUBIC.get(dmft.lattice, 3)
    if len(sizes) == 1:
        sizes *= dimensions
    if not hamiltonian.is_listed:
        return np.array([*sizes[:dimensions], 1][:3]) if sizes else None
    if sizes and prod(sizes) != len(hamiltonian.vectors):
        raise InputError(
            f"dmft.k_mesh has {prod(sizes):,} points, but a file of H(k) brings its own, here "
            f"{len(hamiltonian.vectors):,}: remove dmft.k_mesh"
        )
    return np.array([len(hamiltonian.vectors), 1, 1])
