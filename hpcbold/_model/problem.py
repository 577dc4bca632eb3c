"""An impurity problem, free of how a job file spelled it."""

from dataclasses import dataclass, replace

import numpy as np

from hpcbold._model.bosons import Bosons
from hpcbold._model.hybridization import Hybridization
from hpcbold._types import Array, Tree


@dataclass(frozen=True, eq=False)
class Problem:
    """H_loc = Σ h_ab c†_a c_b + ½ Σ U_abcd c†_a c†_b c_d c_c, coupled to a bath Δ and to bosons.

    `one_body` is h, with the chemical potential and the field in it. Flavor a is 2·orbital + spin.
    Every array is exactly Hermitian, real where it can be, and exactly zero where it vanishes:
    the blocks of the local space follow from these zeros.
    """

    one_body: Array  # (flavors, flavors)
    interaction: Array  # (flavors,) * 4
    hybridization: Hybridization
    bosons: Bosons | None = None

    @property
    def beta(self) -> float:
        return self.hybridization.beta

    @property
    def n_flavors(self) -> int:
        return len(self.one_body)

    @property
    def levels(self) -> int:
        """Those of a boson in the local space, or 1 without any."""
        return self.bosons.levels if self.bosons else 1

    @property
    def retarded(self) -> Bosons | None:
        """The bosons, if they are integrated out."""
        return self.bosons if self.levels == 1 else None

    @property
    def dtype(self) -> np.dtype:
        """float64, or complex128 if any term is complex."""
        return np.result_type(float, self.one_body, self.interaction, self.hybridization.residues)

    def with_mode(self) -> "Problem":
        """Return the problem with its single boson in the local space."""
        if not self.bosons:
            return self
        levels = self.bosons.levels_needed(self.n_flavors, self.beta)
        return replace(self, bosons=replace(self.bosons, levels=levels))

    def to_tree(self) -> Tree:
        return {
            "beta": self.beta,
            "one_body": self.one_body,
            "interaction": self.interaction,
            "bath_energies": self.hybridization.energies,
            "bath_residues": self.hybridization.residues,
        } | (self.bosons.to_tree() if self.bosons else {})

    @classmethod
    def from_tree(cls, tree: Tree) -> "Problem":
        bath = Hybridization(float(tree["beta"]), tree["bath_energies"], tree["bath_residues"])
        return cls(tree["one_body"], tree["interaction"], bath, Bosons.from_tree(tree))
