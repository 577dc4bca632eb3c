"""The impurity's energies.

    one_body        ⟨H_loc − H_int⟩, with −μN in it
    interaction     ⟨H_int⟩
    hybridization   ⟨Σ V c† a + h.c.⟩ = −2 ∫ Tr Δ(τ) G(β − τ) dτ

They follow from the density matrix and from G, so the chains accumulate nothing more for them.
None of them holds a term of the bosons.
"""

import numpy as np

from hpcbold._model.fock import operator_entries
from hpcbold._numerics.panels import gauss_rule
from hpcbold._observables import allowances
from hpcbold._observables.evaluation import Evaluation
from hpcbold._observables.layout import Layout, probabilities
from hpcbold._observables.occupation import expectation
from hpcbold._statistics.estimates import Estimate
from hpcbold._statistics.schema import Shape
from hpcbold._types import Array

#: In each cell of τ. Neither Δ nor G changes by much more than a factor of e in one.
_GAUSS_NODES = 6


def shapes(layout: Layout) -> dict[str, Shape]:
    return {}


def estimates(run: Evaluation) -> dict[str, Estimate]:
    problem = run.described.problem
    return {
        "energy/one_body": _local(run, problem.one_body),
        "energy/interaction": _local(run, problem.interaction),
        "energy/hybridization": _hybridization(run),
    }


def warnings(run: Evaluation) -> dict[str, str]:
    return {}


def _local(run: Evaluation, coefficients: Array) -> Estimate:
    """Return Tr ρ O = Σ ρ_rc O_cr, for a term of H_loc."""
    described, operator = run.described, operator_entries(coefficients)
    size, (rho, rows, columns) = (
        len(described.occupations),
        described.of_electrons(run.fit.density_matrix),
    )
    keys = rows * size + columns, operator.columns * size + operator.rows
    _, in_rho, in_operator = np.intersect1d(*keys, assume_unique=True, return_indices=True)
    packed = np.zeros(len(rows), operator.values.dtype)
    packed[in_rho] = operator.values[in_operator]
    samples, in_states = (rho @ packed).real, probabilities(packed, rows, columns)
    return expectation(run, samples, in_states, described.energy_range * coefficients.any())


def _hybridization(run: Evaluation) -> Estimate:
    problem, edges = run.described.problem, run.described.edges
    tau, weights = (each.ravel() for each in gauss_rule(edges[:-1], edges[1:], _GAUSS_NODES))
    lines = problem.hybridization.in_tau(problem.beta - tau).swapaxes(1, 2)
    samples, omitted = run.fit.integral(tau, -2 * weights[:, None, None] * lines)
    found = run.estimate(samples.real)
    if not run.is_sampled:
        return found
    return found._allowing(
        quadrature=run.described.relative_error * np.abs(found.mean),
        truncation=omitted,
        rare_events=allowances.rare_events(found.deviations),
        unsampled=(run.unmet_states.sum() + run.unmet_weight) * np.abs(found.mean),
    )
