"""The panels of a result in real time: the transient, the convergence with order, and A(ω)."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from hpcbold.analysis._plots.canvas import (
    Panel,
    curve,
    distinct,
    flavor_name,
    legend,
    log_scale,
    positive,
)
from hpcbold.analysis._real_time import BY_ORDER, RealTimeResult

#: A(ω) is drawn where it reaches this share of its peak.
_VISIBLE = 0.01
#: A quantity that no order changes by this share is fixed by a symmetry.
_FIXED = 1e-7


def real_time_panels(result: RealTimeResult) -> list[Panel]:
    panels: list[Panel] = []
    if len(result.time):
        panels += [partial(_transient, result, name) for name in ("density", "current")]
    if len(result.omega):
        panels.append(partial(_spectrum, result))
    panels.append(partial(_by_order, result))
    return panels + [partial(_changes, result)] * (result.order > 1)


def _names(name: str, count: int) -> list[str]:
    return [f"lead {i}" if name == "current" else flavor_name(i, count) for i in range(count)]


def _transient(result: RealTimeResult, name: str, axes: Axes) -> None:
    values, steady = result.quantities[f"{name}_t"], result.quantities.get(f"steady/{name}")
    for index, look in distinct(values.mean, _names(name, values.mean.shape[1])):
        curve(axes, result.time, values.mean[:, index], values.error[:, index], **look)
        if steady:
            axes.axhline(steady.mean[index], color=look["color"], linestyle=":", linewidth=1)
    title = "Occupation" if name == "density" else "Current into the impurity"
    label = "n(t)" if name == "density" else "I(t)"
    axes.set(title=title + "; dotted: steady" * bool(steady), xlabel="t", ylabel=label)
    legend(axes)


def _spectrum(result: RealTimeResult, axes: Axes) -> None:
    spectrum, omega = result.A, result.omega
    columns = distinct(spectrum.mean, _names("A", spectrum.mean.shape[1]))
    for index, look in columns:
        curve(axes, omega, spectrum.mean[:, index], spectrum.error[:, index], **look)
    if len(columns) == 1 and result.order > 1:
        first = result.quantities[f"{BY_ORDER}/A"].mean[0, :, 0]
        axes.plot(omega, first, color="grey", linewidth=0.8, label="order 1")
    for potential in {lead["potential"] for lead in result.problem["leads"].values()}:
        axes.axvline(potential, color="k", linestyle=":", linewidth=0.8)
    seen = omega[spectrum.mean.max(axis=1) >= _VISIBLE * spectrum.mean.max()]
    if len(seen) > 1:
        axes.set_xlim(seen[0], seen[-1])
    axes.set(title="Spectrum; dotted: the leads' potentials", xlabel="ω", ylabel="A(ω)")
    legend(axes)


def _by_order(result: RealTimeResult, axes: Axes) -> None:
    """Draw the first lead's current, or with one lead the pairs, against the final error band."""
    is_steady = "steady/current" in result.quantities
    has_current = len(result.problem["leads"]) > 1 or not is_steady
    name, index = ("current", (0,)) if has_current else ("density_density", (0, 1))
    path, at = (f"steady/{name}", index) if is_steady else (f"{name}_t", (-1, *index))
    best, orders = result.quantities[path], result.quantities[f"{BY_ORDER}/{path}"]
    numbers, each = np.arange(1, result.order + 1), (slice(None), *at)
    axes.errorbar(numbers, orders.mean[each], orders.error[each], marker="o")
    low, high = best.mean[at] - best.error[at], best.mean[at] + best.error[at]
    axes.axhspan(low, high, alpha=0.2, label="the result's error")
    what = "Current from lead 0" if has_current else "Double occupancy"
    title = f"{what}, {'steady' if is_steady else f'at t = {result.time[-1]:g}'}"
    axes.set(title=title, xlabel="order", xticks=numbers)
    legend(axes)


def _changes(result: RealTimeResult, axes: Axes) -> None:
    numbers = np.arange(2, result.order + 1)
    for path, best in result.quantities.items():
        size = np.abs(best.mean).max()
        if not path.startswith(BY_ORDER) and size > best.error.max():
            steps = np.abs(np.diff(result.quantities[f"{BY_ORDER}/{path}"].mean, axis=0))
            largest = steps.reshape(len(numbers), -1).max(axis=1)
            if largest.max() > _FIXED * size:
                axes.plot(numbers, positive(largest / size), marker="o", label=path)
    log_scale(axes)
    axes.set(title="What each order changes", xlabel="order", ylabel="relative", xticks=numbers)
    if axes.lines:
        legend(axes)
