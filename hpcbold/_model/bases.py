"""Other bases of the flavors, c_a = Σ_α W_aα d_α, which may give a better sign or smaller blocks.

The sign is best where Δ is nearly diagonal, and the blocks are smallest where the model's
symmetries are. If nothing mixes the spins, both get the same rotation.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from hpcbold._model.hybridization import Hybridization
from hpcbold._model.problem import Problem
from hpcbold._numerics.jacobi import diagonalized
from hpcbold._types import Array

#: After a rotation, an entry below this part of the largest is rounding noise.
_NOISE = 1e-11
#: Δ is diagonalized at so many times.
_TIMES = 16
#: Σ|U|⁴ has five harmonics in the angle of a rotation, which these many values fix.
_ANGLES = 12


def rotated(problem: Problem, basis: Array) -> Problem:
    """Return the problem of the d_α."""
    bath, adjoint = problem.hybridization, basis.conj().T
    residues = adjoint @ bath.residues @ basis
    residues = (residues + residues.conj().swapaxes(1, 2)) / 2
    one_body, tensor = adjoint @ problem.one_body @ basis, _rotated_tensor(_tensor(problem), basis)
    return Problem(
        _cleaned((one_body + one_body.conj().T) / 2, None),
        _cleaned((tensor + tensor.transpose(2, 3, 0, 1).conj()) / 2, None),
        Hybridization(bath.beta, bath.energies, _cleaned(residues, (1, 2))),
        problem.bosons,
    )


def candidate_bases(problem: Problem) -> list[Array]:
    """Return the distinct W that are worth a look, without the identity."""
    found = [np.eye(problem.n_flavors)]
    for basis in _candidates(problem):
        if not any(np.allclose(np.abs(old.conj().T @ basis).max(axis=0), 1) for old in found):
            found.append(_cleaned(_in_real_gauge(problem, basis), None))
    return found[1:]


def _candidates(problem: Problem) -> Iterator[Array]:
    tau = (np.arange(_TIMES) + 0.5) / _TIMES * problem.beta
    lines = problem.hybridization.in_tau(tau)
    lines = lines / np.sqrt(np.abs(lines).max(axis=(1, 2), keepdims=True) + 1e-300)
    levels = problem.one_body[None]
    mixes_spins = any(np.any(each[:, ::2, 1::2]) for each in (lines, levels))
    copies = np.eye(1 if mixes_spins else 2)
    count = problem.n_flavors // len(copies)

    def reduced(matrices: Array) -> Array:
        return np.asarray(np.einsum("masbs->mab", matrices.reshape(-1, *(count, len(copies)) * 2)))

    tensor, lines, levels = _tensor(problem), reduced(lines), reduced(levels)
    for first in (_generators(problem, tensor, copies), np.zeros((0, count, count))):
        for stages in ((first, lines, levels), (first, levels, lines)):
            basis, labels = np.eye(count), np.zeros(count, int)
            for matrices in stages:
                basis, labels = diagonalized(matrices, basis, labels)
            # Where a rotation has mixed degenerate flavors, only the interaction can sort them.
            mixed = np.flatnonzero(np.abs(basis).max(axis=0) < 1 - _NOISE).tolist()
            other = basis.copy()
            for pair in (list(p) for p in combinations(mixed, 2) if labels[p[0]] == labels[p[1]]):
                angle = _sparsest_angle(tensor, basis, pair, copies)
                basis = _turned(basis, pair, angle)
                other[:, pair] = _turned(basis, pair, np.pi / 4)[:, pair]
            yield np.kron(basis, copies)
            if np.bincount(labels).max() == 2:
                yield np.kron(other, copies)


def _generators(problem: Problem, tensor: Array, copies: Array) -> Array:
    """Return commuting matrices X for which Σ X_ab c†_a c_b is conserved, such as L_z or J_z."""
    count = problem.n_flavors // len(copies)
    units = np.eye(count**2).reshape(-1, count, count)
    units = ((1 + 1j) * units + (1 - 1j) * units.swapaxes(1, 2)) / 2  # Hermitian and orthonormal
    fixed = np.concatenate([problem.one_body[None], problem.hybridization.residues])
    fixed = fixed / (np.abs(fixed).max(axis=(1, 2), keepdims=True) + 1e-300)
    tensor, changes = tensor / (np.abs(tensor).max() + 1e-300), []
    for x in np.kron(units, copies):
        half = np.tensordot(tensor, x, 1)
        half -= half.swapaxes(2, 3)
        of_tensor = half - half.transpose(2, 3, 0, 1).conj()
        changes.append(np.append(fixed @ x - x @ fixed, of_tensor).view(float))
    changes_of_units = np.array(changes)[:, np.any(changes, axis=0)]
    squares, vectors = np.linalg.eigh(changes_of_units @ changes_of_units.T)
    conserved = np.tensordot(vectors[:, squares < 1e-12 * squares.max(initial=1.0)].T, units, 1)
    # The symmetry's own parts of single entries are the simplest generators that there are.
    parts = np.tensordot(conserved.reshape(len(conserved), -1).conj().T, conserved, 1)
    simple = [_cleaned(y + y.conj().T, None) for x in parts for y in (x, 1j * x)]
    chosen: list[Array] = []
    for x in sorted(simple, key=lambda x: np.count_nonzero(x - np.diag(np.diag(x)))):
        if np.abs(x).max() > 1e-6 and all(np.allclose(x @ y, y @ x, atol=1e-9) for y in chosen):
            chosen.append(x)
    return np.array(chosen).reshape(-1, count, count)


def _turned(basis: Array, pair: list[int], angle: float) -> Array:
    turned, cos, sin = basis.copy(), np.cos(angle), np.sin(angle)
    turned[:, pair] = basis[:, pair] @ np.array([[cos, -sin], [sin, cos]])
    return turned


def _sparsest_angle(tensor: Array, basis: Array, pair: list[int], copies: Array) -> float:
    """Return the rotation of two columns that gives the largest Σ|U|⁴, and so the most zeros."""
    angles = np.arange(_ANGLES) * (np.pi / 2 / _ANGLES)
    bases = [np.kron(_turned(basis, pair, angle), copies) for angle in angles]
    harmonics = np.fft.rfft([np.sum(np.abs(_rotated_tensor(tensor, w)) ** 4) for w in bases])
    if np.abs(harmonics[1:]).max() <= 1e-9 * abs(harmonics[0]):
        return 0.0
    rates, fine = 4j * np.arange(len(harmonics)), np.linspace(0, np.pi / 2, 256)
    angle = fine[np.argmax((np.exp(np.outer(fine, rates)) @ harmonics).real)]
    for _ in range(4):  # Newton's method
        terms = harmonics * np.exp(rates * angle)
        angle -= (terms @ rates).real / min((terms @ rates**2).real, -1e-300)
    return float(angle)


def _in_real_gauge(problem: Problem, basis: Array) -> Array:
    """Choose the phases of the columns so that the problem is real, if a simple search can."""
    leading = basis[np.argmax(np.abs(basis) > 1e-6, axis=0), np.arange(len(basis))]
    basis = basis * (leading.conj() / np.abs(leading))
    if not np.any(np.abs(basis.imag) > _NOISE):
        return np.asarray(basis)
    new = rotated(problem, basis)
    matrices = np.abs(new.one_body.imag) + np.abs(new.hybridization.residues.imag).sum(axis=0)
    reals = np.abs(new.one_body.real) + np.abs(new.hybridization.residues.real).sum(axis=0)
    # A factor i on some columns makes each entry real if it has an odd number of them just where
    # it is imaginary. That is one equation modulo 2 for each entry.
    unit, equations = 1 << np.arange(len(basis)), set()
    for odd, *terms in ((1, matrices, new.interaction.imag), (0, reals, new.interaction.real)):
        for term in terms:
            masks = np.bitwise_xor.reduce(unit[np.argwhere(term)], axis=1)
            equations |= {(int(mask), odd) for mask in np.unique(masks)}
    choices = np.arange(1 << len(basis))
    for mask, odd in equations:
        choices = choices[np.bitwise_count(choices & mask) % 2 == odd]
    return np.asarray(basis * np.where(choices[0] & unit, 1j, 1) if len(choices) else basis)


def _tensor(problem: Problem) -> Array:
    """Return U antisymmetric in each pair of indices, the one form in which no terms cancel."""
    tensor = problem.interaction - problem.interaction.swapaxes(2, 3)
    return np.asarray(tensor - tensor.swapaxes(0, 1)) / 4


def _rotated_tensor(tensor: Array, basis: Array) -> Array:
    for factor in (basis.conj(), basis.conj(), basis, basis):
        tensor = np.tensordot(tensor, factor, (0, 0))
    return tensor


def _cleaned(values: Array, axes: tuple[int, ...] | None) -> Array:
    """Return exact zeros in place of noise, and real numbers if they can be."""
    noise = _NOISE * np.abs(values).max(axis=axes, keepdims=True, initial=0.0)
    real, imaginary = (np.where(np.abs(x) > noise, x, 0.0) for x in (values.real, values.imag))
    return real + 1j * imaginary if imaginary.any() else real
