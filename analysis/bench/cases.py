"""The models that are measured, and the solvers that measure them."""

import json
import tomllib
from pathlib import Path

from hpcbold._types import Tree

HERE = Path(__file__).resolve().parent
REPOSITORY = HERE.parents[1]

#: What ALPS's cost over ours should reach.
TARGETS = {"mott": 1_000_000, "doped": 300, "bad-metal": 60, "cold-metal": 25, "fermi-liquid": 500}
ONE_ORBITAL = (*TARGETS, "skew-mott")
MANY_ORBITALS = ("two-orbital-mott", "three-orbital-mott")
#: The bath of each of these cases is held fixed while β grows.
COOLING = {"mott": (10, 20, 50, 100), "cold-metal": (10, 20, 40)}
ALL = (*ONE_ORBITAL, "mott-warm", "mott-cold", *MANY_ORBITALS)

PEER = "ALPS"
FIXED = ("bold-nca", "bold-oca", "bold-tca", "cthyb")
UNSAMPLED = ("nca", "oca", "tca")
#: The [solver] table of each of our solvers.
SOLVERS: dict[str, Tree] = {
    "auto": {},
    **{name: {"expansion": name} for name in (*FIXED, *UNSAMPLED)},
    "paper": {"expansion": "bold-nca", "summation": "diagram", "eta": 0.15},
}


def case_job(name: str, beta: float | None = None) -> Tree:
    """Return the model and the bath of a case, at its own β unless another is given."""
    folder = HERE if (HERE / f"{name}.toml").exists() else REPOSITORY / "jobs" / "cases"
    job = tomllib.loads((folder / f"{name}.toml").read_text())
    job["model"]["beta"] = float(beta or job["model"]["beta"])
    return job


def write_job(path: Path, job: Tree) -> None:
    """Write tables of numbers, strings and lists, which JSON and TOML spell alike."""
    lines = []
    for table, keys in job.items():
        lines += [f"[{table}]", *(f"{key} = {_spelled(value)}" for key, value in keys.items())]
    path.write_text("\n".join(lines) + "\n")


def _spelled(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_spelled(x)}" for key, x in value.items()) + " }"
    return json.dumps(value)
