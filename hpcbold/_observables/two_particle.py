"""The two-particle Green's function in the particle–hole notation, and its connected part.

G2_abcd(ω, ν, ν′) = (1/β) ∫∫∫∫ e^(−iν τ1 + i(ν+ω) τ2 − i(ν′+ω) τ3 + iν′ τ4) ⟨T c†_a c_b c†_c c_d⟩
connected         = G2 − β δ_ω0 G_ba(ν) G_dc(ν′) + β δ_νν′ G_da(ν) G_bc(ν + ω)
"""

import numpy as np

from hpcbold._observables import allowances, companion
from hpcbold._observables.evaluation import Evaluation
from hpcbold._observables.layout import FIRST_G2_ROW, PHYSICAL, G, Layout
from hpcbold._statistics.estimates import Estimate
from hpcbold._statistics.schema import Shape
from hpcbold._types import Array

#: With fewer measurements of a component, its error bars are a guess.
_FEWEST_VISITS = 200


def shapes(layout: Layout) -> dict[str, Shape]:
    found = {"G2": Shape(layout.g2_axes, is_complex=True, is_bulky=True)} if layout.g2_axes else {}
    return found | ({"G2/weight": Shape((1,))} if layout.reads_g2 else {})


def estimates(run: Evaluation) -> dict[str, Estimate]:
    described = run.described
    if not described.g2:
        return {}
    signs, (bosonic, fermionic) = described.g2["signs"], described.g2["frequencies"]
    green = run.fit.in_matsubara(np.arange(fermionic + bosonic))[0][:, :, G]
    green = np.concatenate([green[:, fermionic - 1 :: -1].conj().swapaxes(2, 3), green], axis=1)
    unknown = np.zeros(len(signs))
    if described.layout.g2_axes:
        samples = _sampled(run)[:, described.g2["sources"]]
        samples *= signs[:, None, None, None]
        unknown = np.abs(signs) * (_is_unvisited(run) | run.is_unusable)
        if described.layout.worm_components and not companion.is_usable(run):
            unknown = np.abs(signs)
    else:  # every component vanishes
        samples = np.zeros((len(green), len(signs), bosonic, 2 * fermionic, 2 * fermionic), complex)
    whole = run.estimate(samples)
    whole = Estimate(whole.mean.copy(), whole.deviations, whole.systematic)
    _subtract_disconnected(samples, green, described.g2["components"], described.problem.beta)
    # The time-ordered product is at most 1.
    lack = unknown[:, None, None, None] * described.problem.beta**3
    largest = np.abs(whole.mean).max(axis=(1, 2, 3), keepdims=True)
    lack = lack + (run.unmet_states.sum() + run.unmet_weight) * largest

    def allowing(found: Estimate) -> Estimate:
        return found._allowing(
            quadrature=described.relative_error * largest,
            truncation=0.0,
            rare_events=allowances.rare_events(found.deviations),
            unsampled=lack,
        )

    return {"G2": allowing(whole), "G2_connected": allowing(run.estimate(samples))}


def warnings(run: Evaluation) -> dict[str, str]:
    g2 = run.described.g2
    if not run.described.layout.g2_axes:
        return {}
    missed = g2["components"][_is_unvisited(run) & (g2["signs"] != 0)].tolist()
    names = ", ".join(map(str, missed[:4])) + ", …" * (len(missed) > 4)
    text = f"The chains have hardly measured G2's components {names}, which mean nothing."
    return {"G2_unvisited": text} if missed else {}


def _sampled(run: Evaluation) -> Array:
    """Return the samples of the sampled components, averaged over the reversal of time."""
    if run.described.layout.reads_g2:
        samples = companion.ratios(run, run.sums["G2"], run.sums["G2/weight"][:, 0])
    else:
        samples = companion.normalised(run, run.sums["G2"])
    for own, (other, sign) in enumerate(run.described.g2["reversed"].tolist()):
        if sign and own <= other:
            samples[:, own] = (samples[:, own] + sign * samples[:, other].swapaxes(2, 3)) / 2
            samples[:, other] = sign * samples[:, own].swapaxes(2, 3).copy()
    return samples


def _is_unvisited(run: Evaluation) -> Array:
    if run.described.layout.reads_g2:
        visits = np.full(run.described.layout.g2_axes[0], run.sums["G2/weight"].sum())
    else:
        visits = run.sums["companion/visits"][:, FIRST_G2_ROW:, PHYSICAL, 0].sum(axis=0)
    return np.asarray(visits[run.described.g2["sources"]] < _FEWEST_VISITS)


def _subtract_disconnected(samples: Array, green: Array, components: Array, beta: float) -> None:
    """`green` (samples, frequencies, F, F) begins at the lowest ν of G2."""
    bosonic, count = samples.shape[2:4]
    own = np.arange(count)
    for number, (a, b, c, d) in enumerate(components):
        part = samples[:, number]
        part[:, 0] -= beta * green[:, :count, None, b, a] * green[:, None, :count, d, c]
        for m in range(bosonic):
            part[:, m, own, own] += beta * green[:, own, d, a] * green[:, own + m, b, c]
