"""Choosing the grids, by solving order 1 on them.

The range of K grows until a shorter one changes nothing. The step then shrinks until halving it
changes little. That change, extrapolated to a step of 0, corrects every order.
"""

import math

import numpy as np

from hpcbold._errors import InputError
from hpcbold._methods.real_time.dot import Dot
from hpcbold._methods.real_time.dyson import Dyson
from hpcbold._methods.real_time.grid import STENCIL, Grid
from hpcbold._methods.real_time.lines import fine_steps
from hpcbold._methods.real_time.liouville import Liouville
from hpcbold._methods.real_time.observables import Higher, Observer, Values
from hpcbold._methods.real_time.sizes import judged, scale
from hpcbold._methods.real_time.transient import substeps_for
from hpcbold._types import Array, Tree

#: The share of its range to which K is cut, to see what the range is worth.
SHORTENED = 0.7
#: The share of the step's correction that counts as an error, since the higher orders have theirs.
UNCORRECTED = 0.3
#: The most that the fastest transition, and the largest ω of the spectrum, may turn in a step.
_PHASE, _PHASE_OF_SPECTRUM = 0.5, 1.2
#: The weight of A that may lie outside its default grid.
_TAILS = 1e-3
#: The edges of a band leave ripples in A that fall only with a power of the range.
_OF_SPECTRUM = 1e-3
#: The sampled orders are a small part of A, and cover the range that gives order 1 to so many
#: times the tolerance.
_FOR_SAMPLING = 15
#: A range grows by this factor, and once more for the sampled orders. However cold the leads, Γ
#: ends the wait of a spin in about so many times 1/Γ.
_LONGER, _LONGEST_WAIT = 1.25, 40.0
#: In the Kondo peak a spin waits under the probe of G^R and only one line, which decays with πT.
#: The spin's own relaxation adds a little.
_BESIDE_PROBE = 1.25
#: Solving for Π may take this many seconds for accuracy's sake, and that many at all.
_WILLING_SECONDS, _MOST_SECONDS = 1.0, 120.0
#: Typical seconds for a complex product in a convolution, and for an entry of Π at one time.
_PER_PRODUCT, _PER_ENTRY = 0.3e-9, 0.2e-6
#: The points of Π in the same two cases, and the most in a table of the lines.
_WILLING_POINTS, _MOST_POINTS, _MOST_FINE_POINTS = 3000, 8192, 2**19


def solving_seconds(space: Liouville, count: int) -> float:
    """Return about what solving for Π costs."""
    products = float(np.sum(space.dims[space.kept] ** 3.0))
    return count * (_PER_PRODUCT * products * (count / 2 + 40) + _PER_ENTRY * space.entries)


def frequencies(dot: Dot, space: Liouville) -> Array:
    """Return the grid of A. By default it holds nearly all the weight, and resolves Γ and T."""
    if not dot.has_spectrum:
        return np.zeros(0)
    if (largest := dot.omega_max) is None:
        level = float(np.abs(space.transitions).max())
        sizes = np.abs(np.concatenate([lead.energies for lead in dot.leads]))
        order, masses = np.argsort(-sizes), np.concatenate([lead.masses for lead in dot.leads])
        beyond = np.cumsum(masses[order] / (np.maximum(sizes[order] - level, 0) + dot.rate) ** 2)
        tails = sizes[order][beyond > _TAILS].max(initial=0.0)
        largest = max(min(tails, 2 * level + 100 * dot.rate), 1.2 * level) + 4 * dot.rate
        largest = float(f"{largest:.2g}")
    finest = min(dot.rate / 4, 1 / max(lead.beta for lead in dot.leads))
    count = dot.n_omega or 1 + 200 * min(max(math.ceil(largest / finest / 100), 2), 40)
    return np.linspace(-largest, largest, count)


def coarsest_grid(dot: Dot, space: Liouville) -> Grid:
    """Return the least grid that can hold the answer, or refuse a job that needs too fine a one."""
    level = float(np.abs(space.transitions).max()) + 2 * dot.rate
    step, cause = _PHASE / level, "the energies of [model]"
    if len(omega := frequencies(dot, space)) and step * omega[-1] > _PHASE_OF_SPECTRUM:
        step, cause = _PHASE_OF_SPECTRUM / omega[-1], "real_time.omega_max"
    if dot.has_steady_state:
        reach = max(24 * step, 10 / level)
    else:
        reach, step = dot.time[-1], min(step, dot.time[-1] / 16)
    grid = _covering(reach, step)
    remedy = "lower them" if dot.has_steady_state else "lower real_time.t_max"
    if grid.count > _MOST_POINTS or solving_seconds(space, 2 * grid.count) > _MOST_SECONDS:
        raise InputError(
            f"Π would need {grid.count:,} times, to follow {cause} up to t = {reach:.3g}, in "
            f"blocks of up to {space.dims.max()} operators. That is too much: {remedy}, or use "
            "fewer orbitals or a model that conserves more"
        )
    if grid.count * fine_steps(dot, grid.step) > _MOST_FINE_POINTS:
        widest = max(np.abs(lead.energies).max() for lead in dot.leads)
        raise InputError(
            f"the leads reach to |ω| = {widest:.3g}, too far to follow beside the impurity's "
            f"energies of {level:.3g}: narrow the widest lead, which changes little"
        )
    if _transient_seconds(dot, space, grid) > _MOST_SECONDS / 20:
        raise InputError(
            f"real_time.t_max = {dot.time[-1]:g} with real_time.n_time = {len(dot.time)} needs too "
            f"many steps, of {step:.2g} at most: lower them. The steady state needs no transient"
        )
    return grid


