"""A continued self-energy, in memory and as a file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._storage.files import read_file, write_file
from hpcbold._types import Array, Tree

KIND = "self-energy"


@dataclass(frozen=True, eq=False)
class SelfEnergy:
    """Σ(z) = Σ∞ + ∫ A(ω) dω / (z − ω) of each site, with A linear between the frequencies."""

    omega: Array
    #: For each: `Sigma` and `Sigma_error` (n_omega, F, F); `Sigma_infinity`; `A` = −Im Σ_aa / π and
    #: `A_error` (n_omega, F); and the `residual` (n_iw, F, F), Σ(iω) less that of this spectrum.
    sites: list[Tree]
    omega_n: Array
    Sigma_iw: Array  # of the first site, by which the result behind it is known
    source: str
    settings: Tree
    warnings: dict[str, str]

    def at(self, site: int, z: Array) -> Array:
        """Return Σ anywhere above the real axis."""
        sigma = self.sites[site]["Sigma"]
        spectrum = (sigma.conj().swapaxes(1, 2) - sigma) / (2j * np.pi)
        dynamic = np.tensordot(hilbert_weights(z, self.omega), spectrum, 1)
        return np.asarray(self.sites[site]["Sigma_infinity"] + dynamic)

    def save(self, path: Path) -> None:
        sites = {str(number): one for number, one in enumerate(self.sites)}
        write_file(path, KIND, vars(self) | self.sites[0] | {"sites": sites})

    @classmethod
    def load(cls, path: Path) -> "SelfEnergy":
        tree = read_file(path, KIND)
        try:
            tree["sites"] = [tree["sites"][str(number)] for number in range(len(tree["sites"]))]
            return cls(**{name: tree[name] for name in cls.__dataclass_fields__})
        except KeyError as error:
            raise InputError(f"{path} is damaged: it lacks {error}") from None


def hilbert_weights(z: Array, omega: Array) -> Array:
    """Return ∫ h_j(ω) dω / (z − ω), for the hats h_j that are 1 at ω_j and 0 at its neighbours.

    That is a second difference of x log x. On the real axis it is the limit from above.
    """
    nodes = np.concatenate([2 * omega[:1] - omega[1], omega, 2 * omega[-1:] - omega[-2]])
    distances = np.asarray(z)[:, None] - nodes + 0j
    terms = distances * np.log(np.where(distances == 0, 1, distances))
    return np.diff(np.diff(terms) / np.diff(nodes))
