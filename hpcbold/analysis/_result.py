"""The answer to a job, in memory and as a file."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._statistics.estimates import Estimate
from hpcbold._storage.atomic import check_writable
from hpcbold._storage.files import write_file
from hpcbold._types import Array, Tree
from hpcbold.analysis._samples import Samples


class _Quantity:
    """An attribute that stands for the entry of `quantities` with its name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Result | None", owner: type) -> Estimate:
        return self if result is None else result.quantities[self._name]  # type: ignore[return-value]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a run found. Each quantity has a `mean`, an `error` and jackknife `deviations`.

    >>> result = hpcbold.load("mott.h5")
    >>> result.G_tau.mean[:, 0, 0], result.G_tau.error[:, 0, 0]
    """

    job: Tree  # shaped like the TOML, with the seed that was used
    problem: Tree  # beta, one_body, interaction, and Δ as bath_energies and bath_residues
    expansion: str  # the one that ran, also under "auto"
    seeds: tuple[int, ...]  # one for each run that was merged
    quantities: dict[str, Estimate]  # by their paths in the file, such as "energy/interaction"
    G_nca: Array  # (n_tau, F, F)
    diagnostics: Tree
    warnings: dict[str, str]  # reasons not to trust the error bars, by flag
    samples: tuple[Samples, ...]
    dmft: Tree = field(default_factory=dict)  # the history of a loop
    #: (F, F): its columns are the flavors to which `sign` and `order_histogram` refer.
    basis: Array = field(default_factory=lambda: np.zeros((0, 0)))

    G_tau = _Quantity()  # (n_tau, F, F)
    G_iw = _Quantity()  # (n_iw, F, F)
    Sigma_iw = _Quantity()  # (n_iw, F, F)
    density = _Quantity()  # (F,)
    density_density = _Quantity()  # (F, F)
    density_matrix = _Quantity()  # (2^F, 2^F); past F = 10, its diagonal
    sign = _Quantity()  # ()
    order_histogram = _Quantity()  # (F, orders)

    @property
    def beta(self) -> float:
        return float(self.problem["beta"])

    @property
    def tau(self) -> Array:
        return np.linspace(0, self.beta, len(self.G_tau.mean))

    @property
    def omega_n(self) -> Array:
        return (2 * np.arange(len(self.G_iw.mean)) + 1) * np.pi / self.beta

    @property
    def relative_error(self) -> float:
        """The largest relative error of a diagonal G(τ), which `run.target_error` bounds."""
        error, size = (np.abs(np.einsum("taa->ta", x)) for x in (self.G_tau.error, self.G_tau.mean))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return float(np.max(np.where(error == 0, 0.0, error / size)))

    def covariance(self, a: int = 0, b: int | None = None) -> Array:
        """Return the covariance of G_ab(τ) between times, (n_tau, n_tau); by default b = a.

        Its diagonal is the square of `G_tau.error`.
        """
        b = a if b is None else b
        deviations = self.G_tau.deviations[:, :, a, b]
        return deviations.T @ deviations.conj() + np.diag(self.G_tau.systematic[:, a, b] ** 2)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result file, which `hpcbold.load` reads."""
        check_writable(Path(path), "the result file")
        write_file(Path(path), "result", self._to_tree())

    def _to_tree(self) -> Tree:
        axes = {name: {"axes": text} for name, text in _AXES.items()}
        tree = {
            "job": json.dumps(self.job),
            "expansion": self.expansion,
            "seeds": json.dumps(self.seeds),
            "quantities": " ".join(self.quantities),
            "tau": self.tau,
            "omega_n": self.omega_n,
            **{name: _stored(one) | axes.get(name, {}) for name, one in self.quantities.items()},
            "G_nca": self.G_nca,
            "basis": self.basis,
            "problem": self.problem,
            "diagnostics": self.diagnostics,
            "warnings": self.warnings,
            "samples": {str(index): one.to_tree() for index, one in enumerate(self.samples)},
        }
        return tree | ({"dmft": self.dmft} if self.dmft else {})

    def __repr__(self) -> str:
        flags = "".join(f", {flag}" for flag in self.warnings)
        return f"<Result of {self.expansion}, G(τ) to {self.relative_error:.2g} relative{flags}>"


_AXES = {
    "G_tau": "tau, flavor, flavor",
    "G_iw": "omega_n, flavor, flavor",
    "Sigma_iw": "omega_n, flavor, flavor",
    "density": "flavor",
    "density_density": "flavor, flavor",
    "order_histogram": "flavor, order",
    "chi_tau": "tau, flavor, flavor",
    "chi_iw": "omega_m, flavor, flavor",
    "G2": "component, omega_m, nu, nu_prime",
    "G2_connected": "component, omega_m, nu, nu_prime",
}


def result_from_tree(tree: Tree, path: Path | str = "the checkpoint") -> Result:
    """Return the result that `Result.save` wrote to `path`."""
    try:
        return Result(
            job=json.loads(tree["job"]),
            problem=tree["problem"],
            expansion=tree["expansion"],
            seeds=tuple(json.loads(tree["seeds"])),
            quantities={name: _restored(tree, name) for name in tree["quantities"].split()},
            G_nca=tree["G_nca"],
            diagnostics=tree["diagnostics"],
            warnings=tree["warnings"],
            samples=tuple(Samples(**one) for one in tree["samples"].values()),
            dmft=tree.get("dmft", {}),
            basis=tree.get("basis", np.eye(tree["G_nca"].shape[1])),
        )
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from None


def _stored(estimate: Estimate) -> Tree:
    """Return a quantity's group. Most elements vanish by symmetry, and need no deviations."""
    varying = np.asarray(np.any(estimate.deviations != 0, axis=0))
    return {
        "mean": np.asarray(estimate.mean),
        "error": np.asarray(estimate.error),
        "systematic": np.asarray(estimate.systematic),
        "systematic_parts": {k: np.asarray(v) for k, v in estimate.systematic_parts.items()},
        "varying": varying,
        "deviations": estimate.deviations[:, varying],
    }


def _restored(group: Tree, path: str) -> Estimate:
    for name in [path] if path in group else path.split("/"):
        group = group[name]
    stored = group["deviations"]
    deviations = np.zeros((len(stored), *group["mean"].shape), stored.dtype)
    deviations[:, group["varying"]] = stored
    return Estimate(
        group["mean"], deviations, group["systematic"], group.get("systematic_parts", {})
    )
