"""What a resummation will cost, judged from sizes alone, and good to about a factor of three.

`what` is "nca" or "oca" for `resum`, or "first-order" for `correlators` of order 1 with a resummed
propagator. The seconds are those of one current server core.
"""

from typing import NamedTuple

import numpy as np

from hpcbold._methods.resummation.exponentials import channel_terms
from hpcbold._methods.resummation.propagator import LADDER
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem


class _Sizes(NamedTuple):
    panels: float
    lines: int  # terms in the sum over the flavors and the direction of one line
    entries: float  # of P
    products: float  # multiplications in one product P·P
    vertex_shapes: int
    vertex_entries: float  # of all channels together
    vertex_products: float
    widest: float  # the most entries that one group and kind of channel has
    moments: float  # entries of P, once for each group and kind of channel


def seconds_for(problem: Problem, space: LocalSpace, what: str) -> float:
    """Return the expected CPU time."""
    size = _sizes(problem, space)
    panels, pairs = size.panels, size.panels**2
    arithmetic = 2.5 if space.dtype.kind == "c" else 1.0
    nca = 2e-4 * pairs + 4e-3 * panels
    nca += (
        arithmetic
        * panels
        * (size.entries * (2e-6 * panels + 2e-6 * size.lines) + 4e-6 * size.products)
    )
    crossing = size.vertex_shapes * (2e-3 * panels + 4e-5 * pairs)
    crossing += arithmetic * pairs * (6e-6 * size.vertex_entries + 1e-7 * size.vertex_products)
    first = 2e-4 * pairs + 2e-3 * panels
    first += arithmetic * pairs * (4e-7 * size.moments + 4e-8 * size.vertex_products)
    return {"nca": nca, "oca": nca + crossing, "first-order": first}[what]


def bytes_for(problem: Problem, space: LocalSpace, what: str) -> int:
    """Return the expected peak of memory."""
    size, count = _sizes(problem, space), LADDER[1].nodes
    nodes = size.panels * count
    nca = size.entries * (6 * count**2 + 6 * nodes)
    crossing = size.vertex_entries * (5 * count**2 + 6 * nodes)
    first = size.entries * (2 * count**2 + 3 * nodes) + size.widest * (2 * nodes + 20 * count)
    numbers = {"nca": nca, "oca": nca + crossing, "first-order": first}[what]
    # One set of convolution weights for each panel of times that is held at once.
    held = min(size.panels, 12) if what == "first-order" else 6
    overlaps = 8 * held * size.panels * count**3
    return int(space.dtype.itemsize * numbers + overlaps)


def _sizes(problem: Problem, space: LocalSpace) -> _Sizes:
    bath, dims = problem.hybridization, space.dims.astype(float)
    shapes, entries, products, moments = 0, [0.0], 0.0, 0.0
    for group, kind, terms in channel_terms(bath, space):
        targets = space.targets[kind, group].max(axis=0)
        rows, columns = dims[targets[targets >= 0]], dims[targets >= 0]
        shapes += len(set(zip(rows.tolist(), columns.tolist(), strict=True)))
        entries.append(len(terms.rates) * float(rows @ columns))
        products += len(terms.rates) * float(rows @ columns**2)
        moments += float(columns @ columns)
    return _Sizes(
        panels=_panels(problem, space),
        lines=2 * int(bath.pattern.sum()),
        entries=float(np.sum(dims**2)),
        products=float(np.sum(dims**3)),
        vertex_shapes=shapes,
        vertex_entries=sum(entries),
        vertex_products=products,
        widest=max(entries),
        moments=moments,
    )


def _panels(problem: Problem, space: LocalSpace) -> float:
    """Count panels graded toward both ends, and one more for every three decades that P falls."""
    bath, states = problem.hybridization, np.arange(1 << space.n_flavors)
    spread = np.ptp(space.hamiltonian[space.packed_index(states, states)].real)
    # A high state decays no faster than it can pass its particles or holes to the bath.
    gap = np.abs(bath.energies).min(initial=spread)
    fall = problem.beta * min(spread, gap * space.n_flavors / 2)
    graded = np.log2(4 + problem.beta * (spread + bath.bandwidth)) + (space.n_flavors - 3) / 2
    return float(graded + min(fall, 650) / 8)
