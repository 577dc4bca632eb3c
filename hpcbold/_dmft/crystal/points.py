"""The unknowns of a crystal's loop, as one vector.

An impurity has the levels H(R = 0) − v, with the *shift* v = μ + Σ_dc of each spin. A point holds
for each kind the classes of Δ's elements at a few frequencies, in units of a metal's Δ. Then come
all the shifts, from their first guess and in units of the bands' width.
"""

from collections.abc import Sequence

import numpy as np

from hpcbold._dmft.crystal.survey import Survey
from hpcbold._job.hermitian import without_noise
from hpcbold._lattice.frequencies import Frequencies
from hpcbold._lattice.pattern import components, symmetrized
from hpcbold._model.hybridization import Hybridization
from hpcbold._numerics.pole_fit.matrix import fit_matrix
from hpcbold._numerics.pole_fit.samples import DecayingSamples
from hpcbold._types import Array


class Points:
    def __init__(self, survey: Survey, frequencies: Frequencies) -> None:
        self._beta, self._omega, self._width = frequencies.beta, frequencies.omega, survey.width
        self.patterns = [survey.patterns[str(kind)] for kind in range(len(survey.patterns))]
        self.origin = survey.mu + np.einsum("kaa->ka", survey.first_sigma).mean()
        self._unit = survey.width**2 / (self._omega[:, None] + survey.width)

    def of(self, baths: Sequence[Hybridization], shifts: Array) -> Array:
        return self.encoded([one.in_matsubara(self._omega) for one in baths], shifts - self.origin)

    def impurities(self, point: Array, noise: Array) -> tuple[tuple[Hybridization, ...], Array]:
        """Return the poles that fit a point to within this noise, and its shifts.

        The diagonal weights are positive, which takes out what noise has made acausal.
        """
        deltas, shifts = self.decoded(point)
        errors = self.decoded(np.where(np.isfinite(noise), noise, 0))[0]
        samples, baths = DecayingSamples(self._omega, self._beta), []
        for pattern, delta, error in zip(self.patterns, deltas, errors, strict=True):
            fit = fit_matrix(samples, delta, np.abs(error))
            residues = without_noise(symmetrized(pattern, fit.residues), 0.0)
            baths.append(Hybridization(self._beta, fit.energies, residues))
        return tuple(baths), shifts + self.origin

    def decoded(self, points: Array) -> tuple[list[Array], Array]:
        """Return each kind's Δ (..., frequencies, F, F), and the shifts from their origin."""
        ends = len(self._omega) * np.cumsum([len(pattern) for pattern in self.patterns])
        *parts, shifts = np.split(points, ends, axis=-1)
        deltas = [
            np.tensordot(
                part.reshape(*part.shape[:-1], len(self._omega), -1) * self._unit, pattern, 1
            )
            for part, pattern in zip(parts, self.patterns, strict=True)
        ]
        return deltas, shifts.real.reshape(*shifts.shape[:-1], -1, 2) * self._width

    def bath_changes(self, moves: Array) -> list[Array]:
        """Return what moves of a point do to each kind's h + Δ(iω)."""
        deltas, shifts = self.decoded(moves)
        return [x - self.on_flavors(shifts[..., k, None, :]) for k, x in enumerate(deltas)]

    def encoded(self, deltas: Sequence[Array] | Array, shifts: Array) -> Array:
        rows = shifts.shape[:-2]
        parts = [components(p, x) / self._unit for p, x in zip(self.patterns, deltas, strict=True)]
        return np.concatenate([x.reshape(*rows, -1) for x in (*parts, shifts / self._width)], -1)

    def on_flavors(self, of_spins: Array) -> Array:
        flavors = self.patterns[0].shape[-1]
        return np.asarray(np.tile(of_spins, flavors // 2)[..., None] * np.eye(flavors))
