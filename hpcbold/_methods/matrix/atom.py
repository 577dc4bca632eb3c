"""The tables of H_loc that the matrix chain reads, and how likely each operator is proposed."""

from typing import NamedTuple

import numpy as np

from hpcbold._methods.common.kernels.quads import padded
from hpcbold._methods.matrix.kernels.jumps import Maps
from hpcbold._methods.matrix.kernels.state import BLOCK, LINK, NO_BLOCK
from hpcbold._model.eigenstates import Eigenstates
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._model.hybridization import Hybridization
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.symmetry import exchanges
from hpcbold._numerics import graded
from hpcbold._types import Array

#: The entries of a block's menu. Every allowed operator has at least one.
_MENU = 128
#: This share of the proposals is spread evenly, since the bare energies may mislead.
_EVEN_SHARE = 0.2
#: The typical length of a proposal, in units of the time in which its weight falls by e.
_LENGTH = 1.3


class Atom(NamedTuple):
    blocks: Array
    links: Array
    menus: Array
    excitations: Array
    matrices: Array


def atom_tables(states: Eigenstates, bath: Hybridization, length: float) -> Atom:
    """`length` is the typical one of a line."""
    space, energies = states.space, states.energies
    blocks, widths = np.zeros(len(space.dims), BLOCK), padded(space.dims)
    blocks["lowest"] = energies[space.firsts] - energies.min()
    blocks["dim"], blocks["width"], blocks["packed"] = space.dims, widths, space.offsets[:-1]
    blocks["first"] = np.cumsum(widths) - widths
    within = np.arange(len(energies)) - space.firsts[states.block_of]
    excitations = np.zeros(widths.sum())
    above = energies - energies[space.firsts][states.block_of]
    excitations[blocks["first"][states.block_of] + within] = above

    targets = space.targets.transpose(2, 1, 0).reshape(len(blocks), -1)
    links, sizes = np.zeros(targets.shape, LINK), widths[:, None] * widths[targets] * (targets >= 0)
    links["target"] = np.where(targets >= 0, targets, NO_BLOCK)
    links["matrix"] = (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
    matrices, strengths = np.zeros(sizes.sum(), space.dtype), np.zeros(targets.shape)
    lifetimes, (sizes_of_lines, rates) = np.zeros(targets.shape), _lines(bath)
    for flavor, (fuller, emptier, elements) in enumerate(states.creators):
        both = (CREATE, fuller, emptier, elements), (ANNIHILATE, emptier, fuller, elements.conj())
        for kind, after, before, values in both:
            operator, block = 2 * flavor + kind, states.block_of[before]
            column = (
                links["matrix"][block, operator] + within[before] * widths[targets[block, operator]]
            )
            matrices[column + within[after]] = values
            # ∫ dℓ |Δ(ℓ)| |⟨after|O|before⟩|² exp(−ℓ δE), for the states that last about a line.
            rate = np.maximum(energies[after] - energies[before], 0) + rates[flavor, kind]
            weight = np.abs(values) ** 2 * np.exp(-np.minimum(length * above[before], 50)) / rate
            for table, terms in ((strengths, weight), (lifetimes, weight / rate)):
                table[:, operator] = np.bincount(block, terms, len(blocks))
    links["length"] = np.where(strengths > 0, _LENGTH * lifetimes / (strengths + 1e-300), length)
    present = np.bincount(states.block_of, np.exp(-length * above))[:, None]
    counts = _menu_counts(strengths * sizes_of_lines.ravel() / present, targets >= 0)
    links["share"] = counts / _MENU
    operators = np.tile(np.arange(targets.shape[1], dtype=np.uint8), len(blocks))
    menus = np.repeat(operators, counts.ravel()).reshape(-1, _MENU)
    return Atom(blocks, links, menus, excitations, matrices)


def _lines(bath: Hybridization) -> tuple[Array, Array]:
    """Return |Δ(0)| and its rate of decay, for a line that begins at each flavor and kind."""
    tau = graded.edges(bath.beta, 64)
    delta = np.abs(np.einsum("taa->at", bath.in_tau(tau)))
    halves = np.stack([delta[:, :33], delta[:, :31:-1]], axis=1)  # by ANNIHILATE and CREATE
    integrals = np.trapezoid(halves, tau[:33])
    return halves[..., 0], np.maximum(halves[..., 0] / (integrals + 1e-300), 2 / bath.beta)


def _menu_counts(weights: Array, allowed: Array) -> Array:
    """Return how often each operator stands in each block's menu."""
    choices = allowed.sum(axis=1, keepdims=True)
    shares = (1 - _EVEN_SHARE) * weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
    shares += _EVEN_SHARE * allowed / choices
    ends = np.cumsum(shares, axis=1)
    ends = np.rint(ends / ends[:, -1:] * (_MENU - choices)).astype(int)
    return np.asarray(np.diff(ends, prepend=0) + allowed)


def flavor_maps(space: LocalSpace) -> Maps:
    """Return the exchanges that keep the flavors of a group together."""
    together = space.group_of[:, None] == space.group_of
    maps = [m for m in exchanges(space) if np.all(together[m.image][:, m.image] == together)]
    operators = [np.arange(2 * space.n_flavors)]  # the identity, so that there is always one
    blocks, members = [np.arange(len(space.dims))], space.ordered[space.firsts]
    for each in maps:
        operators.append((2 * each.image[:, None] + (np.arange(2) ^ each.conjugate)).ravel())
        blocks.append(space.block_of[each.on_states()[0][members]])
    return Maps(np.array(operators[-len(maps) :]), np.array(blocks[-len(maps) :]))
