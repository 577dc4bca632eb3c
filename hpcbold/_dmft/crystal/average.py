"""The estimates that the iterations of a crystal's loop give together.

The loop's slopes come from its probes and its other iterations. In the directions in which it has
never moved, Σ is taken not to follow the bath, so that δG = G (δh + δΔ) G.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcbold._dmft.crystal.embedding import Embedding
from hpcbold._dmft.crystal.probes import secants
from hpcbold._dmft.crystal.state import State
from hpcbold._dmft.sites import Quantities
from hpcbold._dmft.solution import Average, at_fixed_point, entering, settled
from hpcbold._types import Array, Tree
from hpcbold.analysis._combine import OF_THE_EXPANSION
from hpcbold.analysis._result import Result

#: Rounding and the quadrature of NCA leave Δ(τ) this uncertain, as a share of its largest value.
_RESOLUTION = 1e-7
#: Deep in a gap G(τ) follows Δ(τ) with at most this factor times (∫|G| dτ)². It is 3 for a spin ½.
_SCATTERING = 3.0
#: Δ(τ) is resolved where it is this many times its noise.
_RESOLVED = 5.0


def to_average(results: Sequence[Result]) -> Quantities:
    """Return the quantities of all kinds that have jackknife samples, as KIND/NAME."""
    return {
        f"{kind}/{name}": one
        for kind, result in enumerate(results)
        for name, one in result.quantities.items()
        if name not in OF_THE_EXPANSION and len(one.deviations)
    }


def average(
    state: State,
    embedding: Embedding,
    results: Sequence[Result],
    greens: Sequence[Array],
    of_lattice: Quantities,
    *,
    converged: bool,
) -> tuple[Average, Quantities]:
    """Return the solution's quantities, and those `of_lattice`, given the last iteration's.

    `greens` has each kind's G at the loop's own frequencies.
    """
    last = to_average(results) | of_lattice
    names = [name for name in last if state.has(name)]

    def at_fixed_sigma(moves: Array) -> Tree:
        found = {}
        for kind, change in enumerate(embedding.points.bath_changes(moves)):
            values = greens[kind] @ change @ greens[kind]
            poles, result = embedding.frequencies.as_poles(values.swapaxes(0, 1)), results[kind]
            in_tau = poles.in_tau(result.tau).swapaxes(0, 1)
            in_tau = in_tau if np.iscomplexobj(result.G_tau.mean) else in_tau.real
            found[f"{kind}/G_tau"] = in_tau
            found[f"{kind}/G_iw"] = poles.in_matsubara(result.omega_n).swapaxes(0, 1)
            found[f"{kind}/density"] = -np.einsum("raa->ra", in_tau[:, -1]).real
        return found

    values, count = state.means(names), len(state.averaged)
    rows = list(state.deviations(names).values())
    solved = at_fixed_point(state.trail, count, values, rows, {}, at_fixed_sigma, secants)
    before = values.get(state.averaged[0] - 1, values[state.iteration])
    found = {k: settled(last[k], solved[k], before[k], converged=converged) for k in names}
    # Extrapolated to the solution, the occupations would agree whatever the loop has reached.
    plain = np.concatenate([one["excess"] for one in rows]) / count
    found["excess"] = replace(last["excess"], mean=solved["excess"].mean, deviations=plain)
    of_kinds = [
        {name: found.get(f"{kind}/{name}", one) for name, one in result.quantities.items()}
        for kind, result in enumerate(results)
    ]
    mean = Average(count, entering(state, secants), of_kinds, found["mu"])
    return mean, {name: found[name] for name in of_lattice}


def allowing_for_the_gap(
    of_kinds: Sequence[Quantities], state: State, embedding: Embedding, tau: Array
) -> list[Quantities]:
    """Widen the error of G(τ) where Δ(τ) is lost in the noise that it brings from iω.

    There the fit may have put any weight below that noise into the gap, or none.
    """
    latest = state.deviations([]).get(state.iteration) if state.window else None
    deviations = embedding.points.decoded(
        latest["step"] if latest else 0 * state.trail[-1].step[None]
    )[0]
    widened = []
    for found, bath, rows in zip(of_kinds, state.baths, deviations, strict=True):
        changes = embedding.frequencies.as_poles(rows.swapaxes(0, 1)).in_tau(tau)
        size = np.abs(np.einsum("taa->ta", bath.in_tau(tau)))
        noise = np.linalg.norm(np.einsum("traa->tra", changes), axis=1)
        noise += _RESOLUTION * size.max(axis=0)
        lost = noise * np.minimum(_RESOLVED * noise / (size + 1e-300), 1) ** 2
        green = found["G_tau"]
        weight = np.trapezoid(np.abs(np.einsum("taa->ta", green.mean)), tau, axis=0)
        roots = weight * np.sqrt(_SCATTERING * lost * (_RESOLVED**2 * noise > size))
        allowance = roots[:, :, None] * roots[:, None, :] * np.any(green.mean != 0, axis=0)
        widened.append(found | {"G_tau": green._allowing(unresolved_bath=allowance)})
    return widened
