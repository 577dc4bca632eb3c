"""Is the peak at the gap's edge in the data, or does maximum entropy put it there?

Three tests: other settings of the continuation; the G of known spectra, with the same
noise; and a fit without any entropy, which asks whether G can do without a peak.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import nnls

from analysis.paper.output import publish, table
from analysis.paper.runs import timed
from analysis.paper.spectra import CASE, EDGE_TITLES, continued, edge_of
from hpcbold import Result
from hpcbold._numerics.fermi import kernel
from hpcbold._types import Array, Tree
from hpcbold.analysis import Spectrum

#: The centres of the cells of a spectrum that is even in ω.
_STEP = 0.02
_OMEGA = np.arange(_STEP / 2, 14, _STEP)
#: Thermal excitations put some weight into the gap, which is left free below this frequency.
_IN_GAP = 0.5
_COPIES = 8


def main() -> None:
    result = timed(CASE, "bold-oca", 16)
    settings = _settings(result)
    panels = [partial(_panel, "The data, under other settings", settings, None)]
    rows = [
        [name, f"{one.chi2[0]:.3g}", *edge_of(one.omega, one.A[:, 0]).cells()]
        for name, one in settings.items()
    ]
    tables = [table(["setting", "χ²", *EDGE_TITLES], rows)]

    fits = {
        "any A ≥ 0": _fit(result, None),
        "A rises up to U/2, and then falls": _fit(result, CASE.U / 2),
    }
    smooth = _smoothest(result)
    fits["the smoothest such A"] = smooth
    tables.append(table(["fit", "χ²"], [[name, f"{fit[1]:.1f}"] for name, fit in fits.items()]))

    band = np.sqrt(np.maximum(1 - ((_OMEGA - 3) / 2.1) ** 2, 0))
    peak = np.exp(-(((_OMEGA - 1.15) / 0.08) ** 2) / 2)
    noisy = timed(CASE, "cthyb")
    controls = {
        "No peak, and fitted to the data": (smooth[0], result),
        "A semicircle": (band, result),
        "A Gaussian": (np.exp(-((_OMEGA - 3) ** 2) / 2), result),
        "A semicircle with a sharp peak": (band + 0.8 * peak, result),
        f"A semicircle, with {noisy.relative_error:.0%} of noise": (band, noisy),
    }
    rows = []
    for seed, (name, (shape, like)) in enumerate(controls.items()):
        truth = shape / (2 * _STEP * shape.sum())
        copies = _copies(like, truth, seed)
        panels.append(partial(_panel, name, copies, truth))
        contrasts = np.array([edge_of(s.omega, s.A[:, 0]).contrast for s in copies.values()])
        span = f"{contrasts.min():.2f} to {contrasts.max():.2f}"
        rows.append([name, f"{np.sum(contrasts > 1)} of {_COPIES}", span])
    tables.append(table(["true spectrum", "copies with a peak", "peak / dip"], rows))
    title = f"The gap's edge at U = 6, β = 7, from a G(τ) with {result.relative_error:.2%} of noise"
    publish("edge", title, panels, *tables)


def _settings(result: Result) -> dict[str, Spectrum]:
    first = continued(result, resamples=2)
    alpha, omega = float(first.alpha[0]), np.linspace(-12, 12, 241)
    bands = np.exp(-((np.abs(omega) - 3) ** 2) / 2)
    others: dict[str, Tree] = {
        "Gaussian model": {"default_model": "gaussian"},
        "two-band model": {"default_model": (omega, bands)},
        "Bryan's average": {"alpha": "bryan"},
        "α / 10": {"alpha": alpha / 10},
        "α × 100": {"alpha": alpha * 100},
        "α × 10000": {"alpha": alpha * 10_000},
    }
    spectra = {name: continued(result, resamples=2, **keys) for name, keys in others.items()}
    return {"flat model, kink": first} | spectra


def _design(result: Result) -> Array:
    """Return the map from an even A on the cells to G(τ)."""
    return -_STEP * np.add(*(kernel(result.tau, sign * _OMEGA, result.beta) for sign in (1, -1)))


def _whitened(result: Result) -> tuple[Array, Array]:
    """Return the map and the data along the principal axes of the noise, in units of that noise.

    Axes with less than a thousandth of the largest variance are left out. So χ² errs on the small
    side, and rests on nothing that the jackknife estimates poorly.
    """
    green, half = result.G_tau, slice(1, len(result.tau) // 2 + 1)
    error = green.error[half, 0, 0]
    _, sizes, axes = np.linalg.svd(green.deviations[:, half, 0, 0] / error, full_matrices=False)
    used = sizes**2 > 1e-3 * sizes[0] ** 2
    whiten = axes[used] / sizes[used, None] / error
    rows = np.vstack([whiten @ _design(result)[half], _design(result)[0] / 1e-5])
    return rows, np.append(whiten @ green.mean[half, 0, 0], -0.5 / 1e-5)


def _fit(result: Result, rising_to: float | None, stiffness: float = 0.0) -> tuple[Array, float]:
    """Return the A ≥ 0 with the least χ² + stiffness × ∫ A″², and its χ²."""
    shapes = np.eye(len(_OMEGA))
    if rising_to:
        # Up to there A is a sum of upward steps, and from there on one of downward steps.
        column, row = _OMEGA[None, :], _OMEGA[:, None]
        steps = (row >= np.minimum(column, rising_to)) & (row <= np.maximum(column, rising_to))
        steps &= (row < rising_to) == (column < rising_to)
        shapes = np.where(column < _IN_GAP, shapes, steps)
    design, data = _whitened(result)
    bending = np.diff(np.eye(len(_OMEGA)), 2, axis=0) * np.sqrt(stiffness / _STEP**3)
    matrix = np.vstack([design, bending] if stiffness else [design]) @ shapes
    norms = np.linalg.norm(matrix, axis=0)
    target = np.append(data, np.zeros(len(matrix) - len(data)))
    spectrum = shapes @ (nnls(matrix / norms, target, maxiter=100_000)[0] / norms)
    return spectrum, float(np.sum((design @ spectrum - data) ** 2))


def _smoothest(result: Result) -> tuple[Array, float]:
    """Return the stiffest fit without a peak whose χ² is within 4 of the best such."""
    allowed = _fit(result, CASE.U / 2)[1] + 4
    fits = (_fit(result, CASE.U / 2, stiffness) for stiffness in np.geomspace(1e3, 1e-3, 13))
    return next(fit for fit in fits if fit[1] < allowed)


def _copies(result: Result, truth: Array, seed: int) -> dict[str, Spectrum]:
    """Continue the G of a known spectrum, under noise with the result's relative covariance."""
    green, rng = result.G_tau, np.random.default_rng(seed)
    exact = (_design(result) @ truth)[:, None, None] * np.eye(2)
    ratio = exact / np.where(green.mean, green.mean, 1)
    deviations, spectra = green.deviations * ratio, {}
    for copy in range(_COPIES):
        noisy = exact + np.tensordot(rng.normal(size=len(deviations)), deviations, axes=1)
        fake = replace(
            green, mean=noisy, deviations=deviations, systematic=green.systematic * ratio
        )
        spectra[str(copy)] = continued(replace(result, quantities={"G_tau": fake}), resamples=2)
    return spectra


def _panel(title: str, spectra: dict[str, Spectrum], truth: Array | None, axes: Axes) -> None:
    for name, one in spectra.items():
        look = {"label": name} if truth is None else {"color": "C0", "alpha": 0.5}
        axes.plot(one.omega, one.A[:, 0], **look)
    if truth is not None:
        axes.lines[0].set_label("maximum entropy")
        axes.plot(_OMEGA, truth, "k--", label="true")
    axes.set(title=title, xlabel="ω", ylabel="A(ω)", xlim=(0, 7), ylim=(0, 0.26))
    axes.legend()
