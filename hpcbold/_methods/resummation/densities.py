"""The diagrams of order 0 to 2 of ⟨O_i(τ) O_j(0)⟩, for operators that count electrons.

They are those of `correlators`, with (A | B) = Σ_labels Π f Tr[A†(β − τ) O_i B(τ) O_j]. No line
gets a sign for crossing this worm:

    order 0:   (P | P)
    order 1:   (12 | 12)
    order 2:   (12 | 1232) + (1232 | 12) + (123 | 123) − (123 | 123 with its lines exchanged)
"""

import numpy as np

from hpcbold._methods.resummation.correlators import Meeting, meetings, stages_on_panels
from hpcbold._methods.resummation.kets import Kets
from hpcbold._methods.resummation.lines import Lines
from hpcbold._methods.resummation.propagator import Propagator
from hpcbold._methods.resummation.skeletons import Skeletons
from hpcbold._model.problem import Problem
from hpcbold._numerics.panels import Panels, lagrange_basis, panel_nodes
from hpcbold._numerics.sparse import matrix_of
from hpcbold._types import Array

#: Two edges of panels that lie within this part of β are one.
_SAME_EDGE = 1e-9


def known_densities(
    problem: Problem, propagator: Propagator, operators: Array, orders: int
) -> Panels:
    """Return the sum of the first `orders`, for the diagonal `operators` (states, i)."""
    sectors, grid = propagator.scales.sectors, propagator.reduced
    space, kets = sectors.space, [Kets.diagonal(sectors.space)]
    terms = [Meeting(0, 0, kets[0].labels, np.ones(kets[0].size), 0)]
    stages = [[sectors.expanded(panel.T)] for panel in grid.values]
    if orders > 1 and problem.hybridization.pattern.any():
        lines = Lines.of(problem.hybridization, space)
        skeletons = Skeletons(space, lines, np.arange(len(lines)))
        beginnings = skeletons.add_beginnings(orders - 1)
        for order in range(1, orders):
            of_green = meetings(skeletons, beginnings, order, lines.weights)
            terms += [x._replace(weights=x.weights * -((-1) ** x.crossing)) for x in of_green]
        kets, stages = (
            [x.kets for x in skeletons.stages],
            stages_on_panels(skeletons, sectors, grid),
        )
    # Within one panel of τ and one of β − τ, a trace is a polynomial of twice their degree.
    edges, count = np.union1d(grid.edges, grid.beta - grid.edges), grid.values.shape[1]
    edges = np.append(edges[:-1][np.diff(edges) > _SAME_EDGE * grid.beta], grid.beta)
    nodes = panel_nodes(edges[:-1], edges[1:], 2 * count - 1)
    values = np.zeros((*nodes.shape, operators.shape[1], operators.shape[1]), space.dtype)
    for term in terms:
        early, late = kets[term.early], kets[term.late]
        before, after = late.find(term.labels, early.rows, early.columns)
        keys = early.rows[before] * len(operators) + early.columns[before]
        pairs, pair_of = np.unique(keys, return_inverse=True)
        summed = matrix_of(
            term.weights[before], pair_of, np.arange(len(before)), (len(pairs), len(before))
        )
        at_tau, at_zero = (operators[states] for states in np.divmod(pairs, len(operators)))
        for tau, target in zip(nodes, values, strict=True):
            (first, to_tau), (last, to_rest) = (_weights(grid, x) for x in (tau, grid.beta - tau))
            right, left = stages[first][term.early][before], stages[last][term.late][after]
            products = summed @ ((left @ to_rest).conj() * (right @ to_tau))
            target += (products.T[:, None] * at_tau.T) @ at_zero
    return Panels(edges, values)


def _weights(grid: Panels, tau: Array) -> tuple[int, Array]:
    """Return the one panel that holds these times, and the weights (nodes, times) of its values."""
    panel = int(np.searchsorted(grid.edges[1:-1], tau.mean()))
    start, end = grid.edges[panel : panel + 2]
    return panel, lagrange_basis((tau - start) / (end - start), grid.values.shape[1]).T
