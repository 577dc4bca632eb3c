"""The symmetries that a loop keeps exact, so that neither noise nor rounding can break them."""

from dataclasses import replace

import numpy as np

from hpcbold._model.hybridization import Hybridization
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem
from hpcbold._model.symmetry import FlavorMap, symmetries
from hpcbold._observables.averaging import green_orbits
from hpcbold._types import Array


class Symmetry:
    """Those that H_loc and the bath of one problem have in common."""

    def __init__(self, problem: Problem, *, fixed_mu: bool) -> None:
        found = symmetries(problem, LocalSpace(problem))
        self._maps = [each for each in found if fixed_mu or not each.conjugate]
        self.has_particle_hole = any(each.conjugate for each in self._maps)

    def of(self, values: Array) -> Array:
        """Average matrices (n, F, F), whose first axis is reversed by τ → β − τ."""
        return _averaged(self._maps, values)

    def of_poles(self, bath: Hybridization) -> Hybridization:
        energies = np.union1d(bath.energies, -bath.energies)
        residues = np.zeros((len(energies), *bath.residues.shape[1:]), bath.residues.dtype)
        np.add.at(residues, np.searchsorted(energies, bath.energies), bath.residues)
        residues = self.of(residues)
        used = np.any(residues != 0, axis=(1, 2))
        return Hybridization(bath.beta, energies[used], residues[used])


def spin_averaged(problem: Problem) -> Hybridization:
    """Return the bath, averaged over the exchanges of spin that leave H_loc as it is."""
    bath = problem.hybridization
    if not len(bath.energies):
        return bath
    local = replace(problem, hybridization=replace(bath, residues=0 * bath.residues))
    flipped = np.arange(problem.n_flavors) ^ 1
    found = symmetries(local, LocalSpace(local))
    flips = [one for one in found if not one.conjugate and np.array_equal(one.image, flipped)]
    return replace(bath, residues=_averaged(flips, bath.residues))


def _averaged(maps: list[FlavorMap], values: Array) -> Array:
    last = np.moveaxis((values + values.conj().swapaxes(1, 2)) / 2, 0, -1)
    orbits = green_orbits(maps, last.shape, np.iscomplexobj(last))
    return np.moveaxis(orbits(last.ravel()).reshape(last.shape), -1, 0)
