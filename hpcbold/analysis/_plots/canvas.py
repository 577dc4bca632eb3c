"""A sheet of panels, and the conventions that all panels share."""

import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcbold._storage.atomic import replacing
from hpcbold._types import Array

Panel = Callable[[Axes], None]

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")

_STYLE = {"axes.grid": True, "grid.alpha": 0.25, "legend.fontsize": 8, "lines.linewidth": 1.3}


def draw(path: Path, panels: Sequence[Panel], title: str, cautions: Iterable[str] = ()) -> None:
    """Write the panels as one picture, in the format that the suffix of `path` names."""
    write(path, lambda: sheet(panels, title, cautions))


def write(path: Path, make: Callable[[], Figure]) -> None:
    """Make a figure in our style, and save it."""
    # A user's matplotlibrc could hand the title to LaTeX.
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = make()
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)


def sheet(panels: Sequence[Panel], title: str, cautions: Iterable[str] = ()) -> Figure:
    """Lay out panels under a title and above cautions, both shown as they are written."""
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(4.6 * columns, 3.4 * rows + 0.6), layout="constrained")
    for index, panel in enumerate(panels):
        panel(figure.add_subplot(rows, columns, index + 1))
    return captioned(figure, title, cautions, columns)


def captioned(figure: Figure, title: str, cautions: Iterable[str], columns: int) -> Figure:
    """Add the texts to a figure that is as wide as so many panels."""
    figure.suptitle(_wrapped(title, 45 * columns), parse_math=False)
    if lines := [_wrapped(f"Warning: {text}", 60 * columns) for text in cautions]:
        figure.supxlabel("\n".join(lines), color="firebrick", fontsize=9, parse_math=False)
    return figure


def curve(axes: Axes, x: Array, y: Array, error: Array, **look: Any) -> None:
    """Draw a line in a band of one standard error."""
    (line,) = axes.plot(x, y, **look)
    if error.any():
        limits = axes.dataLim.frozen()  # a band that is wide somewhere must not set the scale
        axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, lw=0)
        axes.dataLim.set(limits)


def legend(axes: Axes) -> None:
    """Add a legend, in two columns if it is long."""
    axes.legend(ncols=1 + (len(axes.get_legend_handles_labels()[0]) > 6), framealpha=0.6)


def positive(values: Array) -> Array:
    """Leave out what a logarithmic axis cannot show."""
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def log_scale(axes: Axes) -> None:
    """Make the vertical axis logarithmic, unless there is nothing to show on it."""
    if any(np.any(np.asarray(line.get_ydata()) > 0) for line in axes.lines):
        axes.set_yscale("log")


def flavor_name(flavor: int, count: int) -> str:
    """Return the orbital and the spin, or the spin alone if there is one orbital."""
    return f"{flavor // 2 if count > 2 else ''}{'↑↓'[flavor % 2]}"


def distinct(columns: Array, names: Sequence[str]) -> list[tuple[int, dict[str, Any]]]:
    """Return the index and the look of each column that repeats no earlier one.

    Flavors that a symmetry makes equal share a curve, whose label names them all.
    """
    groups: dict[int, list[str]] = {}
    for index, name in enumerate(names):
        same = (i for i in groups if np.allclose(columns[:, i], columns[:, index], 1e-9, 0))
        groups.setdefault(next(same, index), []).append(name)
    return [
        (index, {"label": " ".join(group), "color": f"C{n}", "linestyle": ("-", "--")[index % 2]})
        for n, (index, group) in enumerate(groups.items())
    ]


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill("".join(c if c.isprintable() else "?" for c in text), width)
