"""Wannier90's `_hr.dat`, and the `_wsvec.dat` beside it.

The first has a title, the numbers of orbitals and of lattice vectors, each vector's degeneracy,
and rows `R1 R2 R3 m n Re Im` of ⟨m, 0|H|n, R⟩, with m and n from 1. The second has for each such
row the line `R1 R2 R3 m n`, a count, and so many vectors T: the element is spread over the R + T.
"""

import re
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.numbers import Numbers, read_numbers
from hpcbold._types import Array

_COLUMNS = 7
#: Six decimals leave H(−R) and H(R)† this far apart at most, with room to spare.
ROUNDING = 1e-4


def read_wannier(path: Path, log: Callable[[str], None]) -> tuple[Array, Array, Array]:
    """Return the vectors R (n, 3), H(R) over its degeneracy (n, orbitals, orbitals), and a mesh.

    So H(k) = Σ_R exp(2πi k·R) H(R), and it is exactly Hermitian. The mesh is that of the band
    structure behind the file, or empty if the vectors do not tell it.
    """
    vectors, matrices, weights = _read_hr(read_numbers(path, "Wannier90's _hr.dat"))
    mesh = _source_mesh(vectors, weights)
    stem = re.sub(r"hr\.dat(\.gz)?$", "", path.name)
    beside = [path.with_name(f"{stem}wsvec.dat{suffix}") for suffix in ("", ".gz")]
    for shifts in [one for one in beside if stem != path.name and one.exists()][:1]:
        log(f"spreading the hoppings over the vectors of {shifts}")
        numbers = read_numbers(shifts, "Wannier90's _wsvec.dat")
        vectors, matrices = _spread(path, numbers, vectors, matrices)
    return *_hermitian(path, vectors, matrices), mesh


def _read_hr(numbers: Numbers) -> tuple[Array, Array, Array]:
    path, values, widths = numbers.path, numbers.values, numbers.widths
    if widths[0] > 2 and not np.any(widths == _COLUMNS):
        raise InputError(
            f"{path} does not begin with the numbers of orbitals and of vectors, as a _hr.dat "
            'does. For a file of H(k), set dmft.lattice = "hk"'
        )
    counts = values[:2]
    if len(values) < 2 or widths[0] > 2 or np.any(counts < 1) or np.any(counts % 1):
        raise InputError(
            f"{numbers.where(0)}: a _hr.dat begins with a title, the number of orbitals, and the "
            "number of lattice vectors, each on its own line"
        )
    orbitals, count = map(int, counts)
    ends = np.cumsum(widths)
    first = int(np.searchsorted(ends, min(2 + count, ends[-1]))) + 1  # the line of the first row
    degeneracies = values[2 : 2 + count]
    if ends[first - 1] > 2 + count or np.any(degeneracies < 1) or np.any(degeneracies % 1):
        raise InputError(
            f"{path} announces {count} lattice vectors, but does not go on with their {count} "
            "degeneracies, whole numbers from 1: it is damaged, or no _hr.dat of Wannier90"
        )
    for row in first + np.flatnonzero(widths[first:-1] != _COLUMNS)[:1]:
        raise InputError(
            f"{path}, line {numbers.lines[row]} has {widths[row]} numbers, but needs the "
            f"{_COLUMNS} of `R1 R2 R3 m n Re Im`"
        )
    found, needed = max(len(values) - 2 - count, 0) / _COLUMNS, count * orbitals**2
    if found != needed:
        state = "is cut off" if found < needed else "is too long"
        raise InputError(
            f"{path} {state}: {orbitals} orbitals and {count} lattice vectors need {needed:,} "
            f"rows, but it has {int(found):,}. Copy or write the file again"
        )
    rows = values[2 + count :].reshape(-1, _COLUMNS)
    indices = rows[:, :5].clip(-1e6, 1e6).astype(int)
    wrong = np.any(indices != rows[:, :5], axis=1)
    wrong |= np.any((indices[:, 3:] < 1) | (indices[:, 3:] > orbitals), axis=1)
    for row in np.flatnonzero(wrong)[:1]:
        raise InputError(
            f"{path}, line {numbers.lines[first + row]}: R must be whole numbers, and m and n "
            f"orbitals from 1 to {orbitals}"
        )
    # The degeneracies come in the order in which the vectors first appear.
    vectors, seen_at, which = _distinct(indices[:, :3])
    places = (which * orbitals + indices[:, 3] - 1) * orbitals + indices[:, 4] - 1
    if len(vectors) != count or len(np.unique(places)) != needed:
        raise InputError(
            f"{path} is damaged: it must give each element once for each of its {count} lattice "
            "vectors, but repeats some and lacks others"
        )
    matrices = np.zeros(needed, complex)
    matrices[places] = rows[:, 5] + 1j * rows[:, 6]
    weights = 1 / degeneracies[np.argsort(np.argsort(seen_at))]
    return vectors, matrices.reshape(count, orbitals, orbitals) * weights[:, None, None], weights


