"""What is known of χ and G2 before any sampling, as the plain data that `_observables` reads."""

from itertools import permutations

import numpy as np

from hpcbold._methods.resummation.densities import known_densities
from hpcbold._methods.resummation.description import Describer
from hpcbold._methods.resummation.expansions import ORDERS, PROPAGATORS, is_sampled
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.request import Request
from hpcbold._model.symmetry import FlavorMap
from hpcbold._observables.averaging import mean_over_maps
from hpcbold._observables.description import Densities
from hpcbold._types import Array, Tree

#: An order of χ is integrated if that takes no more than these seconds, or this share of the run.
_QUICK, _SHARE_OF_RUN = 1.0, 0.1
#: A charge this near to a whole number is taken as that of an insulator.
_NEARLY_WHOLE = 0.25


def describe_chi(describer: Describer, expansion: str, maps: list[FlavorMap]) -> Tree:
    problem, space = describer.problem, describer.space
    basis, is_conserved = _operators(space)
    tree: Tree = {"basis": basis, "reference": _reference(describer, maps), "known_orders": 0}
    tree["is_read"] = (is_conserved & (expansion == "cthyb")).astype(int)
    if expansion != "cthyb":
        orders = tree["known_orders"] = _known_orders(describer, expansion)
        operators = Densities(tree).operators(np.arange(len(space.ordered)))
        propagator = describer.propagator(PROPAGATORS[expansion])
        tree["known"] = known_densities(problem, propagator, operators, orders).to_tree()
    return tree


def _known_orders(describer: Describer, expansion: str) -> int:
    """An approximation's own χ has as many orders as its G. A bold one takes one more, if it can.

    With NCA's P, order 2 would lack the diagrams whose two lines cross within one gap.
    """
    lines = ORDERS[PROPAGATORS[expansion]]
    if not is_sampled(expansion):
        return lines
    longest = max(_QUICK, _SHARE_OF_RUN * describer.budget.seconds)
    steps = ("order-1", "order-2")[: min(lines, 2)]
    return 1 + sum(describer.whole_seconds(step) <= longest for step in steps)


def _operators(space: LocalSpace) -> tuple[Array, Array]:
    """Return orthonormal sums of the n_a, and which of them are the same all over each block.

    The first two are the charge and the spin.
    """
    count = space.n_flavors
    first = np.stack([np.ones(count), np.tile([1.0, -1.0], count // 2)]) / np.sqrt(count)
    states, flavors = space.ordered, np.arange(count)
    leaders = np.repeat(states[space.firsts], space.dims)
    changes = (states[:, None] >> flavors & 1) - (leaders[:, None] >> flavors & 1)
    spread = (changes.T @ changes).astype(float)
    others = np.linalg.svd(first)[2][2:]
    basis = np.vstack([first, np.linalg.eigh(others @ spread @ others.T)[1].T @ others])
    return basis, np.einsum("ia,ab,ib->i", basis, spread, basis) < 1e-9


def _reference(describer: Describer, maps: list[FlavorMap]) -> Array:
    """Return ν near NCA's densities, with the problem's symmetries.

    Its round values make the charge of δn = n − ν vanish exactly in an insulator's low states, and
    the spin too if it is saturated or screened. So those states add no noise.
    """
    weights, count = describer.survey.state_weights[0], describer.problem.n_flavors
    density = weights @ (np.arange(len(weights))[:, None] >> np.arange(count) & 1) / weights.sum()
    signed = [FlavorMap(x.image, np.full(count, -1.0 if x.conjugate else 1.0), False) for x in maps]
    density = 0.5 + mean_over_maps(signed, density - 0.5)
    rounded, charge = np.round(2 * count * density) / (2 * count), density.sum()
    if abs(charge - round(charge)) < _NEARLY_WHOLE:
        rounded += (round(charge) - rounded.sum()) / count
    return np.asarray(rounded)


def describe_g2(space: LocalSpace, request: Request, maps: list[FlavorMap]) -> Tree:
    """Of the components that a symmetry relates only one is sampled, and none that must vanish.

    Each is `signs` × the one that `sources` names among the `sampled`. The `members` are all
    that equal a sampled one. In a real model, G2_abcd(ω, ν, ν′) is also G2_dcba(ω, ν′, ν).
    """
    sampled: list[tuple[int, ...]] = []
    found: dict[tuple[int, ...], tuple[int, float]] = {}
    for component in request.components:
        if component in found or not _is_allowed(space, component):
            continue
        found[component], waiting = (len(sampled), 1.0), [component]
        for old in waiting:
            for image, signs, _ in (each for each in maps if not each.conjugate):
                if (new := tuple(image[list(old)].tolist())) not in found:
                    found[new] = len(sampled), found[old][1] * signs[list(old)].prod()
                    waiting.append(new)
        sampled.append(component)
    sources = np.array([found.get(each, (0, 0.0)) for each in request.components])
    members = np.array([(*flavors, number) for flavors, (number, _) in found.items()], int).reshape(
        -1, 5
    )
    shares = (
        np.array([sign for _, sign in found.values()]) / np.bincount(members[:, 4])[members[:, 4]]
    )
    backward = [
        found.get(each[::-1], (0, 0)) if space.dtype == float else (0, 0) for each in sampled
    ]
    return {
        "members": members,
        "shares": shares,
        "reversed": np.array(backward, int).reshape(-1, 2),
        "components": np.array(request.components),
        "sampled": np.array(sampled, int).reshape(-1, 4),
        "sources": sources[:, 0].astype(int),
        "signs": sources[:, 1].copy(),
        "frequencies": np.array([request.n_bosonic, request.n_fermionic]),
    }


def _is_allowed(space: LocalSpace, component: tuple[int, ...]) -> bool:
    """Return whether the four operators, in some order, lead some block back to itself."""
    starts = np.arange(len(space.dims))
    for order in permutations(zip((CREATE, ANNIHILATE) * 2, component, strict=True)):
        blocks = starts
        for kind, flavor in order:
            blocks = np.where(blocks < 0, -1, space.targets[kind, flavor, blocks])
        if np.any(blocks == starts):
            return True
    return False
