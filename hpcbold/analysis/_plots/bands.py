"""A(k, ω) over the bands without interaction, beside the density of states."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hpcbold.analysis._bands.spectral import Bands
from hpcbold.analysis._plots.canvas import captioned, distinct, legend, write

#: The colours span this ratio, so that Hubbard bands show beside quasiparticles.
_CONTRAST = 150.0


def draw_bands(path: Path, bands: Bands, title: str, cautions: Iterable[str]) -> None:
    def sheet() -> Figure:
        figure = Figure(figsize=(9.2, 5.6), layout="constrained")
        left, right = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
        _spectral_function(bands, left)
        _density_of_states(bands, right)
        return captioned(figure, title, cautions, 2)

    write(path, sheet)


def _spectral_function(bands: Bands, axes: Axes) -> None:
    top = max(float(np.quantile(bands.A, 0.998)), 1e-12)
    values, scale = bands.A.T.clip(top / _CONTRAST), LogNorm(top / _CONTRAST, top)
    axes.grid(False)
    image = axes.pcolormesh(
        bands.distance, bands.omega, values, norm=scale, cmap="magma", rasterized=True
    )
    axes.figure.colorbar(image, ax=axes, location="top", label="A(k, ω)", aspect=50, pad=0.01)
    lines = axes.plot(bands.distance, bands.bands, color="cyan", lw=0.6)
    lines[0].set_label("no interaction")
    axes.axhline(0, color="white", lw=0.5, ls=":")
    for corner in bands.corners[1:-1]:
        axes.axvline(corner, color="white", lw=0.5, alpha=0.5)
    labels = [text if text.isprintable() else "?" for text in bands.labels.split("\n")]
    axes.set_xticks(bands.corners, labels, parse_math=False)
    axes.set(ylabel="ω − μ", xlim=bands.distance[[0, -1]], ylim=bands.omega[[0, -1]])
    axes.legend(loc="upper right", framealpha=0.6)


def _density_of_states(bands: Bands, axes: Axes) -> None:
    omega, own = bands.omega, bands.dos[:, bands.site_flavors]
    axes.fill_betweenx(omega, bands.free_dos.sum(axis=1), color="0.85", label="no interaction")
    axes.plot(bands.dos.sum(axis=1), omega, color="black", label="all")
    if own.shape != bands.dos.shape:
        axes.plot(own.sum(axis=1), omega, color="C3", label="sites")
    spins = np.stack([bands.dos[:, spin::2].sum(axis=1) for spin in (0, 1)], axis=1)
    for spin, look in distinct(spins, "↑↓") * (not np.allclose(spins[:, 0], spins[:, 1], 1e-3)):
        axes.plot(spins[:, spin], omega, **look)
    axes.set(xlabel="density of states", xlim=(0, None))
    legend(axes)
