"""Exact answers in real time, which share no code with the solver but the reading of [model]."""

import warnings
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.integrate import quad_vec
from scipy.special import expit

import hpcbold
from hpcbold._job.build import chemical_potential, local_terms
from hpcbold._job.reader import read_job


def solve(job):
    """The result, whose warnings the caller looks at itself."""
    with warnings.catch_warnings(action="ignore", category=hpcbold.ResultWarning):
        return hpcbold.solve(job)


def annihilators(modes):
    """Jordan and Wigner's matrices."""
    sign, lower, one = (
        sparse.csr_array(x) for x in ([[1, 0], [0, -1]], [[0, 1], [0, 0]], np.eye(2))
    )
    factors = ([sign] * a + [lower] + [one] * (modes - a - 1) for a in range(modes))
    return [reduce(lambda x, y: sparse.kron(x, y, "csr"), row) for row in factors]


def _terms(job):
    job = read_job(job, need_limit=False)
    return job, *local_terms(job.model, chemical_potential(job.model))


def transient(job):
    """Diagonalize the impurity with its leads of poles, in each sector of the particle number."""
    job, h, u = _terms(job)
    flavors, levels = len(h), []
    for index, lead in enumerate(job.leads):
        couplings = lead.couplings.reshape(len(lead.energies), -1)
        copies = np.eye(flavors // couplings.shape[1])
        for energy, row in zip(lead.energies, couplings, strict=True):
            filling = expit((lead.beta or job.model.beta) * (lead.potential - energy))
            levels += [(index, energy, filling, np.kron(row, copy)) for copy in copies]
    c = annihilators(flavors + len(levels))
    n = [x.T @ x for x in c]
    hamiltonian = sum(h[a, b] * c[a].T @ c[b] for a, b in np.ndindex(h.shape))
    for a, b, k, m in np.argwhere(u):
        hamiltonian = hamiltonian + u[a, b, k, m] / 2 * c[a].T @ c[b].T @ c[m] @ c[k]
    currents = [0 * n[0] for _ in job.leads]
    for mode, (index, energy, _, row) in enumerate(levels, flavors):
        inwards = sum(row[a] * c[a].T @ c[mode] for a in range(flavors))
        hamiltonian = hamiltonian + energy * n[mode] + inwards + inwards.conj().T
        currents[index] = currents[index] - 1j * (inwards - inwards.conj().T)
    settings = job.real_time
    initial = np.zeros(flavors) if settings.initial is None else settings.initial
    fillings = np.array([*initial, *(level[2] for level in levels)])[:, None]
    occupied = np.array([x.diagonal() for x in n])
    chances = np.prod(np.where(occupied, fillings, 1 - fillings), axis=0)
    observed = [n[a] @ n[b] for a, b in np.ndindex(h.shape)] + currents
    times = np.linspace(0, settings.t_max, settings.n_time)
    values = np.zeros((len(times), len(observed)))
    for number in range(len(c) + 1):
        states = np.flatnonzero(occupied.sum(axis=0) == number)
        energies, vectors = np.linalg.eigh(hamiltonian[states][:, states].toarray())
        rho = (vectors.conj().T * chances[states]) @ vectors
        phases = np.exp(-1j * np.outer(times, energies))
        for index, operator in enumerate(observed):
            matrix = vectors.conj().T @ (operator[states][:, states] @ vectors)
            values[:, index] += np.sum(phases @ (rho * matrix.T) * phases.conj(), axis=1).real
    pairs = values[:, : flavors**2].reshape(-1, flavors, flavors)
    density = np.einsum("taa->ta", pairs)
    return {"density_t": density, "density_density_t": pairs, "current_t": values[:, flavors**2 :]}


def hybridization(lead, omega):
    """Δ^R(ω) of a band, in closed form."""
    z = omega + 1e-14j - (lead.center or 0)
    if lead.kind == "lorentzian":
        return lead.gamma * lead.width / (z + 1j * lead.width)
    if lead.kind == "flat":
        return (
            lead.gamma / np.pi * (np.log(z + lead.half_bandwidth) - np.log(z - lead.half_bandwidth))
        )
    t = lead.t or 1.0
    return (lead.coupling or t) ** 2 * (z - np.sqrt(z - 2 * t) * np.sqrt(z + 2 * t)) / (2 * t**2)


def landauer(job, omega=()):
    """The steady state of one orbital without interaction, and its spectrum."""
    job, h, u = _terms(job)
    assert not u.any() and h.shape == (2, 2) and not h[0, 1]

    def spectrum(w):
        return -(1 / (w - np.diag(h) - sum(hybridization(x, w) for x in job.leads))).imag / np.pi

    def integrand(w):
        gamma = np.array([-hybridization(x, w).imag for x in job.leads])
        fermi = np.array([expit((x.beta or job.model.beta) * (x.potential - w)) for x in job.leads])
        filling, weight = gamma @ fermi / (gamma.sum() or 1.0), spectrum(w)
        return np.concatenate([weight * filling, 2 * gamma * (fermi - filling) * weight.sum()])

    halves = [x.half_bandwidth or x.width or 2 * (x.t or 1) for x in job.leads]
    points = [
        (x.center or 0) + s * d for x, d in zip(job.leads, halves, strict=True) for s in (-1, 1)
    ]
    points += [*np.diag(h), *(x.potential for x in job.leads)]
    total = quad_vec(integrand, -3000, 3000, epsabs=1e-9, points=sorted(points))[0]
    density = total[:2]
    pairs = np.outer(density, density) + np.diag(density - density**2)
    values = {
        "steady/density": density,
        "steady/density_density": pairs,
        "steady/current": total[2:],
    }
    return values | ({"A": np.array([spectrum(w) for w in omega])} if len(omega) else {})


def misses(result, exact):
    """For each quantity: the largest miss in error bars, and relative to its largest value."""
    found = {}
    for path, truth in exact.items():
        value = result.quantities[path]
        miss = np.abs(value.mean - truth)
        found[path] = np.max(miss / (value.error + 1e-9)), miss.max() / np.abs(truth).max()
    return found
