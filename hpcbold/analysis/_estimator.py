"""From bins to the quantities of a result.

With R the estimate of Z's order 0, every quantity is (R × its known orders + the sampled ones) over
(R + the sampled orders of Z). The bare expansion has no known orders, NCA and OCA no sampled ones.
"""

from functools import cached_property

import numpy as np

from hpcbold._model.problem import Problem
from hpcbold._model.symmetry import FlavorMap
from hpcbold._numerics import graded
from hpcbold._numerics.fermi import matsubara_frequencies
from hpcbold._numerics.panels import Panels
from hpcbold._types import Array, Tree
from hpcbold.analysis import _jackknife as jackknife
from hpcbold.analysis import _trust as trust
from hpcbold.analysis._averaging import Averages
from hpcbold.analysis._estimates import Estimate, Estimates
from hpcbold.analysis._green import (
    KEPT_SAMPLES,
    SMALLEST_GREEN,
    SMALLEST_SAMPLED,
    Correlators,
    Known,
    Measured,
    self_energy,
)
from hpcbold.analysis._layout import Layout, Sections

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
        self.layout = f"{tree['method']} {tree['unboosted']} {self._layout.cells} {self.width}"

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

    def estimate(self, bins: Array | None, tau: Array, n_iw: int) -> Estimates:
        if bins is None:
            return self._without_sampling(tau, n_iw)
        if len(bins) < _FEWEST_BINS:
            raise TooFewBins(f"there are {len(bins)} bins, and error bars need {_FEWEST_BINS}")
        count, correlation = jackknife.independent_count(self._residuals(bins))
        parts = self._layout.split(jackknife.merged(bins, count))
        inflation = np.sqrt((1 + correlation) / (1 - min(correlation, 0.95)))
        z = jackknife.leave_one_out(parts.totals["reference"] + parts.totals["z"])
        if not np.all(z):
            raise TooFewBins("the chains have hardly been in the space of Z")

        def normalised(values: Array) -> Array:
            return np.asarray((jackknife.leave_one_out(values).T / z).T)

        rho = normalised(self._averages.density_matrix(self._density_matrix(parts)))
        hartree, fluctuation = (self._as_matrix(rho @ each.T) for each in self._tree["moments"])
        cells = self._averages.green(np.moveaxis(self._as_matrix(parts.green, axis=2), 2, -1))
        share, density = normalised(parts.totals["reference"]), rho.real @ self._occupations
        measured = Measured(share, normalised(cells), hartree, fluctuation, density)
        energy_range = float(self._tree["energy_range"])
        fit = Correlators(self._problem, self._known, measured, self.guess, energy_range, n_iw)

        unusable = float(trust.is_unusable(parts))
        relative = max(self._error, unusable)
        unvisited = trust.unvisited_cells(parts, self._wanted_cells)
        green, omitted = fit.in_tau(tau)
        lost = np.stack([np.interp(tau, self._centres, row) for row in unvisited], axis=1)
        lost = self._pair_scale(self.reference(tau) * lost[:, :, None])
        doubt = relative + self._missed(fit, parts, tau)
        floor = doubt * self._size(green) + omitted + 3 * lost + SMALLEST_GREEN
        quantities = {"G_tau": (green, (floor + unusable) * self._pattern)}
        in_matsubara, omitted = fit.in_matsubara()
        widest = 1 / matsubara_frequencies(n_iw, self._problem.beta)[:, None, None]
        quantities |= self._in_matsubara(in_matsubara, omitted + unusable * widest, relative)
        unseen = trust.unseen_weight(parts) / abs(z[0])
        sigma, of_sigma = quantities["Sigma_iw"]
        of_unseen = unseen * np.abs(self._tree["moments"][0]).max() * self._pattern
        quantities["Sigma_iw"] = sigma, of_sigma + of_unseen
        quantities |= self._local(jackknife.thinned(rho, KEPT_SAMPLES), relative + unseen)
        quantities |= _statistics(parts)
        estimates = {
            name: jackknife.estimate(*each, inflation) for name, each in quantities.items()
        }
        diagnostics = trust.find_diagnostics(parts, self._layout)
        warnings = trust.find_warnings(parts, correlation, unvisited)
        return self._finished(estimates, diagnostics, warnings)

    @cached_property
    def guess(self) -> Array:
        """NCA's |G_aa|, integrated over each cell: (flavors, cells)."""
        beta, cells = self._problem.beta, self._layout.cells
        integrals = np.einsum("caa->ac", graded.cell_integrals(self.reference, beta, cells))
        return np.maximum(np.abs(integrals), SMALLEST_GREEN * np.diff(graded.edges(beta, cells)))

    def _missed(self, fit: Correlators, parts: Sections, tau: Array) -> Array:
        """Return the relative error of G(τ) from configurations too rare to have been met."""
        green = fit.in_tau(self._centres)[0]
        deviations = (green[1:] - green[0]) / self._size(green)
        missed = trust.missed_events(deviations, self._layout.group_of)
        if self._tree["unboosted"]:
            missed += trust.unseen_orders(parts, self._layout.group_of).T[:, :, None]
        return np.apply_along_axis(lambda column: np.interp(tau, self._centres, column), 0, missed)

    def _size(self, green: Array) -> Array:
        """Return √(G_aa G_bb) from samples of G, and no less than its noise."""
        return self._pair_scale(np.abs(green[0]) + jackknife.standard_error(green) + SMALLEST_GREEN)

    def _without_sampling(self, tau: Array, n_iw: int) -> Estimates:
        known, flavors = Known(self._known, self._problem.n_flavors, n_iw), self._problem.n_flavors
        quantities = {"G_tau": (known(tau)[None, :, 0], np.zeros(()))}
        quantities |= self._in_matsubara(known.matsubara[None], np.zeros(()), 0.0)
        quantities |= self._local(self._tree["density_matrix"][None], 0.0)
        estimates = {name: jackknife.estimate(*each) for name, each in quantities.items()}
        estimates["sign"] = jackknife.estimate(np.ones(1))
        estimates["order_histogram"] = jackknife.estimate(np.ones((1, flavors, 1)))
        return self._finished(estimates, {}, {})

    def _finished(
        self, estimates: dict[str, Estimate], diagnostics: Tree, warnings: dict[str, str]
    ) -> Estimates:
        estimates["density_matrix"] = self._unpacked(estimates["density_matrix"])
        warnings = warnings | trust.resummation_warning(self._error)
        return Estimates(estimates, diagnostics | {"resummation_error": self._error}, warnings)

    def _in_matsubara(
        self, samples: Array, omitted: Array, relative: float
    ) -> dict[str, tuple[Array, Array]]:
        green, sigma = samples[:, :, 0], self_energy(samples, self._layout.group_of)
        size = np.maximum(self._pair_scale(green[0]), 1e-300)
        # In an insulator G(iω) is small at low frequencies, but its absolute error is not.
        floor = (relative * np.maximum.accumulate(size[::-1])[::-1] + omitted) * self._pattern
        of_sigma = 2 * self._pair_scale(sigma[0]) * (floor / size)
        return {"G_iw": (green, floor), "Sigma_iw": (sigma, of_sigma)}

    def _local(self, rho: Array, floor: float) -> dict[str, tuple[Array, Array]]:
        occupied = self._occupations
        pairs = np.stack([(rho.real * column) @ occupied for column in occupied.T], axis=1)
        values = {"density": rho.real @ occupied, "density_density": pairs, "density_matrix": rho}
        return {name: (samples, np.array(floor)) for name, samples in values.items()}

    def _unpacked(self, packed: Estimate) -> Estimate:
        flavors = self._problem.n_flavors

        def spread(values: Array) -> Array:
            if flavors > _WHOLE_MATRIX:
                on_diagonal = self._rows == self._columns
                return values[..., on_diagonal][..., np.argsort(self._rows[on_diagonal])]
            matrix = np.zeros((*values.shape[:-1], 1 << flavors, 1 << flavors), dtype=values.dtype)
            matrix[..., self._rows, self._columns] = values
            return matrix

        if flavors > _SAMPLED_MATRIX:
            packed = Estimate(packed.mean, packed.deviations[:0], packed.error)
        return Estimate(spread(packed.mean), spread(packed.deviations), spread(packed.systematic))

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


def _statistics(parts: Sections) -> dict[str, tuple[Array, Array]]:
    """Return the sign and p(k)."""
    signed, absolute = (jackknife.leave_one_out(parts.totals[n]) for n in ("signed", "absolute"))
    orders = jackknife.leave_one_out(parts.orders)
    orders = orders[:, :, : np.flatnonzero(orders[0].any(axis=0)).max(initial=0) + 1]
    shares = orders / np.maximum(orders.sum(axis=2, keepdims=True), 1e-300)
    values = {"sign": signed / absolute, "order_histogram": shares}
    return {name: (jackknife.thinned(x, KEPT_SAMPLES), np.zeros(())) for name, x in values.items()}
