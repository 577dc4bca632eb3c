"""Reading the tables that `_numerics.graded` makes."""

import math
from typing import NamedTuple

from hpcbold._methods.common.kernels.jit import Number, inline
from hpcbold._methods.common.kernels.quads import Quad, floor, gather, if_less, root, spread
from hpcbold._numerics.graded import TERMS
from hpcbold._types import Array


class Grid(NamedTuple):
    """Cells on [0, β] that are uniform in √τ near 0, and in √(β − τ) near β."""

    beta: float
    scale: float  # cells² / 2β
    cells: int


def new_grid(beta: float, cells: int) -> Grid:
    return Grid(float(beta), cells**2 / (2 * beta), int(cells))


class Table(NamedTuple):
    """Functions of τ, as one polynomial in each cell of a grid."""

    grid: Grid
    coefficients: Array  # (cells, TERMS × functions)


@inline
def table_on_rung(tables: Table, rung: int) -> Table:
    """Return one of several tables whose cells follow each other."""
    return Table(tables.grid, tables.coefficients[max(rung, 0) * tables.grid.cells :])


@inline
def locate(grid: Grid, tau: float) -> tuple[int, float]:
    """Return the cell of a time, and the position in it, from 0 to 1."""
    rest = grid.beta - tau
    root = math.sqrt(abs(min(tau, rest)) * grid.scale)
    x = root if tau < rest else grid.cells - root
    cell = min(int(x), grid.cells - 1)
    return cell, x - cell


@inline
def polynomial(c: Array, first: int, stride: int, x: float) -> Number:
    square = x * x
    low = c[first] + x * c[first + stride]
    middle = c[first + 2 * stride] + x * c[first + 3 * stride]
    high = c[first + 4 * stride] + x * c[first + 5 * stride]
    return low + square * (middle + square * high)


@inline
def value_at(table: Table, function: int, tau: float) -> Number:
    """Return a function at 0 ≤ τ ≤ β."""
    cell, x = locate(table.grid, tau)
    # max() tells the compiler that no index counts from the end.
    return polynomial(table.coefficients[max(cell, 0)], TERMS * max(function, 0), 1, x)


@inline
def antiperiodic_at(table: Table, function: int, tau: float) -> Number:
    """Return a fermionic function at −β < τ < β."""
    value = value_at(table, function, tau + table.grid.beta if tau < 0 else tau)
    return -value if tau < 0 else value


@inline
def locate_quad(grid: Grid, tau: Quad) -> tuple[Quad, Quad, Quad]:
    """Return the cells of four times in (−β, β), the positions in them, and the times' signs."""
    zero, one, last = spread(0.0), spread(1.0), spread(grid.cells - 1.0)
    signs = if_less(tau, zero, zero - one, one)
    tau = if_less(tau, zero, tau + grid.beta, tau)
    rest = grid.beta - tau
    distance = root(if_less(tau, rest, tau, rest) * grid.scale)
    x = if_less(tau, rest, distance, float(grid.cells) - distance)
    cells = floor(if_less(x, last, x, last))
    return cells, x - cells, signs


@inline
def antiperiodic_quad(table: Table, functions: Quad, tau: Quad) -> Quad:
    """Return four fermionic functions, each at its own −β < τ < β."""
    cells, x, signs = locate_quad(table.grid, tau)
    places = cells * float(table.coefficients.shape[1]) + functions * float(TERMS)
    low, middle = gather(table.coefficients, places, 0), gather(table.coefficients, places, 2)
    high, square = gather(table.coefficients, places, 4), x * x
    value = (middle[0] + x * middle[1]) + square * (high[0] + x * high[1])
    return signs * ((low[0] + x * low[1]) + square * value)
