"""The continuation of one diagonal G, with its error band and the reasons to doubt it."""

from dataclasses import dataclass, replace

import numpy as np

from hpcbold._types import Array
from hpcbold.analysis._maxent.alpha import Scan
from hpcbold.analysis._maxent.data import Data
from hpcbold.analysis._maxent.fit import Fit, LeastSquares, closest_fit, minimize
from hpcbold.analysis._maxent.grid import cell_widths, share_at_ends
from hpcbold.analysis._maxent.settings import Settings, default_shape


@dataclass(frozen=True, eq=False)
class Column:
    """One column of the fields of `Spectrum` that have these names."""

    A: Array
    A_error: Array
    resampled: Array  # the weights of the fits to copies with noise added
    default_model: Array
    sum_rule: float
    alpha: float
    chi2: float
    points: int
    scan_alpha: Array
    scan_chi2: Array
    warnings: dict[str, str]


def continue_column(
    data: Data, omega: Array, model: str | Array, index: int, settings: Settings
) -> Column:
    problem, widths = LeastSquares.build(data, omega), cell_widths(omega)
    closest = closest_fit(problem)
    default = default_shape(model, index, omega, closest.weights) * widths
    default *= closest.weights.sum() / default.sum()
    scan = Scan.run(problem, default, closest)
    if settings.alpha == "bryan":
        shares = scan.posterior()
        fit = scan.at(float(np.exp(shares @ np.log(scan.alphas))))
        weights = shares @ np.array([one.weights for one in scan.fits])
        chi2 = problem.chi2(shares @ np.array([one.x for one in scan.fits]))
    else:
        fit = scan.at(scan.kink() if settings.alpha == "kink" else float(settings.alpha))
        weights, chi2 = fit.weights, fit.chi2
    resampled = _resampled(scan, fit, settings)
    return Column(
        A=weights / widths,
        A_error=np.std(resampled, axis=0, ddof=1) / widths,
        resampled=resampled,
        default_model=default / widths,
        sum_rule=float(weights.sum()),
        alpha=fit.alpha,
        chi2=chi2,
        points=problem.points,
        scan_alpha=scan.alphas,
        scan_chi2=scan.chi2,
        warnings=_warnings(scan, fit, omega, weights, float(resampled.sum(axis=1).std())),
    )


def _resampled(scan: Scan, fit: Fit, settings: Settings) -> Array:
    """Return the weights at the same α for copies of G with noise of its covariance added."""
    problem, generator = scan.problem, np.random.default_rng(settings.seed)
    noise = generator.normal(size=(settings.resamples, problem.points)) @ problem.axes
    targets = problem.target + noise * np.sqrt(problem.noise_scale(scan.closest))
    copies = (replace(problem, target=target) for target in targets)
    return np.array([minimize(copy, scan.default, fit.alpha, fit).weights for copy in copies])


def _warnings(scan: Scan, fit: Fit, omega: Array, weights: Array, scatter: float) -> dict[str, str]:
    found, points, total = {}, scan.problem.points, weights.sum()
    if scan.closest.chi2 > 1.5 * points + 5 * np.sqrt(2 * points):
        found["poor_fit"] = (
            f"no positive spectrum on these frequencies fits G (χ² ≥ {scan.closest.chi2:.3g} for "
            f"{points} points): its errors are too small, β is wrong, or omega_max or n_omega is "
            "too low"
        )
    if abs(total - 1) > 0.01 + 5 * scatter:
        found["sum_rule"] = (
            f"the spectrum's weight is {total:.4g} and not 1: check the normalization of G, and "
            "that its times reach from 0 to β"
        )
    if (share := share_at_ends(omega, weights)) > 0.02:
        found["narrow_window"] = (
            f"{share:.0%} of the weight lies at the ends of |ω| ≤ {omega[-1]:g}: raise omega_max"
        )
    if not fit.converged:
        found["not_converged"] = f"the fit at α = {fit.alpha:.3g} did not converge: raise alpha"
    return found
