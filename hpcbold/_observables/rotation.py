"""From the basis that was sampled back to the user's: c_a = Σ_α W_aα d_α.

Everything is estimated among the d_α, where each component has its own noise. The values and their
jackknife samples are then rotated, and the allowances are added up by their moduli.
"""

from functools import cached_property

import numpy as np

from hpcbold._numerics.partition import join, members
from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array, Tree


class Rotation:
    def __init__(self, tree: Tree) -> None:
        self.basis: Array = tree["basis"]
        self.given_problem: Tree = tree["problem"]
        #: The occupation states of each entry of a packed operator, in the user's basis.
        self.rows, self.columns = tree["rows"], tree["columns"]
        self._pattern = tree["group_of"][:, None] == tree["group_of"]
        self._is_real = not any(map(np.iscomplexobj, self.given_problem.values()))

    def matrices(self, values: Array, *, in_tau: bool) -> Array:
        """Return W x W†. For a real model that is symmetric, and as a function of τ real."""
        found = (self.basis @ values @ self.basis.conj().T) * self._pattern
        if self._is_real and np.iscomplexobj(self.basis):
            found = found.real if in_tau else (found + found.swapaxes(-1, -2)) / 2
        return np.asarray(found if self._is_real else found.astype(complex))

    def estimate(self, found: Estimate, *, in_tau: bool) -> Estimate:
        sizes = np.abs(self.basis)
        mean, rows = (self.matrices(x, in_tau=in_tau) for x in (found.mean, found.deviations))
        parts = {k: sizes @ x @ sizes.T * self._pattern for k, x in found.systematic_parts.items()}
        return Estimate(mean, rows, np.zeros(mean.shape))._allowing(**parts)

    def density_matrices(self, packed: Array, rows: Array, columns: Array) -> Array:
        """Take packed operators (samples, entries) with these entries to the user's."""
        found = np.zeros((len(packed), len(self.rows)), float if self._is_real else complex)
        sectors = join(join(self._sectors, rows, columns), self.rows, self.columns)
        place = np.zeros_like(sectors)
        for number, states in enumerate(members(sectors)):
            place[states], overlaps = np.arange(len(states)), self._overlaps(states)
            old, new = sectors[rows] == number, sectors[self.rows] == number
            matrices = np.zeros((len(packed), *overlaps.shape), packed.dtype)
            matrices[:, place[rows[old]], place[columns[old]]] = packed[:, old]
            matrices = overlaps @ matrices @ overlaps.conj().T
            entries = matrices[:, place[self.rows[new]], place[self.columns[new]]]
            found[:, new] = entries.real if self._is_real else entries
        return found

    def probabilities(self, sampled: Array) -> Array:
        """Return those of the user's occupation states, in a mixture of the sampled ones."""
        found = np.zeros_like(sampled)
        for states in members(self._sectors):
            found[states] = np.abs(self._overlaps(states)) ** 2 @ sampled[states]
        return found

    @cached_property
    def _sectors(self) -> Array:
        """Label the occupation states by their numbers of electrons in flavors that W mixes."""
        count = len(self.basis)
        mixed = join(np.arange(count), *np.nonzero(self.basis))
        filled = np.arange(1 << count)[:, None] >> np.arange(count) & 1
        return np.unique(filled @ np.eye(count)[mixed], axis=0, return_inverse=True)[1].ravel()

    def _overlaps(self, states: Array) -> Array:
        """Return ⟨I of the c|J of the d⟩ = det W[I, J], for states with one number of electrons."""
        flavors = np.nonzero(states[:, None] >> np.arange(len(self.basis)) & 1)[1]
        filled = flavors.reshape(len(states), len(flavors) // len(states))
        return np.array([np.linalg.det(self.basis[i][:, filled].swapaxes(0, 1)) for i in filled])
