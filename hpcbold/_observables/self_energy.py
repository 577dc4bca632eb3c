"""Σ(iω) = F G⁻¹, whose error does not grow with ω, and G(iω).

A sampled G(iω) is the one that Dyson's equation gives with this Σ, so its tail has no noise. NCA,
OCA and TCA keep the transform of their own G(τ), which obeys that equation only approximately.
"""

import numpy as np

from hpcbold._numerics.fermi import matsubara_frequencies
from hpcbold._numerics.partition import members
from hpcbold._observables import allowances
from hpcbold._observables.correlators import inverse_of_free
from hpcbold._observables.description import SMALLEST_GREEN
from hpcbold._observables.evaluation import Evaluation
from hpcbold._observables.green import lacking_parts
from hpcbold._observables.layout import F, G, Layout, diagonal, pair_scale
from hpcbold._statistics.estimates import Estimate
from hpcbold._statistics.schema import Shape
from hpcbold._types import Array


def shapes(layout: Layout) -> dict[str, Shape]:
    """F is accumulated along with G."""
    return {}


def estimates(run: Evaluation) -> dict[str, Estimate]:
    described, pattern = run.described, run.described.layout.pattern
    correlators, omitted = run.fit.in_matsubara(np.arange(run.n_iw))
    sigmas = _quotient(correlators, described.layout.group_of)
    sigma = run.estimate(sigmas)
    if not run.is_sampled:
        return {"G_iw": run.estimate(correlators[:, :, G]), "Sigma_iw": sigma}
    omega = matsubara_frequencies(run.n_iw, described.problem.beta)
    green = run.estimate(
        np.linalg.inv(inverse_of_free(described.problem, omega) - sigmas) * pattern
    )
    size = np.maximum(pair_scale(diagonal(green.mean)), 1e-300)
    # In an insulator G(iω) is small at low frequencies, but its absolute error is not.
    envelope = np.maximum.accumulate(size[::-1])[::-1]
    # An error of G, and a like one of F, moves Σ by so many times itself.
    slope = 2 * pair_scale(diagonal(sigma.mean)) / size * pattern
    largest_hartree = np.abs(described.moments[0]).max() * pattern
    # What G lacks within its noise reaches Σ as that noise does, and the rest by the slope.
    within, beyond = (pair_scale(part) for part in lacking_parts(run))
    terms = {
        "quadrature": described.relative_error * (slope * envelope + largest_hartree),
        "truncation": slope * omitted,
        "rare_events": allowances.rare_events(sigma.deviations),
        "unsampled": (run.unmet_states.sum() + run.unmet_weight)
        * (largest_hartree + slope * envelope)
        + within * sigma.error
        + beyond * slope * envelope,
    }
    passed = {k: np.abs(green.mean) @ x @ np.abs(green.mean) for k, x in terms.items()}  # G δΣ G
    passed["quadrature"] += described.relative_error * envelope * pattern
    passed["unsampled"] += run.is_unusable / omega[:, None, None] * pattern
    found = {"G_iw": green._allowing(**passed), "Sigma_iw": sigma._allowing(**terms)}
    return {name: run.as_given(each, in_tau=False) for name, each in found.items()}


def warnings(run: Evaluation) -> dict[str, str]:
    return {}


def _quotient(correlators: Array, group_of: Array) -> Array:
    """Return F G⁻¹, from G and F with the shape (..., 2, flavors, flavors)."""
    sigma = np.zeros_like(correlators[..., G, :, :])
    for group in members(group_of):
        green, other = (correlators[..., kind, group[:, None], group] for kind in (G, F))
        green = green + SMALLEST_GREEN * np.eye(len(group))  # a run may have measured none of it
        quotient = other / green if len(group) == 1 else other @ np.linalg.inv(green)
        sigma[..., group[:, None], group] = quotient
    return sigma
