"""The hybridization lines, each with a direction, and the functions of time that they bring.

A channel of `exponentials` gives two lines. Each opens at a time s with an operator E, and closes
at a later e with E†:

    forward     E = O      f exp(−|ε|(e − s))              damps every gap between its ends
    backward    E = O†     f exp(−|ε|s) exp(−|ε|(β − e))   one factor at each end

So no diagram has a function of two times, and its integrals are convolutions (after Kaye, Huang,
Strand and Golež, Phys. Rev. X 14, 031034). The line that opens at τ = 0 needs no such splitting.
"""

from dataclasses import dataclass

import numpy as np

from hpcbold._methods.resummation.exponentials import channel_terms
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._model.hybridization import Hybridization
from hpcbold._model.local_space import LocalSpace
from hpcbold._types import Array

#: The parts of a table of factors. Each of the first three has a row for every line.
OPENS_SECOND, OPENS_THIRD, CLOSES, SPANS = range(4)


@dataclass(frozen=True, eq=False)
class Lines:
    bath: Hybridization
    kinds: Array  # of E
    amplitudes: Array  # [line, a]: E = Σ_a amplitude × c_a, or the same sum of c†_a
    rates: Array  # |ε|
    weights: Array  # f
    is_forward: Array

    @classmethod
    def of(cls, bath: Hybridization, space: LocalSpace) -> "Lines":
        found = [(0, np.zeros(space.n_flavors, space.dtype), 0.0, 0.0, True)][:0]
        for group, kind, terms in channel_terms(bath, space):
            for rate, weight, within in zip(*terms, strict=True):
                amplitudes = np.zeros(space.n_flavors, space.dtype)
                amplitudes[group] = within
                found.append((kind, amplitudes, rate, weight, True))
                found.append((1 - kind, amplitudes.conj(), rate, weight, False))
        return cls(bath, *(np.array([line[field] for line in found]) for field in range(5)))

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, which: Array) -> "Lines":
        fields = self.kinds, self.amplitudes, self.rates, self.weights, self.is_forward
        return Lines(self.bath, *(field[which] for field in fields))

    @property
    def spans(self) -> list[tuple[int, int, int]]:
        """The terms L_a A L†_b of a line from τ = 0 around an operator A, as (kind of L, a, b)."""
        pairs = np.argwhere(self.bath.pattern).tolist()
        return [(kind, a, b) for kind in (CREATE, ANNIHILATE) for a, b in pairs]

    def factors(self, tau: Array, counts: Array) -> Array:
        """Return the table (factors, times). A second line stands for `counts` equivalent ones."""
        beta, pattern = self.bath.beta, self.bath.pattern
        rates = np.where(self.is_forward, 0, self.rates)[:, None]
        opening, closing = np.exp(-rates * tau), np.exp(-rates * (beta - tau))
        early, late = -self.bath.in_tau(tau), -self.bath.in_tau(beta - tau).swapaxes(1, 2)
        parts = counts[:, None] * opening, opening, self.weights[:, None] * closing
        return np.concatenate([*parts, early[:, pattern].T, late[:, pattern].T])

    def constant_factors(self, weights: Array, counts: Array) -> Array:
        """Return the table for lines that do not depend on time. `counts` is (lines, columns)."""
        spans = [
            (weights * (self.kinds != kind))
            @ (self.amplitudes[:, a].conj() * self.amplitudes[:, b])
            for kind, a, b in self.spans
        ]
        rest = np.concatenate([np.ones(len(self)), weights, spans])
        return np.concatenate([counts, np.outer(rest, np.ones(counts.shape[1]))])
