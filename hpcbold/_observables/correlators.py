"""G and F at any τ and iω, from their known orders and the jackknife samples of the others."""

from typing import NamedTuple

import numpy as np

from hpcbold._model.problem import Problem
from hpcbold._numerics import graded
from hpcbold._numerics.matsubara import matsubara_from_tau
from hpcbold._observables.allowances import count_events, unknown
from hpcbold._observables.basis import Basis
from hpcbold._observables.description import SMALLEST_GREEN, Description
from hpcbold._observables.layout import F, G, diagonal
from hpcbold._statistics.jackknife import controlled, standard_error, thinned
from hpcbold._types import Array

#: The equation of motion is used at so many frequencies, out of the first so many.
_CONTROLS, _CONTROL_RANGE = 16, 128
#: G(β⁻) + n has less systematic error than other controls, and is used down to smaller noise.
_MATCHING_GAIN = 100.0
#: A cell's size and its noise are averaged with those of so many neighbours on each side.
_SIZE_REACH, _NOISE_REACH = 2, 3
#: A quiet cell among loud ones has only not met their rare events yet. So its variance is at least
#: this part of that around it, and the other part of the median.
_OF_NEARBY_VARIANCE, _OF_MEDIAN_VARIANCE = 1 / 30, 4e-4


class Measured(NamedTuple):
    """Jackknife samples, normalised by Z."""

    known_share: Array  # (samples,): the factor of the known orders
    cells: Array  # (samples, G or F, flavors, flavors, cells): the other orders
    density_matrix: Array  # (samples, entries)
    green_qq: Array | None  # (samples, flavors, cells): I = −⟨q q†⟩, if the chain measures it


