"""A table of a screened interaction on the real axis, as constrained RPA gives it."""

from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.tables import Table, read_table
from hpcbold._numerics.panels import gauss_rule
from hpcbold._types import Array

#: An Im U of the wrong sign, or at ω = 0, is noise if it is below this part of the largest.
_NOISE = 1e-2
#: The modes between two rows. A row's first interval gets more, to resolve the scale 1 / β.
_MODES_PER_ROW, _HALVINGS = 3, 8


def read_screening(path: Path, most_modes: int) -> tuple[Array, Array]:
    """Return ω_j and g_j² for Im U(ω) = −π Σ g_j² δ(ω − ω_j), taken as linear between the rows.

    The columns are ω and Im U, or ω, Re U and Im U. Rows with ω < 0 repeat the others.
    """
    table = read_table(path)
    omega, spectrum = _columns(table)
    order = np.argsort(omega, kind="stable")
    order = order[omega[order] >= 0]
    omega, spectrum = omega[order], -spectrum[order] / np.pi
    if len(omega) < 2:
        raise InputError(f"{path} needs Im U at two or more ω ≥ 0; list single modes in the job")
    if len(omega) > (limit := most_modes // _MODES_PER_ROW - _HALVINGS):
        raise InputError(f"{path} has {len(omega):,} frequencies, past the limit of {limit:,}")
    for row in order[1:][np.diff(omega) == 0][:1]:
        raise InputError(f"{table.where(row)}: this ω is given twice")
    noise = _NOISE * np.abs(spectrum).max()
    for row in order[spectrum < -noise][:1]:
        raise InputError(
            f"{table.where(row)}: Im U(ω) is positive, but screening makes it negative for ω > 0. "
            "Check its sign, and that the column is not Re U"
        )
    if omega[0] == 0 and spectrum[0] > noise:
        raise InputError(f"{table.where(order[0])}: Im U must vanish at ω = 0, or U(0) is infinite")
    spectrum = np.where(omega > 0, spectrum.clip(0), 0)
    edges = np.union1d(omega, omega[0] + (omega[1] - omega[0]) / 2 ** np.arange(1, _HALVINGS + 1))
    energies, weights = (x.ravel() for x in gauss_rule(edges[:-1], edges[1:], _MODES_PER_ROW))
    return energies, weights * np.interp(energies, omega, spectrum)


def _columns(table: Table) -> tuple[Array, Array]:
    table = table.with_grid_first()
    width, names = table.values.shape[1], [name.lower() for name in table.names]
    if width not in (2, 3):
        raise InputError(
            f"{table.path} has {width} columns, but bosons.path needs ω and Im U, or ω, Re U and "
            "Im U"
        )
    named = [i for i, name in enumerate(names) if i and name.startswith("im")]
    return table.values[:, 0], table.values[:, named[0] if named else -1]
