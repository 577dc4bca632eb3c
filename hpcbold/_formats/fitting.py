"""From a tabulated matrix Δ to poles, with the checks before and the warnings after."""

from collections.abc import Callable

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats import checks, grids, tails
from hpcbold._formats.tabulated import Tabulated
from hpcbold._model.hybridization import Hybridization
from hpcbold._numerics.pole_fit.matrix import MatrixFit, fit_matrix
from hpcbold._numerics.pole_fit.samples import FrequencySamples, Samples, TimeSamples
from hpcbold._types import Array

#: The error of Δ that a coarse grid may cause without a warning, unless a job asks for less.
ACCURACY = 1e-4
#: A fit that misses the table by this share of Δ, where it is not noisy, describes another bath.
_MAX_MISFIT = 0.05
#: The share of β at each end in which a Fourier sum rings; that of 100 frequencies has 2 periods.
_END = 0.02


def fitted(
    delta: Tabulated, beta: float, log: Callable[[str], None], accuracy: float = ACCURACY
) -> tuple[Hybridization, Array]:
    """Return a matrix Δ as poles, and the constant that it holds beside them."""
    checks.check_values(delta)
    if delta.axis == "tau":
        delta = grids.on_times(delta, beta)
        if share := checks.non_hermitian_share(delta):
            log(
                f"{delta.source}: Δ(τ) is Hermitian only up to noise, {share:.1e} of its size; "
                "its Hermitian part is used"
            )
        sizes = np.abs(np.einsum("iaa->ia", delta.values))
        samples: Samples = TimeSamples(delta.grid, sizes, beta)
    else:
        delta = grids.on_positive_frequencies(delta)
        samples = FrequencySamples(delta.grid, beta)
    damping = _imaginary_constant(delta, accuracy) if delta.axis == "matsubara" else None
    checks.check_sign(delta)
    checks.check_bounded(delta)
    fit = fit_matrix(samples, delta.values)
    hybridization = Hybridization(beta, fit.energies, fit.residues)
    _check_misfit(delta, samples, hybridization, fit.constant, log)
    _report(delta, fit, accuracy, damping, log)
    return hybridization, fit.constant


def _imaginary_constant(delta: Tabulated, accuracy: float) -> str | None:
    """Describe the constant that Im Δ(iω) tends to, if any. Refuse one that no bath can mimic."""
    # A Δ that has the wrong sign throughout is called that.
    if np.einsum("aa->", delta.values[0]).imag > 0 or not (
        found := tails.imaginary_constant(delta)
    ):
        return None
    a, b, value = found
    size = np.abs(delta.values - delta.values[-1]).max()
    # Up to the last frequency, a constant c adds about c·ω to Δ(τ) at its ends.
    weight = np.abs(np.einsum("iaa->ai", delta.values).imag * delta.grid).max()
    if abs(value) * delta.grid[-1] < accuracy * weight:
        return None
    shown = f"{value.imag:.3g}i" if a == b else f"{value:.3g}"
    what = "an imaginary constant" if a == b else "a constant that is not Hermitian"
    text = (
        f"{delta.source}: Δ[{a}][{b}](iω) tends to {what}, {shown}, where a bath falls off like "
        "1/ω. If that is a broadening or an offset, subtract it from the table"
    )
    if (a != b or value.imag > 0) and abs(value) > accuracy * size:
        raise InputError(text)
    return text if a == b and value.imag < 0 else None


