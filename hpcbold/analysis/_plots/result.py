"""The panels of one result: G(τ), its error, the orders, the self-energy, χ and G2."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hpcbold._types import Array
from hpcbold.analysis._plots.canvas import (
    Panel,
    curve,
    distinct,
    flavor_name,
    legend,
    log_scale,
    positive,
)
from hpcbold.analysis._result import Result
from hpcbold.analysis._two_particle import bosonic_frequencies, g2_components

#: Only so many of the off-diagonal elements are drawn, the largest ones.
OFF_DIAGONAL = 6


def result_panels(result: Result) -> list[Panel]:
    """Return the panels that have something to show."""
    sampled = len(result.G_tau.deviations) > 0
    wanted = {
        _green: True,
        _relative_error: sampled,
        _orders: sampled,
        _ratio: result.expansion != "nca",
        _sigma_real: True,
        _sigma_imaginary: True,
        _off_diagonal: bool(_largest_elements(result)),
        _chi_tau: "chi_tau" in result.quantities,
        _chi_iw: "chi_iw" in result.quantities,
        _vertex: "G2" in result.quantities,
    }
    return [partial(panel, result) for panel, shown in wanted.items() if shown]


def _green(result: Result, axes: Axes) -> None:
    green, error, nca = map(_diagonal, (result.G_tau.mean, result.G_tau.error, result.G_nca))
    for a, look in _flavors(result):
        curve(axes, result.tau, positive(-green[:, a].real), error[:, a], **look)
        if result.expansion != "nca":
            axes.plot(result.tau, positive(-nca[:, a].real), ":", color=look["color"], lw=1)
    if result.expansion != "nca":
        axes.plot([], [], ":", color="black", lw=1, label="NCA")
    axes.set(xlabel="τ", ylabel="−G(τ)")
    log_scale(axes)
    legend(axes)


def _relative_error(result: Result, axes: Axes) -> None:
    relative = _diagonal(result.G_tau.error) / positive(np.abs(_diagonal(result.G_tau.mean)))
    for a, look in _flavors(result):
        axes.plot(result.tau, positive(relative[:, a]), **look)
    axes.set(xlabel="τ", ylabel="relative error of G(τ)")
    log_scale(axes)


def _ratio(result: Result, axes: Axes) -> None:
    nca = positive(-_diagonal(result.G_nca).real)
    ratio, error = -_diagonal(result.G_tau.mean).real / nca, _diagonal(result.G_tau.error) / nca
    for a, look in _flavors(result):
        curve(axes, result.tau, ratio[:, a], error[:, a], **look)
    axes.set(xlabel="τ", ylabel="G(τ) / G(τ) of NCA")


def _orders(result: Result, axes: Axes) -> None:
    shares, errors = result.order_histogram.mean, result.order_histogram.error
    orders = np.arange(np.flatnonzero(np.any(shares > 1e-9, axis=0)).max(initial=0) + 1)
    for a, look in _flavors(result):
        curve(axes, orders, positive(shares[a, orders]), errors[a, orders], marker=".", **look)
    axes.set(xlabel="lines of one flavor, k", ylabel="p(k)")
    axes.set_title(f"sign {result.sign.mean.real:.3f} ± {result.sign.error:.1g}", fontsize=10)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    log_scale(axes)


def _sigma_real(result: Result, axes: Axes) -> None:
    _sigma(result, axes, result.Sigma_iw.mean.real, "Re")


def _sigma_imaginary(result: Result, axes: Axes) -> None:
    _sigma(result, axes, result.Sigma_iw.mean.imag, "Im")


def _sigma(result: Result, axes: Axes, values: Array, part: str) -> None:
    values, error = _diagonal(values), _diagonal(result.Sigma_iw.error)
    for a, look in _flavors(result):
        curve(axes, result.omega_n, values[:, a], error[:, a], marker=".", markersize=4, **look)
    axes.set(xlabel=r"$\omega_n$", ylabel=part + r" $\Sigma(i\omega_n)$", xscale="log")
    # At particle-hole symmetry Re Σ is a constant, whose rounding would otherwise fill the panel.
    low, high = axes.get_ylim()
    if high - low < (least := 1e-3 * max(abs(low), abs(high), 1 / result.beta)):
        axes.set_ylim(low - least, high + least)
    axes.ticklabel_format(axis="y", useOffset=False)


def _off_diagonal(result: Result, axes: Axes) -> None:
    scale, count = _scale(result), result.G_tau.mean.shape[1]
    for a, b in _largest_elements(result):
        values = result.G_tau.mean[:, a, b] / scale[:, a, b]
        imaginary = np.nanmax(np.abs(values.imag)) > np.nanmax(np.abs(values.real))
        label = f"{'Im' if imaginary else 'Re'} {flavor_name(a, count)} {flavor_name(b, count)}"
        error = result.G_tau.error[:, a, b] / scale[:, a, b]
        curve(axes, result.tau, values.imag if imaginary else values.real, error, label=label)
    axes.set(xlabel="τ", ylabel=r"largest $G_{ab} / \sqrt{G_{aa} G_{bb}}$")
    legend(axes)


def _chi_tau(result: Result, axes: Axes) -> None:
    for channel in ("spin", "charge"):
        chi = result.quantities[f"chi_{channel}_tau"]
        curve(axes, result.tau, positive(chi.mean), chi.error, label=channel)
    axes.set(xlabel="τ", ylabel="connected χ(τ)")
    log_scale(axes)
    legend(axes)


def _chi_iw(result: Result, axes: Axes) -> None:
    for channel in ("spin", "charge"):
        chi = result.quantities[f"chi_{channel}_iw"]
        omega, label = bosonic_frequencies(result, len(chi.mean)), f"{channel}: {chi.mean[0]:.4g}"
        curve(axes, omega, positive(chi.mean), chi.error, marker=".", markersize=4, label=label)
    axes.set(xlabel=r"$\omega_m$", ylabel=r"$\chi(i\omega_m)$")
    axes.set_xscale("symlog", linthresh=2 * np.pi / result.beta)
    log_scale(axes)
    legend(axes)


def _vertex(result: Result, axes: Axes) -> None:
    """The component whose connected part is largest, at ω = 0."""
    values = result.quantities["G2_connected"].mean[:, 0].real
    shown, count = int(np.argmax(np.abs(values).max(axis=(1, 2)))), len(result.density.mean)
    limit, edge = np.abs(values[shown]).max() or 1.0, np.pi / result.beta * values.shape[1]
    look: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "origin": "lower"}
    image = axes.imshow(values[shown].T, extent=(-edge, edge, -edge, edge), **look)
    axes.figure.colorbar(image, ax=axes)
    flavors = " ".join(flavor_name(a, count) for a in g2_components(result)[shown])
    axes.set_title(f"Re G2 connected, {flavors}, ω = 0", fontsize=10)
    axes.set(xlabel="ν", ylabel="ν′")
    axes.grid(False)


def _largest_elements(result: Result) -> list[tuple[int, int]]:
    sizes = np.triu(np.nan_to_num(np.abs(result.G_tau.mean) / _scale(result)).max(axis=0), 1)
    elements = [(int(a), int(b)) for a, b in np.argwhere(sizes > 1e-10)]
    return sorted(elements, key=lambda element: -sizes[element])[:OFF_DIAGONAL]


def _scale(result: Result) -> Array:
    roots = np.sqrt(np.abs(_diagonal(result.G_tau.mean)))
    return positive(roots[:, :, None] * roots[:, None, :])


def _flavors(result: Result) -> list[tuple[int, dict[str, Any]]]:
    green = _diagonal(result.G_tau.mean).real
    count = green.shape[1]
    return distinct(green, [flavor_name(a, count) for a in range(count)])


def _diagonal(values: Array) -> Array:
    return np.einsum("taa->ta", values)
