"""Legendre coefficients of G that keep the improved estimator of Σ.

    G(τ) = Σ_l √(2l + 1) P_l(2τ/β − 1) G_l / β
    G(iω_n) = Σ_l T_nl G_l,   T_nl = (−1)^n i^(l+1) √(2l + 1) j_l((n + ½)π)

DCore gets Σ from these by Dyson's equation, which turns an error δG into G⁻¹ δG G⁻¹ ≈ ω² δG. The
projection of a sampled G(τ) would so give a Σ whose noise grows with ω. The G_l are instead fitted
to G(iω), which holds the improved Σ, with the weights that make the error of Σ least.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import spherical_jn

from hpcbold._types import Array

#: ALPSCore's own number of polynomials, and what a colder problem may need: about 4 √(β × energy).
COUNTS = (100, 200, 400, 800)
#: A truncation that moves Σ by this share of its error bar adds only 1% to its variance.
_UNSEEN = 0.1
#: Where there is no noise, it may move Σ by this share of πT, the least that G⁻¹ can be.
_NEGLIGIBLE = 1e-3


def coefficients(
    green: Array, sigma_error: Array, beta: float, count: int | None, warn: Callable[[str], None]
) -> Array:
    """Return G_l (count, F, F) of G(iω_n ≥ 0). Without a `count`, take as many as Σ needs."""
    inverse, indices = np.linalg.inv(green), np.arange(len(green))
    error, least = sigma_error.max(axis=(1, 2)), _NEGLIGIBLE * np.pi / beta
    for size in [count] if count else COUNTS:
        found = _fitted(green, beta, size)
        change = np.tensordot(_transform(indices, size), found, axes=1) - green
        misfit = np.abs(inverse @ change @ inverse).max(axis=(1, 2))
        if np.all(misfit <= _UNSEEN * error + least):
            break
    if np.any(beyond := misfit > error + least):
        warn(
            f"{size} Legendre polynomials are too few: the Σ that follows from /G1_LEGENDRE is off "
            f"by up to {misfit[beyond].max():.2g}, beyond its error bars. Raise "
            "measurement.G1.n_legendre"
        )
    return found


def _fitted(green: Array, beta: float, count: int) -> Array:
    """G_l is Hermitian, so even l make up the anti-Hermitian part of G(iω), and odd l the rest."""
    indices, green = _with_tail(green, beta, count)
    # Each decade of frequencies counts alike, or the many high ones would outvote the first few.
    shares = np.gradient(indices) / (indices + 0.5)
    weights = np.sqrt(shares) / np.linalg.norm(green, ord=-2, axis=(1, 2)) ** 2
    matrix = weights[:, None] * _transform(indices, count)
    adjoint = green.conj().swapaxes(1, 2)
    found = np.zeros((count, *green.shape[1:]), dtype=complex)
    for first, columns, part in [
        (0, matrix.imag, (green - adjoint) / 2j),
        (1, matrix.real, (green + adjoint) / 2),
    ]:
        wanted = weights[:, None] * part.reshape(len(part), -1)
        # Unlike a cut on singular values, QR keeps the small rows of so graded a matrix.
        q, r = np.linalg.qr(columns[:, first::2])
        found[first::2] = np.linalg.solve(r, q.T @ wanted).reshape(-1, *green.shape[1:])
    return found


def _with_tail(green: Array, beta: float, count: int) -> tuple[Array, Array]:
    """Return n and G(iω_n), continued by G⁻¹ = iω − Σ_k M_k/(iω)^k with Hermitian M_0 … M_3.

    T_nl reaches its own tail only past n = l², and the G_l are open unless G is given that far.
    """
    last = len(green) - 1
    further = np.unique(np.geomspace(last + 1, 4 * (last + count**2), count + 100).round())
    further = further[further > last]
    matched = np.array([3 * last // 4, last])
    known, z = (1j * (2 * n[:, None, None] + 1) * np.pi / beta for n in (matched, further))
    identity = np.eye(green.shape[1])
    rest = known * identity - np.linalg.inv(green[matched])
    even = (rest + rest.conj().swapaxes(1, 2)) / 2
    odd = (rest - even) * known
    # Both are linear in 1/ω².
    share = (z**-2 - known[1] ** -2) / (known[0] ** -2 - known[1] ** -2)
    even, odd = (part[1] + share * (part[0] - part[1]) for part in (even, odd))
    tail = np.linalg.inv(z * identity - even - odd / z)
    return np.append(np.arange(last + 1), further), np.concatenate([green, tail])


def _transform(indices: Array, count: int) -> Array:
    """Return T_nl."""
    n, degree = indices[:, None], np.arange(count)
    phases = (1 - 2 * (n % 2)) * np.array([1j, -1, -1j, 1])[degree % 4]
    return np.asarray(phases * np.sqrt(2 * degree + 1) * spherical_jn(degree, (n + 0.5) * np.pi))
