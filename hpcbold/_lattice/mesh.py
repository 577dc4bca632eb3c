"""The mesh of k: whether it fits, and how fine it must be."""

from math import prod

import numpy as np

from hpcbold._errors import InputError
from hpcbold._lattice.filling import free_mu
from hpcbold._lattice.hamiltonian import Hamiltonian
from hpcbold._lattice.zone import Zone
from hpcbold._types import Array

#: The memory that H(k) may take on rank 0, which looks at the whole mesh once.
_MOST_BYTES = 8 << 30
#: For each entry of H(k) it holds about so many bytes, and so many for each point.
_BYTES_PER_ENTRY, _BYTES_PER_POINT = 64, 48
#: The sizes that are tried. They are even, so that each has the zone's corner.
_SIZES = (4, 6, 8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 192, 256, 384, 512, 1024, 2048)
#: A mesh is fine enough if G_loc(iω₀) changes by less on the way to it. This is without
#: interaction, which only smooths G(k), and the next change is several times smaller.
SETTLED = 2e-3
#: No mesh is chosen with more points × rows², for which a sum over k takes some seconds.
_MOST_WORK = 4e6
#: A direction whose velocity is below this part of the largest gets that part of the points.
_SLOW = 0.25


def check_mesh(hamiltonian: Hamiltonian, mesh: Array) -> None:
    sets, _, rows, _ = hamiltonian.matrices.shape
    each = _BYTES_PER_ENTRY * sets * rows**2 + _BYTES_PER_POINT
    if (needed := prod(mesh.tolist()) * each) > _MOST_BYTES:
        raise InputError(
            f"dmft.k_mesh = {mesh.tolist()} with {rows} bands would need {needed / 2**30:,.0f} GB "
            f"of memory; the limit is {_MOST_BYTES >> 30} GB, or {_MOST_BYTES // each:,} points. "
            "Choose a coarser mesh, or leave dmft.k_mesh out"
        )


def refined_mesh(
    hamiltonian: Hamiltonian, local: Array, beta: float, filling: float
) -> tuple[Array, float]:
    """Return a mesh on which G_loc has settled, if one can be afforded, and its last change."""
    squares = np.sum(np.abs(hamiltonian.matrices) ** 2, axis=(0, 2, 3))
    velocities = np.sqrt(squares @ hamiltonian.vectors**2)
    shares = np.where(velocities > _SLOW * velocities.max(), 1, _SLOW) * (velocities > 0)
    mesh, before, change = np.ones(3, int), None, np.inf
    for size in _SIZES:
        finer = np.maximum(2 * np.ceil(shares * size / 2), 1).astype(int)
        if before is not None and finer.prod() * hamiltonian.matrices.shape[-1] ** 2 > _MOST_WORK:
            break
        mesh, levels = finer, Zone(hamiltonian, finer).levels(local)
        mu = free_mu(levels, beta, filling)
        # In a gap G(iω₀) may vanish by symmetry, but the mean of |G(k)| does not.
        green = 1 / (mu + 1j * np.pi / beta - levels.energies) @ levels.weights
        scale = (1 / np.hypot(mu - levels.energies, np.pi / beta)) @ levels.weights
        if before is not None and (change := np.max(np.abs(green - before) / scale)) < SETTLED:
            break
        before = green
    return mesh, float(change)
