"""The propagator P(τ) of the local states: bare, or resummed up to one, two or three lines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcbold._errors import InputError
from hpcbold._methods.resummation.dyson import Accuracy, Diagrams, Guess, Solution, solve_dyson
from hpcbold._methods.resummation.expansions import ORDERS
from hpcbold._methods.resummation.lines import Lines
from hpcbold._methods.resummation.reduction import reduce
from hpcbold._methods.resummation.scales import Floor, Scales
from hpcbold._methods.resummation.skeletons import Skeletons, non_crossing
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._model.sectors import Sectors
from hpcbold._numerics.panels import (
    SMALLEST_SCALE,
    Panels,
    bisect_until_resolved,
    panel_nodes,
    truncation,
)
from hpcbold._numerics.share import ALONE, Share
from hpcbold._types import Array

#: P is solved at each of these in turn, until two agree.
LADDER = (Accuracy(16, 1e-7), Accuracy(18, 1e-8), Accuracy(24, 5e-11))
#: How well they must agree, for G to be good to 1e-7 in NCA and to 1e-6 with crossings.
_AGREEMENT = (4e-8, 1.5e-7)
#: A rough P comes before those on the ladder, and is good to this.
ROUGH, _ROUGH_AGREEMENT = (Accuracy(14, 3e-4), Accuracy(16, 2e-5)), 3e-5


class NotPositive(InputError):
    """Tr P(β) ≤ 0. Only NCA has no negative diagram."""


@dataclass(frozen=True, eq=False)
class Propagator:
    """P of H_loc − shift, where the shift makes Tr P(β) = 1.

    `error` estimates the largest error of P_ij relative to the `Scales`. It is the difference
    from a coarser solution, and so errs on the large side.
    """

    scales: Scales
    reduced: Panels
    shift: float
    error: float
    is_bare: bool = False
    is_rough: bool = False

    def tolerance(self, wanted: float) -> float:
        """Return a tolerance for what is made of P: no finer than a rough P is itself."""
        return max(wanted, self.error / 10) if self.is_rough else wanted

    @cached_property
    def panels(self) -> Panels:
        """Packed as in `LocalSpace`."""
        values = [self.scales.sectors.expanded(panel.T).T for panel in self.reduced.values]
        return Panels(self.reduced.edges, np.stack(values))


def resum(
    problem: Problem,
    space: LocalSpace,
    approximation: str,
    floor: Floor | None = None,
    similar: Propagator | None = None,
    share: Share = ALONE,
    *,
    is_rough: bool = False,
) -> Propagator:
    """Return the propagator of one of the `ORDERS`.

    The iterations start from a `similar` one, if there is one.
    """
    order = ORDERS[approximation]
    if not order or not problem.hybridization.pattern.any():
        return _bare(Scales(problem, Sectors.of_blocks(space)), problem.beta)
    lines = Lines.of(problem.hybridization, space)
    sectors, counts = reduce(space, lines, order)
    seconds, scales = share.of(np.flatnonzero(counts)), Scales(problem, sectors, floor)
    skeletons = None
    if order > 1 and len(seconds):
        skeletons = Skeletons(space, lines, seconds).add_crossings(order)
    diagrams = Diagrams(lines, non_crossing(space, lines, share), order, counts, skeletons, share)
    guess = None
    if similar:
        values = np.stack([sectors.reduced(panel.T).T for panel in similar.panels.values])
        guess = _guess(Panels(similar.panels.edges, values), similar.shift)
    first, *others = ROUGH + LADDER if is_rough else LADDER
    coarse = _normalised(scales, solve_dyson(diagrams, scales, first, guess))
    for accuracy in others:
        fine = solve_dyson(diagrams, scales, accuracy, _guess(*coarse), -coarse[1])
        panels, shift = _normalised(scales, fine)
        error, coarse = _difference(scales, panels, coarse[0]), (panels, shift)
        if error < (_ROUGH_AGREEMENT if is_rough else _AGREEMENT[order > 1]):
            break
    return Propagator(scales, panels, shift, error, is_rough=is_rough)


def _guess(panels: Panels, shift: float) -> Guess:
    return lambda tau, slope: panels.interpolate(tau).T * np.exp(-(shift + slope) * (tau - tau[0]))


def _normalised(scales: Scales, solution: Solution) -> tuple[Panels, float]:
    """Return the P with Tr P(β) = 1, and its shift."""
    panels = solution.panels
    trace = scales.sectors.trace(panels.values[-1, -1]).real
    if not trace > 0:
        raise NotPositive(
            "the resummation gives a partition function that is not positive. Crossing diagrams "
            'can do that in a cold model with many lines: set solver.expansion = "auto", '
            '"bold-nca" or "cthyb". With NCA, check the sign of the bath'
        )
    growth = float(solution.gauge[-1] + np.log(trace)) / panels.beta
    factor = np.exp(np.interp(panels.nodes, panels.edges, solution.gauge - growth * panels.edges))
    return Panels(panels.edges, panels.values * factor[:, :, None]), -growth


def _difference(scales: Scales, panels: Panels, coarse: Panels) -> float:
    """Return how far the coarse solution is from the fine one, where neither underflows."""
    largest = 0.0
    for tau, values in zip(panels.nodes, panels.values, strict=True):
        deviation = np.abs(coarse.interpolate(tau) - values).T
        largest = max(largest, np.max(deviation / (scales.of(values.T, tau) + SMALLEST_SCALE)))
    return float(largest)


def _bare(scales: Scales, beta: float) -> Propagator:
    """Tabulate exp(−τ(H_loc − shift))."""
    sectors, (count, tolerance) = scales.sectors, LADDER[1]
    spectra = [np.linalg.eigh(scales.hamiltonian[entries]) for entries in sectors.shapes]
    levels = np.concatenate([energies.ravel() for energies, _ in spectra])
    shift = levels.min() - np.log(np.exp(-beta * (levels - levels.min())).sum()) / beta

    def sample(tau: Array) -> Array:
        values = np.empty((len(tau), sectors.size), dtype=sectors.space.dtype)
        for entries, (energies, vectors) in zip(sectors.shapes, spectra, strict=True):
            decay = np.exp(-np.multiply.outer(tau, energies - shift))[:, :, None]
            values[:, entries] = (vectors * decay) @ vectors.conj().swapaxes(1, 2)
        return values

    def is_resolved(tau: Array, values: Array) -> bool:
        return truncation(values, scales.of(values.T, tau).T) < tolerance

    panels = bisect_until_resolved(sample, is_resolved, np.array([0.0, beta]), count)
    error = 0.0
    for tau in panel_nodes(panels.edges[:-1], panels.edges[1:], count + 1):
        exact = sample(tau).T
        deviation = np.abs(panels.interpolate(tau).T - exact)
        error = max(error, float(np.max(deviation / (scales.of(exact, tau) + SMALLEST_SCALE))))
    return Propagator(scales, panels, float(shift), error, is_bare=True)
