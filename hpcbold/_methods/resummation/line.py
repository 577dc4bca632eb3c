"""One hybridization line that spans an operator from end to end."""

import numpy as np

from hpcbold._methods.resummation.layout import Layout
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._model.hybridization import Hybridization
from hpcbold._types import Array


class Line:
    """N[A](τ) = Σ_ab F_ab(τ) c†_a A c_b + F_ab(β − τ) c_b A c†_a, with F = −Δ, at fixed times.

    N[P] is the self-energy of NCA.
    """

    def __init__(self, bath: Hybridization, tau: Array) -> None:
        forward, backward = -bath.in_tau(tau), -bath.in_tau(bath.beta - tau)
        pairs = np.argwhere(bath.pattern).tolist()
        self._terms = [((CREATE, a, b), forward[:, a, b]) for a, b in pairs]
        self._terms += [((ANNIHILATE, b, a), backward[:, a, b]) for a, b in pairs]

    def around(self, layout: Layout, values: Array) -> Array:
        """Return N[A] for A of shape (layout.size, ..., times)."""
        result = np.zeros_like(values)
        for operators, weight in self._terms:
            before, after, signs = layout.sandwich(*operators)
            term = values[before] * weight
            term *= signs.reshape(-1, *[1] * (values.ndim - 1))
            result[after] += term
        return result
