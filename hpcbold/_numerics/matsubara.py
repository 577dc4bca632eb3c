"""From imaginary time to fermionic Matsubara frequencies."""

import numpy as np

from hpcbold._numerics.fermi import matsubara_frequencies
from hpcbold._numerics.panels import Panels, Stencil, gauss_rule, lagrange_basis, unit_nodes
from hpcbold._types import Array

#: The nodes that interpolate one period of exp(iωτ) to rounding.
_NODES = 20
#: How many numbers are transformed at once, which bounds the memory.
_BATCH = 1 << 22
#: NumPy transforms fewer numbers in less time than FFTW takes to import.
_WORTH_FFTW = 1 << 19


def matsubara_from_tau(panels: Panels, n_iw: int) -> Array:
    """Return ∫ exp(iω_n τ) G(τ) dτ at the first positive frequencies: (n_iw, *value shape).

    The straight line through G(0) and G(β), which holds the 1/iω tail, is transformed exactly. For
    the rest, [0, β] is cut into n_iw equal cells, and in each it is exp(iωτ) that is interpolated,
    so G may vary on times far shorter than a cell. One FFT for each node sums over the cells.
    """
    beta, (n_panels, count, *shape) = panels.beta, panels.values.shape
    values = panels.values.reshape(n_panels, count, -1)
    omega = matsubara_frequencies(n_iw, beta)
    first, last, z = values[0, 0], values[-1, -1], 1j * omega[:, None]
    result = -(first + last) / z + 2 * (last - first) / (beta * z**2)
    values = values - first - (last - first) * (panels.nodes / beta)[:, :, None]
    if n_iw == 0:
        return result.reshape(0, *shape)

    cells, width = np.linspace(0, beta, n_iw + 1), beta / n_iw
    cuts = np.union1d(cells, panels.edges)
    tau, measure = gauss_rule(cuts[:-1], cuts[1:], (count + _NODES) // 2)
    cell = np.searchsorted(cells, cuts[:-1], side="right") - 1
    basis = lagrange_basis((tau - cells[cell, None]) / width, _NODES) * measure[:, :, None]
    stencil = Stencil(panels.edges, count, tau.ravel())
    twist = np.exp(1j * omega[0] * cells[:-1])[:, None, None]
    phases = n_iw * np.exp(z * width * unit_nodes(_NODES))[:, None]

    used = np.flatnonzero(values.any(axis=(0, 1)))
    at_once = max(_BATCH // tau.size, 1)
    for start in range(0, len(used), at_once):
        entries = used[start : start + at_once]
        pieces = basis.swapaxes(1, 2) @ stencil(values[:, :, entries]).reshape(*tau.shape, -1)
        moments = np.add.reduceat(pieces, np.searchsorted(cuts, cells[:-1])) * twist
        result[:, entries] += (phases @ _inverse_fft(moments))[:, 0]
    return result.reshape(n_iw, *shape)


def _inverse_fft(values: Array) -> Array:
    if values.size < _WORTH_FFTW:
        return np.fft.ifft(values, axis=0)
    from pyfftw.builders import ifft

    return np.asarray(ifft(values, axis=0, planner_effort="FFTW_ESTIMATE", threads=1)())
