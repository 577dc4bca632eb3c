"""A result in real time as text: the rows of its summary, and its quantities as columns."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._types import Array
from hpcbold.analysis._export import write_columns
from hpcbold.analysis._real_time import BY_ORDER, RealTimeResult

#: What `export` can write: the quantities that have a grid.
CURVES = ("current_t", "density_t", "density_density_t", "A")


def summary_rows(result: RealTimeResult, shown: Callable[[Array, Array], str]) -> dict[str, str]:
    """Return the rows that `run`, `status` and `analyze` print. `shown` spells values ± errors."""
    facts, rows = result.diagnostics, {"expansion": f"real time, up to order {result.order}"}
    for name in ("density", "current") if len(result.time) else ():
        values = result.quantities[f"{name}_t"]
        rows[f"{name} at t_max"] = shown(values.mean[-1], values.error[-1])
    if "steady/current" in result.quantities:
        density, pairs = result.steady_density, result.steady_density_density
        rows["steady density"] = shown(density.mean, density.error)
        rows["double occupancy"] = shown(*(np.diag(x, 1)[::2] for x in (pairs.mean, pairs.error)))
        if len(result.steady_current.mean) > 1:
            rows["steady current"] = shown(result.steady_current.mean, result.steady_current.error)
            orders = result.quantities[f"{BY_ORDER}/steady/current"].mean[:, 0]
            rows["lead 0 by order"] = ",  ".join(f"{value:.5g}" for value in orders)
    if len(result.omega):
        weights = np.trapezoid(result.A.mean, result.omega, axis=0)
        rows["∫A dω"] = f"{',  '.join(f'{x:.4f}' for x in weights)} within ±{result.omega[-1]:g}"
    prefix = "error_from_"
    parts = [f"{k.removeprefix(prefix)} {v:.2%}" for k, v in facts.items() if k.startswith(prefix)]
    rows["error"] = f"{result.relative_error:.2%} at most, relative: {', '.join(sorted(parts))}"
    rows["measured"] = (
        f"{facts['steps']:,} steps per chain in {facts['seconds']:.1f} s; "
        f"{facts['rounds']} rounds; {facts['chains']} chain{'s' * (facts['chains'] > 1)}"
    )
    return rows | ({"not to be trusted": ", ".join(result.warnings)} if result.warnings else {})


def write_curve(result: RealTimeResult, name: str | None, path: Path) -> None:
    """Write one of `CURVES`, by default the first that the result has, with its errors."""
    held = [curve for curve in CURVES if curve in result.quantities]
    if not held:
        raise InputError("this result has only a steady state, which `hpcbold status` prints")
    if (name := name or held[0]) not in held:
        raise InputError(f"this result in real time has no {name}: use --quantity {'|'.join(held)}")
    values = result.quantities[name]
    axis, grid = ("omega", result.omega) if name == "A" else ("t", result.time)
    titles, columns = [axis], [grid]
    for index in np.ndindex(values.mean.shape[1:]):
        title = "_".join(map(str, (name, *index)))
        titles += [title, f"error_{title}"]
        columns += [values.mean[:, *index], values.error[:, *index]]
    write_columns(
        path, [f"{name} in real time, up to order {result.order}", " ".join(titles)], columns
    )
