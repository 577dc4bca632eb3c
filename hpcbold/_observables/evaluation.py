"""The steps from bins to results that the observables share. Each is done once, when needed.

With R the estimate of Z's order 0, every quantity is (R × its known orders + the sampled ones) over
(R + the sampled orders of Z). The bare expansion has no known orders, and the approximations
(NCA, OCA and TCA) no sampled ones.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from hpcbold._model.packed import transformed
from hpcbold._observables import allowances
from hpcbold._observables.correlators import Correlators, Measured
from hpcbold._observables.description import Description
from hpcbold._observables.layout import ACCEPTED, PHYSICAL, SIGNED_Z, F, G, diagonal
from hpcbold._statistics import jackknife
from hpcbold._statistics.autocorrelation import Blocking, blocking
from hpcbold._statistics.estimates import Estimate
from hpcbold._statistics.schema import Sums
from hpcbold._types import Array

_FEWEST_BINS = 8
#: With a larger relative error of Z, a ratio by it has no meaningful error bar.
_UNUSABLE_Z = 0.2
#: G's autocorrelation is looked for in so many stretches of τ.
_STRETCHES = 8

_Step = TypeVar("_Step")


class TooFewBins(Exception):
    """There is too little data for any error bar."""


def partition_function(sums: Sums) -> Array:
    return np.asarray(sums["reference"] + sums["z"])


def density_matrix(described: Description, sums: Sums) -> Array:
    """Return Z × the packed density matrix."""
    known = np.multiply.outer(sums["reference"], described.known_density_matrix)
    if basis := described.eigenbasis:
        return transformed(sums["density_matrix"], basis["vectors"], basis["dims"])
    return np.asarray(sums["density_matrix"] + known)


def relative_green(described: Description, sums: Sums) -> Array:
    """Return Z × the sampled part of G_aa, in units of NCA's: (..., flavors, cells)."""
    return np.asarray(sums["green"][..., G, described.layout.diagonal, :].real / described.guess)


