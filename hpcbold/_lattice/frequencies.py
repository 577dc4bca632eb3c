"""A few Matsubara frequencies that stand for all, for functions whose spectrum has a known reach.

Such a function is a sum of poles 1/(iω − ε) with |ε| below the reach. So a rule that is right for
each of these poles is right for it, the tails at high frequency included.
"""

from functools import cached_property

import numpy as np

from hpcbold._model.hybridization import Hybridization
from hpcbold._types import Array

#: The frequencies grow by this factor. Functions of log ω are smooth on the scale π/2.
_GROWTH = 1.18
#: They go on to so many times the reach, from where the tail is easy to tell.
_PAST_THE_REACH = 3.0
#: And at least to this index, since a hot function needs as many numbers as a warm one.
_FEWEST = 24
#: Combinations of frequencies that tell the poles apart by less than this are not used: in the
#: sum, and in a fit, whose data are only the deviations behind an error bar.
_CUTOFF_OF_SUM, _CUTOFF_OF_FIT = 1e-10, 1e-5


class Frequencies:
    def __init__(self, beta: float, reach: float) -> None:
        self.beta, self.reach = beta, reach
        last = max(_PAST_THE_REACH * reach * beta / (2 * np.pi), _FEWEST)
        count = int(np.log(last) / np.log(_GROWTH)) + 2
        self.indices = np.unique(np.geomspace(1, last, count).round().astype(int)) - 1
        self.omega = (2 * self.indices + 1) * np.pi / beta

    @cached_property
    def _energies(self) -> Array:
        top = np.arcsinh(self.beta * self.reach)
        return np.asarray(np.sinh(np.linspace(-top, top, 40 * int(top + 2))) / self.beta)

    @cached_property
    def weights(self) -> Array:
        """The w_j with Σ w_j Re 1/(iω_j − ε) = f(ε) − ½.

        They are the nearest to those of the plain sum, so that they do not amplify noise.
        """
        plain = 2 / self.beta * np.gradient(self.indices)
        terms = -self._energies[:, None] / (self.omega**2 + self._energies[:, None] ** 2) * plain
        missing = -np.tanh(self.beta * self._energies / 2) / 2 - terms.sum(axis=1)
        return np.asarray(plain * (1 + np.linalg.lstsq(terms, missing, _CUTOFF_OF_SUM)[0]))

    def summed(self, values: Array) -> Array:
        """Return the sum (1/β) Σ_n over all frequencies of the diagonals of (..., n, F, F)."""
        return np.asarray(np.einsum("w,...waa->...a", self.weights, values).real)

    def occupations(self, green: Array) -> Array:
        return 0.5 + self.summed(green)

    def as_poles(self, values: Array) -> Hybridization:
        """Fit matrices (n, ..., F, F) linearly, by poles with Hermitian residues of either sign."""
        adjoint = values.conj().swapaxes(-1, -2)
        parts = np.concatenate([(values + adjoint) / 2, (values - adjoint) / 2j])
        return Hybridization(self.beta, self._energies, np.tensordot(self._fit, parts, 1))

    @cached_property
    def _fit(self) -> Array:
        poles = self.omega[:, None] / (1j * self.omega[:, None] - self._energies)
        inverse = np.linalg.pinv(np.vstack([poles.real, poles.imag]), _CUTOFF_OF_FIT)
        return np.asarray(inverse * np.tile(self.omega, 2))
