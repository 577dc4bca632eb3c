"""w2dynamics' H(k).

A header counts the points and the orbitals. Each point then has its three coordinates, and the
rows of its matrix as pairs of Re and Im.
"""

from pathlib import Path

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.numbers import Numbers, read_numbers
from hpcbold._formats.wannier import ROUNDING
from hpcbold._types import Array


def read_hk(path: Path) -> tuple[Array, Array]:
    """Return the coordinates (points, 3), and an exactly Hermitian H(k) at each."""
    numbers = read_numbers(path, "an H(k) of w2dynamics")
    points, orbitals = _header(numbers)
    values, each = numbers.values[numbers.widths[0] :], 3 + 2 * orbitals**2
    if len(values) != points * each:
        state = "is cut off" if len(values) < points * each else "is too long"
        raise InputError(
            f"{path} {state}: its header announces {points:,} points with {orbitals} orbitals, "
            f"but its numbers make {len(values) / each:,.6g} such points. Copy or write it again"
        )
    rows = values.reshape(points, each)
    matrices = (rows[:, 3::2] + 1j * rows[:, 4::2]).reshape(points, orbitals, orbitals)
    adjoint = matrices.conj().swapaxes(1, 2)
    mismatch = np.abs(matrices - adjoint)
    if mismatch.max() > ROUNDING:
        k, m, n = map(int, np.unravel_index(np.argmax(mismatch), mismatch.shape))
        where = numbers.where(numbers.widths[0] + k * each + 3 + 2 * (m * orbitals + n))
        raise InputError(
            f"{where}: H(k) is not Hermitian. Its element {m + 1} {n + 1} is "
            f"{matrices[k, m, n]:.6f}, but the conjugate of {n + 1} {m + 1} is "
            f"{adjoint[k, m, n]:.6f}. Each row must be pairs of Re and Im"
        )
    return rows[:, :3], (matrices + adjoint) / 2


def _header(numbers: Numbers) -> tuple[int, int]:
    """Read `points orbitals bands`, or the older `points atoms d p …`, with d + p on each atom."""
    path, widths = numbers.path, numbers.widths
    header = numbers.values[: widths[0]]
    if widths[0] == 1 and np.median(widths) == 7:
        raise InputError(f'{path} is a _hr.dat of Wannier90: set dmft.lattice = "wannier90"')
    if widths[:3].tolist() == [1, 1, 1]:
        raise InputError(
            f"{path} is in the .hk format of TRIQS/dft_tools, which has no k coordinates and is "
            "not read. Give the _hr.dat of Wannier90, or an H(k) in w2dynamics' format"
        )
    if len(header) < 2 or np.any(header % 1) or np.any(header < 0) or not header[:2].all():
        raise InputError(
            f"{numbers.where(0)}: an H(k) of w2dynamics begins with the numbers of points, of "
            "orbitals and of bands"
        )
    return int(header[0]), max(int(header[1] * (header[2:4].sum() if len(header) > 3 else 1)), 1)
