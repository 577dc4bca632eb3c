"""The factor exp(Σ_{i<j} s_i s_j K(|τ_i − τ_j|)) that bosons give a bare diagram.

s is +1 for a c† and −1 for a c. On a rung of the tempering K is multiplied by the rung's scale.
"""

from hpcbold._methods.common.kernels.jit import inline
from hpcbold._methods.common.kernels.tables import Table, new_grid, value_at
from hpcbold._types import Array


def new_table(beta: float, coefficients: Array) -> Table:
    return Table(new_grid(beta, len(coefficients)), coefficients)


@inline
def has_bosons(table: Table) -> bool:
    return table.grid.cells > 0


@inline
def charge_of(kind: int) -> int:
    return 2 * kind - 1


@inline
def exponent(table: Table, one: float, other: float) -> float:
    """Return K(|τ − τ′|), which vanishes at equal times."""
    return float(value_at(table, 0, abs(one - other)))


@inline
def slope(table: Table, one: float, other: float) -> float:
    """Return the derivative of `exponent` by the first time, and 0 at equal times.

    Σ_j s_j × this is the bosons' field on an operator: what they add to [c, H] / c.
    """
    return float(value_at(table, 1, abs(one - other))) * (int(one > other) - int(one < other))
