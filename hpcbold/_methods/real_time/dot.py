"""An impurity between leads, and what is asked of it, free of how a job file spelled it."""

from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from hpcbold._types import Array, Tree


@dataclass(frozen=True, eq=False)
class Lead:
    """A band, or a set of poles, filled up to `potential`.

    A band has Γ_aa(ω) in `weights` (energies, flavors), linear between its energies and 0 outside.
    Poles have their residues V_pa V*_pb there (energies, flavors, flavors).
    """

    energies: Array
    weights: Array
    potential: float
    beta: float

    @property
    def is_band(self) -> bool:
        return self.weights.ndim == 2

    @property
    def pattern(self) -> Array:
        """Whether each Γ_ab is other than zero."""
        coupled = np.any(self.weights != 0, axis=0)
        return np.diag(coupled) if self.is_band else np.asarray(coupled)

    @cached_property
    def masses(self) -> Array:
        """The largest ∫ Γ_aa dω/π that belongs to each energy."""
        if not self.is_band:
            return np.einsum("paa->pa", self.weights).real.max(axis=1)
        padded = np.pad(self.energies, 1, mode="edge")
        return self.weights.max(axis=1) * (padded[2:] - padded[:-2]) / (2 * np.pi)

    @cached_property
    def speed(self) -> float:
        """The |ω| below which three quarters of the weight lie: how fast its lines vary."""
        order = np.argsort(np.abs(self.energies))
        below = np.cumsum(self.masses[order])
        place = np.searchsorted(below, 0.75 * below[-1]) if self.is_band else -1
        return float(abs(self.energies[order[place]]))

    @cached_property
    def rate(self) -> float:
        """The scale of the widths that it gives to levels: Γ, or V for a narrow band."""
        coupling = float(np.sqrt(self.masses.sum()))
        return min(coupling, float(self.weights.max())) if self.is_band else coupling


@dataclass(frozen=True, eq=False)
class Dot:
    """H_loc as in `Problem`, the leads, and the grids of the result."""

    one_body: Array
    interaction: Array
    leads: tuple[Lead, ...]
    initial: Array  # the occupation of each flavor
    time: Array  # empty without a transient
    omega_max: float | None = None  # None: from the model
    n_omega: int | None = None  # None: from the model. 0: no spectrum

    @property
    def n_flavors(self) -> int:
        return len(self.one_body)

    @property
    def has_steady_state(self) -> bool:
        return all(lead.is_band for lead in self.leads)

    @property
    def has_spectrum(self) -> bool:
        return self.has_steady_state and self.n_omega != 0

    @cached_property
    def rate(self) -> float:
        return sum(lead.rate for lead in self.leads)

    def to_tree(self) -> Tree:
        """Return the physics, without what is asked of it."""
        leads = {str(index): asdict(lead) for index, lead in enumerate(self.leads)}
        return {"one_body": self.one_body, "interaction": self.interaction, "leads": leads}
