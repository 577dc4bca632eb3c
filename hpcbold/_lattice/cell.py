"""A crystal's cell, with its correlated sites: all that a loop and its spectra need to know."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcbold._lattice.hamiltonian import Hamiltonian
from hpcbold._types import Array, Tree


@dataclass(frozen=True, eq=False)
class Cell:
    """Sites of one *kind* are solved once, in the basis of the first of them."""

    hamiltonian: Hamiltonian
    mesh: Array  # (3,)
    sites: Array  # (sites, F): the cell's flavors on each
    kinds: Array  # (sites,), numbered as they first appear
    frames: Array  # (sites, F, F): a matrix X of its kind is W X W† on the site
    one_body: Array  # (F, F): the model's own, which follows the frames
    field: float = 0.0  # which does not
    copies: int = 1  # of the user's cell: 2 if it was doubled for an antiferromagnet

    @property
    def flavors(self) -> int:
        return 2 * self.hamiltonian.orbitals

    @cached_property
    def firsts(self) -> Array:
        """The first site of each kind."""
        return np.unique(self.kinds, return_index=True)[1]

    @cached_property
    def local(self) -> Array:
        """What the model adds to H(k): (flavors, flavors)."""
        of_kinds = np.array([self.one_body] * len(self.firsts))
        return self.embedded(of_kinds) - self.field * self.spins(np.ones(len(self.sites)))

    def spins(self, amounts: Array) -> Array:
        """Return Σ amount × (n↑ − n↓) over the sites."""
        diagonal = np.zeros(self.flavors)
        diagonal[self.sites] = np.outer(amounts, (-1) ** np.arange(self.sites.shape[1]))
        return np.diag(diagonal)

    def embedded(self, of_kinds: Array) -> Array:
        """Put matrices (kinds, ..., F, F) onto all sites: (..., flavors, flavors)."""
        dtype = np.result_type(of_kinds, self.frames)
        found = np.zeros((*of_kinds.shape[1:-2], self.flavors, self.flavors), dtype)
        for site, kind, frame in zip(self.sites, self.kinds, self.frames, strict=True):
            found[..., site[:, None], site] = frame @ of_kinds[kind] @ frame.conj().T
        return found

    def on_sites(self, matrices: Array) -> Array:
        """Return each site's block of (..., flavors, flavors), in the basis of its kind."""
        blocks = [matrices[..., site[:, None], site] for site in self.sites]
        return np.array([w.conj().T @ x @ w for w, x in zip(self.frames, blocks, strict=True)])

    def by_kind(self, of_sites: Array) -> Array:
        """Average (sites, ...) over the sites of each kind."""
        return np.array([of_sites[self.kinds == k].mean(axis=0) for k in range(len(self.firsts))])

    def to_tree(self) -> Tree:
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return fields | {"hamiltonian": self.hamiltonian.to_tree()}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Cell":
        return replace(cls(**tree), hamiltonian=Hamiltonian(**tree["hamiltonian"]))
