"""What a user may choose in a continuation, checked."""

import math
import os
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import TypeAlias

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.tables import read_table
from hpcbold._types import Array, Tree

DefaultModel: TypeAlias = str | os.PathLike[str] | tuple[Array, Array]

#: The relative error that is assumed for a G without noise.
NOMINAL_ERROR = 1e-4
RESAMPLES = 32

_SHAPES = ("flat", "gaussian")
#: A default model of zero would forbid weight, whatever the data say.
_LEAST_DEFAULT = 1e-12
_RANGES = {
    "alpha": (Real, 1e-6, 1e20),
    "omega_max": (Real, 1e-12, 1e12),
    "n_omega": (Integral, 11, 10_001),
    "beta": (Real, 1e-12, 1e12),
    "nominal_error": (Real, 1e-8, 1),
    "resamples": (Integral, 2, 10_000),
    "seed": (Integral, 0, 2**63 - 1),
}


@dataclass(frozen=True, eq=False)
class Settings:
    """The keywords of `maxent`."""

    alpha: str | float
    default_model: DefaultModel
    omega_max: float | None
    n_omega: int | None
    beta: float | None
    nominal_error: float | None
    resamples: int
    seed: int

    def __post_init__(self) -> None:
        for name, (kind, low, high) in _RANGES.items():
            value = getattr(self, name)
            optional = value is None and name not in ("alpha", "resamples", "seed")
            if optional or (name == "alpha" and value in ("kink", "bryan")):
                continue
            if not (isinstance(value, kind) and low <= value <= high):  # type: ignore[operator]
                words = "kink, bryan or " * (name == "alpha")
                words += "a whole number" if kind is Integral else "a number"
                raise InputError(
                    f"{name} is {value!r}, but must be {words} from {low:g} to {high:g}"
                )

    def to_tree(self) -> Tree:
        """Return the settings that were given. The spectrum holds the default model's values."""
        model = self.default_model
        name = printable(model) if isinstance(model, str | os.PathLike) else "array"
        given = vars(self) | {"default_model": name}
        return {key: value for key, value in given.items() if value is not None}


def printable(path: str | os.PathLike[str]) -> str:
    """Return a file's name as text that HDF5 can hold."""
    return os.fsencode(path).decode(errors="replace")


def read_model(model: DefaultModel) -> str | Array:
    """Return the name of a built-in default model, or a user's as rows of ω and values."""
    if isinstance(model, str) and model.lower() in _SHAPES:
        return model.lower()
    if isinstance(model, str | os.PathLike):
        if not Path(model).exists():
            raise InputError(f"default_model is {model}, which is not flat, gaussian or a file")
        where, rows = str(model), read_table(Path(model)).with_grid_first().values
    else:
        try:
            where, rows = "default_model", np.column_stack(model).astype(float)
        except (TypeError, ValueError):
            raise InputError("default_model must be two arrays of one length, ω and m(ω)") from None
    if min(rows.shape) < 2 or not np.isfinite(rows).all():
        raise InputError(f"{where} needs two or more rows of finite numbers, ω and then m(ω)")
    rows = rows[np.argsort(rows[:, 0])]
    if np.any(np.diff(rows[:, 0]) == 0):
        raise InputError(f"{where} gives a frequency twice: give each once")
    if np.any(rows[:, 1:] < 0):
        raise InputError(f"{where} has a negative value, but a default model is a spectrum, ≥ 0")
    return rows


def default_shape(model: str | Array, column: int, omega: Array, closest: Array) -> Array:
    """Return m(ω), not normalized. A Gaussian has the mean and variance of `closest`."""
    if isinstance(model, np.ndarray):
        shape = np.interp(omega, model[:, 0], model[:, min(column + 1, model.shape[1] - 1)], 0, 0)
        if not shape.any():
            raise InputError(f"the default model is zero for all |ω| ≤ {omega[-1]:g}")
    elif model == "gaussian":
        offsets = omega - np.average(omega, weights=closest)
        width = max(math.sqrt(np.average(offsets**2, weights=closest)), np.diff(omega).max())
        shape = np.exp(-((offsets / width) ** 2) / 2)
    else:
        shape = np.ones(len(omega))
    return np.maximum(shape / shape.max(), _LEAST_DEFAULT)
