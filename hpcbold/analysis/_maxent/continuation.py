"""From G(τ) to A(ω), for all diagonal elements on one grid."""

import warnings
from itertools import zip_longest

import numpy as np

from hpcbold._errors import InputError, ResultWarning
from hpcbold._job.values import choice
from hpcbold._numerics.fermi import kernel
from hpcbold._types import Array
from hpcbold.analysis._maxent.column import Column, continue_column
from hpcbold.analysis._maxent.grid import automatic_grid, cell_widths
from hpcbold.analysis._maxent.settings import RESAMPLES, DefaultModel, Settings, read_model
from hpcbold.analysis._maxent.sources import Green, Source, read_green
from hpcbold.analysis._maxent.spectrum import Spectrum
from hpcbold.analysis._maxent.susceptibility import (
    as_susceptibilities,
    model_of_b,
    read_susceptibilities,
)


def maxent(
    source: Source,
    *,
    alpha: str | float = "kink",
    default_model: DefaultModel = "flat",
    omega_max: float | None = None,
    n_omega: int | None = None,
    beta: float | None = None,
    nominal_error: float | None = None,
    resamples: int = RESAMPLES,
    seed: int = 0,
    quantity: str = "G_tau",
) -> Spectrum:
    """Find A(ω) ≥ 0 with G(τ) = −∫ A(ω) exp(−ωτ) / (1 + exp(−βω)) dω, by maximum entropy.

    >>> spectrum = maxent(hpcbold.load("mott.h5"))
    >>> spectrum.omega, spectrum.A[:, 0], spectrum.A_error[:, 0]

    source: a result or its file, a text table of τ, G and error, or arrays (τ, G, errors). G is
        (n_tau,) or (n_tau, columns); the errors of a single G may be its covariance matrix.
    alpha: "kink", "bryan" or a number.
    default_model: "flat", "gaussian", a table of ω and m(ω), or these two arrays.
    omega_max, n_omega: the reach and the size of the grid; by default chosen from the data.
    beta: for a table or arrays; by default the last τ.
    nominal_error: a relative error added to G's own; by default 1e-4 for a G that has none.
    resamples, seed: of the error band.
    quantity: "G_tau", or "chi" for A = χ″(ω) / πω of a result's spin and charge.

    Raises InputError for bad input. A reason to doubt A is a ResultWarning.
    """
    from threadpoolctl import threadpool_limits

    settings = Settings(
        alpha, default_model, omega_max, n_omega, beta, nominal_error, resamples, seed
    )
    with threadpool_limits(1):  # threads only slow matrices this small
        model = read_model(default_model)
        if choice("g-tau", "chi")(quantity, "quantity") == "chi":
            green, units = read_susceptibilities(source, settings)
            model = model_of_b(model, green.columns[0].beta)
            spectrum = as_susceptibilities(_continue(model, green, settings), units)
        else:
            spectrum = _continue(model, read_green(source, settings), settings)
    for text in spectrum.warnings.values():
        warnings.warn(text, ResultWarning, stacklevel=2)
    return spectrum


def _continue(model: str | Array, green: Green, settings: Settings) -> Spectrum:
    count, beta = len(green.columns), green.columns[0].beta
    if isinstance(model, np.ndarray) and model.shape[1] - 1 not in (1, count):
        raise InputError(
            f"the default model has {model.shape[1] - 1} columns after ω, but needs one for all G, "
            f"or one for each of the {count}"
        )
    originals = _originals(green, model)
    distinct = {index: green.columns[index] for index in originals}
    omega = automatic_grid(list(distinct.values()), settings.omega_max, settings.n_omega)
    solved = {i: continue_column(data, omega, model, i, settings) for i, data in distinct.items()}
    columns = [solved[index] for index in originals]
    names = ("A", "A_error", "default_model", "sum_rule", "alpha", "chi2", "points")
    arrays = {name: np.stack([getattr(one, name) for one in columns], axis=-1) for name in names}
    for name in ("scan_alpha", "scan_chi2"):
        scans = (getattr(one, name) for one in columns)
        arrays[name] = np.array(list(zip_longest(*scans, fillvalue=np.nan)))
    weights = arrays["A"] * cell_widths(omega)[:, None]
    parts = np.array_split(green.tau, 1 + len(green.tau) // 1000)
    fitted = -np.concatenate([kernel(part, omega, beta) @ weights for part in parts])
    return Spectrum(
        omega=omega,
        beta=beta,
        tau=green.tau,
        G=green.values,
        G_error=green.errors,
        residual=green.values - fitted,
        source=green.name,
        settings=settings.to_tree(),
        notes="\n".join(green.notes),
        warnings=green.warnings | _first_warnings(columns),
        **arrays,
    )


def _originals(green: Green, model: str | Array) -> list[int]:
    """Return for each column the first that poses the same problem, as spins often do."""
    if isinstance(model, np.ndarray) and model.shape[1] > 2:
        return list(range(len(green.columns)))
    problems = np.stack([green.values.T, green.errors.T], axis=1)
    return [
        next(i for i, other in enumerate(problems) if np.all(np.abs(other - one) <= 1e-4 * one[1]))
        for one in problems
    ]


def _first_warnings(columns: list[Column]) -> dict[str, str]:
    found: dict[str, str] = {}
    for index, column in enumerate(columns):
        for flag, text in column.warnings.items():
            found.setdefault(flag, f"in column {index} of A, {text}" if len(columns) > 1 else text)
    return found
