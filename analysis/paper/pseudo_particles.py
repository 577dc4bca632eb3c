"""The paper's NCA and OCA on the real axis, for the half-filled Bethe lattice with t = 1.

The empty and the doubly occupied state share one propagator G_h, and both spins share G_s. With
the lines w(ε) = A(ε) f(ε), and with x̄ the other one of h and s,

    Σ_x(ω) = 2 ∫ w(ε) G_x̄(ω + ε) [1 + ∫ w(ε′) G_x(ω + ε + ε′) G_x̄(ω + ε′)]

    A(ω) ∝ (1 + e^−βω) Σ_x ∫ dy e^−βy [A_x(y) A_x̄(y + ω) + ∫ w(ε) S_x(y, ε) S_x̄(y + ω, ε)]

where S_x(y, ε) = −Im[G_x(y) G_x̄(y + ε)]/π. NCA leaves out the second term of each bracket. The
integrals are plain sums, not Fourier transforms: e^−βy magnifies imaginary parts of 1e-30, which
only products keep accurate.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit, wofz

from hpcbold._types import Array

STEP = 0.025
#: The steps to each side of 0: of A, and of the self-energies.
_OF_BATH, _OF_SIGMA = 280, 480
OMEGA = STEP * np.arange(-_OF_BATH, _OF_BATH + 1)
_Y = STEP * np.arange(-_OF_SIGMA - 2 * _OF_BATH, _OF_SIGMA + 2 * _OF_BATH + 1)
_CORE = slice(2 * _OF_BATH, -2 * _OF_BATH)
#: In a gap the spin's level is a δ function. It gets this width, within a Gaussian of that one,
#: which blurs A by about 0.04.
_WIDTH, _REACH = 0.025, 0.1
_MIXING, _TOLERANCE, _MOST_ITERATIONS = 0.6, 3e-4, 150


def bethe_spectrum(u: float, beta: float, crossing: bool) -> Array:
    """Return the self-consistent A on `OMEGA`, of OCA if `crossing`, and else of NCA."""
    spectrum = np.sqrt(np.maximum(1 - ((np.abs(OMEGA) - u / 2) / 2) ** 2, 0)) / (2 * np.pi)
    sigma = np.zeros((2, 2 * _OF_SIGMA + 1), complex)
    sigma[0] = -1j * expit(2 * beta * (_Y[_CORE] - 1))
    for _ in range(_MOST_ITERATIONS):
        lines = STEP * spectrum * expit(-beta * OMEGA)
        for x in (1, 0):
            new = _self_energy(_propagators(sigma, u), x, lines, crossing)
            sigma[x] += _MIXING * (new - sigma[x])
        found = _spectrum(_propagators(sigma, u), lines, beta, crossing)
        if np.abs(found - spectrum).max() < _TOLERANCE:
            return found
        spectrum += _MIXING * (found - spectrum)
    raise SystemExit("the loop on the real axis has not converged")


def _propagators(sigma: Array, u: float) -> Array:
    """Return G_h and G_s, with energies counted from the spin's level."""
    wide = np.pad(sigma.real, ((0, 0), (2 * _OF_BATH,) * 2), mode="edge").astype(complex)
    wide[:, _CORE] = sigma
    wide[0] += u / 2
    wide[1] -= 1j * _WIDTH * wofz(_Y / _REACH)
    return np.asarray(1 / (_Y + sigma[1, _OF_SIGMA].real - wide))


def _around(values: Array, steps: int) -> Array:
    """Return values(y + ε) for each y of the core, and each ε within so many steps."""
    first = 2 * _OF_BATH - steps
    return sliding_window_view(values, 2 * steps + 1)[first : first + 2 * _OF_SIGMA + 1]


def _self_energy(green: Array, x: int, lines: Array, crossing: bool) -> Array:
    emitted = lines * _around(green[1 - x], _OF_BATH)
    total = emitted.sum(axis=1)
    if crossing:
        pairs = zip(emitted, _around(green[x], 2 * _OF_BATH), strict=True)
        total += [np.convolve(row, row) @ middle for row, middle in pairs]
    return np.asarray(2 * total)


def _spectrum(green: Array, lines: Array, beta: float, crossing: bool) -> Array:
    boltzmann, plain = np.exp(-beta * _Y[_CORE]), -green[:, _CORE].imag / np.pi
    both = np.outer(plain[0], plain[1])
    if crossing:
        h, s = ((green[x, _CORE, None] * _around(green[1 - x], _OF_BATH)).imag for x in (0, 1))
        both += (h * lines) @ s.T / np.pi**2
    weighted = boltzmann[:, None] * (both + both.T)
    upper = np.array([np.trace(weighted, shift) for shift in range(_OF_BATH + 1)])
    upper *= (1 + np.exp(-beta * OMEGA[_OF_BATH:])) / (2 * boltzmann @ plain.sum(axis=0))
    return np.concatenate([upper[:0:-1], upper])
