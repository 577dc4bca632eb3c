"""The quantities of all sites, from those of the kinds that were solved.

A site's flavors are c_a = Σ_α W_aα d_α in terms of its kind's d, with the unitary *frame* W.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hpcbold._statistics.estimates import Estimate
from hpcbold._types import Array, Tree

Quantities = dict[str, Estimate]

_MATRICES = ("G_tau", "G_iw", "Sigma_iw")
#: Those whose last axes count occupations of flavors, with the number of such axes.
_OF_OCCUPATIONS = {"density": 1, "density_density": 2, "chi_tau": 2, "chi_iw": 2}


def with_sites(
    of_kinds: Sequence[Quantities], kinds: Array, frames: Array, beta: float
) -> Quantities:
    """Return the first site's quantities, and each site's under sites/NUMBER/, with their Z."""
    sites = [_on_site(of_kinds[kind], frame) for kind, frame in zip(kinds, frames, strict=True)]
    sites = [one | {"Z": _quasiparticle_weight(one["Sigma_iw"], beta)} for one in sites]
    return sites[0] | {f"sites/{i}/{k}": x for i, one in enumerate(sites) for k, x in one.items()}


def site_rows(of_kinds: Sequence[Quantities], kinds: Array, frames: Array, beta: float) -> Tree:
    """Return what a loop's history holds of the solver's quantities in one iteration."""
    sites = [(of_kinds[kind], frame) for kind, frame in zip(kinds, frames, strict=True)]
    sigmas = np.array([w @ one["Sigma_iw"].mean[0] @ w.conj().T for one, w in sites])
    greens = [np.einsum("taa->t", one["G_tau"].mean).real / len(w) for one, w in sites]
    middles = np.array([(x[len(x) // 2] + x[(len(x) - 1) // 2]) / 2 for x in greens])
    return {
        "double_occupancy": np.diag(of_kinds[0]["density_density"].mean, 1)[::2].mean(),
        "g_half": middles[0],
        "site_g_half": middles,
        "impurity_density": np.array([one["density"].mean.sum() for one, _ in sites]),
        "moment": np.array([_moment(one["G_tau"].mean[-1], w) for one, w in sites]),
        "Z": 1 / (1 - np.einsum("saa->sa", sigmas).imag * beta / np.pi),
        "sign": np.array([np.real(one["sign"].mean) for one, _ in sites]),
    }


def _moment(at_beta: Array, frame: Array) -> float:
    densities = -np.diag(frame @ at_beta @ frame.conj().T).real
    return float(densities[::2].sum() - densities[1::2].sum())


def _quasiparticle_weight(sigma: Estimate, beta: float) -> Estimate:
    """Return Z = 1 / (1 − Im Σ(iω₀)/ω₀) of each flavor."""
    first = _linear(sigma, lambda x, _: np.einsum("...aa->...a", x[..., 0, :, :]) * beta / np.pi)
    weight = 1 / (1 - first.mean.imag)
    found = Estimate(weight, weight**2 * first.deviations.imag, np.zeros(len(weight)))
    return found._allowing(**{k: weight**2 * x for k, x in first.systematic_parts.items()})


def _on_site(found: Quantities, frame: Array) -> Quantities:
    """Leave out what cannot be turned: a susceptibility of occupations needs the same orbitals."""
    if np.array_equal(frame, np.eye(len(frame))):
        return found
    turned = {k: x for k, x in found.items() if not np.ndim(x.mean) or k == "order_histogram"}
    keeps_spins = not (frame[::2, ::2].any() and frame[::2, 1::2].any())
    scalars = ("chi_charge", "chi_spin") if keeps_spins else ("chi_charge",)
    turned |= {name: x for name, x in found.items() if name.startswith(scalars)}
    turned |= {name: _rotated(found[name], frame) for name in _MATRICES}
    rho, order = found["density_matrix"], np.abs(frame).argmax(axis=1)
    occupied = np.arange(1 << len(frame))[:, None] >> np.arange(len(frame)) & 1
    if rho.mean.ndim == 2:
        rho = turned["density_matrix"] = _rotated(rho, _on_states(frame, occupied))
    if np.count_nonzero(frame) == len(frame):
        for name in found.keys() & _OF_OCCUPATIONS:
            index = (..., *np.ix_(*[order] * _OF_OCCUPATIONS[name]))
            turned[name] = _linear(found[name], lambda x, _: x[index])  # noqa: B023
        if rho.mean.ndim == 1:
            states = occupied @ (1 << order)
            turned["density_matrix"] = _linear(rho, lambda x, _: x[..., states])
    else:
        turned["density"] = _linear(
            turned["G_tau"], lambda x, sign: sign * np.einsum("...aa->...a", x[..., -1, :, :]).real
        )
        if rho.mean.ndim == 2:
            turned["density_density"] = _linear(
                rho, lambda x, _: np.einsum("...ss,sa,sb->...ab", x, occupied, occupied).real
            )
    return {name: turned[name] for name in found if name in turned}


def _linear(found: Estimate, take: Callable[[Array, int], Array]) -> Estimate:
    """Apply a map to the values. `take` is also handed −1 for these, and 1 for their bounds."""
    parts = {cause: take(part, 1) for cause, part in found.systematic_parts.items()}
    mean, rows = take(found.mean, -1), take(found.deviations, -1)
    return replace(
        found,
        mean=mean,
        deviations=rows,
        systematic=take(found.systematic, 1),
        systematic_parts=parts,
    )


def _rotated(found: Estimate, unitary: Array) -> Estimate:
    """Return W x W†. Allowances add up by their moduli."""
    factors = {-1: unitary, 1: np.abs(unitary)}
    return _linear(found, lambda x, sign: factors[sign] @ x @ factors[sign].conj().T)


def _on_states(frame: Array, occupied: Array) -> Array:
    """Return ⟨I of the c|J of the d⟩ = det W[I, J], for all occupation states."""
    overlaps = np.zeros((len(occupied),) * 2, frame.dtype)
    for electrons in range(len(frame) + 1):
        states = np.flatnonzero(occupied.sum(axis=1) == electrons)
        filled = np.nonzero(occupied[states])[1].reshape(len(states), electrons)
        for state, rows in zip(states, filled, strict=True):
            overlaps[state, states] = np.linalg.det(frame[rows][:, filled].swapaxes(0, 1))
    return overlaps
