"""Shells by the textbook's route, through Y_lm and Wigner's 3j symbols, which hpcbold avoids."""

import itertools
from math import factorial

import numpy as np

#: In the order m = 0, cos φ, sin φ, cos 2φ, sin 2φ, …
NAMES = {
    "p": ["z", "x", "y"],
    "d": ["z2", "xz", "yz", "x2-y2", "xy"],
    "f": ["z3", "xz2", "yz2", "z(x2-y2)", "xyz", "x(x2-3y2)", "y(3x2-y2)"],
}
#: F², F⁴, F⁶ for J = 1.
PER_HUND = {
    1: np.array([5.0]),
    2: np.array([1, 0.625]) * 14 / 1.625,
    3: np.array([1, 0.668, 0.494]) * 6435 / (286 + 195 * 0.668 + 250 * 0.494),
}
SPIN = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2


def count(shell):
    return _real_orbitals(shell)[1].shape[1]


def coulomb(model):
    """U_abcd over the real orbitals, from Σ_k F^k c^k(m1, m3) c^k(m4, m2) with m conserved."""
    ell, real = _real_orbitals(model["shell"])
    integrals = model.get("slater") or [model["U"], *(model.get("J", 0.0) * PER_HUND[ell])]
    m = np.arange(-ell, ell + 1)
    conserved = np.equal.outer(np.add.outer(m, m), np.add.outer(m, m))
    tensor = 0
    for index, integral in enumerate(integrals):
        gaunt = np.array([[_gaunt(ell, 2 * index, one, other) for other in m] for one in m])
        tensor = tensor + integral * np.einsum("ac,db->abcd", gaunt, gaunt) * conserved
    rotations = real.conj(), real.conj(), real, real
    return _rounded(np.einsum("ijkl,ia,jb,kc,ld->abcd", tensor, *rotations, optimize=True))


def orbital_momentum(shell):
    """l_x, l_y and l_z between the real orbitals, from the ladder operators."""
    ell, real = _real_orbitals(shell)
    m = np.arange(-ell, ell + 1)
    up = np.diag(np.sqrt(ell * (ell + 1) - m * (m + 1))[:-1], -1)
    return _rounded(
        real.conj().T @ np.array([(up + up.T) / 2, (up - up.T) / 2j, np.diag(m)]) @ real
    )


def l_dot_s(shell):
    return sum(map(np.kron, orbital_momentum(shell), SPIN))


def _real_orbitals(shell):
    """Return l, and ⟨l m|orbital⟩ with the phases of Condon and Shortley."""
    names = NAMES[shell] if isinstance(shell, str) else shell
    whole = next(each for each in NAMES.values() if names[0] in each)
    ell = len(whole) // 2
    columns = np.zeros((len(whole), len(whole)), dtype=complex)
    columns[ell, 0] = 1
    for m in range(1, ell + 1):
        columns[[ell - m, ell + m], 2 * m - 1] = np.array([1, (-1) ** m]) / np.sqrt(2)
        columns[[ell - m, ell + m], 2 * m] = 1j * np.array([1, -((-1) ** m)]) / np.sqrt(2)
    return ell, columns[:, [whole.index(name) for name in names]]


def _gaunt(ell, k, m, n):
    both = _three_j((ell, k, ell), (0, 0, 0)) * _three_j((ell, k, ell), (-m, m - n, n))
    return (-1.0) ** m * (2 * ell + 1) * both


def _three_j(j, m):
    """Racah's formula."""
    if any(abs(b) > a for a, b in zip(j, m, strict=True)):
        return 0.0
    square = 1 / factorial(sum(j) + 1)
    for a, b in zip(j, m, strict=True):
        square *= factorial(sum(j) - 2 * a) * factorial(a + b) * factorial(a - b)
    total = 0.0
    for t in range(sum(j) + 1):
        rising = t, j[2] - j[1] + t + m[0], j[2] - j[0] + t - m[1]
        falling = j[0] + j[1] - j[2] - t, j[0] - t - m[0], j[1] - t + m[1]
        if min(*rising, *falling) >= 0:
            total += (-1) ** t / np.prod([*map(factorial, itertools.chain(rising, falling))])
    return (-1.0) ** (j[0] - j[1] - m[2]) * np.sqrt(square) * total


def _rounded(values):
    """Without rounding noise, which would join the sectors of the diagonalization."""
    real, imag = (np.where(np.abs(x) > 1e-12, x, 0.0) for x in (values.real, values.imag))
    return real + 1j * imag if imag.any() else real
