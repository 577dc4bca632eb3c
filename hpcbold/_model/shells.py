"""The real orbitals of a p, d or f shell, with Slater's interaction and l·s between them.

Each orbital is a polynomial with whole coefficients, and every integral over the sphere is a sum
of whole numbers. So a term that vanishes is exactly zero, as the blocks of the local space need.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import TypeAlias

import numpy as np

from hpcbold._types import Array

#: The coefficient of each monomial, which is spelled by its factors: "xxz" is x²z.
Polynomial: TypeAlias = dict[str, int]

#: In Wannier90's order. The sign of each matters to the tensor, and is that of its name.
SHELLS: dict[str, dict[str, Polynomial]] = {
    "p": {"z": {"z": 1}, "x": {"x": 1}, "y": {"y": 1}},
    "d": {
        "z2": {"zz": 2, "xx": -1, "yy": -1},
        "xz": {"xz": 1},
        "yz": {"yz": 1},
        "x2-y2": {"xx": 1, "yy": -1},
        "xy": {"xy": 1},
    },
    "f": {
        "z3": {"zzz": 2, "xxz": -3, "yyz": -3},
        "xz2": {"xzz": 4, "xxx": -1, "xyy": -1},
        "yz2": {"yzz": 4, "xxy": -1, "yyy": -1},
        "z(x2-y2)": {"xxz": 1, "yyz": -1},
        "xyz": {"xyz": 1},
        "x(x2-3y2)": {"xxx": 1, "xyy": -3},
        "y(3x2-y2)": {"xxy": 3, "yyy": -1},
    },
}
SHELL_OF = {name: letter for letter, shell in SHELLS.items() for name in shell}

#: F², F⁴, F⁶ in units of F², as is customary for 3d and 4f atoms.
_RATIOS = {"p": (1.0,), "d": (1.0, 0.625), "f": (1.0, 0.668, 0.494)}
#: Their weights in J, the mean exchange between two different orbitals Y_lm.
_IN_HUND = {"p": (1 / 5,), "d": (1 / 14, 1 / 14), "f": (286 / 6435, 195 / 6435, 250 / 6435)}
#: 13!!, which makes the mean of any monomial whole, up to the degree 3 + 3 + 6 of an f shell.
_DENOMINATOR = 135135
_SPIN = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2


def orbital_names(shell: str | Sequence[str]) -> tuple[str, ...]:
    """Return the orbitals of a shell that is given by its letter, or by these very names."""
    return tuple(SHELLS[shell] if isinstance(shell, str) else shell)


def slater_integrals(letter: str, U: float, J: float) -> Array:
    """Return F⁰ = U and the F², F⁴, … that have the customary ratios and give this J."""
    ratios = np.array(_RATIOS[letter])
    return np.array([U, *(J * ratios / (ratios @ _IN_HUND[letter]))])


def slater_tensor(names: Sequence[str], integrals: Array) -> Array:
    """Return U_abcd = Σ_k F^k ∫∫ dΩ dΩ′ Y_a(Ω) Y_c(Ω) P_k(cos γ) Y_b(Ω′) Y_d(Ω′) over orbitals.

    `integrals` are F⁰, F², …, and cos γ = x x′ + y y′ + z z′.
    """
    orbitals = [SHELLS[SHELL_OF[name]][name] for name in names]
    norms = _norms(orbitals)
    tensor = np.zeros((len(names),) * 4)
    for index, integral in enumerate(integrals):
        k = 2 * index
        angular = np.zeros(tensor.shape, dtype=np.int64)
        for monomial, weight in _legendre_of_angle(k).items():
            means = _means(orbitals, monomial, orbitals)
            angular += weight * np.einsum("ac,bd->abcd", means, means)
        tensor += integral * (angular / np.einsum("ac,bd->abcd", norms, norms) / 2**k)
    return tensor


def angular_momentum(names: Sequence[str]) -> Array:
    """Return ⟨a|l|b⟩ for l = −i r × ∇, with the shape (3, orbitals, orbitals)."""
    orbitals = [SHELLS[SHELL_OF[name]][name] for name in names]
    components = []
    for u, v in "yz", "zx", "xy":
        # The adjoint of u ∂_v − v ∂_u is its negative, and u ∂_v gives half of that.
        half = _means(orbitals, u, [_derivative(orbital, v) for orbital in orbitals])
        components.append(-1j * (half - half.T) / _norms(orbitals))
    return np.array(components)


def spin_orbit_matrix(names: Sequence[str]) -> Array:
    """Return l·s over flavors. For some orbitals of a shell it is the projection onto them."""
    parts = zip(angular_momentum(names), _SPIN, strict=True)
    return np.asarray(np.sum([np.kron(orbital, spin) for orbital, spin in parts], axis=0))


def _legendre_of_angle(k: int) -> Polynomial:
    """Return the w_m of 2^k P_k(x x′ + y y′ + z z′) = Σ_m w_m m(x, y, z) m(x′, y′, z′)."""
    weights: Polynomial = {}
    for j in range(k // 2 + 1):
        coefficient = (-1) ** j * math.comb(k, j) * math.comb(2 * k - 2 * j, k)
        for factors in itertools.product("xyz", repeat=k - 2 * j):
            monomial = "".join(sorted(factors))
            weights[monomial] = weights.get(monomial, 0) + coefficient
    return weights


def _derivative(polynomial: Polynomial, axis: str) -> Polynomial:
    return {m.replace(axis, "", 1): c * m.count(axis) for m, c in polynomial.items() if axis in m}


def _norms(orbitals: list[Polynomial]) -> Array:
    """Return the product of the norms of each two orbitals, in the unit of `_means`."""
    squares = np.diag(_means(orbitals, "", orbitals))
    return np.asarray(np.sqrt(np.outer(squares, squares)))


def _means(left: list[Polynomial], monomial: str, right: list[Polynomial]) -> Array:
    """Return the mean of left_a × monomial × right_b on the sphere, times `_DENOMINATOR`."""
    means = [
        [sum(a[m] * b[n] * _mean(m + monomial + n) for m in a for n in b) for b in right]
        for a in left
    ]
    return np.array(means, dtype=np.int64)


@cache
def _mean(monomial: str) -> int:
    """⟨x^i y^j z^k⟩ = (i − 1)!! (j − 1)!! (k − 1)!! / (i + j + k + 1)!! if all are even, or 0."""
    powers = [monomial.count(axis) for axis in "xyz"]
    if any(power % 2 for power in powers):
        return 0
    above = math.prod(math.prod(range(1, power, 2)) for power in powers)
    return _DENOMINATOR * above // math.prod(range(1, len(monomial) + 2, 2))
