"""χ of a configuration of Z. `common.kernels.densities` has the method."""

from hpcbold._methods.common.kernels.densities import Densities, add_means, add_pair
from hpcbold._methods.common.kernels.jit import outline
from hpcbold._methods.common.kernels.tables import Grid
from hpcbold._types import Array


@outline
def measure_densities(
    grid: Grid, flavors: Array, times: Array, densities: Densities, sign: float
) -> None:
    for a in range(len(flavors)):
        mean, step = densities.initial[0, a] + flavors[a].filled, 1.0 - 2 * flavors[a].filled
        for i in range(flavors[a].count):
            mean += step * (1 - times[a, i] / grid.beta)
            for b in range(a + 1):
                value = sign * step * (1 - 2 * flavors[b].filled)
                for j in range(i if b == a else flavors[b].count):
                    add_pair(densities.steps, grid, a, b, times[a, i] - times[b, j], value)
                    value = -value
            step = -step
        densities.means[a] = mean
    add_means(densities, sign)