def _source_mesh(vectors: Array, weights: Array) -> Array:
    """Return the supercell in which each class of vectors has the weight 1, if there is one."""
    count, spans = round(weights.sum()), np.ptp(vectors, axis=0) + 1
    divisors = [size for size in range(1, min(count, spans.max()) + 1) if count % size == 0]
    for first, second in product(divisors, repeat=2):
        if count % (first * second) == 0:
            mesh = np.array([first, second, count // (first * second)])
            classes = np.ravel_multi_index(tuple((vectors % mesh).T), tuple(mesh))
            if np.allclose(np.bincount(classes, weights, count), 1):
                return mesh
    return np.zeros(0, int)


def _spread(of: Path, numbers: Numbers, vectors: Array, matrices: Array) -> tuple[Array, Array]:
    """Share each element of H(R) evenly among its vectors R + T."""
    values, widths, orbitals = numbers.values.clip(-1e6, 1e6), numbers.widths, matrices.shape[1]
    starts, heads = np.cumsum(widths) - widths, np.flatnonzero(widths == 5)
    counts = np.diff(heads, append=len(widths)) - 2
    refusal = InputError(
        f"{numbers.path} is cut off, or does not belong to {of}: it must give the vectors of each "
        f"of its {matrices.size:,} elements once. Copy it again, or move it away"
    )
    if len(heads) != matrices.size or counts.min() < 1 or np.sum(widths == 3) != counts.sum():
        raise refusal
    labels = values[starts[heads, None] + np.arange(5)].astype(int)
    known, _, which = _distinct(labels[:, :3])
    m, n = labels[:, 3] - 1, labels[:, 4] - 1
    places = np.sort((which * orbitals + m) * orbitals + n)
    is_whole = np.array_equal(known, vectors) and np.array_equal(places, np.arange(matrices.size))
    if not is_whole or np.any(values[starts[heads + 1]] != counts) or np.any(values % 1):
        raise refusal
    shifts = values[starts[widths == 3, None] + np.arange(3)].astype(int)
    each = np.repeat(np.arange(len(heads)), counts)
    moved, _, place = _distinct(labels[each, :3] + shifts)
    spread = np.zeros((len(moved), orbitals, orbitals), complex)
    np.add.at(spread, (place, m[each], n[each]), (matrices[which, m, n] / counts)[each])
    return moved, spread


def _hermitian(path: Path, vectors: Array, matrices: Array) -> tuple[Array, Array]:
    """Make H(−R) = H(R)† exact, or refuse a file that misses it by more than its rounding."""
    both, _, place = _distinct(np.concatenate([vectors, -vectors]))
    whole = np.zeros((len(both), *matrices.shape[1:]), complex)
    whole[place[: len(vectors)]] = matrices
    adjoint = whole[::-1].conj().swapaxes(1, 2)  # sorted vectors are in the reverse order of −R
    mismatch = np.abs(whole - adjoint)
    if mismatch.max() > ROUNDING:
        index, m, n = np.unravel_index(np.argmax(mismatch), mismatch.shape)
        raise InputError(
            f"{path} is not Hermitian: the element {m + 1} {n + 1} at R = {both[index].tolist()} "
            f"is {whole[index, m, n]:.6f}, but the conjugate of {n + 1} {m + 1} at −R is "
            f"{adjoint[index, m, n]:.6f}, each over its degeneracy. Give both the same hopping"
        )
    return both, (whole + adjoint) / 2


def _distinct(vectors: Array) -> tuple[Array, Array, Array]:
    """Return the distinct rows in ascending order, where each is first, and which each row is."""
    shifted = vectors - vectors.min(axis=0)
    keys = np.ravel_multi_index(tuple(shifted.T), shifted.max(axis=0) + 1)
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return vectors[first], first, which
