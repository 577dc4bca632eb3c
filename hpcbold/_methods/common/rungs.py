"""Where the rungs of `kernels.tempering` lie."""

import numpy as np

from hpcbold._types import Array

#: At the top, β × the widest transition is this, so that no local state is much suppressed.
_MELTED = 3.0
#: Rungs lie this many standard deviations of log w apart, which six proposals in ten survive.
_SPACING = 1.1
#: More rungs would fill the memory with tables of Δ, at orders where no round trip is in reach.
_MOST_RUNGS = 48


def rung_scales(order: float, beta_energy: float) -> Array:
    """Return the x_r, for a chain with `order` lines and energies up to `beta_energy` / β.

    With k = order × x lines, log w varies with log x at a rate whose variance is about 2k + 2: two
    for each line, and as much for the thermal choice of the local state.
    """
    if beta_energy <= 1.5 * _MELTED:
        return np.ones(1)
    logs = np.linspace(0, np.log(_MELTED / beta_energy), 200)
    rates = np.sqrt(2 * order * np.exp(logs) + 2)
    length = np.concatenate([[0], np.cumsum((rates[1:] + rates[:-1]) / 2 * -np.diff(logs))])
    links = min(int(np.ceil(length[-1] / _SPACING)), _MOST_RUNGS - 1)
    return np.asarray(np.exp(np.interp(np.linspace(0, length[-1], links + 1), length, logs)))
