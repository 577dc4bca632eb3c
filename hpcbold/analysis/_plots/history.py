"""The panels of a DMFT loop, iteration by iteration."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hpcbold._types import Tree
from hpcbold.analysis._plots.canvas import Panel, legend, log_scale, positive

_LABELS = {"mu": "μ", "filling": "filling", "double_occupancy": "double occupancy"}
_LABELS |= {"impurity_density": "electrons on a site", "Z": "Z", "moment": "n↑ − n↓"}


def history_panels(history: Tree) -> list[Panel]:
    """Return the panels of `Result.dmft`; none until an iteration has ended."""
    if not np.size(history.get("change", ())):
        return []
    shown = {name: x for name, x in history.items() if isinstance(x, np.ndarray)}
    for name in {*_LABELS, "change", "g_half", "lattice_density"} & shown.keys():
        # A probe is displaced on purpose.
        shown[name] = np.where(history.get("probe", 0), np.nan, shown[name].T).T
    has_moment = np.any(np.abs(history.get("moment", 0.0)) > 1e-6)
    names = ["mu", "impurity_density" if "lattice_density" in history else "filling"]
    names += ["double_occupancy", *["Z"] * ("Z" in history), *["moment"] * bool(has_moment)]
    values = [partial(_values, shown, name) for name in names]
    return [partial(_convergence, shown), partial(_middle, shown), *values]


def _convergence(history: Tree, axes: Axes) -> None:
    _series(axes, positive(history["change"]), "change of G(τ)", label="change")
    if np.any(history["noise"] > 0):
        _series(axes, positive(history["noise"]), "change of G(τ)", label="noise")
    log_scale(axes)
    legend(axes)


def _middle(history: Tree, axes: Axes) -> None:
    _series(axes, positive(np.abs(history["g_half"])), "−G(β/2)")
    log_scale(axes)


def _values(history: Tree, name: str, axes: Axes) -> None:
    if name == "impurity_density":
        _series(axes, history[name].round(10), _LABELS[name], "impurity")
        _series(axes, history["lattice_density"].round(10), _LABELS[name], "lattice")
        legend(axes)
    else:
        _series(axes, history[name].round(10), _LABELS[name])
    axes.ticklabel_format(axis="y", useOffset=False)


def _series(axes: Axes, values: np.ndarray, name: str, label: str | None = None) -> None:
    """Draw a line for each site or flavor that differs, past the iterations that have no value."""
    columns = values.reshape(len(values), -1)
    known = np.flatnonzero(np.isfinite(columns).any(axis=1))
    for number, column in enumerate(np.unique(columns[known], axis=1).T):
        axes.plot(known + 1, column, marker=".", label=None if number else label)
    axes.set(xlabel="DMFT iteration", ylabel=name)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
