"""χ_ab(τ) = ⟨n_a(τ) n_b(0)⟩, its connected transform, and those of the charge and the spin.

Everything is estimated for the operators O_i of `Densities`, each pair to its own noise. The charge
of an insulator then keeps its digits, although each χ_ab is near ¼.
"""

from collections.abc import Callable

import numpy as np

from hpcbold._numerics import graded
from hpcbold._numerics.matsubara import matsubara_from_tau
from hpcbold._numerics.panels import Panels
from hpcbold._observables import allowances, companion
from hpcbold._observables.basis import Basis
from hpcbold._observables.correlators import smoothed_noise
from hpcbold._observables.density_cells import sampled_cells
from hpcbold._observables.description import Densities
from hpcbold._observables.evaluation import Evaluation
from hpcbold._observables.layout import (
    CHANNELS,
    CHARGE,
    FIRST_G2_ROW,
    PLAIN,
    SPIN,
    Layout,
    diagonal,
    pair_scale,
)
from hpcbold._statistics import jackknife
from hpcbold._statistics.estimates import Estimate
from hpcbold._statistics.schema import Shape
from hpcbold._types import Array

#: Sums of terms of size 1 are rounded to about this.
_ROUNDING = 1e-14
#: χ(0) = ⟨n n⟩ is violated if it misses by this many standard deviations.
_VIOLATED = 6.0
#: With fewer measurements in a window of τ, the worm has not reached it.
_FEWEST_VISITS = 3.0


def shapes(layout: Layout) -> dict[str, Shape]:
    """`kernels.densities` describes what is read off bare diagrams."""
    pairs, found = (len(layout.group_of),) * 2, {}
    if layout.reads_chi:
        found["chi/steps"] = Shape((*pairs, layout.cells, 3), layout.is_complex)
        found |= {"chi/static": Shape(pairs, layout.is_complex), "chi/weight": Shape((1,))}
    if layout.samples_chi:  # the integrals over the cells, without the known orders
        found["chi/worm"] = Shape((*pairs, layout.cells), layout.is_complex)
    return found


def estimates(run: Evaluation) -> dict[str, Estimate]:
    if not run.described.chi:
        return {}
    fit, basis = run.kept(_Fit), run.described.chi.basis
    products, count = fit.density[:, None, :, None] * fit.density[:, None, None, :], len(basis)
    found = {}
    for axis, (samples, parts) in {"tau": fit.in_tau(run.tau), "iw": fit.in_matsubara()}.items():
        whole = basis.T @ samples @ basis + (products if axis == "tau" else 0)
        spread = {cause: abs(basis.T) @ part @ abs(basis) for cause, part in parts.items()}
        if run.is_sampled and axis == "tau":  # ⟨n_a⟩⟨n_b⟩ has its allowances too
            spread["quadrature"] += run.described.relative_error
            spread["unsampled"] += fit.lack
        found[f"chi_{axis}"] = fit.finished(whole, spread)
        # N = √F O_0, and S_z = √F O_1 / 2.
        for name, i, unit in (("charge", CHARGE, count), ("spin", SPIN, count / 4)):
            own = {cause: unit * part[:, i, i] for cause, part in parts.items()}
            found[f"chi_{name}_{axis}"] = fit.finished(unit * samples[:, :, i, i].real, own)
    return found


def warnings(run: Evaluation) -> dict[str, str]:
    described, found = run.described, {}
    if not described.chi or run.is_unusable:
        return {}
    fit = run.kept(_Fit)
    if (sigmas := jackknife.controlled(fit.density, fit.controls)[1]) > _VIOLATED:
        found["chi_sum_rule"] = (
            f"χ(0) = ⟨n n⟩ fails by {sigmas:.0f} standard deviations. So the error bars of χ, or "
            "those of the density matrix, are too small."
        )
    if _is_unvisited(run):
        found["chi_unvisited"] = "The worm of χ has not reached every τ, so χ may lack a part."
    return found


def _is_unvisited(run: Evaluation) -> bool:
    """Return whether the measured orders have had no visit in some window of τ.

    Those of their bridge count: beside it, diagrams that stay unmet at the largest W are nothing.
    """
    described, has_lines = run.described, run.described.problem.hybridization.pattern.any()
    if not (described.chi and described.layout.samples_chi and has_lines):
        return False
    visits = run.sums["companion/visits"][:, 1:FIRST_G2_ROW].sum(axis=(0, 2))
    windows = visits[:, described.chi.known_orders].reshape(-1, CHANNELS)[:, :PLAIN].sum(axis=1)
    return bool(windows.min() < _FEWEST_VISITS)


