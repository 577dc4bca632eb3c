"""From bins to the quantities of a result.

With R the estimate of Z's order 0, every quantity is (R × its known orders + the sampled ones) over
(R + the sampled orders of Z). The bare expansion has no known orders, NCA and OCA no sampled ones.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from hpcbold._model.problem import Problem
from hpcbold._model.symmetry import FlavorMap
from hpcbold._numerics import graded
from hpcbold._numerics.fermi import matsubara_frequencies
from hpcbold._numerics.panels import Panels
from hpcbold._types import Array, Tree
from hpcbold.analysis import _allowances as allowances
from hpcbold.analysis import _checks as checks
from hpcbold.analysis import _jackknife as jackknife
from hpcbold.analysis import _trust as trust
from hpcbold._statistics.autocorrelation import blocking
from hpcbold._observables.averaging import Averages
from hpcbold._statistics.estimates import Estimate, Estimates
from hpcbold._observables.correlators import (
    SMALLEST_GREEN,
    SMALLEST_SAMPLED,
    Correlators,
    Known,
    Measured,
    inverse_of_free,
    self_energy,
)
from hpcbold._observables.layout import Layout, Sections

_Jackknife = Callable[[Array], Estimate]

_FEWEST_BINS = 8
#: The density matrix is stored whole up to this many flavors, and with its samples up to the other.
_WHOLE_MATRIX, _SAMPLED_MATRIX = 10, 6


class TooFewBins(Exception):
    """There is too little data for any error bar."""


class Estimator:
    """Reads the bins of one problem and expansion. `_sampling.description` writes its tree."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._problem = Problem.from_tree(tree["problem"])
        self._layout = Layout.from_tree(tree["layout"])
        self._known = Panels.from_tree(tree["known"]) if "known" in tree else None
        self._rows, self._columns = tree["rows"], tree["columns"]
        self._error = float(tree["relative_error"])
        self.width = self._layout.width
        self.max_bins = 512 if self.width < 5000 else 256 if self.width < 30000 else 128
        self.remedy = trust.remedy(tree["method"])
        self._kind = tree["method"], tree["unboosted"], self._layout.cells, self.width

    def reference(self, tau: Array) -> Array:
        """Return NCA's G."""
        return Panels.from_tree(self._tree["nca"])(tau)

    def monitors(self, sums: Array) -> tuple[list[str], Array, Array]:
        """Return names, numerators and denominators of a few ratios, all linear in the bins."""
        parts = self._layout.split(np.ascontiguousarray(sums))
        density = self._density_matrix(parts).real @ self._occupations
        diagonal = np.flatnonzero(np.subtract(*self._layout.components.T) == 0)
        scaled = (parts.green[..., 0, diagonal, :].real / self.guess).mean(axis=(-2, -1))
        names = [f"density[{a}]" for a in range(density.shape[-1])] + ["sampled part of G"]
        numerators = np.concatenate([density, scaled[..., None]], axis=-1)
        z = parts.totals["reference"] + parts.totals["z"]
        return names, numerators, z[..., None] + 0 * numerators

    def estimate(self, bins: Array | None, tau: Array, n_iw: int, chains: int = 1) -> Estimates:
        if bins is None:
            return self._without_sampling(tau, n_iw)
        if len(bins) < _FEWEST_BINS:
            raise TooFewBins(f"there are {len(bins)} bins, and error bars need {_FEWEST_BINS}")
        blocks = blocking(self._residuals(bins))
        parts = self._layout.split(jackknife.merged(bins, blocks.regressed))
        measured, energy_range = self._measured(parts), float(self._tree["energy_range"])
        fit = Correlators(
            self._problem, self._known, measured, self.guess, energy_range, n_iw, blocks.kept
        )
        estimate = partial(jackknife.estimate, inflation=blocks.inflation)
        diagnostics = trust.find_diagnostics(parts, self._layout)
        unusable, round_trips = float(trust.is_unusable(parts)), diagnostics["round_trips"]
        # M⁻¹ may have measured G where the worm has not been.
        at_centres = estimate(_diagonal(fit.in_tau(self._centres)[0]).real)
        unknown = np.abs(at_centres.mean) <= 3 * at_centres.error
        unvisited = allowances.unvisited_cells(
            parts, self._wanted_cells & (unknown.T | (self._known is not None))
        )

        states = estimate(self._probabilities(fit.density_matrix))
        expected, lasting = self._tree["nca_weights"]
        unmet = allowances.shortfall(states.mean, states.error, expected)
        unmet += allowances.unmet_sectors(states.mean, lasting, round_trips) * self._tree["gapped"]
        unseen = allowances.unmet_weight(parts) + unusable
        estimates = self._local(fit.density_matrix, estimate, unmet, unseen)
        estimates["G_tau"] = self._in_tau(fit, estimate, parts, tau, unvisited, unusable)
        samples, omitted = fit.in_matsubara()
        estimates |= self._by_dyson(samples, estimate, omitted, unmet.sum() + unseen)
        estimates |= {
            name: estimate(jackknife.thinned(each, blocks.kept))
            for name, each in _statistics(parts).items()
        }

        rho = measured.density_matrix
        odds = np.column_stack([self._probabilities(rho), rho.real @ self._occupations])
        bin_steps = bins[:, 0].mean() / chains
        time = trust.autocorrelation_steps(parts, odds, blocks, bin_steps)
        diagnostics |= {"autocorrelation_steps": time, "independent_bins": blocks.regressed}
        doubts = trust.find_doubts(parts, len(bins), blocks, unvisited)
        if not unusable:
            ends = self._in_tau(
                fit, estimate, parts, np.array([0, self._problem.beta]), unvisited, 0
            )
            doubts |= self._against_nca(at_centres, states.mean, round_trips)
            doubts |= checks.exact_relations(
                estimate(fit.sum_rule), ends, estimates["density"], fit.equation_of_motion
            )
        warnings = {flag: f"{text} {self.remedy}" for flag, text in doubts.items() if text}
        return self._finished(estimates, diagnostics, warnings)

    def reads_like(self, other: "Estimator") -> bool:
        """Return whether the bins of both mean the same: known orders are left out of them."""
        if self._kind != other._kind:
            return False
        if self._known is None or other._known is None:
            return True
        mine, theirs = (self._pair_scale(one._known(self._centres)[:, 0]) for one in (self, other))
        return bool(
            np.allclose(mine, theirs, rtol=max(self._error, other._error), atol=SMALLEST_SAMPLED)
        )

    @cached_property
    def guess(self) -> Array:
        """NCA's |G_aa|, integrated over each cell: (flavors, cells)."""
        beta, cells = self._problem.beta, self._layout.cells
        integrals = np.einsum("caa->ac", graded.cell_integrals(self.reference, beta, cells))
        return np.maximum(np.abs(integrals), SMALLEST_GREEN * np.diff(graded.edges(beta, cells)))

    def _measured(self, parts: Sections) -> Measured:
        z = jackknife.leave_one_out(parts.totals["reference"] + parts.totals["z"])
        if not np.all(z):
            raise TooFewBins("the chains have hardly been in the space of Z")

        def normalised(values: Array) -> Array:
            return np.asarray((jackknife.leave_one_out(values).T / z).T)

        rho = normalised(self._averages.density_matrix(self._density_matrix(parts)))
        hartree, fluctuation = (self._as_matrix(rho @ each.T) for each in self._tree["moments"])
        cells = self._averages.green(np.moveaxis(self._as_matrix(parts.green, axis=2), 2, -1))
        share = normalised(parts.totals["reference"])
        return Measured(share, normalised(cells), hartree, fluctuation, rho, self._occupations)

    def _in_tau(
        self,
        fit: Correlators,
        estimate: _Jackknife,
        parts: Sections,
        tau: Array,
        unvisited: Array,
        unusable: float,
    ) -> Estimate:
        samples, omitted = fit.in_tau(tau)
        green, nca = estimate(samples), np.abs(_diagonal(self.reference(tau)))
        size = self._pair_scale(np.abs(green.mean) + green.error + SMALLEST_GREEN)

        def at_tau(cells: Array) -> Array:
            return np.stack([np.interp(tau, self._centres, row) for row in cells], axis=1)

        lack = allowances.shortfall(-_diagonal(green.mean).real, _diagonal(green.error), nca)
        lack += 3 * nca * at_tau(unvisited)
        if self._tree["unboosted"]:
            lack += _diagonal(size) * at_tau(allowances.unseen_orders(parts, self._layout.group_of))
        # A 2 × 2 block of −G is positive, and so is the part of it that is lacking.
        lack = np.sqrt(lack[:, :, None]) * np.sqrt(lack[:, None, :])
        return green._allowing(
            quadrature=(self._error * size + SMALLEST_GREEN) * self._pattern,
            truncation=omitted,
            rare_events=self._rare_events(fit, estimate, tau) * size * self._pattern,
            unsampled=(lack + unusable * (1 + size)) * self._pattern,
        )

    def _rare_events(self, fit: Correlators, estimate: _Jackknife, tau: Array) -> Array:
        """Return the relative allowance of G(τ). An event may also come at a nearby τ."""
        green = estimate(fit.in_tau(self._centres)[0])
        size = self._pair_scale(np.abs(green.mean) + green.error + SMALLEST_GREEN)
        relative = allowances.rare_events(green.deviations / size)
        nearby = maximum_filter1d(relative, 1 + 2 * (self._layout.cells // 12), axis=0)
        return np.apply_along_axis(lambda column: np.interp(tau, self._centres, column), 0, nearby)

    def _by_dyson(
        self, samples: Array, estimate: _Jackknife, omitted: Array, unmet: float
    ) -> dict[str, Estimate]:
        """Return Σ = F G⁻¹, and the G(iω) of Dyson's equation with it, whose tail has no noise."""
        omega = matsubara_frequencies(samples.shape[1], self._problem.beta)
        sigmas = self_energy(samples, self._layout.group_of)
        greens = np.linalg.inv(inverse_of_free(self._problem, omega) - sigmas)
        sigma, green = estimate(sigmas), estimate(greens * self._pattern)
        size = np.maximum(self._pair_scale(green.mean), 1e-300)
        # In an insulator G(iω) is small at low frequencies, but its absolute error is not.
        envelope = np.maximum.accumulate(size[::-1])[::-1]
        scale = 2 * self._pair_scale(sigma.mean) / size * self._pattern
        widest = np.abs(self._tree["moments"][0]).max() * self._pattern
        terms = {
            "quadrature": scale * self._error * envelope,
            "truncation": scale * omitted,
            "rare_events": allowances.rare_events(sigma.deviations),
            "unsampled": unmet * (widest + scale * envelope),
        }
        # δG = G δΣ G, and the poles of Δ hold their own rounding.
        passed = {
            cause: np.abs(green.mean) @ term @ np.abs(green.mean) for cause, term in terms.items()
        }
        passed["quadrature"] += self._error * envelope * self._pattern
        return {"G_iw": green._allowing(**passed), "Sigma_iw": sigma._allowing(**terms)}

    def _against_nca(self, green: Estimate, states: Array, round_trips: int) -> dict[str, str]:
        nca = np.abs(_diagonal(self.reference(self._centres))) * self._wanted_cells.T
        return {
            "missed_sector": checks.missed_sectors(
                states, self._tree["nca_weights"][1], round_trips
            ),
            "few_round_trips": checks.unmixed_sectors(round_trips) * int(self._tree["gapped"]),
            "below_nca": checks.far_below_nca(self._centres, np.abs(green.mean), green.error, nca),
        }

    def _without_sampling(self, tau: Array, n_iw: int) -> Estimates:
        known, flavors = Known(self._known, self._problem.n_flavors, n_iw), self._problem.n_flavors
        values = self._of_density_matrix(self._tree["density_matrix"][None]) | {
            "G_tau": known(tau)[None, :, 0],
            "G_iw": known.matsubara[None, :, 0],
            "Sigma_iw": self_energy(known.matsubara[None], self._layout.group_of),
            "sign": np.ones(1),
            "order_histogram": np.ones((1, flavors, 1)),
        }
        return self._finished({name: jackknife.estimate(x) for name, x in values.items()}, {}, {})

    def _finished(
        self, estimates: dict[str, Estimate], diagnostics: Tree, warnings: dict[str, str]
    ) -> Estimates:
        estimates["density_matrix"] = self._unpacked(estimates["density_matrix"])
        warnings = warnings | trust.resummation_warning(self._error)
        return Estimates(estimates, diagnostics | {"resummation_error": self._error}, warnings)

    def _local(
        self, rho: Array, estimate: _Jackknife, unmet: Array, unseen: float
    ) -> dict[str, Estimate]:
        """`unmet` is the weight that each state may lack, and `unseen` that of any state."""
        estimates = {name: estimate(each) for name, each in self._of_density_matrix(rho).items()}
        on_diagonal = self._rows == self._columns
        lacking = self._of_density_matrix((unmet[self._rows] * on_diagonal)[None])
        lacking["density_matrix"] = np.sqrt(unmet[self._rows] * unmet[self._columns])[None]
        for name, one in estimates.items():
            # States that come in add their own value, and dilute the mean.
            added, mean = lacking[name][0], np.abs(one.mean)
            estimates[name] = one._allowing(
                quadrature=self._error,
                truncation=0.0,
                rare_events=allowances.rare_events(one.deviations),
                unsampled=np.maximum(added * (1 - mean), (unmet.sum() - added) * mean) + unseen,
            )
        return estimates

    def _of_density_matrix(self, rho: Array) -> dict[str, Array]:
        occupied = self._occupations
        pairs = np.stack([(rho.real * column) @ occupied for column in occupied.T], axis=1)
        return {"density": rho.real @ occupied, "density_density": pairs, "density_matrix": rho}

    def _probabilities(self, rho: Array) -> Array:
        """Return the diagonal of a packed density matrix, in the order of the states."""
        on_diagonal = self._rows == self._columns
        return np.asarray(rho[..., on_diagonal][..., np.argsort(self._rows[on_diagonal])].real)

    def _unpacked(self, packed: Estimate) -> Estimate:
        flavors = self._problem.n_flavors

        def spread(values: Array) -> Array:
            if flavors > _WHOLE_MATRIX:
                return self._probabilities(values).astype(values.dtype)
            matrix = np.zeros((*values.shape[:-1], 1 << flavors, 1 << flavors), dtype=values.dtype)
            matrix[..., self._rows, self._columns] = values
            return matrix

        if flavors > _SAMPLED_MATRIX:
            bare = Estimate(
                packed.mean, packed.deviations[:0], packed.systematic, packed.systematic_parts
            )
            packed = bare._allowing(statistical=packed.error - packed.systematic)
        terms = {cause: spread(term) for cause, term in packed.systematic_parts.items()}
        arrays = packed.mean, packed.deviations, packed.systematic
        return Estimate(*map(spread, arrays), terms)

    def _residuals(self, bins: Array) -> Array:
        """Return each bin's deviation in the quantities that a chain is slowest to forget."""
        parts = self._layout.split(np.ascontiguousarray(bins))
        z = parts.totals["reference"] + parts.totals["z"]
        rho = self._averages.density_matrix(self._density_matrix(parts)).real
        diagonal = np.flatnonzero(np.subtract(*self._layout.components.T) == 0)
        scaled = (parts.green[:, 0, diagonal].real / self.guess).sum(axis=1)
        number = self._occupations.sum(axis=1)
        values = [rho @ self._occupations, rho @ number**2, jackknife.merged(scaled.T, 8).T]
        numerators = np.column_stack(values)
        residuals = numerators - np.outer(z, numerators.sum(axis=0) / (z.sum() or 1.0))
        return residuals[:, np.abs(residuals).sum(axis=0) > 1e-10 * np.abs(numerators).sum(axis=0)]

    def _density_matrix(self, parts: Sections) -> Array:
        known = np.multiply.outer(parts.totals["reference"], self._tree["density_matrix"])
        return np.asarray(parts.density_matrix + known)

    def _as_matrix(self, values: Array, axis: int = -1) -> Array:
        """Replace an axis of components by two of flavors, at the end."""
        values, flavors = np.moveaxis(values, axis, -1), self._problem.n_flavors
        matrix = np.zeros((*values.shape[:-1], flavors, flavors), dtype=values.dtype)
        matrix[..., *self._layout.components.T] = values
        return matrix

    @staticmethod
    def _pair_scale(matrices: Array) -> Array:
        roots = np.sqrt(np.abs(np.einsum("...aa->...a", matrices)))
        return np.asarray(roots[..., :, None] * roots[..., None, :])

    @property
    def _pattern(self) -> Array:
        return np.asarray(self._layout.group_of[:, None] == self._layout.group_of)

    @cached_property
    def _occupations(self) -> Array:
        """Each n_a, packed: (entries, flavors)."""
        bits = self._rows[:, None] >> np.arange(self._problem.n_flavors) & 1
        return np.asarray(bits * (self._rows == self._columns)[:, None], dtype=float)

    @property
    def _centres(self) -> Array:
        cells = self._layout.cells
        return graded.times_at(np.arange(cells) + 0.5, self._problem.beta, cells)

    @property
    def _wanted_cells(self) -> Array:
        """Where G is large enough to be sampled: (flavors, cells)."""
        widths = np.diff(graded.edges(self._problem.beta, self._layout.cells))
        return np.asarray(self.guess > SMALLEST_SAMPLED * widths)

    @cached_property
    def _averages(self) -> Averages:
        found = self._tree["symmetries"]
        fields = found["images"], found["signs"], found["conjugates"].astype(bool).tolist()
        maps = [FlavorMap(*each) for each in zip(*fields, strict=True)]
        layout, entries = self._layout, (self._rows, self._columns)
        return Averages(maps, self._problem.one_body, layout.cells, entries, layout.is_complex)


def _diagonal(matrices: Array) -> Array:
    return np.asarray(np.einsum("...aa->...a", matrices))


def _statistics(parts: Sections) -> dict[str, Array]:
    """Return samples of the sign and of p(k)."""
    signed, absolute = (jackknife.leave_one_out(parts.totals[n]) for n in ("signed", "absolute"))
    orders = jackknife.leave_one_out(parts.orders)
    orders = orders[:, :, : np.flatnonzero(orders[0].any(axis=0)).max(initial=0) + 1]
    shares = orders / np.maximum(orders.sum(axis=2, keepdims=True), 1e-300)
    return {"sign": signed / absolute, "order_histogram": shares}
