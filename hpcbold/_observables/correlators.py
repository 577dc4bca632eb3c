"""G(τ), G(iω) and Σ(iω), from the known orders and the jackknife samples of the others."""

from dataclasses import dataclass

import numpy as np

from hpcbold._model.problem import Problem
from hpcbold._numerics import graded
from hpcbold._numerics.fermi import matsubara_frequencies
from hpcbold._numerics.matsubara import matsubara_from_tau
from hpcbold._numerics.panels import Panels
from hpcbold._numerics.partition import members
from hpcbold._types import Array
from hpcbold._observables.allowances import count_events, unknown
from hpcbold._observables.basis import Basis
from hpcbold._statistics.jackknife import controlled, standard_error, thinned

#: Every G has this absolute error, and so one below the other number need not be sampled.
SMALLEST_GREEN, SMALLEST_SAMPLED = 1e-200, 1e-197
#: G(β⁻) + n has less systematic error than other controls, and is used down to smaller noise.
_MATCHING_GAIN = 100.0
#: The equations of motion are controls at some of this many frequencies.
_CONTROL_RANGE = 128


@dataclass(frozen=True, eq=False)
class Measured:
    """Jackknife samples, normalised by Z."""

    known_share: Array  # (samples,): the factor of the known orders
    cells: Array  # (samples, G or F, F, F, cells): the other orders
    hartree: Array  # (samples, F, F): ⟨{q_a, c†_b}⟩, the constant in Σ
    fluctuation: Array  # (samples, F, F): ⟨{q_a, q†_b}⟩
    density_matrix: Array  # (samples, entries)
    occupations: Array  # (entries, F): takes the density matrix to the densities


class Known:
    """The orders of G and F that are integrated beforehand; `panels` is None if there are none."""

    def __init__(self, panels: Panels | None, n_flavors: int, n_iw: int) -> None:
        self._panels, self._shape = panels, (2, n_flavors, n_flavors)
        self.matsubara = np.zeros((n_iw, *self._shape), dtype=complex)
        self.moments = np.zeros((*self._shape, 2))
        if panels is not None:
            self.matsubara = matsubara_from_tau(panels, n_iw)
            ends = np.array([0.0, panels.beta])
            self.moments = np.stack([-panels(ends), panels.derivative()(ends)], axis=-1).sum(axis=0)

    def __call__(self, tau: Array) -> Array:
        return np.zeros((*tau.shape, *self._shape)) if self._panels is None else self._panels(tau)


