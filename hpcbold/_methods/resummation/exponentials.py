"""A hybridization line as a short sum of decaying exponentials.

The bath is a sum of poles, and a residue is a sum of terms λ v v†. Each term is a *channel*, with
the operator O = Σ v*_a c_a if its pole has ε ≥ 0 and O = Σ v_a c†_a if not, and the weight
f = λ / (1 + exp(−β|ε|)). A line of length s is then one of

    f exp(−|ε|s)           from O to a later O†,
    f exp(−|ε|(β − s))     from O† to a later O.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._model.hybridization import Hybridization
from hpcbold._model.local_space import LocalSpace
from hpcbold._numerics.bands import gauss_rules
from hpcbold._types import Array

#: The relative error of a line whose channels have been merged.
_TOLERANCE = 1e-10
#: Fewer channels than this are not worth merging.
_FEW = 8


class Terms(NamedTuple):
    """Channels with O = Σ_a amplitudes[channel, a] c_a, or the same sum of c†_a."""

    rates: Array  # |ε|
    weights: Array  # f
    amplitudes: Array  # (channels, flavors of the group)


def channel_terms(bath: Hybridization, space: LocalSpace) -> Iterator[tuple[Array, int, Terms]]:
    """Yield each group of flavors and kind of operator that has channels, with these."""
    for group in space.groups:
        sizes, vectors = np.linalg.eigh(bath.residues[:, group[:, None], group])
        above_noise = np.abs(sizes) > 1e-14 * np.abs(sizes).max(axis=1, keepdims=True)
        for kind, side in ((ANNIHILATE, bath.energies >= 0), (CREATE, bath.energies < 0)):
            pole, term = np.nonzero(above_noise & side[:, None])
            if len(pole):
                rates, amplitudes = np.abs(bath.energies[pole]), vectors[pole, :, term]
                weights = sizes[pole, term] / (1 + np.exp(-bath.beta * rates))
                terms = Terms(rates, weights, amplitudes if kind == CREATE else amplitudes.conj())
                yield group, kind, _merged(terms, bath.beta)


def _merged(terms: Terms, beta: float) -> Terms:
    """Shorten each sum of channels with one operator and one sign, such as a band's."""
    if len(terms.rates) < _FEW:
        return terms
    keys = np.column_stack([np.sign(terms.weights), terms.amplitudes]).round(12)
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    parts = []
    for number, member in enumerate(first):
        members = which.ravel() == number
        rates, weights = _fewer_exponentials(terms.rates[members], terms.weights[members], beta)
        parts.append((rates, weights, np.tile(terms.amplitudes[member], (len(rates), 1))))
    return Terms(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def _fewer_exponentials(rates: Array, weights: Array, beta: float) -> tuple[Array, Array]:
    """Return the shortest Gauss rule that gives Σ weights · exp(−rates · s) for 0 ≤ s ≤ β."""
    if len(np.unique(rates)) < max(len(rates), _FEW):
        return rates, weights
    lowest, total, unit = rates.min(), weights.sum(), 4 * np.pi / beta
    lengths = np.geomspace(min(0.1 / rates.max(), beta), beta, 60)[:, None]
    exact = np.exp(-lengths * (rates - lowest)) @ weights
    for nodes, shares in gauss_rules(np.arcsinh((rates - lowest) / unit), weights / total):
        offsets = unit * np.sinh(nodes)
        if np.all(np.abs(np.exp(-lengths * offsets) @ shares * total / exact - 1) < _TOLERANCE):
            return lowest + offsets, shares * total
    return rates, weights
