"""From ALPS's table of K(τ) and K′(τ) to the modes of [bosons].

ALPS couples them to N itself, and takes U and μ as the bare values: that is `bosons.offset = 0`.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares, nnls

from hpcbold._errors import InputError
from hpcbold._formats import hdf5
from hpcbold._formats.tables import read_table
from hpcbold._job import values
from hpcbold._model.bosons import Bosons
from hpcbold._types import Array

#: A table that one mode gives to this part is that mode, which the bold expansions can take. Six
#: printed digits are no better.
_ONE_MODE = 1e-5
#: A table that the best spectrum misses by more than this part has none.
_NO_SPECTRUM = 5e-3
#: The spectrum is sought on so many frequencies per decade, from so many times of the table.
_PER_DECADE, _MOST_TIMES = 60, 400


def read_retarded(path: Path, beta: float, points: int) -> dict[str, Any] | None:
    """Return the table [bosons], or None if K vanishes."""
    table = _columns(path)
    if len(table) != points:
        raise InputError(
            f"RET_INT_K: {path} has K at {len(table)} times, but needs the {points} of Δ"
        )
    if not table.any():
        return None
    near = np.unique(np.geomspace(1, points, _MOST_TIMES // 2).astype(int)) - 1
    rows = np.union1d(near, points - 1 - near)
    tau, units = beta * rows / (points - 1), np.abs(table).max(axis=0) + 1e-300
    wanted = (table[rows] / units).ravel()

    def shape(omega: float) -> Array:
        mode = Bosons(np.array([omega]), np.ones(1), 0.0)
        return np.asarray((mode.retardation(tau, beta) / units).ravel())

    decades = np.log10([0.1 / beta, 30 * points / beta])
    energies = np.logspace(decades[0], decades[1], int(_PER_DECADE * np.ptp(decades)))
    design = np.column_stack([shape(omega) for omega in energies])
    norms = np.linalg.norm(design, axis=0)
    squares = nnls(design / norms, wanted, maxiter=100 * len(energies))[0] / norms
    if not (miss := np.abs(design @ squares - wanted).max()) < _NO_SPECTRUM:
        raise InputError(
            f"RET_INT_K: no bosons give the K(τ) and K′(τ) of {path}; the best miss by {miss:.1%}. "
            "K must vanish at 0 and β, be positive between them, and belong to this BETA"
        )
    start = np.log([squares.sum() / np.sum(squares / energies), squares.sum()])
    one = least_squares(lambda x: np.exp(x[1]) * shape(np.exp(x[0])) - wanted, start, gtol=1e-14)
    if np.abs(one.fun).max() < _ONE_MODE:
        energies, squares = np.exp(one.x[:, None])
    return {
        "energies": energies[squares > 0],
        "couplings": squares[squares > 0] ** 0.5,
        "offset": 0,
    }


def _columns(path: Path) -> Array:
    if hdf5.is_hdf5(path):
        with hdf5.opened(path) as file:
            both = [hdf5.numbers(hdf5.member(file, x)).ravel() for x in ("Ret_int_K", "Ret_int_Kp")]
        if len(both[0]) != len(both[1]):
            raise InputError(f"RET_INT_K: /Ret_int_K and /Ret_int_Kp of {path} differ in length")
        return np.column_stack([values.real_list(x, f"RET_INT_K in {path}") for x in both])
    rows = read_table(path).values
    if rows.shape[1] != 3:
        raise InputError(f"RET_INT_K: {path} has {rows.shape[1]} columns, but needs i, K and K′")
    return rows[:, 1:]
