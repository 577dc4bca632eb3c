"""The panels of a continued spectrum: A(ω), the residual, and the choice of α."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hpcbold.analysis._maxent.spectrum import CHANNELS, Spectrum
from hpcbold.analysis._plots.canvas import Panel, curve, distinct, legend, positive


def spectrum_panels(spectrum: Spectrum) -> list[Panel]:
    first = _absorption if _is_chi(spectrum) else _spectrum
    return [partial(panel, spectrum) for panel in (first, _residual, _scan)]


def _is_chi(spectrum: Spectrum) -> bool:
    return spectrum.settings.get("quantity") == "chi"


def _absorption(spectrum: Spectrum, axes: Axes) -> None:
    shown = spectrum.omega >= 0
    omega = spectrum.omega[shown]
    for a, look in _columns(spectrum):
        value, error = (np.pi * omega * x[shown, a] for x in (spectrum.A, spectrum.A_error))
        curve(axes, omega, value, error, **look)
    axes.set(xlabel="ω", ylabel="χ″(ω)", ylim=(0, None))
    legend(axes)


def _spectrum(spectrum: Spectrum, axes: Axes) -> None:
    for a, look in _columns(spectrum):
        curve(axes, spectrum.omega, spectrum.A[:, a], spectrum.A_error[:, a], **look)
    axes.plot(spectrum.omega, spectrum.default_model[:, 0], ":", color="grey", label="default")
    axes.set(xlabel="ω", ylabel="A(ω)", ylim=(0, None))
    legend(axes)


def _residual(spectrum: Spectrum, axes: Axes) -> None:
    axes.axhspan(-1, 1, color="grey", alpha=0.15, lw=0)
    for a, look in _columns(spectrum):
        axes.plot(spectrum.tau, spectrum.residual[:, a] / positive(spectrum.G_error[:, a]), **look)
    axes.set(xlabel="τ", ylabel=f"Δ{'χ' if _is_chi(spectrum) else 'G'}(τ) / error")


def _scan(spectrum: Spectrum, axes: Axes) -> None:
    for a, look in _columns(spectrum):
        axes.loglog(spectrum.scan_alpha[:, a], spectrum.scan_chi2[:, a], **look)
        axes.plot(spectrum.alpha[a], spectrum.chi2[a], "o", color=look["color"])
    highest = min(np.nanmax(spectrum.scan_chi2), 1e4 * max(spectrum.chi2))
    axes.set(xlabel="α", ylabel="χ²", ylim=(np.nanmin(spectrum.scan_chi2) / 2, 2 * highest))


def _columns(spectrum: Spectrum) -> list[tuple[int, dict[str, Any]]]:
    names = [f"$A_{{{a}}}$" for a in range(spectrum.A.shape[1])]
    return distinct(spectrum.A, CHANNELS if _is_chi(spectrum) else names)
