"""A continued spectrum, in memory and as a file."""

import os
from dataclasses import dataclass, fields
from pathlib import Path

from hpcbold._errors import InputError
from hpcbold._storage.atomic import check_writable
from hpcbold._storage.files import read_file, write_file
from hpcbold._types import Array, Tree

KIND = "maxent"
#: The columns of a spectrum of χ.
CHANNELS = ("spin", "charge")


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """A(ω) of each diagonal G. The last axis of an array counts these columns, even if it is 1.

    Of the quantity "chi", A is χ″(ω) / πω, and `G` is χ(τ). The columns are spin and charge.
    """

    omega: Array  # (n_omega,), ascending and not evenly spaced
    A: Array  # (n_omega, columns)
    A_error: Array  # the scatter under the noise of G, without the bias of the method
    default_model: Array
    beta: float
    tau: Array  # (n_tau,)
    G: Array  # (n_tau, columns)
    G_error: Array  # with the nominal error, if there is one
    residual: Array  # G minus the G of A
    sum_rule: Array  # (columns,): ∫ A dω
    alpha: Array  # (columns,); for Bryan's average, the geometric mean
    chi2: Array  # (columns,)
    points: Array  # (columns,): the number of terms in χ²
    scan_alpha: Array  # (fits, columns), descending; NaN after the end of a column's scan
    scan_chi2: Array
    source: str
    settings: Tree  # the keywords of `maxent` that repeat it
    notes: str  # what was assumed, one to a line
    warnings: dict[str, str]  # reasons not to trust A, by flag

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file with a dataset, an attribute or a group for each field."""
        check_writable(Path(path), "the spectrum's file")
        write_file(Path(path), KIND, vars(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Spectrum":
        """Read what `save` or `hpcbold maxent` wrote."""
        tree = read_file(Path(path), KIND)
        try:
            return cls(**{field.name: tree[field.name] for field in fields(cls)})
        except KeyError as error:
            raise InputError(f"{path} is damaged: it lacks {error}") from None

    def __repr__(self) -> str:
        flags = "".join(f", {flag}" for flag in self.warnings)
        return f"<Spectrum of {self.source}, {self.A.shape}, |ω| ≤ {self.omega[-1]:g}{flags}>"
