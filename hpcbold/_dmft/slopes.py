"""How the step changes with the point, and the move that undoes a step.

Near the solution the loop is a linear map, of which *secants* tell: a move of the point, and the
change of the step that comes with it. Earlier iterations give true ones along the way that the loop
came, and on the Bethe lattice *probes* give NCA's in all directions. A step s is undone by the
amounts a that minimise

    |(s + Σ_j a_j change_j) / noise|² + Σ_j (a_j error_j)².
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hpcbold._dmft.residual import Residual
from hpcbold._numerics.svd import thin_svd
from hpcbold._types import Array, Tree

#: The earlier points that are used, and by how many times the noise their steps must differ.
_MOST, _SIGNIFICANT = 6, 4.0
#: They must be this near: the slopes of another phase would mislead.
_NEARBY = 0.4
#: Where log Δ is this far below its start, it tells the width of a gap, and not the phase.
IN_THE_GAP = 10.0
#: The share by which a slope is off over a distance of 1, since the map is linear only nearby.
_CURVATURE = 0.1
#: NCA's change of the step is taken to be off by these shares of itself, and of the move. So a true
#: secant prevails, and a slope of 1, which NCA has at its own transition, amplifies by 5 at most.
_OF_CHANGE, _OF_MOVE = 0.15, 0.1


class Secant(NamedTuple):
    move: Array
    change: Array
    error: float  # how far `change` may be off, in units of the noise


#: Like `measured`. A lattice whose points are no logarithms has its own.
Measure = Callable[..., dict[int, Secant]]


def measured(
    trail: Sequence[Residual], here: Residual, *, recent: int, noisy: bool
) -> dict[int, Secant]:
    """Return the secants from `here` to earlier points, by iteration.

    Those within the noise tell nothing, and are passed over. The `recent` ones may be far away.
    """
    weights, free = 1 / here.noise, np.isfinite(here.noise)
    secants: dict[int, Secant] = {}
    for iteration, earlier in reversed(list(enumerate(trail))):
        move, change = earlier.point - here.point, earlier.step - here.step
        if iteration < len(trail) - recent and _apart(earlier.point, here.point, free) > _NEARBY:
            continue
        blur = blur_between(earlier, here, noisy=noisy)
        length = float(np.linalg.norm(weights * change))
        if length > _SIGNIFICANT * blur and len(secants) < _MOST:
            distance = float(np.linalg.norm(weights * move) / np.linalg.norm(weights[:-1]))
            error = np.hypot(blur, length * min(distance, 1.0) * _CURVATURE)
            secants[iteration] = Secant(move, change, float(error))
    return secants


def blur_between(earlier: Residual, here: Residual, *, noisy: bool) -> float:
    """Return the length of the noise in the difference of two steps, in units of that `here`."""
    free = np.isfinite(here.noise)
    noise = np.hypot(earlier.noise, here.noise)[free] * (1 / here.noise[free])
    return float(np.linalg.norm(noise)) * (1.0 if noisy else 0.01)


def as_secants(probes: Tree, here: Residual) -> tuple[list[Secant], Array]:
    """Return secants whose uncertainties are independent, and how they combine the probes."""
    if not len(probes.get("move", ())):
        return [], np.zeros((0, 0))

    def real(rows: Array) -> Array:
        return np.hstack([rows.real, rows.imag])

    moves, changes = probes["move"], probes["change"]
    errors = [_OF_CHANGE * changes, _OF_MOVE * moves / gap_scale(here.point)]
    axes, sizes, _ = thin_svd(np.hstack([real(each / here.noise) for each in errors]))
    mixtures = (axes / np.maximum(sizes, 1e-8 * sizes[0])).T
    return [Secant(row @ moves, row @ changes, 1.0) for row in mixtures], mixtures


def amounts(secants: Sequence[Secant], noise: Array, steps: Array) -> Array:
    """Return how much of each secant undoes each of the steps: (..., entries) to (..., secants)."""
    errors = np.array([one.error for one in secants])
    changes = np.reshape([one.change for one in secants], (len(secants), len(noise)))
    columns = changes / noise / errors[:, None]
    normal = (columns.conj() @ columns.T).real + np.eye(len(secants))
    return np.asarray(-((steps / noise) @ columns.conj().T).real @ np.linalg.inv(normal) / errors)


def gap_scale(point: Array) -> Array:
    """Return for each entry the move that counts as 1.

    Deep in a gap log Δ = −ε τ, and the map bends only as the edge ε moves by a share of itself. A
    point that holds Δ itself has no such entries.
    """
    scale = np.maximum((min(point[0].real, 0.0) - point.real) / IN_THE_GAP, 1.0)
    return np.append(scale[:-1], 1.0)


def _apart(one: Array, other: Array, free: Array) -> float:
    """Return the root mean square distance of two points. Within a gap of both there is none."""
    floor = min(other[0].real, 0.0) - IN_THE_GAP
    move = np.where(np.maximum(one.real, other.real) > floor, one - other, 0)
    return float(np.sqrt(np.mean(np.abs(move[free]) ** 2)))
