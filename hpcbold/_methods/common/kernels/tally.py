"""What a chain adds its measurements to."""

from typing import NamedTuple

from hpcbold._methods.common.kernels.jit import Record
from hpcbold._types import Array


class Tally(NamedTuple):
    """Views into one bin. `analysis._layout.Layout` defines each of them."""

    totals: Record
    moves: Array
    sectors: Array
    orders: Array
    visits: Array
    density_matrix: Array
    green: Array
