"""The spin and charge susceptibilities on the real axis, as A(ω) = χ″(ω) / πω.

    χ(τ) = ∫ A(ω) ω exp(−ωτ) / (1 − exp(−βω)) dω = ∫ B(ω) exp(−ωτ) / (1 + exp(−βω)) dω

with B = A ω / tanh(βω/2). B is even and positive, and its weight is 2χ(0). So −χ(τ) / 2χ(0) is
continued like a Green's function.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._statistics.estimates import Estimate
from hpcbold._storage.files import file_kind
from hpcbold._types import Array
from hpcbold.analysis._maxent.grid import cell_widths
from hpcbold.analysis._maxent.settings import Settings, printable
from hpcbold.analysis._maxent.sources import Green, Source, from_estimate
from hpcbold.analysis._maxent.spectrum import CHANNELS, Spectrum
from hpcbold.analysis._merge import load
from hpcbold.analysis._result import Result


def read_susceptibilities(source: Source, settings: Settings) -> tuple[Green, Array]:
    """Return them as Green's functions, and the factor −2χ(0) by which each was divided."""
    name = "the result"
    if isinstance(source, str | os.PathLike) and file_kind(Path(source)):
        name, source = printable(source), load(source)
    if not isinstance(source, Result):
        raise InputError("the quantity chi is continued from a result or a checkpoint: give one")
    if "chi_spin_tau" not in source.quantities:
        raise InputError(f"{name} has no χ: set measure.chi = true in its job, and run that afresh")
    both = [source.quantities[f"chi_{channel}_tau"] for channel in CHANNELS]
    for channel, one in zip(CHANNELS, both, strict=True):
        if not one.mean[0] > 3 * one.error[0] + 1e-12:
            raise InputError(f"{name}: the {channel} susceptibility is zero within its errors")
    mean, deviations, floor = (
        np.stack([getattr(one, part) for one in both], axis=-1)
        for part in ("mean", "deviations", "systematic")
    )
    units = -2 * mean[0]
    scaled = Estimate(mean / units, deviations / units, floor / -units)
    green = from_estimate(name, source, scaled, settings)
    notes = [note.replace("G gets", "χ gets") for note in green.notes]
    columns = f"A is χ″(ω) / πω, of the {CHANNELS[0]} in column 0 and the {CHANNELS[1]} in column 1"
    return replace(green, notes=[*notes, columns]), units


def model_of_b(model: str | Array, beta: float) -> str | Array:
    """Take a user's default model of A at ω ≥ 0 to an even one of B."""
    if isinstance(model, str):
        return model
    rows = model[model[:, 0] >= 0]
    if len(rows) < 2:
        raise InputError("the default model of χ needs two or more rows with ω ≥ 0")
    rows = np.column_stack([rows[:, 0], rows[:, 1:] / _a_over_b(rows[:, :1], beta)])
    mirrored = rows[rows[:, 0] > 0][::-1]
    mirrored[:, 0] *= -1
    return np.vstack([mirrored, rows])


def as_susceptibilities(found: Spectrum, units: Array) -> Spectrum:
    factors = -units * _a_over_b(found.omega[:, None], found.beta)
    spectrum = factors * (found.A + found.A[::-1]) / 2
    return replace(
        found,
        A=spectrum,
        A_error=factors * np.sqrt((found.A_error**2 + found.A_error[::-1] ** 2) / 2),
        default_model=factors * found.default_model,
        G=units * found.G,
        G_error=-units * found.G_error,
        residual=units * found.residual,
        sum_rule=cell_widths(found.omega) @ spectrum,
        settings=found.settings | {"quantity": "chi"},
    )


def _a_over_b(omega: Array, beta: float) -> Array:
    size = np.maximum(np.abs(omega), 1e-12 / beta)
    return np.asarray(np.tanh(beta * size / 2) / size)
