"""The Bethe lattice: Δ(τ) = t² G(τ), and the μ that gives the filling.

The loop's unknowns are one vector, a *point*. It holds log(−Δ_aa) and Δ_ab / √(Δ_aa Δ_bb) at fixed
times, and μ last. Every difference of two points is thus relative, however small Δ is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcbold._dmft.symmetry import Symmetry, spin_averaged
from hpcbold._job.build import chemical_potential, local_terms
from hpcbold._job.schema import Job
from hpcbold._model.hybridization import Hybridization
from hpcbold._model.problem import Problem
from hpcbold._numerics import graded
from hpcbold._numerics.pole_fit.matrix import fit_matrix
from hpcbold._numerics.pole_fit.samples import TimeSamples
from hpcbold._observables.correlators import SMALLEST_GREEN
from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array

#: The relative change that counts as none, also where there is no noise.
TOLERANCE = 1e-6


class Residual(NamedTuple):
    """A point, the step from it to t² G and to the filling, and the noise of that step."""

    point: Array
    step: Array
    noise: Array  # infinite for an entry that is fixed


class Lattice:
    def __init__(self, job: Job, first: Hybridization) -> None:
        """`first` is the job's own bath. The loop keeps the symmetries that it has."""
        assert job.dmft
        self._model, self._t, self._filling = job.model, job.dmft.t, job.dmft.filling
        self.first_mu, flavors = chemical_potential(job.model), job.model.n_flavors
        if job.dmft.paramagnetic:
            first = spin_averaged(self.problem(self.first_mu, first))
        if self._filling == job.model.orbitals:
            # In a gap the filling hardly tells μ, but a particle–hole symmetry does.
            middle = chemical_potential(replace(job.model, mu=None))
            empty = Hybridization(first.beta, np.zeros(0), np.zeros((0, flavors, flavors)))
            if Symmetry(self.problem(middle, empty), fixed_mu=True).has_particle_hole:
                self.first_mu, self._filling = middle, None
        self.first_bath = first
        problem = self.problem(self.first_mu, first)
        self._symmetry = Symmetry(problem, fixed_mu=self._filling is None)
        energy = np.abs(problem.one_body).max() + np.abs(problem.interaction).max() + 2 * self._t
        cells = 16 * int(min(5 + np.sqrt(first.beta * energy) / 5, 64))
        self.tau = graded.edges(first.beta, cells)

    def problem(self, mu: float, bath: Hybridization) -> Problem:
        return Problem(*local_terms(self._model, mu), bath)

    def residual(self, mu: float, bath: Hybridization, found: dict[str, Estimate]) -> Residual:
        """Compare a bath with the solver's quantities, whose G is at the times `tau`."""
        old, new = bath.in_tau(self.tau), self._t**2 * found["G_tau"].mean
        error = self._t**2 * found["G_tau"].error + SMALLEST_GREEN
        # Where G is lost in its noise, it can only bound Δ.
        size, margin = _sizes(new), 3 * np.einsum("taa->ta", error)
        size = np.where(size > margin, size, np.minimum(_sizes(old), size + margin))
        roots = np.sqrt(size)
        noise = error / roots[:, :, None] / roots[:, None, :]
        # Symmetries pin G at some times, but the noise of the bath reaches it there too.
        typical = float(np.median(np.einsum("taa->ta", noise).min(axis=1)))
        noise = np.maximum(noise, max(min(typical / 2, 1e-2), TOLERANCE))
        noise[:, ~np.any(new != 0, axis=0) & ~bath.pattern] = np.inf
        shift, shift_noise = self._towards_filling(found, size, noise.min())
        # The filling is one number, and counts as much as a quarter of the others.
        count = np.isfinite(noise).sum()
        point = np.append(_encoded(old, _sizes(old)), mu)
        step = np.append(_encoded(new, size), mu + shift) - point
        return Residual(point, step, np.append(noise, shift_noise / np.sqrt(count / 4)))

    def bath(self, point: Array, noise: Array) -> Hybridization:
        """Return the poles that fit a point to within this noise."""
        shape = len(self.tau), self._model.n_flavors, self._model.n_flavors
        entries = point[:-1].reshape(shape)
        roots = np.exp(np.einsum("taa->ta", entries).real / 2)
        scale = roots[:, :, None] * roots[:, None, :]
        shares = np.where(np.eye(shape[1], dtype=bool), -1, entries / np.maximum(abs(entries), 1))
        values, errors = self._symmetry.of(scale * shares), noise[:-1].reshape(shape)
        samples = TimeSamples(self.tau, roots**2, self._model.beta)
        fit = fit_matrix(samples, values, scale * np.where(np.isfinite(errors), errors, 0))
        return self._symmetry.of_poles(Hybridization(self._model.beta, fit.energies, fit.residues))

    def _towards_filling(
        self, found: dict[str, Estimate], size: Array, least_noise: float
    ) -> tuple[float, float]:
        """Return the change of μ that the filling asks for, and its noise.

        dn/dμ is taken as the bubble ∫G(τ) G(β − τ) dτ, plus the most that an attraction could add.
        It errs on the large side, so the step does not overshoot.
        """
        if self._filling is None:
            return 0.0, np.inf
        density, beta = found["density"], self._model.beta
        bubble = np.trapezoid(np.sum(size * size[::-1], axis=1), self.tau) / self._t**4
        connected = found["density_density"].mean - np.outer(density.mean, density.mean)
        slope = bubble + beta * max(connected.sum() - np.trace(connected), 0.0)
        excess = density.mean.sum() - self._filling
        slope = max(slope, abs(excess) / self._t, 1e-3 / self._t)
        noise = max(density.error.sum(), min(least_noise, 1e-3) / 2)
        return -excess / slope, noise / slope


def _sizes(delta: Array) -> Array:
    return np.asarray(np.maximum(-np.einsum("taa->ta", delta).real, 1e-20 * SMALLEST_GREEN))


def _encoded(delta: Array, sizes: Array) -> Array:
    roots = np.sqrt(sizes)
    entries = delta / roots[:, :, None] / roots[:, None, :]
    entries /= np.maximum(np.abs(entries), 1)
    np.einsum("taa->ta", entries)[:] = np.log(sizes)
    return np.asarray(entries.ravel())
