"""Cells on [0, β] that are uniform in √τ near 0 and in √(β − τ) near β, and tables on them."""

from collections.abc import Callable

import numpy as np

from hpcbold._numerics.panels import gauss_rule, unit_nodes
from hpcbold._types import Array

#: Takes times (n,) to values (n, functions).
Functions = Callable[[Array], Array]

#: The coefficients of the polynomial in each cell of a table.
TERMS = 6
_FROM_VALUES = np.linalg.inv(np.vander(unit_nodes(TERMS), increasing=True))


def times_at(position: Array, beta: float, cells: int) -> Array:
    """Return the times at positions from 0 to `cells`."""
    distance = 2 * beta * (np.minimum(position, cells - position) / cells) ** 2
    return np.where(2 * position <= cells, distance, beta - distance)


def edges(beta: float, cells: int) -> Array:
    return times_at(np.arange(cells + 1.0), beta, cells)


def cell_integrals(function: Callable[[Array], Array], beta: float, cells: int) -> Array:
    """Integrate over each cell: (cells, *value shape)."""
    bounds = edges(beta, cells)
    tau, weights = gauss_rule(bounds[:-1], bounds[1:], 8)
    return np.asarray(np.einsum("cn,cn...->c...", weights, function(tau)))


def node_values(functions: Functions, beta: float, cells: int, which: Array) -> Array:
    """Return the values that fix the polynomials of some cells: (cells, TERMS, functions)."""
    tau = times_at(which[:, None] + unit_nodes(TERMS), beta, cells)
    return functions(tau.ravel()).reshape(*tau.shape, -1)


def coefficients(values: Array) -> Array:
    """Take `node_values` to the coefficients of 1, x, x², …, where x runs from 0 to 1 in a cell."""
    return np.asarray(_FROM_VALUES @ values)


def cells_needed(
    functions: Functions, scales: Functions, beta: float, tolerance: float, most: int
) -> tuple[int, float]:
    """Return the size of a table that errs by at most tolerance × scale, and the error reached."""
    cells, probes = 32, np.array([0.2, 0.5, 0.8])
    while True:
        some = np.unique(np.geomspace(1, cells // 2, 32).astype(int)) - 1
        which = np.concatenate([some, cells - 1 - some])
        table = coefficients(node_values(functions, beta, cells, which))
        tau = times_at(which[:, None] + probes, beta, cells).ravel()
        read = (np.vander(probes, TERMS, increasing=True) @ table).reshape(len(tau), -1)
        error = float(np.max(np.abs(read - functions(tau)) / scales(tau), initial=0.0))
        if error <= tolerance or cells >= most:
            return cells, error
        growth = np.clip(1.05 * (error / tolerance) ** (1 / TERMS), 1.1, 3)
        cells = min(2 * int(cells * growth / 2 + 1), most + most % 2)


def smoothed(values: Array, reach: int) -> Array:
    """Return the triangular running mean over the last axis, `reach` cells to each side."""
    count = values.shape[-1]
    weights = np.maximum(reach + 1.0 - np.abs(np.subtract.outer(range(count), range(count))), 0)
    return np.asarray(values @ (weights / weights.sum(axis=0)))
