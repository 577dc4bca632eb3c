"""The symmetries of a cell: which sites are of one kind, and the pattern of each kind's matrices.

Both are read off Δ at a few complex energies, far enough from the real axis that the rounding of
the file is not amplified. A trial Σ on the sites makes them respect the order and the interaction.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcbold._dmft.crystal.reading import Log
from hpcbold._errors import InputError
from hpcbold._lattice.cell import Cell
from hpcbold._lattice.frames import find_frame
from hpcbold._lattice.pattern import find_pattern
from hpcbold._lattice.zone import Zone
from hpcbold._types import Array

#: The energies, from the mean level of the sites and in units of the width of their bands.
_ENERGIES = np.array([-1.1, 0.15, 0.9]) + 1j
#: The size of a trial Σ, in the same units.
_TRIAL = 0.4
#: Sites that the job calls equivalent may differ by so many times the tolerance.
_LENIENCE = 100
#: The model's terms and a trial Σ may bring out so many times the difference that sites had before.
_AMPLIFIED = 10


def with_kinds(
    cell: Cell,
    zone: Zone,
    width: float,
    moments: Array,
    labels: Sequence[str] | None,
    tolerance: float,
    log: Log,
    warn: Log,
) -> Cell:
    """Sort the sites of a cell, each still a kind of its own, into kinds.

    Without its `_wsvec.dat`, a file has the crystal's symmetries only on the mesh that it was made
    on. So sites are also equivalent if they are so there.
    """
    fields, source = cell.spins(cell.field + _TRIAL * width * moments), cell.hamiltonian.source_mesh
    zones = (
        [zone, Zone(cell.hamiltonian, source)] if len(cell.sites) > 1 and source.size else [zone]
    )
    samples = [_samples(cell, one, width, -fields)[0] for one in zones]

    def fit(first: int, site: int) -> tuple[Array, float, int]:
        frame, misfit = find_frame(samples[0][first], samples[0][site], tolerance)
        if misfit > tolerance and len(samples) > 1:
            other, exactly = find_frame(samples[1][first], samples[1][site], tolerance)
            if exactly <= tolerance:
                apart = np.abs(other @ samples[0][first] @ other.conj().T - samples[0][site]).max()
                log(
                    f"the sites {first} and {site} are equivalent on the file's own mesh "
                    f"{source.tolist()}. On this one their Δ differ by {apart:.2g}, which is "
                    "averaged away"
                )
                return other, exactly, first
        return frame, misfit, first

    firsts, kinds, frames = list[int](), [], []
    for site in range(len(cell.sites)):
        fits = [fit(one, site) for one in firsts if labels is None or labels[one] == labels[site]]
        frame, misfit, first = min(fits, key=lambda fit: fit[1], default=(None, np.inf, site))
        if not fits or (labels is None and misfit > tolerance):
            frame, first = np.eye(cell.sites.shape[1]), site
            firsts.append(site)
        elif misfit > tolerance:
            text = (
                f"dmft.equivalent gives the sites {first} and {site} one label, but in any basis "
                f"their levels or their Δ differ by {misfit:.2g}"
            )
            if misfit > _LENIENCE * tolerance:
                raise InputError(f"{text}: give each its own, or raise dmft.symmetry_tolerance")
            warn(f"{text}, which is averaged away")
        kinds.append(firsts.index(first))
        frames.append(frame)
    return replace(cell, kinds=np.array(kinds), frames=np.array(frames))


def find_patterns(
    cell: Cell, zone: Zone, width: float, moments: Array, interaction: Array, tolerance: float
) -> list[Array]:
    """Return for each kind the pattern that its levels, Δ and Σ have in every iteration."""
    local = cell.local - _TRIAL * width * cell.spins(moments)
    free, green = _samples(cell, zone, width, local)
    trials = np.array([_trial_sigma(one, interaction) for one in cell.by_kind(green)])
    dressed = _samples(cell, zone, width, local + _TRIAL * width * cell.embedded(trials))[0]
    bare = _samples(cell, zone, width, -cell.spins(cell.field + _TRIAL * width * moments))[0]
    before, *after = (
        np.abs(x - x[cell.firsts[cell.kinds]]).max(axis=(1, 2, 3)) for x in (bare, free, dressed)
    )
    if (excess := np.max(after, axis=0) - _AMPLIFIED * np.maximum(before, tolerance)).max() > 0:
        site = int(np.argmax(excess))
        raise InputError(
            f"the sites {cell.firsts[cell.kinds[site]]} and {site} are equivalent in the "
            "Hamiltonian, but not with model.one_body and the interaction on them: give each its "
            "own label in dmft.equivalent"
        )
    samples = cell.by_kind(np.concatenate([free, dressed], axis=1))
    return [find_pattern(one, tolerance) for one in samples]


def _samples(cell: Cell, zone: Zone, width: float, local: Array) -> tuple[Array, Array]:
    """Return each site's levels and the Hermitian parts of its Δ, and its G at the `_ENERGIES`."""
    levels = cell.on_sites(zone.mean() + local)
    energies = np.einsum("saa->sa", levels).real.mean() + width * _ENERGIES[:, None, None]
    green = cell.on_sites(zone.green(energies * np.eye(cell.flavors) - local)[0])
    delta = energies * np.eye(levels.shape[-1]) - levels[:, None] - np.linalg.inv(green)
    return np.concatenate([levels[:, None], *_parts(delta)], axis=1), green


def _trial_sigma(green: Array, interaction: Array) -> Array:
    """Return a Hermitian matrix of size 1 that has no more symmetry than G (n, F, F) and U share.

    It is the sum of the diagrams of first and second order, with a static line.
    """
    real, imaginary = _parts(green)
    line = real[0] + 0.7 * real[-1] + 1.3 * imaginary[1] - 0.4 * imaginary[0]
    line /= np.abs(line).max()
    vertex = (interaction - interaction.swapaxes(2, 3)) / (np.abs(interaction).max() or 1.0)
    first = np.einsum("abcd,db->ac", vertex, line)
    second = np.einsum("abcd,ce,df,gb,efhg->ah", vertex, line, line, line, vertex, optimize=True)
    return np.asarray(sum(x / max(np.abs(x).max(), 1.0) for x in (first, 0.6 * second)))


def _parts(matrices: Array) -> tuple[Array, Array]:
    adjoint = matrices.conj().swapaxes(-1, -2)
    return (matrices + adjoint) / 2, (matrices - adjoint) / 2j
