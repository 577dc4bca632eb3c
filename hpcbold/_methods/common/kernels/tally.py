"""What a chain adds its measurements to."""

from typing import NamedTuple

from hpcbold._methods.common.kernels.densities import Densities
from hpcbold._methods.common.kernels.jit import Record, inline
from hpcbold._observables.layout import ACCEPTED, HIGHER_ORDERS, IN_Z, PROPOSED
from hpcbold._types import Array


class Tally(NamedTuple):
    """Views into one bin, by the names that the modules of `_observables` give its arrays."""

    totals: Record  # all the single numbers
    moves: Array  # [move, PROPOSED or ACCEPTED]
    sectors: Array
    orders: Array
    visits: Array
    worm_parts: Array
    density_matrix: Array
    green: Array
    green_qq: Array  # in no bin, unless the chain measures it
    densities: Densities
    g2: Array  # empty, unless M⁻¹ measures it
    g2_weight: Array  # one entry: the signs of the configurations that it has measured


@inline
def count_move(tally: Tally, move: int, accepted: bool) -> None:
    tally.moves[move, PROPOSED] += 1
    tally.moves[move, ACCEPTED] += accepted


@inline
def count_worm(tally: Tally, flavor: int, share: float, weight: float) -> None:
    """Count a measurement of the worm, of which M⁻¹ has left it this share."""
    tally.sectors[IN_Z + 1, HIGHER_ORDERS] += weight
    tally.totals.worm_part += weight * share
    tally.worm_parts[flavor, 0] += weight * share
    tally.worm_parts[flavor, 1] += weight