class _Fit:
    """Samples of the connected ⟨O_i O_j⟩: share × the known orders + the sampled − ⟨O_i⟩⟨O_j⟩."""

    def __init__(self, run: Evaluation) -> None:
        described = run.described
        assert described.chi
        self._run, self._chi, self._beta = run, described.chi, described.problem.beta
        states = described.probabilities(run.fit.density_matrix)
        operators = self._chi.operators(np.arange(states.shape[1]))
        self.density, means = states @ described.occupations, states @ operators
        self._products = means[:, :, None] * means[:, None, :]
        self._share = jackknife.thinned(run.measured.known_share, run.blocks.kept)
        self._fits: dict[tuple[int, int], tuple[Basis, Array]] = {}
        self.lack, self._reach = 0.0, np.abs(operators).max(axis=0)
        if not run.is_sampled:
            return
        self.lack = float(run.unmet_states.sum() + run.unmet_weight)
        self._fit_cells(sampled_cells(run, self._chi))
        at_once = np.einsum("sn,ni,nj->sij", states, operators, operators, optimize=True)
        missed = self.in_tau(np.zeros(1))[0][:, 0].real + self._products - at_once
        #: χ(0) − ⟨O_i O_j⟩ from the density matrix, which is 0 but for noise.
        self.controls = missed[:, *np.triu_indices(len(self._reach))]

    def in_tau(self, tau: Array) -> tuple[Array, dict[str, Array]]:
        """Return samples (samples, times, i, j), and their allowances."""
        known = self._chi.known(tau) if self._chi.known else self._nothing(len(tau))
        samples, omitted = self._with_sampled(known, lambda basis: basis.in_tau(tau))
        samples -= self._products[:, None]
        size = pair_scale(np.abs(diagonal(samples[0])) + diagonal(self._products[0]))
        return samples, self._allowances(omitted, size, np.ones(len(tau)))

    def in_matsubara(self) -> tuple[Array, dict[str, Array]]:
        """Return the same at the first bosonic frequencies, where it is real."""
        count, panels = self._run.n_iw, self._chi.known
        omega, known = 2 * np.pi / self._beta * np.arange(count), self._nothing(count)
        if panels:  # this phase turns the fermionic frequencies into the bosonic ones
            phases = np.exp(-1j * np.pi / self._beta * panels.nodes)[..., None, None]
            known = matsubara_from_tau(Panels(panels.edges, panels.values * phases), count)
        samples, omitted = self._with_sampled(known + 0j, lambda basis: basis.in_bosonic(omega))
        samples[:, 0] -= self._beta * self._products
        size = pair_scale(abs(diagonal(samples[0, 0])) + self._beta * diagonal(self._products[0]))
        durations = 1 / np.maximum(omega, 1 / self._beta)  # 2E / (E² + ω²) is no more than 1 / ω
        size = size * (durations / self._beta)[:, None, None]
        return samples.real, self._allowances(omitted, size, durations)

    def finished(self, samples: Array, parts: dict[str, Array]) -> Estimate:
        if not self._run.is_sampled:
            return self._run.estimate(samples)
        found = self._run.estimate(jackknife.controlled(samples, self.controls)[0])
        return found._allowing(**parts, rare_events=allowances.rare_events(found.deviations))

    def _nothing(self, count: int) -> Array:
        return np.zeros((count, *self._products.shape[1:]), self._run.described.problem.dtype)

    def _with_sampled(
        self, known: Array, evaluate: Callable[[Basis], tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        samples, omitted = np.multiply.outer(self._share, known), np.zeros(known.shape)
        for (i, j), (basis, coefficients) in self._fits.items():
            functions, omitted[:, i, j] = evaluate(basis)
            samples[:, :, i, j] += coefficients @ functions
        return samples, omitted

    def _allowances(self, omitted: Array, size: Array, durations: Array) -> dict[str, Array]:
        """A state that was missed may add all that it can, unless order 0 holds it."""
        run, described = self._run, self._run.described
        if not run.is_sampled:
            return {}
        most = np.multiply.outer(durations, np.outer(self._reach, self._reach))
        unsampled = self.lack * (size if described.known else most) + run.is_unusable * most
        if described.layout.samples_chi and not companion.is_usable(run):
            unsampled += (size if described.known else most) * ~np.outer(
                self._chi.is_read, self._chi.is_read
            )
        unsampled += _is_unvisited(run) * size
        quadrature = described.relative_error * size + _ROUNDING * most
        return {"quadrature": quadrature, "truncation": omitted, "unsampled": unsampled}

    def _fit_cells(self, cells: Array) -> None:
        described, error = self._run.described, jackknife.standard_error(cells)
        widths, level = (
            np.diff(described.edges),
            _levels(described.edges, self._chi, cells[0], error),
        )
        # A pair of a particle and a hole reaches twice as far as either.
        reach, is_noisy = 2 * described.energy_range, np.any(error > _ROUNDING * widths, axis=-1)
        is_noisy |= np.any(np.abs(cells[0]) > _ROUNDING * widths, axis=-1)
        for i, j in np.argwhere(np.triu(is_noisy)).tolist():
            bound = np.sqrt(level[i] * level[j])
            noise = smoothed_noise(error[i, j] + _ROUNDING * widths, bound, widths)
            basis = Basis(described.edges, bound, noise, reach)
            self._fits |= {
                (a, b): (basis, basis.project(cells[:, a, b])) for a, b in ((i, j), (j, i))
            }


def _levels(edges: Array, chi: Densities, cells: Array, error: Array) -> Array:
    """Return a bound (i, cells) of the diagonal integrals. The whole χ_ii falls toward β/2."""
    widths, half = np.diff(edges), len(edges) // 2
    sizes = np.einsum("iic->ic", np.abs(cells) + 2 * error) + _ROUNDING * widths
    if chi.known:
        sizes += np.abs(diagonal(graded.cell_integrals(chi.known, edges[-1], len(widths)))).T
    rising = np.maximum.accumulate((sizes / widths)[:, half:], axis=1)
    return np.asarray(np.hstack([rising[:, ::-1], rising]) * widths)