class Correlators:
    """The fit of G and F, improved by the equation of motion, and the density matrix with it.

    `sum_rule` has samples of −G(0⁺) − G(β⁻) − 1 before the fit was made to obey it, and
    `equation_of_motion` says by how many standard deviations each component missed that.
    """

    def __init__(self, described: Description, measured: Measured, n_iw: int, kept: int) -> None:
        """`kept` jackknife samples are left in the end."""
        self._described, self._problem, known = described, described.problem, described.known
        self._shape = shape = (2, *described.layout.pattern.shape)
        self._known_in_matsubara = np.zeros((max(n_iw, _CONTROL_RANGE), *shape), dtype=complex)
        if known:
            self._known_in_matsubara = matsubara_from_tau(known, max(n_iw, _CONTROL_RANGE))
        self._share, self.density_matrix = measured.known_share, measured.density_matrix
        self._bases = self._choose_bases(measured)
        self.sum_rule = np.zeros((len(self._share), *shape[1:]), self._problem.dtype)
        self.equation_of_motion = np.zeros(shape[1:])
        # For each component: the factors of its known G and F, then their coefficients.
        self._fits: dict[tuple[int, int], Array] = {}
        if self._bases:
            self._fit(measured.cells)
            self._use_equations_of_motion(measured.green_qq, kept)
        self._share = thinned(self._share, kept)
        self.density_matrix = thinned(self.density_matrix, kept)
        if self._bases:
            self._match_densities()

    def in_tau(self, tau: Array) -> tuple[Array, Array]:
        """Return samples of G (samples, times, flavors, flavors), and a bound on its truncation."""
        known = self._known_green(tau)
        samples, omitted = np.multiply.outer(self._share, known), np.zeros(known.shape)
        for (a, b), basis in self._bases.items():
            functions, omitted[:, a, b] = basis.in_tau(tau)
            samples[:, :, a, b] = self._fits[a, b][:, G] @ np.vstack([known[:, a, b], functions])
        return samples, omitted

    def integral(self, tau: Array, weights: Array) -> tuple[Array, float]:
        """Return samples of Σ weights[i, a, b] G_ab(τ_i), and a bound on its truncation."""
        known = np.sum(weights * self._known_green(tau), axis=0)
        samples, omitted = np.multiply.outer(self._share, known), 0.0
        for (a, b), basis in self._bases.items():
            functions, bound = basis.integral(tau, weights[:, a, b])
            samples[:, a, b] = self._fits[a, b][:, G] @ np.append(known[a, b], functions)
            omitted += bound
        return samples.sum(axis=(1, 2)), omitted

    def in_matsubara(self, which: Array) -> tuple[Array, Array]:
        """Return samples of G and F (samples, ω_n, 2, flavors, flavors), and G's truncation."""
        omega, known = (2 * which + 1) * np.pi / self._problem.beta, self._known_in_matsubara[which]
        samples, omitted = np.multiply.outer(self._share, known), np.zeros(known[:, G].shape)
        for (a, b), basis in self._bases.items():
            functions, omitted[:, a, b] = basis.in_matsubara(omega)
            for kind in (G, F):
                rows = np.vstack([known[:, kind, a, b], functions])
                samples[:, :, kind, a, b] = self._fits[a, b][:, kind] @ rows
        return samples, omitted

    def _known_green(self, tau: Array) -> Array:
        known = self._described.known
        values = known(tau)[..., G, :, :] if known else np.zeros((*tau.shape, *self._shape[1:]))
        return values.astype(self._problem.dtype)

    def _choose_bases(self, measured: Measured) -> dict[tuple[int, int], Basis]:
        """Fit each component to its own noise. One without any has no diagram to add."""
        described, green = self._described, measured.cells[:, G]
        error, widths, guess = standard_error(green), np.diff(described.edges), described.guess
        if not error.any():
            return {}
        known = graded.cell_integrals(self._known_green, self._problem.beta, len(widths))
        size = np.abs(diagonal(known).T * self._share[0]) + np.abs(np.einsum("aac->ac", green[0]))
        own_error = np.einsum("aac->ac", error)
        # Cells that the chains have hardly reached must not bound the spectrum: NCA does it there.
        events = (2 * _SIZE_REACH + 1) * count_events(size, own_error).clip(max=30)
        ratio = (size + 2 * own_error) / guess + unknown(graded.smoothed(events, _SIZE_REACH))
        level = np.maximum(guess * graded.smoothed(ratio, _SIZE_REACH), SMALLEST_GREEN * widths)
        bases = {}
        for a, b in np.argwhere(np.triu(error.any(axis=-1))).tolist():
            bound = np.sqrt(level[a]) * np.sqrt(level[b])
            noise = smoothed_noise(error[a, b], bound, widths)
            bases[a, b] = bases[b, a] = Basis(described.edges, bound, noise, described.energy_range)
        return bases

    def _fit(self, cells: Array) -> None:
        """Fit the sampled orders, with the tails 1/iω and 1/(iω)² that the density matrix gives."""
        described, h = self._described, self._problem.one_body
        hartree, fluctuation = self._moments()
        of_green = np.stack([np.eye(len(h)) + 0 * hartree, h + hartree], axis=-1)
        tails = np.stack([of_green, np.stack([hartree, hartree @ h + fluctuation], -1)], axis=1)
        if known := described.known:
            ends = np.array([0.0, known.beta])
            moments = np.stack([-known(ends), known.derivative()(ends)], axis=-1).sum(axis=0)
            tails = tails - np.multiply.outer(self._share, moments)
        share = np.repeat(self._share[:, None, None], 2, axis=1)
        for (a, b), basis in self._bases.items():
            coefficients = basis.fit(cells[:, :, a, b], tails[:, :, a, b])
            if self._problem.retarded:  # F's second moment would need ⟨(b + b†) n⟩
                coefficients[:, F] = basis.fit(cells[:, F, a, b], tails[:, F, a, b, :1])
            self._fits[a, b] = np.concatenate([share, coefficients], axis=-1)
            self.sum_rule[:, a, b] = basis.total_weight(cells[:, G, a, b]) - tails[:, G, a, b, 0]

    def _moments(self) -> list[Array]:
        """Return samples of ⟨{q, c†}⟩, which is the Hartree–Fock Σ, and of ⟨{q, q†}⟩."""
        layout, rho = self._described.layout, self.density_matrix
        return [layout.as_matrix(rho @ each.T) for each in self._described.moments]

    def _use_equations_of_motion(self, green_qq: Array | None, kept: int) -> None:
        """Take out of G and F the noise that follows that of two exact zeros:

            (iω − h − Δ) G − F − 1,        F (iω − h − Δ) − I − ⟨{q, c†}⟩

        At weak coupling each leaves noise of one order higher in U.
        """
        problem = self._problem
        reach = np.clip(problem.beta * self._described.energy_range / np.pi, 8, _CONTROL_RANGE)
        which = np.unique(np.geomspace(1, reach, _CONTROLS).round().astype(int)) - 1
        omega = (2 * which + 1) * np.pi / problem.beta
        free, samples = inverse_of_free(problem, omega), self.in_matsubara(which)[0]
        (hartree, fluctuation), unit = self._moments(), np.abs(self._described.moments[0]).max()
        motion = free @ samples[:, :, G] - samples[:, :, F] - np.eye(problem.n_flavors)
        for (a, b), basis in self._bases.items():
            columns = [motion[:, :, i, j] for i, j in sorted({(a, b), (b, a)})]
            if green_qq is not None and unit:
                both = basis.fit(green_qq[:, a], fluctuation[:, a, a, None])
                second = samples[:, :, F, a, a] * free[:, a, a] - hartree[:, a, a, None]
                columns.append((second - both @ basis.in_matsubara(omega)[0]) / unit)
            controls = np.hstack([part for each in columns for part in (each.real, each.imag)])
            fit, self.equation_of_motion[a, b] = controlled(self._fits[a, b], controls)
            self._fits[a, b] = thinned(fit, kept)

    def _match_densities(self) -> None:
        """Make G_aa(β⁻) = −n_a hold, by a regression of G, F and the density matrix together."""
        density = self._described.probabilities(self.density_matrix) @ self._described.occupations
        at_beta = diagonal(self.in_tau(np.array([self._problem.beta]))[0][:, 0]).real
        # The worm finds a rare state sooner than Z does, and then G alone is right.
        common = np.minimum(density[0], 1 - density[0]) > 10 * standard_error(density)
        if common.any():
            controls = (at_beta + density)[:, common] * _MATCHING_GAIN
            self._fits = {pair: controlled(fit, controls)[0] for pair, fit in self._fits.items()}
            self._share = controlled(self._share, controls)[0]
            self.density_matrix = controlled(self.density_matrix, controls)[0]


def smoothed_noise(error: Array, bound: Array, widths: Array) -> Array:
    """Return the noise to weigh the cells by, from their own errors and a bound of their sizes."""
    variance = graded.smoothed((error / bound) ** 2 * widths, _NOISE_REACH)
    nearby = _OF_NEARBY_VARIANCE * graded.smoothed(variance, len(widths) // 6)
    floor = np.maximum(nearby, _OF_MEDIAN_VARIANCE * np.median(variance[variance > 0]))
    return np.asarray(bound * np.maximum(np.sqrt(np.maximum(variance, floor) / widths), 1e-9))


def inverse_of_free(problem: Problem, omega: Array) -> Array:
    """Return iω − h − Δ(iω): (frequencies, flavors, flavors)."""
    free = 1j * omega[:, None, None] * np.eye(problem.n_flavors) - problem.one_body
    return np.asarray(free - problem.hybridization.in_matsubara(omega))
