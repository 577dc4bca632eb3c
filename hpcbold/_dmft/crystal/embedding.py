"""The self-consistency: from the impurities' Σ to the Δ and the levels that the lattice asks for.

    G_loc(iω) = (1/N_k) Σ_k [iω + μ − H(k) − Σ_sites (Σ(iω) − Σ_dc)]⁻¹
    Δ(iω)     = iω + μ − H(R = 0) + Σ_dc − Σ(iω) − G_loc(iω)⁻¹        on a site's own block

Each jackknife deviation of Σ goes through the same equations, to first order.

At strong coupling an impurity's occupations are known far better than the sum of its G over
frequencies, which has the noise of Σ at all of them. So the lattice's get the *offset*
n_imp − (1/β) Σ G_imp, which is 0 but for noise, as far as that lowers their variance.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcbold._dmft.course import fewer_rows
from hpcbold._dmft.crystal.points import Points
from hpcbold._dmft.crystal.survey import Survey
from hpcbold._dmft.residual import TOLERANCE, Residual
from hpcbold._dmft.sites import Quantities
from hpcbold._job.hermitian import without_noise
from hpcbold._lattice.filling import Filled, search_mu
from hpcbold._lattice.frequencies import Frequencies
from hpcbold._lattice.pattern import symmetrized
from hpcbold._lattice.zone import Zone
from hpcbold._model.hybridization import Hybridization
from hpcbold._model.problem import Problem
from hpcbold._observables.correlators import inverse_of_free
from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array

#: That of the search for μ, in electrons per site and width. It is a thirtieth of a metal's dn/dμ.
_STIFFNESS = 0.02
#: A site is insulating if β |Tr G(β/2)| × width is below this. A metal has 1 or more.
_INSULATING = 0.25
#: An insulator's μ would creep after thermal carriers for ever. So it is held once the filling is
#: met to so many errors, and these are taken within the bounds.
_ERRORS_OF_SLACK, _SLACK = 6.0, (1e-4, 1e-3)


class Question(NamedTuple):
    """What all ranks need for their sums. Row 0 of an array is its value, the others deviations."""

    sigma: Array  # (1 + rows, frequencies, flavors, flavors): the model's terms and Σ − Σ_dc
    counting: Array  # (1 + rows, kinds, 2)
    offsets: Array  # (1 + rows, kinds, F)
    chosen: Array  # the flavors on sites
    filling: float | None  # less the offsets
    guess: float  # of μ
    stiffness: float = 0.0
    slack: float = 0.0


class Answer(NamedTuple):
    filled: Filled
    response: Array  # of G_loc on the sites, to the deviations of Σ − Σ_dc


class Asked(NamedTuple):
    """What the lattice asks for, with the same rows."""

    point: Array
    mu: Array
    counting: Array
    density: Array  # (1 + rows, kinds, F)
    filling: float  # per cell of the user's
    slope: float  # dn/dμ at fixed Σ, with the stiffness


def answer(zone: Zone, frequencies: Frequencies, question: Question) -> Answer:
    """Do the sums over k. All ranks call this together."""
    sigma, _, _, chosen, filling, guess, stiffness, slack = question
    one = np.eye(zone.flavors)
    inverse = 1j * frequencies.omega[:, None, None] * one - sigma[0]
    filled = search_mu(zone, frequencies, inverse, filling, guess, stiffness, slack)
    if not sigma[1:].any():
        return Answer(filled, sigma[1:])
    return Answer(filled, zone.response(inverse + filled.mu * one, sigma[1:], chosen))


class Embedding:
    def __init__(self, survey: Survey, model: Problem, filling: float | None) -> None:
        """`model` gives β and the interaction."""
        self.survey, self.cell, self._model = survey, survey.cell, model
        self.frequencies = Frequencies(model.beta, survey.reach)
        self._filling = filling and filling * self.cell.copies
        self.points = Points(survey, self.frequencies)
        self._z = 1j * self.frequencies.omega[:, None, None]
        self._stiffness = _STIFFNESS * len(self.cell.sites) / survey.width

    def problem(self, kind: int, bath: Hybridization, shift: Array) -> Problem:
        levels = symmetrized(
            self.points.patterns[kind], self.cell.by_kind(self.survey.levels)[kind]
        )
        levels = (levels + levels.conj().T) / 2 - self.points.on_flavors(shift)
        return replace(self._model, one_body=without_noise(levels, 1.0), hybridization=bath)

    def first_question(self) -> Question:
        survey = self.survey
        sigma = np.repeat(survey.first_sigma[:, None, None] + 0j, len(self._z), axis=2)
        counting = survey.counting + survey.first_density @ survey.counting_slopes
        offsets = np.zeros((1, *survey.first_sigma.shape[:2]))
        return self._question(sigma, counting[None], offsets, self.points.origin - counting.mean())

    def question(
        self, problems: Sequence[Problem], shifts: Array, found: Sequence[Quantities]
    ) -> Question:
        """The last row holds the allowances of Σ, which are no jackknife deviation."""
        of_kinds = [
            self._heard(*each) for each in zip(problems, self.points.patterns, found, strict=True)
        ]
        sigma, density, offsets = (np.stack(each, axis=1) for each in zip(*of_kinds, strict=True))
        counting = (
            density.reshape(*density.shape[:2], -1, 2).sum(axis=2) @ self.survey.counting_slopes
        )
        counting[0] += self.survey.counting
        guess = float(np.mean(shifts - counting[0]))
        question = self._question(sigma.swapaxes(0, 1), counting, offsets, guess)
        slack = self._slack(found, density[1:-1].sum(axis=2))
        return question._replace(stiffness=self._stiffness, slack=slack)

    def _slack(self, found: Sequence[Quantities], deviations: Array) -> float:
        """Return 0 unless this is an insulator, whose sites' charges have these deviations."""
        greens = [one["G_tau"].mean for one in found]
        weight = max(abs(np.trace(green[len(green) // 2])) for green in greens) * self._model.beta
        if weight * self.survey.width > _INSULATING or (self._filling or 0) % 1:
            return 0.0
        error = np.linalg.norm(deviations, axis=0).max()
        return float(np.clip(_ERRORS_OF_SLACK * error, *_SLACK) * len(self.cell.sites))

    def _heard(self, problem: Problem, pattern: Array, found: Quantities) -> tuple[Array, ...]:
        """Return the rows of one impurity's Σ, of its occupations, and of their offsets."""
        frequencies, own = self.frequencies, found["Sigma_iw"]
        green = found["G_iw"].mean[frequencies.indices]
        # NCA's own Σ = F/G does not obey Dyson's equation, and a sampled one does.
        mean = inverse_of_free(problem, frequencies.omega) - np.linalg.inv(green)
        allowance = np.sqrt(1j) * own.systematic[frequencies.indices] * np.eye(problem.n_flavors)
        rows = fewer_rows(own.deviations[:, frequencies.indices])
        sigma = symmetrized(pattern, np.array([mean, *rows, allowance]))
        # Without interaction, a solver has found only its own error.
        sigma *= bool(problem.interaction.any() or problem.bosons)
        density = np.array([*_rows(found["density"]), found["density"].systematic])
        sums = np.array(
            [frequencies.occupations(green), *frequencies.summed(green @ sigma[1:] @ green)]
        )
        noise, apart = (x[1:-1].sum(axis=1) for x in (sums, density - sums))
        share = np.clip(-noise @ apart / (apart @ apart), 0, 1) if apart.any() else sigma.any()
        return sigma, density, share * (density - sums)

    def _question(self, sigma: Array, counting: Array, offsets: Array, guess: float) -> Question:
        cell = self.cell
        on_cell = cell.embedded(sigma - self.points.on_flavors(counting).swapaxes(0, 1)[:, :, None])
        on_cell[0] += cell.local
        filling = self._filling and self._filling - offsets[0, cell.kinds].sum()
        mu = guess if self._filling else self.survey.mu
        return Question(on_cell, counting, offsets, cell.sites.ravel(), filling, mu)

    def asked(self, question: Question, found: Answer) -> Asked:
        cell, frequencies, (mu, green, square, is_held) = self.cell, self.frequencies, found.filled
        slope = question.stiffness - frequencies.summed(square).sum()
        offset = question.offsets[:, cell.kinds].sum(axis=(1, 2))
        of_mu = -question.counting[1:].mean(axis=(1, 2)) * bool(self._filling)  # as its guess moves
        if not is_held:
            gained = np.einsum("w,rwab,wba->r", frequencies.weights, question.sigma[1:], square)
            of_mu = (question.stiffness * of_mu - gained.real - offset[1:]) / slope
        mus = np.append(mu, of_mu)
        changes = found.response - np.multiply.outer(of_mu, square)
        greens, sigma, local = (
            cell.by_kind(cell.on_sites(x))
            for x in (np.array([green, *changes]), question.sigma, cell.local)
        )
        one, inverse = np.eye(greens.shape[-1]), np.linalg.inv(greens[:, :1])
        delta = np.multiply.outer(mus, one)[:, None] - sigma
        levels = cell.by_kind(self.survey.levels) - local
        delta[:, 0] += self._z * one - levels[:, None] - inverse[:, 0]
        delta[:, 1:] += inverse @ greens[:, 1:] @ inverse
        shifts = mus[:, None, None] + question.counting
        shifts[0] -= self.points.origin
        of_kinds = map(symmetrized, self.points.patterns, greens)
        density = frequencies.summed(np.stack(list(of_kinds), axis=1)) + question.offsets
        density[0] += 0.5
        filling = (frequencies.occupations(green).sum() + offset[0]) / cell.copies
        point = self.points.encoded(delta, shifts)
        return Asked(point, mus, question.counting, density, float(filling), float(slope))

    def residual(self, baths: Sequence[Hybridization], shifts: Array, asked: Asked) -> Residual:
        point, count = self.points.of(baths, shifts), shifts.size
        noise = np.linalg.norm(asked.point[1:-1], axis=0)
        # Δ has no noise at high frequency, nor where a symmetry pins it, but the fit spreads it.
        least = max(min(float(np.median(noise[:-count])) / 2, 1e-2), TOLERANCE)
        noise = np.maximum(noise, least)
        if self._filling:
            noise[-count:] = np.maximum(noise[-count:], TOLERANCE / asked.slope / self.survey.width)
        # The shifts are few numbers, and together count as much as a quarter of the others.
        noise[-count:] *= np.sqrt(4 * count / (len(noise) - count))
        if not (self._filling or self.survey.counting_slopes.any()):
            noise[-count:] = np.inf
        return Residual(point, asked.point[0] - point, noise)

    def lattice_estimates(self, asked: Asked, found: Sequence[Quantities]) -> Quantities:
        """Return μ, and by how much each flavor is fuller on the lattice than on the impurity."""
        own = [one["density"] for one in found]
        rows = np.stack([_rows(one) for one in own], axis=1)
        excess, allowed = asked.density[:-1] - rows, np.array([one.systematic for one in own])
        return {
            "mu": Estimate(np.asarray(asked.mu[0]), asked.mu[1:-1], np.abs(asked.mu[-1])),
            "counting": Estimate(
                asked.counting[0], asked.counting[1:-1], np.abs(asked.counting[-1])
            ),
            "excess": Estimate(excess[0], excess[1:], np.abs(asked.density[-1] - allowed)),
        }


def _rows(estimate: Estimate) -> Array:
    return np.array([estimate.mean, *fewer_rows(estimate.deviations)])
