"""The diagonal G(τ) to continue: from a result, a text table or arrays."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.grids import PRINTED, is_index
from hpcbold._formats.names import Name
from hpcbold._formats.tables import Table, read_table
from hpcbold._statistics.estimates import Estimate
from hpcbold._storage.files import file_kind
from hpcbold._types import Array
from hpcbold.analysis._maxent import data
from hpcbold.analysis._maxent.settings import NOMINAL_ERROR, Settings, printable
from hpcbold.analysis._merge import load
from hpcbold.analysis._result import Result

Source: TypeAlias = Result | str | os.PathLike[str] | tuple[Array, Array, Array]

MIN_TIMES = 5
MAX_COLUMNS = 64
#: A G reaches ½ at τ = 0 or β. A positive column below this part of the one before it is its error.
_LARGEST_ERROR = 0.25

#: `hpcbold export` also writes off-diagonal elements and imaginary parts, which are passed over.
_EXPORTED_DIAGONAL = re.compile(r"(?:G|Re_G|error)_(\d+)_\1").fullmatch


@dataclass(frozen=True, eq=False)
class Green:
    """G on all of its times, and what is fitted of each column."""

    name: str
    tau: Array
    values: Array  # (n_tau, columns)
    errors: Array
    columns: list[data.Data]
    notes: list[str]  # what was assumed
    warnings: dict[str, str] = field(default_factory=dict)


def read_green(source: Source, settings: Settings) -> Green:
    if isinstance(source, Result):
        return _from_result("the result", source, settings)
    if not isinstance(source, str | os.PathLike):
        return _from_arrays(source, settings)
    path = Path(source)
    if path.suffix.lower() == ".toml":
        raise InputError(f"{path} is a job: give its result, or a table of τ, G and error")
    if file_kind(path) or path.suffix.lower() in (".h5", ".hdf5"):
        return _from_result(printable(path), load(path), settings)
    return _from_table(path, settings)


def _from_result(name: str, result: Result, settings: Settings) -> Green:
    if "real_time" in result.job:
        raise InputError(f"{name} is in real time, and needs no continuation: plot or export its A")
    green = result.G_tau
    mean, deviations, floor = (
        np.einsum("...aa->...a", x).real for x in (green.mean, green.deviations, green.systematic)
    )
    return from_estimate(name, result, Estimate(mean, deviations, floor), settings)


def from_estimate(name: str, result: Result, found: Estimate, settings: Settings) -> Green:
    """Return functions (times, columns) of a result."""
    if settings.beta and abs(settings.beta / result.beta - 1) > PRINTED:
        raise InputError(f"beta is {settings.beta:g}, but {name} has β = {result.beta:g}")
    if len(result.tau) < MIN_TIMES:
        raise InputError(f"{name} has {len(result.tau)} times: raise output.n_tau to 50 or more")
    values, errors, deviations, floor = found.mean, found.error, found.deviations, found.systematic
    columns, widened, notes = [], [], list[str]()
    for a in range(values.shape[1]):
        sampled = bool(deviations[..., a].any())
        nominal = _nominal(values[:, a], sampled, settings, notes)
        widened.append(np.hypot(errors[:, a], nominal))
        points = result.beta, result.tau, values[:, a], widened[-1]
        if sampled:
            diagonal = np.hypot(floor[:, a], nominal)
            columns.append(data.from_samples(*points, deviations[..., a], diagonal))
        else:
            columns.append(data.from_errors(*points))
    return Green(name, result.tau, values, np.transpose(widened), columns, notes, result.warnings)


def _from_table(path: Path, settings: Settings) -> Green:
    table = read_table(path).with_grid_first()
    diagonal = [i for i, name in enumerate(table.names) if _EXPORTED_DIAGONAL(name)]
    exported = any(name.startswith("error_") for name in table.names) and len(diagonal) > 1
    table = _by_header(table.columns([0, *diagonal]) if exported else table, settings)
    rows = table.values
    if rows.shape[1] > 3 and is_index(rows[:, 0]) and _are_times(rows[:, 1]):
        rows = rows[:, 1:]  # the row numbers of a data frame
    width = rows.shape[1]
    if width == 2 and settings.nominal_error:
        rows = np.column_stack([rows, np.zeros(len(rows))])
    elif width < 3 or width % 2 == 0:
        hint = ", or give nominal_error (--nominal-error) for a G without noise" * (width == 2)
        raise InputError(
            f"{path} has {width} column{'s' * (width > 1)}, but needs τ, G and the error of G, and "
            f"two more for each further G: add the errors{hint}"
        )
    tau, values, errors = rows[:, 0], rows[:, 1::2], rows[:, 2::2]
    counts = not exported and len(tau) >= MIN_TIMES and is_index(tau)
    if counts and settings.beta and _spans_beta(tau, values, settings.beta):
        tau = np.linspace(0, settings.beta, len(tau))
    green = _from_columns(printable(path), table.where, tau, values, errors, settings)
    if table.unused and not exported:
        green.notes.append(f"columns that are not read: {printable(', '.join(table.unused)[:200])}")
    if counts and not settings.beta:
        warning = (
            f"τ runs in steps of 1, so β is taken to be {green.tau[-1]:g}. If the first column "
            "only counts rows, the scale of ω is wrong: give beta (--beta)"
        )
        return replace(green, warnings={"counted_rows": warning})
    if counts and not np.array_equal(tau, rows[:, 0]):
        green.notes.append("the first column counts rows, which are spread evenly from τ = 0 to β")
    return green


def _by_header(table: Table, settings: Settings) -> Table:
    """Return τ, and each G followed by its error, where the header tells which is which."""
    names = [Name.of(name) for name in table.names]
    if not names or not names[0].axis:
        return table
    if names[0].axis != "tau":
        raise InputError(f"{table.path} begins with {table.names[0]}, but G must be given in τ")
    real = [i for i in range(1, len(names)) if not names[i].says("im")]
    errors = [i for i in real if names[i].says("error")]
    greens = [i for i in real if i not in errors]
    greens = [i for i in greens if names[i].says("other function", "up", "down")] or greens
    # σ is the error of G here, and no self-energy.
    sigmas = [i for i in real if re.match("(?i)sig|σ", table.names[i]) and not errors]
    greens, errors = [i for i in greens if i not in sigmas], errors or sigmas
    if len(errors) != len(greens) and _alternate(table.values[:, real]):
        return table.columns([0, *real])
    if not errors:
        if len(greens) > 1 and len(greens) == len(real) and all(names[i].meanings for i in greens):
            if not settings.nominal_error:
                raise InputError(
                    f"{table.path} has the columns {', '.join(table.names)}, and no errors: add "
                    "them, or give nominal_error (--nominal-error) for a G without noise"
                )
            zeros = np.insert(table.values[:, greens], np.arange(len(greens)) + 1, 0.0, axis=1)
            return replace(table, values=np.column_stack([table.values[:, 0], zeros]), names=())
        return table.columns([0, *real])
    if len(errors) != len(greens):
        raise InputError(
            f"{table.path} has the columns {', '.join(table.names)}, but needs one error for each G"
        )
    by_flavor = {names[i].flavor: i for i in errors}
    matched = [by_flavor.get(names[i].flavor, -1) for i in greens]
    pairs = zip(greens, matched if sorted(matched) == errors else errors, strict=True)
    return table.columns([0, *(i for pair in pairs for i in pair)])


def _alternate(columns: Array) -> bool:
    """Whether by their values the columns are G, its error, the next G, and so on."""
    if columns.shape[1] % 2:
        return False
    largest = _LARGEST_ERROR * np.abs(columns[:, ::2]).max(axis=0)
    return bool(np.all((columns[:, 1::2] >= 0) & (columns[:, 1::2] < largest)))


def _are_times(column: Array) -> bool:
    return bool(column[0] == 0 and np.all(column[1:] > column[:-1]))


def _spans_beta(index: Array, values: Array, beta: float) -> bool:
    """Whether counted rows run from 0 to β. Whole times that stop short of β miss the sum rule."""
    return bool(index[-1] > beta or np.all(np.abs(np.abs(values[0] + values[-1]) - 1) < 0.05))


def _from_arrays(source: tuple[Array, Array, Array], settings: Settings) -> Green:
    try:
        tau, values, noise = (
            np.asarray(array).astype(float, casting="same_kind") for array in source
        )
    except (TypeError, ValueError):
        raise InputError("give a result, a file, or three real arrays: τ, G and errors") from None
    if tau.ndim != 1 or values.ndim not in (1, 2) or len(values) != len(tau) or not values.size:
        raise InputError(f"τ has the shape {tau.shape}, and G {values.shape}: G needs a row per τ")
    if not all(np.isfinite(array).all() for array in (tau, values, noise)):
        raise InputError("τ, G or the errors hold a NaN or an infinity")
    covariance = None
    if values.ndim == 1 and noise.shape == (len(tau), len(tau)):
        covariance, noise = noise, _standard_errors(noise)
    if noise.shape not in ((), values.shape):
        raise InputError(
            f"the errors have the shape {noise.shape}, but need that of G, {values.shape}, or that "
            "of the covariance of a single G"
        )
    values, errors = (a.reshape(len(tau), -1) for a in np.broadcast_arrays(values, noise))
    return _from_columns("G", lambda row: f"row {row}", tau, values, errors, settings, covariance)


def _standard_errors(covariance: Array) -> Array:
    errors = np.sqrt(np.abs(covariance.diagonal()))
    units = np.where(errors > 0, errors, 1.0)
    correlation = covariance / units / units[:, None]
    lowest = np.linalg.eigvalsh(correlation)[0]
    if np.abs(correlation - correlation.T).max() > 1e-4 or lowest < -data.VARIANCE_FLOOR:
        raise InputError("the covariance must be symmetric, with no negative eigenvalue")
    return errors


def _from_columns(
    name: str,
    where: Callable[[int], str],
    tau: Array,
    values: Array,
    errors: Array,
    settings: Settings,
    covariance: Array | None = None,
) -> Green:
    if len(tau) < MIN_TIMES:
        raise InputError(f"{name} has {len(tau)} times, but needs {MIN_TIMES} or more")
    if values.shape[1] > MAX_COLUMNS:
        raise InputError(
            f"{name} has more than {MAX_COLUMNS} columns of G: give one row for each τ"
        )
    for row, column in np.argwhere(errors < 0)[:1]:
        raise InputError(
            f"{where(row)}: the error {errors[row, column]:g} is negative; the columns are τ, G "
            "and the error of G"
        )
    if max(np.abs(values).max(), errors.max()) > 1e100:
        raise InputError(f"{name} holds a value above 1e100, but |G(τ)| is at most 1")
    order, notes = slice(None, None, 1 if tau[0] < tau[-1] else -1), list[str]()
    beta, tau = _times(name, where, tau, settings.beta, notes)
    flipped = np.sum(values / (np.abs(values) + errors + 1e-300), axis=0) > 0
    if flipped.any():
        notes.append("G is positive, and is taken to be −G")
    values, errors = np.where(flipped, -values, values)[order], errors[order].copy()
    columns = []
    for index, (green, error) in enumerate(zip(values.T, errors.T, strict=True)):
        if not np.any(green < -3 * error):
            raise InputError(f"{name}: G number {index + 1} is zero within its errors at every τ")
        nominal = _nominal(green, bool(error.any()), settings, notes)
        error[:] = np.hypot(error, nominal)
        if covariance is None:
            columns.append(data.from_errors(beta, tau, green, error))
        else:
            widened = covariance[order, order] + np.diag(nominal**2)
            columns.append(data.from_covariance(beta, tau, green, widened))
    return Green(name, tau, values, errors, columns, notes)


def _times(
    name: str, where: Callable[[int], str], tau: Array, beta: float | None, notes: list[str]
) -> tuple[float, Array]:
    """Return β and ascending times. An even grid is freed of the rounding of its printed form."""
    for row in np.flatnonzero(np.diff(tau) * np.sign(tau[-1] - tau[0]) <= 0)[:1]:
        raise InputError(
            f"{where(row + 1)}: τ = {tau[row + 1]:g} follows {tau[row]:g}; give each τ once, in "
            "order, with further flavors side by side"
        )
    tau = np.sort(tau)
    if beta is None and tau[0] > 0:
        raise InputError(f"{name} begins at τ = {tau[0]:g} and not at 0: give beta (--beta)")
    if beta is None:
        beta = float(tau[-1])
        notes.append(f"β is the last τ, {beta:g}")
    if tau[0] < 0 or tau[-1] > beta * (1 + PRINTED) or not 1e-12 <= beta <= 1e12:
        raise InputError(
            f"{name}: τ runs from {tau[0]:g} to {tau[-1]:g}, but must lie between 0 and "
            f"β = {beta:g}, which may be from 1e-12 to 1e12"
        )
    even = np.linspace(0, beta, len(tau))
    rounded = np.abs(tau - even).max() <= max(0.02 * even[1], 1e-5 * beta)
    return beta, even if rounded else np.minimum(tau, beta)


def _nominal(green: Array, noisy: bool, settings: Settings, notes: list[str]) -> Array:
    """Return the error that is added to a G's own."""
    share = settings.nominal_error or (0.0 if noisy else NOMINAL_ERROR)
    reason = "on top of its own" if noisy else "as it has no noise"
    if share and (note := f"G gets a nominal relative error of {share:g}, {reason}") not in notes:
        notes.append(note)
    return np.asarray(share * np.abs(green))
