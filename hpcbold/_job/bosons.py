"""The table [bosons]: its class, its converters, and the modes that it stands for."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._job import values
from hpcbold._model import bosons as model
from hpcbold._types import Array

_MOST_MODES = 100_000


@dataclass(frozen=True, eq=False)
class Bosons:
    """H += Σ_j ω_j b†_j b_j + g_j (b_j + b†_j)(N − N0). Give the modes, or a `path`."""

    energies: Array | None = None  # ω_j > 0
    couplings: Array | None = None  # g_j
    offset: float | None = None  # N0; None: model.orbitals
    path: Path | None = None  # of a table of ω and Im U(ω)


CONVERTERS: dict[str, values.Converter] = {
    "energies": values.real_list,
    "couplings": values.real_list,
    "offset": values.real,
    "path": values.path,
}


def build_bosons(table: Bosons, orbitals: int) -> model.Bosons | None:
    """Return the modes, with those of equal energy joined and uncoupled ones left out."""
    energies, squares = _modes(table)
    energies, which = np.unique(energies[squares > 0], return_inverse=True)
    couplings = np.sqrt(np.bincount(which, squares[squares > 0]))
    offset = float(orbitals if table.offset is None else table.offset)
    return model.Bosons(energies, couplings, offset) if len(energies) else None


def _modes(table: Bosons) -> tuple[Array, Array]:
    """Return the ω_j and the g_j²."""
    energies, couplings = table.energies, table.couplings
    if table.path is not None:
        if energies is not None or couplings is not None:
            raise InputError(
                "bosons.path takes the place of bosons.energies and bosons.couplings: remove one "
                "of the two"
            )
        from hpcbold._formats.screening import read_screening

        return read_screening(table.path, _MOST_MODES)
    if energies is None or couplings is None:
        missing = "energies" if energies is None else "couplings"
        raise InputError(f"bosons.{missing} is missing: set it, or name a table in bosons.path")
    if len(energies) != len(couplings):
        raise InputError(
            f"bosons.energies has {len(energies)} entries, but bosons.couplings {len(couplings)}"
        )
    if len(energies) > _MOST_MODES:
        raise InputError(f"bosons.energies is past the limit of {_MOST_MODES:,} modes")
    for index in np.flatnonzero(energies <= 0)[:1]:
        raise InputError(f"bosons.energies[{index}] must be positive, not {energies[index]:g}")
    return energies, couplings**2
