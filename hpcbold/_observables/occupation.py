"""The impurity's density matrix, with the densities ⟨n_a⟩ and ⟨n_a n_b⟩."""

from dataclasses import replace

import numpy as np

from hpcbold._observables import allowances
from hpcbold._observables.evaluation import Evaluation
from hpcbold._observables.layout import Layout, probabilities
from hpcbold._statistics.estimates import Estimate
from hpcbold._statistics.schema import Shape
from hpcbold._types import Array

#: The density matrix is stored whole up to this many flavors, and with its samples up to the other.
_WHOLE_MATRIX, _SAMPLED_MATRIX = 10, 6
#: A sector that NCA gives less weight changes no density visibly.
_VISIBLE_WEIGHT = 0.01
#: With fewer round trips, a sector that holds a third of the weight is missed in one run of 25.
_FEWEST_ROUND_TRIPS = 8
#: If so much weight may be lacking, the errors of the densities are mostly the allowance for it.
_DOUBTFUL_WEIGHT = 0.1


def shapes(layout: Layout) -> dict[str, Shape]:
    """The density matrix is packed, and lacks the known order 0."""
    return {"density_matrix": Shape((layout.packed_size,), layout.is_complex)}


def estimates(run: Evaluation) -> dict[str, Estimate]:
    described, n = run.described, run.described.occupations
    rho, rows, columns = described.of_electrons(run.fit.density_matrix)
    lack = run.unmet_states if run.is_sampled else np.zeros(len(n))
    if rotation := described.rotation:
        rho, lack = rotation.density_matrices(rho, rows, columns), rotation.probabilities(lack)
        rows, columns = rotation.rows, rotation.columns
    states, pairs = probabilities(rho, rows, columns), n[:, :, None] * n[:, None, :]
    matrix = run.estimate(rho)
    if run.is_sampled:
        unmet = np.sqrt(lack[rows] * lack[columns]) + lack.sum() * np.abs(matrix.mean)
        matrix = _allowing(run, matrix, unmet, 1.0)
    return {
        "density": expectation(run, states @ n, n, lack=lack),
        "density_density": expectation(run, np.tensordot(states, pairs, 1), pairs, lack=lack),
        "density_matrix": _unpacked(matrix, rows, columns, n.shape[1]),
    }


def expectation(
    run: Evaluation,
    samples: Array,
    in_states: Array,
    unit: float | None = None,
    lack: Array | None = None,
) -> Estimate:
    """Return the mean of a local operator, from its samples and its diagonal (states, ...).

    A state that lacks the probability p would move the mean by p × its own distance from it. `unit`
    is that distance for a state next to the common ones, and by default the largest. `lack` gives
    the p of other states than the sampled ones.
    """
    found = run.estimate(samples)
    if not run.is_sampled:
        return found
    distances = np.abs(in_states - found.mean)
    unmet = np.tensordot(run.unmet_states if lack is None else lack, distances, 1)
    farthest = 1.0 if run.is_unusable else distances.max(axis=0)
    return _allowing(run, found, unmet, farthest if unit is None else unit)


def warnings(run: Evaluation) -> dict[str, str]:
    found, lasting, trips = {}, run.described.lasting_weights, run.round_trips
    if run.is_unusable:
        return {}
    missed = (lasting > _VISIBLE_WEIGHT) & (allowances.FAR_BELOW_NCA * run.states.mean < lasting)
    # A state that is well measured, after round trips that would have drawn it, overrules NCA.
    is_untried = lasting < _FEWEST_ROUND_TRIPS / (trips if 0 < trips < np.inf else 1)
    missed &= is_untried | (run.states.mean <= 2 * run.states.error)
    if missed.any():
        state = int(np.argmax(lasting * missed))
        filled = np.flatnonzero(run.described.occupations[state]).tolist()
        found["missed_sector"] = (
            f"The chains have hardly been in the state with the flavors {filled} filled: its "
            f"weight is {abs(run.states.mean[state]):.1g}, and {lasting[state]:.1g} in NCA. If NCA "
            "is right, the densities, G and Σ are all wrong."
        )
    is_doubtful = trips < np.inf and run.unmet_states.sum() > _DOUBTFUL_WEIGHT
    if run.described.is_gapped and (trips < _FEWEST_ROUND_TRIPS or is_doubtful):
        found["few_round_trips"] = (
            "This model has a gap, and the chains have come back from high temperature only "
            f"{trips:.0f} times. So the weights of its low states are not known, and with them "
            "the densities, G and Σ."
        )
    return found


def _allowing(run: Evaluation, found: Estimate, unmet: Array, unit: Array | float) -> Estimate:
    return found._allowing(
        quadrature=run.described.relative_error * unit,
        truncation=0.0,
        rare_events=allowances.rare_events(found.deviations),
        unsampled=unmet + run.unmet_weight * unit,
    )


def _unpacked(packed: Estimate, rows: Array, columns: Array, flavors: int) -> Estimate:
    def spread(values: Array) -> Array:
        if flavors > _WHOLE_MATRIX:
            return probabilities(values, rows, columns).astype(values.dtype)
        matrix = np.zeros((*values.shape[:-1], 1 << flavors, 1 << flavors), dtype=values.dtype)
        matrix[..., rows, columns] = values
        return matrix

    if flavors > _SAMPLED_MATRIX:
        rest = packed.error - packed.systematic
        packed = replace(packed, deviations=packed.deviations[:0])._allowing(statistical=rest)
    terms = {cause: spread(term) for cause, term in packed.systematic_parts.items()}
    return Estimate(
        spread(packed.mean), spread(packed.deviations), spread(packed.systematic), terms
    )
