"""The typed objects behind a job file: one class for each table, one field for each key.

They hold what they are given. `read_job` checks a job, and returns it with arrays for lists,
seconds for times, and names in lower case.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, TypeAlias

from hpcbold._formats.file_bath import FileBath
from hpcbold._job.bosons import Bosons
from hpcbold._job.measure import Measure
from hpcbold._job.real_time_schema import Lead, RealTime
from hpcbold._types import Array


@dataclass(frozen=True, eq=False)
class Model:
    """The local Hamiltonian. Give one of `U`, `U_matrix`, `U_tensor` and `slater`."""

    beta: float
    U: float | None = None
    mu: float | None = None  # None: half filling
    h: float = 0.0
    orbitals: int = 1  # left at 1 beside a shell: as many as that has
    J: float | None = None  # None: 0
    Uprime: float | None = None  # None: U − 2J
    interaction: str | None = None  # None: kanamori, or Slater's with a shell
    U_matrix: Array | None = None
    U_tensor: Array | Path | None = None
    one_body: Array | None = None  # a matrix, or a list of levels
    shell: str | Sequence[str] | None = None  # "p", "d", "f", or orbitals by name
    slater: Array | None = None  # F⁰, F², …
    spin_orbit: float | None = None  # None: 0

    @property
    def n_flavors(self) -> int:
        return 2 * self.orbitals


@dataclass(frozen=True, eq=False)
class PoleBath:
    """Bath levels. `couplings` has the shape (poles,), (poles, orbitals) or (poles, flavors)."""

    kind: ClassVar[str] = "poles"
    energies: Array
    couplings: Array


@dataclass(frozen=True)
class SemicircleBath:
    """Δ = coupling² × the Green's function of a semicircular band of half-bandwidth 2t."""

    kind: ClassVar[str] = "semicircle"
    t: float = 1.0
    center: float = 0.0
    coupling: float | None = None  # None: t


@dataclass(frozen=True)
class FlatBath:
    """−Im Δ(ω) = gamma for |ω| < half_bandwidth."""

    kind: ClassVar[str] = "flat"
    half_bandwidth: float
    gamma: float


@dataclass(frozen=True, eq=False)
class ArrayBath:
    """Δ(τ) with the shape (n,), (n, flavors) or (n, flavors, flavors).

    The n times are uniform from 0 to β unless `tau` lists them.
    """

    kind: ClassVar[str] = "array"
    values: Array
    tau: Array | None = None


Bath: TypeAlias = PoleBath | SemicircleBath | FlatBath | FileBath | ArrayBath


@dataclass(frozen=True)
class Solver:
    """Which diagrams are summed, and how."""

    expansion: str = "auto"
    summation: str = "determinant"
    eta: float | None = None  # None: tuned in warm-up
    basis: str = "auto"  # or "given", for no rotation


#: The expansions that sample nothing.
APPROXIMATIONS = ("nca", "oca", "tca")


@dataclass(frozen=True)
class Run:
    """When sampling ends, and how it is interrupted. Times are in seconds."""

    seed: int | None = None  # None: random, and recorded
    steps: int | None = None
    time: float | None = None
    target_error: float | None = None
    wall_limit: float | None = None
    checkpoint_every: float = 300.0


@dataclass(frozen=True)
class Output:
    """The files to write, and the grids of the result."""

    path: Path | None = None
    checkpoint: Path | None = None
    n_tau: int = 201
    n_iw: int = 256


@dataclass(frozen=True)
class Dmft:
    """A self-consistency loop around the solver."""

    lattice: str = "bethe"
    t: float = 1.0
    filling: float | None = None  # None: μ is fixed
    iterations: int = 50
    mixing: float | None = None  # the new Δ's share; None: chosen by the loop
    paramagnetic: bool = True
    order: str | None = None  # None: as `paramagnetic` and `model.h` decide
    moments: Sequence[int] | None = None  # of an antiferromagnet, ±1 for each site
    t_prime: float | None = None  # None: 0
    path: Path | Sequence[Path] | None = None  # the Hamiltonian, or one for each spin
    spinor: str | None = None  # None: the file has no spins
    k_mesh: Sequence[int] | None = None  # None: refined until G_loc stops changing
    sites: Sequence[Sequence[int]] | None = None  # None: the first `model.orbitals` orbitals
    equivalent: Sequence[str] | None = None  # None: found from the Hamiltonian
    double_counting: str | float | None = None  # None: none, which ligands do not allow
    double_counting_density: str | float | None = None  # None: impurity
    symmetry_tolerance: float | None = None  # None: 1e-4


@dataclass(frozen=True, eq=False)
class Job:
    """A whole job. Only a DMFT loop, or one with leads, may go without a bath."""

    model: Model
    bath: Bath | None = None
    solver: Solver = Solver()
    run: Run = Run()
    output: Output = Output()
    dmft: Dmft | None = None
    name: str | None = None  # the job file's name without .toml
    measure: Measure | None = None
    bosons: Bosons | None = None
    leads: Sequence[Lead] = ()
    real_time: RealTime | None = None
