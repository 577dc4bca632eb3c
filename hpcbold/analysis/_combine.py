"""Joining independent runs: by their bins where these mean the same, and else by estimates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcbold._observables.estimator import Estimator
from hpcbold._statistics.agreement import DISAGREEMENT
from hpcbold._statistics.estimates import Estimate, Estimates
from hpcbold._statistics.ledger import append_bins
from hpcbold._statistics.schema import Schema
from hpcbold._types import Array
from hpcbold.analysis._samples import Samples

#: These describe an expansion rather than the model, and are taken from the most precise part.
OF_THE_EXPANSION = ("sign", "order_histogram")

#: Bins are pooled only if their weights per step lie within this factor, which `solver.eta` moves.
_ALIKE = 2.0


def pool(pools: Sequence[Samples], new: Samples) -> list[Samples]:
    """Add samples to the first of `pools` that was sampled alike, or else as a pool of their own.

    In a pool, bins count by their weight in Z, and the heavier run need not be the more precise.
    """
    estimator, weight = Estimator(new.estimator), _weight_per_step(new)
    for index, old in enumerate(pools):
        weights = weight, _weight_per_step(old)
        if estimator.reads_like(Estimator(old.estimator)) and max(weights) <= _ALIKE * min(weights):
            before, added = Schema.from_text(old.schema), Schema.from_text(new.schema)
            schema = before.shared_with(added)
            bins = list(schema.adopt(old.bins, before))
            append_bins(bins, schema.adopt(new.bins, added), schema.most_bins)
            joined = replace(
                old,
                bins=np.array(bins),
                schema=schema.to_text(),
                tallies=np.concatenate([old.tallies, new.tallies]),
                seconds=old.seconds + new.seconds,
            )
            return [*pools[:index], joined, *pools[index + 1 :]]
    return [*pools, new]


def combine(parts: Sequence[Estimates], names: Sequence[str]) -> Estimates:
    """Return the weighted mean of independent estimates, made by the expansions `names`.

    Each part has one weight, the inverse of its typical variance of G(τ). Weights for single
    elements would be noisy, and correlated with the values that they weigh.
    """
    if len(parts) == 1:
        return parts[0]
    greens = [part.quantities["G_tau"] for part in parts]
    errors = np.array([np.einsum("taa->ta", green.error) for green in greens])
    logs = np.log(np.maximum(errors, np.finfo(float).tiny)).mean(axis=(1, 2))
    weights = np.exp(-2 * (logs - logs.min()))
    weights /= weights.sum()
    best = int(np.argmax(weights))
    quantities = {
        name: _weighted([part.quantities[name] for part in parts], weights)
        if name not in OF_THE_EXPANSION
        else leading
        for name, leading in parts[best].quantities.items()
        if all(name in part.quantities for part in parts)
    }
    diagnostics = parts[best].diagnostics | {
        key: sum(part.diagnostics[key] for part in parts)
        for key in ("steps", "bins", "chains", "seconds")
    }
    warnings = {
        flag: f"in a run of {name}, {text}"
        for part, name in zip(parts, names, strict=True)
        for flag, text in part.warnings.items()
    }
    means = np.array([np.einsum("taa->ta", green.mean) for green in greens])
    spread = np.maximum(np.hypot(errors, errors[best]), np.finfo(float).tiny)
    # The largest of some hundred deviates exceeds a single one by about one standard deviation.
    if (worst := np.max(np.abs(means - means[best]) / spread)) > DISAGREEMENT + 1:
        warnings["runs_disagree"] = (
            f"the runs disagree on G(τ) by {worst:.1f} standard deviations: look at each alone"
        )
    return Estimates(quantities, diagnostics, warnings)


def _weight_per_step(samples: Samples) -> float:
    totals = Schema.from_text(samples.schema).split(samples.bins.sum(axis=0))
    return float((abs(totals["reference"]) + totals["z_absolute"]) / totals["steps"])


def _weighted(terms: Sequence[Estimate], weights: Array) -> Estimate:
    """Return Σ weight × term. The terms are independent, so each keeps its own rows."""
    return Estimate(
        np.tensordot(weights, [term.mean for term in terms], axes=1),
        np.concatenate([w * term.deviations for w, term in zip(weights, terms, strict=True)]),
        np.tensordot(weights, [term.systematic for term in terms], axes=1),
        {
            cause: np.tensordot(weights, [term.systematic_parts[cause] for term in terms], axes=1)
            for cause in terms[0].systematic_parts
        },
    )
