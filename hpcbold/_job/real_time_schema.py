"""The typed objects behind [[leads]] and [real_time]. As in `schema`, they check nothing."""

from dataclasses import dataclass
from pathlib import Path

from hpcbold._types import Array


@dataclass(frozen=True, eq=False)
class Lead:
    """A reservoir in equilibrium. Give the keys of its `kind`, and leave the others None.

    poles: `energies`, `couplings`. semicircle: `t`, `center`, `coupling`. flat: `half_bandwidth`,
    `gamma`. lorentzian: `gamma`, `width`, `center`. file: `path`, a table of ω and Γ(ω).
    """

    kind: str
    potential: float = 0.0  # of its Fermi function; it does not move the band
    beta: float | None = None  # None: the model's
    gamma: float | None = None
    width: float | None = None
    center: float | None = None
    half_bandwidth: float | None = None
    t: float | None = None
    coupling: float | None = None
    energies: Array | None = None
    couplings: Array | None = None
    path: Path | None = None


@dataclass(frozen=True, eq=False)
class RealTime:
    """What is computed in real time, and up to which order."""

    t_max: float | None = None  # None: no transient
    n_time: int = 101
    initial: Array | None = None  # the occupation of each flavor; None: empty
    order: int | None = None  # None: raised while the run's limits allow
    omega_max: float | None = None  # None: from the model
    n_omega: int | None = None  # None: from the model. 0: no spectrum