class Correlators:
    """The fit of G and F, improved by the equations of motion, and the density matrix with it.

    `sum_rule` has samples of −G(0⁺) − G(β⁻) − 1 before the fit was made to obey it, and
    `equation_of_motion` says by how many standard deviations each component missed that.
    """

    def __init__(
        self,
        problem: Problem,
        known: Panels | None,
        measured: Measured,
        guess: Array,
        energy_range: float,
        n_iw: int,
        kept: int,
    ) -> None:
        """`guess` (F, cells) is a rough integral of |G_aa| over each cell. `kept` samples stay."""
        self._problem, self._n_iw = problem, n_iw
        self._known = Known(known, problem.n_flavors, max(n_iw, _CONTROL_RANGE))
        self._share = measured.known_share
        self._bases = self._choose_bases(measured, guess, energy_range)
        h, hartree = problem.one_body, measured.hartree
        green_tails = np.stack([np.eye(len(h)) + 0 * hartree, h + hartree], axis=-1)
        other_tails = np.stack([hartree, hartree @ h + measured.fluctuation], axis=-1)
        tails = np.stack([green_tails, other_tails], axis=1)
        tails = tails - np.multiply.outer(self._share, self._known.moments)
        # For each component: the factors of its known G and F, then their coefficients.
        share = np.repeat(self._share[:, None, None], 2, axis=1)
        self._fits = {
            (a, b): np.concatenate(
                [share, basis.fit(measured.cells[:, :, a, b], tails[:, :, a, b])], axis=-1
            )
            for (a, b), basis in self._bases.items()
        }
        self.sum_rule = np.zeros((1 + min(kept, len(self._share) - 1), *h.shape), problem.dtype)
        for (a, b), basis in self._bases.items():
            excess = basis.total_weight(measured.cells[:, 0, a, b]) - tails[:, 0, a, b, 0]
            self.sum_rule[:, a, b] = thinned(excess, kept)
        self.equation_of_motion = np.zeros(h.shape)
        self._use_equation_of_motion(energy_range, kept)
        self._share = thinned(self._share, kept)
        self.density_matrix = self._match(thinned(measured.density_matrix, kept), measured)

    def in_tau(self, tau: Array) -> tuple[Array, Array]:
        """Return samples of G (samples, times, F, F), and a bound on the basis' truncation."""
        known = self._known(tau)[:, 0].astype(self._problem.dtype)
        samples, omitted = np.multiply.outer(self._share, known), np.zeros(known.shape)
        for (a, b), basis in self._bases.items():
            functions, omitted[:, a, b] = basis.in_tau(tau)
            samples[:, :, a, b] = self._fits[a, b][:, 0] @ np.vstack([known[:, a, b], functions])
        return samples, omitted

    def in_matsubara(self, which: Array | None = None) -> tuple[Array, Array]:
        """Return samples of G and F (samples, frequencies, 2, F, F), and G's truncation."""
        which = np.arange(self._n_iw) if which is None else which
        omega = (2 * which + 1) * np.pi / self._problem.beta
        known = self._known.matsubara[which]
        samples, omitted = np.multiply.outer(self._share, known), np.zeros(known[:, 0].shape)
        for (a, b), basis in self._bases.items():
            functions, omitted[:, a, b] = basis.in_matsubara(omega)
            for kind in range(2):
                rows = np.vstack([known[:, kind, a, b], functions])
                samples[:, :, kind, a, b] = self._fits[a, b][:, kind] @ rows
        return samples, omitted

    def _choose_bases(
        self, measured: Measured, guess: Array, energy_range: float
    ) -> dict[tuple[int, int], Basis]:
        """Fit each component to its own noise. One without any has no diagram to add."""
        beta, cells = self._problem.beta, guess.shape[1]
        edges, green = graded.edges(beta, cells), measured.cells[:, 0]
        widths, error = np.diff(edges), standard_error(green)
        known = np.einsum("caa->ac", graded.cell_integrals(self._known, beta, cells)[:, 0])
        own_error = np.einsum("aac->ac", error)
        size = (
            np.abs(known * self._share[0]) + np.einsum("aac->ac", np.abs(green[0])) + 2 * own_error
        )
        # Cells that the chains have hardly reached must not bound the spectrum: NCA does that there.
        events = count_events(size - 2 * own_error, own_error)
        ratio = graded.smoothed(
            size / guess + unknown(5 * graded.smoothed(events.clip(max=30), 2)), 2
        )
        root = np.sqrt(np.maximum(guess * ratio, SMALLEST_GREEN * widths))
        bases = {}
        for a, b in np.argwhere(np.any(error > 0, axis=-1)).tolist():
            if a <= b:
                level = root[a] * root[b]
                variance = graded.smoothed((error[a, b] / level) ** 2 * widths, 3)
                # A quiet cell among loud ones has only not met their rare events yet.
                nearby = graded.smoothed(variance, cells // 6) / 30
                floor = np.maximum(nearby, 4e-4 * np.median(variance[variance > 0]))
                variance = np.maximum(variance, floor)
                noise = level * np.maximum(np.sqrt(variance / widths), 1e-9)
                bases[a, b] = bases[b, a] = Basis(edges, level, noise, energy_range)
        return bases

    def _use_equation_of_motion(self, energy_range: float, kept: int) -> None:
        """Take out of G and F the noise that follows that of (iω − h − Δ) G − F − 1 = 0."""
        problem = self._problem
        reach = np.clip(problem.beta * energy_range / np.pi, 8, _CONTROL_RANGE)
        which = np.unique(np.geomspace(1, reach, 16).round().astype(int)) - 1
        free = inverse_of_free(problem, matsubara_frequencies(_CONTROL_RANGE, problem.beta)[which])
        samples = self.in_matsubara(which)[0]
        motion = free @ samples[:, :, 0] - samples[:, :, 1] - np.eye(problem.n_flavors)
        for a, b in self._fits:
            columns = [motion[:, :, i, j] for i, j in sorted({(a, b), (b, a)})]
            controls = np.hstack([part for each in columns for part in (each.real, each.imag)])
            fit, self.equation_of_motion[a, b] = controlled(self._fits[a, b], controls)
            self._fits[a, b] = thinned(fit, kept)

    def _match(self, rho: Array, measured: Measured) -> Array:
        """Make G_aa(β⁻) = −n_a hold, by a regression of G, F and the density matrix together."""
        density = rho.real @ measured.occupations
        at_beta = self.in_tau(np.array([self._problem.beta]))[0][:, 0]
        excess = np.einsum("saa->sa", at_beta).real + density
        # The worm finds a rare state sooner than Z does, and then G alone is right.
        common = np.minimum(density[0], 1 - density[0]) > 10 * standard_error(density)
        controls = excess[:, common] * _MATCHING_GAIN
        if not common.any():
            return rho
        self._fits = {pair: controlled(fit, controls)[0] for pair, fit in self._fits.items()}
        self._share = controlled(self._share, controls)[0]
        return controlled(rho, controls)[0]


def inverse_of_free(problem: Problem, omega: Array) -> Array:
    """Return iω − h − Δ(iω): (frequencies, F, F)."""
    free = 1j * omega[:, None, None] * np.eye(problem.n_flavors) - problem.one_body
    return np.asarray(free - problem.hybridization.in_matsubara(omega))


def self_energy(correlators: Array, group_of: Array) -> Array:
    """Return Σ = F G⁻¹, from G and F with the shape (..., 2, F, F)."""
    sigma = np.zeros_like(correlators[..., 0, :, :])
    for group in members(group_of):
        green, other = (correlators[..., kind, group[:, None], group] for kind in range(2))
        quotient = other / green if len(group) == 1 else other @ np.linalg.inv(green)
        sigma[..., group[:, None], group] = quotient
    return sigma