def _check_misfit(
    delta: Tabulated,
    samples: Samples,
    poles: Hybridization,
    constant: Array,
    log: Callable[[str], None],
) -> None:
    """Name the point at which the fit misses the table by the most, if noise cannot explain it."""
    rows = np.union1d(samples.rows[samples.starts], np.arange(len(delta.grid))[:: _stride(delta)])
    grid = delta.grid[rows]
    model = poles.in_tau(grid) if delta.axis == "tau" else poles.in_matsubara(grid) + constant
    scale = np.abs(delta.values - constant).max()
    residual = delta.values[rows] - model
    if delta.axis == "tau":
        residual = _without_ringing(grid, residual, model, samples.beta)
    row, a, b = np.unravel_index(np.argmax(np.abs(residual)), residual.shape)
    size = np.sqrt(np.abs(model[:, a, a] * model[:, b, b])) + 1e-6 * scale
    relative = checks.scatter(residual[:, a, b] / size, int(row)) if scale else 0.0
    noise = max(checks.scatter(residual[:, a, b], int(row)), relative * size[row])
    miss = abs(residual[row, a, b])
    if miss <= 1e-3 * scale + 8 * noise:
        return
    found = (
        f"{delta.where(rows[row], int(a), int(b))}: Δ = {delta.values[rows[row], a, b]:g}, but the "
        f"nearest that a bath can give, with the other points, is {model[row, a, b]:g}"
    )
    missed = np.abs(residual[:, a, b]) > _MAX_MISFIT * scale + 8 * noise
    if np.count_nonzero(missed) > 2:
        raise InputError(f"{found}; check that the file holds Δ, and its columns and bath.format")
    log(f"warning: {found}, and is used in its place")


def _without_ringing(tau: Array, residual: Array, model: Array, beta: float) -> Array:
    """Zero the residual near τ = 0 and β where it is the ringing of a cut-off Fourier sum.

    Such ringing is small against Δ there, and has no weight: ∫ residual dτ, which is what it adds
    to Δ(iω) at low ω, is nothing against ∫ |Δ| dτ. The fit rightly leaves it out.
    """
    widths, residual = np.gradient(tau)[:, None, None], residual.copy()
    roots = np.sqrt(np.abs(np.einsum("iaa->ia", model)))
    sizes = roots[:, :, None] * roots[:, None]
    for end in tau <= _END * beta, tau >= (1 - _END) * beta:
        if end.any():
            small = np.abs(residual[end]).max(axis=0) <= checks.SMOOTH_NOISE * sizes.max(axis=0)
            weight = np.abs(np.sum((widths * residual)[end], axis=0))
            residual[end] *= ~(small & (weight <= ACCURACY * np.sum(widths * sizes, axis=0)))
    return residual


def _stride(delta: Tabulated) -> int:
    return len(delta.grid) // 20_000 + 1


def _report(
    delta: Tabulated,
    fit: MatrixFit,
    accuracy: float,
    damping: str | None,
    log: Callable[[str], None],
) -> None:
    source, points = delta.source, len(delta.grid)
    name = "times" if delta.axis == "tau" else "frequencies"
    log(
        f"{source}: Δ at {points} {name} is fitted by {len(fit.energies)} poles, "
        f"to {fit.noise:.0e} of its size"
    )
    if fit.constant.any():
        levels = ", ".join(f"{level:.6g}" for level in np.diag(fit.constant).real)
        hopping = np.abs(fit.constant - np.diag(np.diag(fit.constant))).max()
        log(
            f"{source}: Δ(iω) tends to a constant, which is moved into the impurity's levels: "
            f"{levels}" + (f", with hoppings of up to {hopping:.3g}" if hopping else "")
        )
    if damping:
        log(
            f"warning: {damping}. As it stands it is solved as a flat band that reaches past the "
            "last frequency, with a width that the table leaves open"
        )
    elif fit.grid_error > max(accuracy, 10 * fit.noise):
        log(
            f"warning: the grid of {source} is too coarse: its {points} {name} leave Δ(τ) open by "
            f"up to {fit.grid_error:.0e} of its size, which no error bar includes; give more {name}"
        )
    if fit.hidden_below:
        log(
            f"warning: {source} does not resolve Δ(τ) below about {fit.hidden_below:.0e}. Where Δ "
            "is smaller, the fit continues it, and a G(τ) that small rests on that continuation"
        )