def resolve(dot: Dot, space: Liouville, tolerance: float) -> Tree:
    """Return the grids, and the correction of each quantity for their steps."""
    grid, omega = coarsest_grid(dot, space), frequencies(dot, space)

    def is_affordable(grid: Grid) -> bool:
        fits = grid.count * fine_steps(dot, grid.step) <= _MOST_FINE_POINTS
        seconds = max(solving_seconds(space, grid.count), 4 * _transient_seconds(dot, space, grid))
        return fits and grid.count <= _WILLING_POINTS and seconds <= _WILLING_SECONDS

    def observed(grid: Grid, substeps: int, omega: Array, *shares: float) -> list[Values]:
        observer = Observer(Dyson(dot, space, grid), omega, substeps)
        propagator = observer.dyson.solve()
        return [observer(propagator, Higher(), share) for share in shares]

    def lengthened(grid: Grid, omega: Array, tolerance: float) -> Grid:
        while is_affordable(longer := _covering(_LONGER * grid.reach, grid.step)):
            whole, cut = observed(grid, 0, omega, 1.0, SHORTENED)
            if _difference(dot, omega, whole, cut) < tolerance:
                break
            grid = longer
        return grid

    if dot.has_steady_state:
        # From order 2 on, a spin may wait between two lines, which decay as exp(−2πTt)/t².
        beta = max(lead.beta for lead in dot.leads)
        decay = np.pi / beta * (_BESIDE_PROBE if len(omega) else 2)
        waiting = min(math.log(1 / tolerance) / decay, _LONGEST_WAIT / dot.rate)
        while grid.reach < waiting and is_affordable(
            longer := _covering(1.1 * grid.reach, grid.step)
        ):
            grid = longer
        grid = lengthened(grid, omega[:0], tolerance / 2)
        if len(omega):
            grid = lengthened(grid, omega, _FOR_SAMPLING * tolerance)
        sampled = reach = _LONGER * grid.reach
        if len(omega):
            reach = max(reach, lengthened(grid, omega, max(tolerance, _OF_SPECTRUM)).reach)
        grid = _covering(reach, grid.step, sampled)
    else:
        sampled = reach = dot.time[-1]
    while True:
        substeps = substeps_for(dot, grid.step)
        (coarse,) = observed(grid, substeps, omega, 1.0)
        (fine,) = observed(Grid(grid.step / 2, 2 * grid.count - 2, 2), 2 * substeps, omega, 1.0)
        excess = 4 / 3 * UNCORRECTED * _difference(dot, omega, fine, coarse) / tolerance
        factors = np.geomspace(min(1.1 * excess**0.5, 4), 1.2, 6) if excess > 1.2 else ()
        finer = (_covering(reach, grid.step / factor, sampled) for factor in factors)
        if (chosen := next(filter(is_affordable, finer), None)) is None:
            break
        grid = chosen
    corrections = {path.replace("/", " "): 4 / 3 * (fine[path] - coarse[path]) for path in fine}
    return grid._asdict() | {"substeps": substeps, "omega": omega, "corrections": corrections}


def _covering(reach: float, step: float, sampled: float | None = None) -> Grid:
    return Grid(float(step), *(math.ceil(x / step) + STENCIL for x in (reach, sampled or reach)))


def _transient_seconds(dot: Dot, space: Liouville, grid: Grid) -> float:
    steps = substeps_for(dot, grid.step) * len(dot.time)
    within = min(1.0, grid.reach / dot.time[-1]) if steps else 0.0
    return 3 * _PER_PRODUCT * steps * (steps * within + 100) * float(space.dims[0] + 2) ** 2


def _difference(dot: Dot, omega: Array, one: Values, other: Values) -> float:
    """Return the largest relative difference."""
    sizes = {k: np.abs(one[k] - other[k])[judged(dot, omega, k)].max() for k in one}
    return max(size / scale(dot, k, one[k]) for k, size in sizes.items())