class Evaluation:
    """One set of bins, or none, and the grids that a result is wanted on."""

    def __init__(self, described: Description, bins: Sums | None, tau: Array, n_iw: int) -> None:
        self.described, self.tau, self.n_iw = described, tau, n_iw
        self.is_sampled, self.blocks = bins is not None, Blocking(0, 0, 1.0, np.zeros(0))
        #: The bins, joined into blocks of about one autocorrelation time.
        self.sums: Sums = {}
        self._kept: dict[object, Any] = {}
        if bins is not None:
            self.bin_count = len(bins["steps"])
            if self.bin_count < _FEWEST_BINS:
                raise TooFewBins(f"error bars need {_FEWEST_BINS} bins, not {self.bin_count}")
            self.blocks = blocking(self._slow_series(bins))
            self.sums = {k: jackknife.merged(x, self.blocks.regressed) for k, x in bins.items()}
            self._z = jackknife.leave_one_out(partition_function(self.sums))
            if not np.all(self._z):
                raise TooFewBins("the chains have hardly been in the space of Z")

    def kept(self, step: Callable[["Evaluation"], _Step]) -> _Step:
        """Return what a step of one observable gives, and do it only once."""
        if step not in self._kept:
            self._kept[step] = step(self)
        return cast(_Step, self._kept[step])

    def normalised(self, values: Array) -> Array:
        """Return the jackknife samples of sums over Z."""
        return np.asarray((jackknife.leave_one_out(values).T / self._z).T)

    def estimate(self, samples: Array) -> Estimate:
        """Return the value and its statistical error. All estimates share their samples."""
        kept = jackknife.thinned(samples, self.blocks.kept)
        return jackknife.estimate(kept, self.blocks.inflation)

    def as_given(self, found: Estimate, *, in_tau: bool) -> Estimate:
        """Return a matrix over the sampled flavors in the job's own basis."""
        rotation = self.described.rotation
        return rotation.estimate(found, in_tau=in_tau) if rotation else found

    @cached_property
    def measured(self) -> Measured:
        """G, F and the density matrix as the chains have them, averaged over the symmetries."""
        described, layout, both = self.described, self.described.layout, None
        if self.is_sampled:
            share = self.normalised(self.sums["reference"])
            averages, green = described.averages, layout.as_matrix(self.sums["green"], axis=2)
            if described.eigenbasis:
                green[:, F] -= described.problem.one_body @ green[:, G]
            rho = self.normalised(described.symmetrized(density_matrix(described, self.sums)))
            raw = np.moveaxis(green, 2, -1)
            averaged = averages.green(raw)
            cells = self.normalised(averaged)
            if "green_qq" in self.sums:
                both = self.normalised(averages.green_qq(self.sums["green_qq"], raw, averaged))
        else:
            share, rho = np.ones(1), described.known_density_matrix[None]
            cells = np.zeros((1, 2, *layout.pattern.shape, layout.cells))
        return Measured(share, cells, rho, both)

    @cached_property
    def fit(self) -> Correlators:
        """The final samples of G, F and the density matrix."""
        n_iw = max(self.n_iw, int(np.sum(self.described.g2.get("frequencies", 0))))
        return Correlators(self.described, self.measured, n_iw, self.blocks.kept)

    @cached_property
    def states(self) -> Estimate:
        """The probability of each occupation state."""
        return self.estimate(self.described.probabilities(self.fit.density_matrix))

    @cached_property
    def green_at_centres(self) -> Estimate:
        return self.estimate(self.fit.in_tau(self.described.centres)[0])

    @property
    def round_trips(self) -> float:
        """How often a chain has come back from the top of the tempering; ∞ without one."""
        counts = self.sums.get("moves/round_trip")
        return np.inf if counts is None else float(counts[:, ACCEPTED].sum())

    @cached_property
    def is_unusable(self) -> bool:
        """Whether Z itself is lost in the noise."""
        steps = jackknife.leave_one_out(self.sums["steps"])
        error = jackknife.standard_error(self._z / self._z[0] * steps[0] / steps)
        return bool(np.any(self._z <= 0) or not error < _UNUSABLE_Z)

    @cached_property
    def unmet_states(self) -> Array:
        """The probability that each occupation state may lack, by comparison with NCA."""
        described, states = self.described, self.states
        lack = allowances.shortfall(states.mean, states.error, described.nca_weights)
        if not described.is_gapped:
            return np.asarray(lack * allowances.of_few_visits(states.mean, states.error))
        lasting = described.lasting_weights
        return np.asarray(lack + allowances.unmet_sectors(states.mean, lasting, self.round_trips))

    @cached_property
    def unmet_weight(self) -> float:
        """The probability that any state may lack."""
        described = self.described
        lack = allowances.few_measurements(self.sums) / abs(self._z[0]) + self.is_unusable
        if described.is_gapped and described.known:
            tau, error = described.centres, diagonal(self.green_at_centres.error)
            delta = diagonal(described.problem.hybridization.in_tau(tau))
            widths = np.diff(described.edges)
            lack += allowances.of_long_lines(tau, widths, delta, error, self.round_trips)
        return float(lack)

    @cached_property
    def unvisited_cells(self) -> Array:
        """Where G (flavors, cells) is large enough to sample, but nothing has measured it."""
        unvisited = self.described.sampled_cells & allowances.hardly_visited(self.sums)
        if self.described.known is None:  # M⁻¹ may have measured G where the worm has not been
            green = self.green_at_centres
            unvisited &= diagonal(np.abs(green.mean) <= 3 * green.error).T
        return np.asarray(unvisited)

    def _slow_series(self, bins: Sums) -> Array:
        """Return each bin's deviation in what a chain is slowest to forget: n_a, N², G and χ."""
        described, z = self.described, partition_function(bins)
        rho = described.symmetrized(density_matrix(described, bins))
        states, occupations = described.probabilities(rho), described.occupations
        green = jackknife.merged(relative_green(described, bins).sum(axis=1).T, _STRETCHES).T
        values = np.column_stack([states @ occupations, states @ occupations.sum(1) ** 2, green])
        series = [_deviations(values, z)]
        if "chi/static" in bins:
            spins = np.tile([1.0, -1.0], occupations.shape[1] // 2)
            moment = (bins["chi/static"] @ spins @ spins).real
            series.append(_deviations(moment[:, None], bins["chi/weight"][:, 0]))
        if "G2/weight" in bins:
            lowest = bins["G2"][:, :, 0, bins["G2"].shape[3] // 2, bins["G2"].shape[3] // 2].real
            series.append(_deviations(lowest, bins["G2/weight"][:, 0]))
        if "companion/visits" in bins:  # the time of its worms, and what that of χ has measured
            parts = [bins["companion/visits"][:, 1:, PHYSICAL].sum(axis=(1, 2))[:, None]]
            parts += [np.einsum("siic->si", x).real for k, x in bins.items() if k == "chi/worm"]
            series.append(_deviations(np.hstack(parts), bins["companion/counts"][:, SIGNED_Z]))
        return np.hstack(series)


def _deviations(values: Array, z: Array) -> Array:
    """Return how far each bin's values (bins, any) lie from the mean ratio to its z."""
    series = values - np.outer(z, values.sum(axis=0) / (z.sum() or 1.0))
    is_rounding = np.abs(series).sum(axis=0) <= 1e-10 * np.abs(values).sum(axis=0)
    return np.asarray(series[:, ~is_rounding])
