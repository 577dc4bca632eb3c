"""The answer to a job in real time, in memory and as a file."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hpcbold._errors import InputError
from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array, Tree
from hpcbold.analysis._result import Result, _restored, _stored

#: The group that has each quantity again, with a first axis for the orders 1, 2, …
BY_ORDER = "by_order"

_AXES = {
    "density_t": "time, flavor",
    "density_density_t": "time, flavor, flavor",
    "current_t": "time, lead",
    "steady/density": "flavor",
    "steady/density_density": "flavor, flavor",
    "steady/current": "lead",
    "A": "omega, flavor",
}


class _Entry:
    """An attribute for the entry of `quantities` whose path is its name, with / after "steady"."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._path = name.replace("steady_", "steady/")

    def __get__(self, result: "RealTimeResult | None", owner: type) -> Estimate:
        return self if result is None else result.quantities[self._path]  # type: ignore[return-value]


@dataclass(frozen=True, eq=False, repr=False)
class RealTimeResult(Result):
    """What a run in real time found. Each `error` includes the orders that were left out.

    >>> result = hpcbold.load("dot.h5")
    >>> result.steady_current.mean, result.quantities["by_order/steady/current"].mean
    """

    time: Array = field(default_factory=lambda: np.zeros(0))
    omega: Array = field(default_factory=lambda: np.zeros(0))

    density_t = _Entry()  # (n_time, F)
    density_density_t = _Entry()  # (n_time, F, F)
    current_t = _Entry()  # (n_time, leads): particles into the impurity in unit time
    steady_density = _Entry()  # (F,)
    steady_density_density = _Entry()  # (F, F)
    steady_current = _Entry()  # (leads,)
    A = _Entry()  # (n_omega, F)

    def __getattribute__(self, name: str) -> Any:
        """Say what there is in place of a missing quantity, such as one of imaginary time."""
        try:
            return super().__getattribute__(name)
        except KeyError:
            held = ", ".join(path for path in self.quantities if path in _AXES)
            raise AttributeError(f"this result in real time has no {name}, but {held}") from None

    @property
    def order(self) -> int:
        """The most lines in a diagram."""
        return int(self.diagnostics["order"])

    @property
    def relative_error(self) -> float:
        """The largest error over its quantity's largest value, which `run.target_error` bounds."""
        return float(self.diagnostics["relative_error"])

    def findings(self) -> Tree:
        """Return the file's content without the job and the problem, as a checkpoint keeps it."""
        tree: Tree = {"quantities": " ".join(self.quantities)}
        tree |= {name: grid for name in ("time", "omega") if len(grid := getattr(self, name))}
        for path, one in self.quantities.items():
            *groups, name = path.split("/")
            parent = tree
            for group in groups:
                parent = parent.setdefault(group, {})
            own = path.removeprefix(f"{BY_ORDER}/")
            parent[name] = _stored(one) | {"axes": "order, " * (own != path) + _AXES[own]}
        return tree | {"diagnostics": self.diagnostics, "warnings": self.warnings}

    def _to_tree(self) -> Tree:
        header = {"job": json.dumps(self.job), "seeds": json.dumps(self.seeds)}
        return header | {"expansion": self.expansion, "problem": self.problem} | self.findings()

    def __repr__(self) -> str:
        flags = "".join(f", {flag}" for flag in self.warnings)
        return f"<Result in real time at order {self.order}, to {self.relative_error:.2g}{flags}>"


def real_time_result(
    job: Tree,
    problem: Tree,
    quantities: dict[str, Estimate],
    diagnostics: Tree,
    warnings: dict[str, str],
    time: Array,
    omega: Array,
) -> RealTimeResult:
    return RealTimeResult(
        job=job,
        problem=problem,
        expansion="real-time",
        seeds=(job["run"]["seed"],),
        quantities=quantities,
        G_nca=np.zeros((0, 0, 0)),
        diagnostics=diagnostics,
        warnings=warnings,
        samples=(),
        time=time,
        omega=omega,
    )


def from_findings(job: Tree, problem: Tree, tree: Tree, path: Path | str) -> RealTimeResult:
    """Return the result whose `findings` were read from `path`."""
    try:
        quantities = {name: _restored(tree, name) for name in tree["quantities"].split()}
        grids = (tree.get(name, np.zeros(0)) for name in ("time", "omega"))
        facts = tree["diagnostics"], tree["warnings"]
        return real_time_result(job, problem, quantities, *facts, *grids)
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from None
