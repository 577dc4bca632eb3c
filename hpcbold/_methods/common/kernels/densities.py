"""Reading χ off a bare diagram, for the sums of densities that H_loc conserves.

Such a sum steps by s = ±1 at each operator. The second derivative of its correlation is therefore
a spike −s s′ / β at the distance of each pair of operators. A cell keeps three moments of its
spikes, from which `_observables.susceptibility` has the exact integral over every cell.
"""

from typing import NamedTuple

from hpcbold._methods.common.kernels.jit import Number, inline
from hpcbold._methods.common.kernels.tables import Grid, locate
from hpcbold._types import Array


class Densities(NamedTuple):
    period: int  # χ is read at one in so many measurements, or never if this is 0
    initial: Array  # [block, flavor]: δn = n − ν in a state of that block
    means: Array  # [flavor]: room for δn's means over time
    steps: Array  # [a, b, cell, power]: Σ s_a s_b (τ_a − τ_b)^power, with each pair taken once
    static: Array  # [a, b]: the product of the means
    weight: Array  # one entry: the signs of the diagrams


@inline
def is_due(densities: Densities, measurements: int) -> bool:
    return densities.period > 0 and measurements % densities.period == 0


@inline
def add_pair(steps: Array, grid: Grid, a: int, b: int, distance: float, value: Number) -> None:
    distance += grid.beta if distance < 0 else 0.0
    moments = steps[max(a, 0), max(b, 0), max(locate(grid, distance)[0], 0)]
    moments[0] += value
    moments[1] += value * distance
    moments[2] += value * (distance * distance)


@inline
def add_means(densities: Densities, phase: Number) -> None:
    means = densities.means
    densities.weight[0] += phase.real
    for a in range(len(means)):
        for b in range(len(means)):
            densities.static[a, b] += phase * (means[a] * means[b])
