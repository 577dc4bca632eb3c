"""χ of a diagram of Z, as far as H_loc conserves it. `common.kernels.densities` has the method."""

from hpcbold._methods.common.kernels.densities import Densities, add_means, add_pair
from hpcbold._methods.common.kernels.jit import Number, outline
from hpcbold._methods.common.kernels.retardation import charge_of
from hpcbold._methods.matrix.kernels.state import HEAD, TAIL, Diagram, Model, flavor_of, kind_of


@outline
def measure_densities(model: Model, diagram: Diagram, densities: Densities, phase: Number) -> None:
    nodes, node = diagram.nodes, diagram.nodes[HEAD].later
    for a in range(len(densities.means)):
        densities.means[a] = densities.initial[nodes[HEAD].block, a]
    while node != TAIL:
        a, step, time = (
            flavor_of(diagram, node),
            charge_of(kind_of(diagram, node)),
            nodes[node].time,
        )
        densities.means[a] += step * (1 - time / model.beta)
        other = nodes[node].earlier
        while other != HEAD:
            b, value = (
                flavor_of(diagram, other),
                phase * (step * charge_of(kind_of(diagram, other))),
            )
            add_pair(densities.steps, model.cells, a, b, time - nodes[other].time, value)
            other = nodes[other].earlier
        node = nodes[node].later
    add_means(densities, phase)
