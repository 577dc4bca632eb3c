"""The models with several orbitals, which have no exact answer and are run beside w2dynamics."""

import tomllib
from dataclasses import dataclass

from analysis.bench.cases import REPOSITORY, case_job
from analysis.bench.cost import Classes
from hpcbold._types import Tree

MATRIX_PEER = "w2dynamics"
#: The same code with G from its worm. In an insulator it is run both ways, and the cheaper counts.
WORM_PEER = "w2dynamics-worm"
#: Published sets are not ours to distribute, and are read beside the checkout.
REFERENCE = REPOSITORY.parent / "shared" / "reference"
#: The scatter of this many runs gives a cost to some tens of per cent.
SEEDS = 8


@dataclass(frozen=True)
class Material:
    """A model, and how both codes are run on it. No setting of ours depends on the model."""

    source: str  # a job in jobs/cases, or with `published` a folder in REFERENCE
    classes: Classes
    target: float = 10  # what the peer's cost over ours should reach
    seconds: float = 20  # of sampling in a run
    beta: float | None = None  # None: the job's own
    mu: float | None = None
    published: bool = False
    in_momenta: bool = False  # whether the peer gets a cluster's momenta in place of its sites
    #: The peer's best settings: the longest pair that it proposes (−1: it finds one by itself),
    #: the moves that it discards, and those between two measurements.
    longest_pair: float = -1
    warm_up: int = 100_000
    moves_per_measurement: int = 200
    worm: bool = False

    def missing(self) -> str | None:
        """Return why the model cannot be read, if it cannot."""
        if self.published and not (REFERENCE / self.source / "job.toml").exists():
            return f"the published set {self.source} is not in {REFERENCE}"
        return None

    def job(self) -> Tree:
        """Return the model and the bath, with absolute paths to the files that they name."""
        if not self.published:
            job = case_job(self.source, self.beta)
            job["model"] |= {} if self.mu is None else {"mu": self.mu}
            return job
        folder = REFERENCE / self.source
        job = tomllib.loads((folder / "job.toml").read_text())
        for table, key in (("model", "U_tensor"), ("bath", "path")):
            job[table][key] = str(folder / job[table][key])
        return job


_T2G = ((0, 1, 2),)
MATERIALS = {
    "t2g-metal": Material("t2g-metal", _T2G),
    "t2g-metal-100": Material("t2g-metal", _T2G, beta=100),
    "hund-metal": Material("hund-metal", _T2G),
    "five-orbital-metal": Material("five-orbital-metal", ((0, 1, 2, 3, 4),), longest_pair=3),
    "t2g-density-metal": Material("t2g-density-metal", _T2G, target=30),
    # The trace of G is the same in any basis: our mean over sites is the peer's over momenta.
    "plaquette": Material("plaquette", ((0, 1, 2, 3),), seconds=30, in_momenta=True),
    # The orbitals are z², x²−y², xz, yz and xy. The crystal is tetragonal, so xz and yz are alike.
    "lanio2": Material(
        "materials/lanio2_edmft",
        ((0,), (1,), (2, 3), (4,)),
        seconds=60,
        published=True,
        longest_pair=1,
        warm_up=500_000,
    ),
    # The insulators. Here the peer's G comes from rare lines, which it should look at often.
    "three-orbital-mott": Material(
        "three-orbital-mott", ((0,), (1,), (2,)), target=5000, moves_per_measurement=20
    ),
    "d-shell-mott": Material(
        "d-shell-mott",
        ((0, 3), (1, 2, 4)),
        target=1000,
        seconds=60,
        warm_up=500_000,
        moves_per_measurement=20,
    ),
    "plaquette-mott": Material(
        "plaquette",
        ((0, 1, 2, 3),),
        target=100,
        seconds=30,
        mu=4.0,
        in_momenta=True,
        moves_per_measurement=40,
    ),
}
INSULATORS = ("three-orbital-mott", "d-shell-mott", "plaquette-mott")
#: One model at two temperatures, and the most by which cooling should raise our cost.
WARM, COLD, COOLING_LIMIT = "t2g-metal", "t2g-metal-100", 2
