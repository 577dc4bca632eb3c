"""The Bethe lattice: Δ(τ) = t² G(τ), and the μ that gives the filling.

In an antiferromagnet G is that of the other sublattice, which has the spins flipped. A point holds
log(−Δ_aa) and Δ_ab / √(Δ_aa Δ_bb) at fixed times, and μ last. Every difference of two points is
thus relative, however small Δ is.
"""

from dataclasses import replace

import numpy as np

from hpcbold._dmft.bethe.symmetry import Symmetry, spin_averaged
from hpcbold._dmft.residual import TOLERANCE, Residual
from hpcbold._job.build import chemical_potential, local_terms
from hpcbold._job.schema import Job
from hpcbold._model.hybridization import Hybridization
from hpcbold._model.problem import Problem
from hpcbold._numerics import graded
from hpcbold._numerics.pole_fit.matrix import fit_matrix
from hpcbold._numerics.pole_fit.samples import TimeSamples
from hpcbold._observables.description import SMALLEST_GREEN
from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array

#: The share of a deviation by which the step is differentiated.
_TANGENT = 1e-5
#: The field that seeds a moment, in units of t + T. It polarizes a metal by a third or more.
_SEED = 0.5


class Lattice:
    def __init__(self, job: Job, own: Problem) -> None:
        """The loop keeps the symmetries of the job's `own` problem, but for those of its order."""
        assert job.dmft
        self._own, first = own, own.hybridization
        self._model, self._t, self._filling = job.model, job.dmft.t, job.dmft.filling
        self.first_mu, flavors = chemical_potential(job.model), job.model.n_flavors
        is_staggered = job.dmft.order == "antiferromagnetic"
        self._neighbour = np.arange(flavors) ^ is_staggered  # the flavor whose G gives each Δ
        self.kinds = np.zeros(1 + is_staggered, int)
        self.frames = np.array(
            [np.eye(flavors), np.eye(flavors)[self._neighbour]][: len(self.kinds)]
        )
        direction = (job.dmft.moments or [1])[0] * (job.dmft.order not in (None, "paramagnetic"))
        self.seed = _SEED * direction * (self._t + 1 / job.model.beta)
        if job.dmft.paramagnetic:
            first = spin_averaged(self.problem(self.first_mu, first))
        if self._filling == job.model.orbitals:
            # In a gap the filling hardly tells μ, but a particle–hole symmetry does.
            middle = chemical_potential(replace(job.model, mu=None))
            empty = Hybridization(first.beta, np.zeros(0), np.zeros((0, flavors, flavors)))
            if Symmetry(self.problem(middle, empty), fixed_mu=True).has_particle_hole:
                self.first_mu, self._filling = middle, None
        self.first_bath = first
        problem = self.problem(self.first_mu, first, self.seed)
        self._symmetry = Symmetry(problem, fixed_mu=self._filling is None)
        energy = np.abs(problem.one_body).max() + np.abs(problem.interaction).max() + 2 * self._t
        cells = 16 * int(min(5 + np.sqrt(first.beta * energy) / 5, 64))
        self.tau = graded.edges(first.beta, cells)

    @property
    def adjusts_mu(self) -> bool:
        return self._filling is not None

    def problem(self, mu: float, bath: Hybridization, field: float = 0.0) -> Problem:
        one_body = local_terms(replace(self._model, h=self._model.h + field), mu)[0]
        return replace(self._own, one_body=one_body, hybridization=bath)

    def _flipped(self, matrices: Array) -> Array:
        """Take matrices from one sublattice to the other."""
        return np.asarray(matrices[..., self._neighbour[:, None], self._neighbour])

    def residual(self, mu: float, bath: Hybridization, found: dict[str, Estimate]) -> Residual:
        """Compare a bath with the solver's quantities, whose G is at the times `tau`."""
        old, new = bath.in_tau(self.tau), self._t**2 * self._flipped(found["G_tau"].mean)
        error = self._t**2 * self._flipped(found["G_tau"].error) + SMALLEST_GREEN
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

    def step_deviations(self, mu: float, bath: Hybridization, found: dict[str, Estimate]) -> Array:
        """Return what each jackknife deviation of the solver's quantities does to the step."""

        def step(row: int, amount: float) -> Array:
            moved = {
                name: replace(found[name], mean=found[name].mean + amount * deviations[row])
                for name, deviations in rows.items()
            }
            return self.residual(mu, bath, found | moved).step

        rows = {name: found[name].deviations for name in ("G_tau", "density")}
        centre = self.residual(mu, bath, found).step
        steps = [step(row, _TANGENT) for row in range(len(rows["G_tau"]))]
        return np.asarray((np.reshape(steps, (-1, len(centre))) - centre) / _TANGENT)

    def log_sizes(self, point: Array, tau: Array) -> Array:
        """Return the log √(G_aa G_bb) of a point, interpolated to other times: (times, F, F).

        The line through its two ends is taken off, so that G(0) + G(β) = −1 stays exact.
        """
        flavors = self._model.n_flavors
        logs = np.einsum("taa->at", point[:-1].real.reshape(-1, flavors, flavors))
        logs = logs - logs[:, :1] - np.outer(logs[:, -1] - logs[:, 0], self.tau / self.tau[-1])
        halves = np.stack([np.interp(tau, self.tau, row) for row in logs], axis=1) / 2
        return self._flipped(halves[:, :, None] + halves[:, None, :])

    def symmetric(self, bath: Hybridization) -> Hybridization:
        """Return a bath, averaged over the symmetries that the loop keeps."""
        return self._symmetry.of_poles(bath)

    def bath(self, point: Array, noise: Array) -> Hybridization:
        """Return the poles that fit a point to within this noise."""
        scale, shares = self._decoded(point)
        values, errors = self._symmetry.of(scale * shares), noise[:-1].reshape(scale.shape)
        samples = TimeSamples(self.tau, np.einsum("taa->ta", scale), self._model.beta)
        fit = fit_matrix(samples, values, scale * np.where(np.isfinite(errors), errors, 0))
        return self.symmetric(Hybridization(self._model.beta, fit.energies, fit.residues))

    def green_changes(self, point: Array, moves: Array, omega: Array) -> Array:
        """Return what small moves of a point do to G(iω) = ∫ e^{iωτ} Δ(τ) dτ / t².

        Δ is taken as linear between the times, and integrated by parts.
        """
        z = 1j * omega[:, None]
        phases = np.exp(z * self.tau)
        slopes = np.diff(phases) / np.diff(self.tau) / z**2
        weights = np.diff(slopes, prepend=phases[:, :1] / z, append=phases[:, -1:] / z)
        centre = np.multiply(*self._decoded(point))
        moved = [np.multiply(*self._decoded(point + _TANGENT * move)) for move in moves]
        changes = (np.reshape(moved, (-1, *centre.shape)) - centre) / _TANGENT / self._t**2
        changes -= (changes[:, :1] + changes[:, -1:]) / 2  # G(0) + G(β) = −1 fixes the tail 1/iω
        return self._flipped(np.einsum("wt,ptab->pwab", weights, changes, optimize=True))

    def _decoded(self, point: Array) -> tuple[Array, Array]:
        """Return √(Δ_aa Δ_bb) of a point, and Δ_ab in units of that."""
        flavors = self._model.n_flavors
        entries = point[:-1].reshape(len(self.tau), flavors, flavors)
        roots = np.exp(np.einsum("taa->ta", entries).real / 2)
        shares = np.where(np.eye(flavors, dtype=bool), -1, entries / np.maximum(abs(entries), 1))
        return roots[:, :, None] * roots[:, None, :], shares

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
