"""Exact χ and G2, from the eigenstates of `ed`."""

from itertools import permutations

import numpy as np
from scipy.linalg import block_diag

from tests.support.ed import _decay, _system


def exact_chi(job, tau, n_iw):
    """Return the quantities of `measure.chi`, by their paths in a result."""
    system, tau = _system(job), np.asarray(tau, dtype=float)
    count, beta = system.flavors, system.beta
    omega = 2 * np.pi / beta * np.arange(n_iw)
    density = system.density_matrix().diagonal().real @ _occupations(np.arange(1 << count), count)
    # The charge and the spin are operators of their own, since sums over χ_ab would lose digits.
    sums = np.vstack([np.eye(count), np.ones(count), np.tile([0.5, -0.5], count // 2)])
    in_tau = np.zeros((len(tau), count + 2, count + 2), system.dtype)
    in_iw = np.zeros((n_iw, count + 2, count + 2))
    for states, e, vectors in zip(system.states, system.energies, system.vectors, strict=True):
        values = (_occupations(states, count) - density) @ sums.T
        operators = np.array([vectors.conj().T @ (x[:, None] * vectors) for x in values.T])
        flat = operators.reshape(count + 2, -1)
        left, right = _decay(np.outer(beta - tau, e)), _decay(np.outer(tau, e))
        for i, j in [*np.ndindex(count, count), (count, count), (count + 1, count + 1)]:
            in_tau[:, i, j] += np.sum(left @ (operators[i] * operators[j].conj()) * right, axis=1)
        gaps, boltzmann = e - e[:, None], _decay(beta * e)
        lower = np.maximum(boltzmann, boltzmann[:, None])
        sizes = lower * beta * _relative_fall(beta * np.abs(gaps))
        for m, w in enumerate(omega):
            kernel = sizes * gaps / (gaps - 1j * w) if m else sizes
            in_iw[m] += ((flat * kernel.ravel()) @ flat.conj().T).real
    found = {}
    for axis, values in (("tau", in_tau / system.z), ("iw", in_iw / system.z)):
        found[f"chi_{axis}"] = values[:, :count, :count] + (axis == "tau") * np.outer(
            density, density
        )
        found[f"chi_charge_{axis}"] = values[:, count, count].real
        found[f"chi_spin_{axis}"] = values[:, count + 1, count + 1].real
    return found


def _occupations(states, count):
    return states[:, None] >> np.arange(count) & 1


def _relative_fall(x):
    """(1 − exp(−x)) / x."""
    return np.where(x > 1e-12, -np.expm1(-x) / np.maximum(x, 1e-12), 1.0)


def exact_g2(job, components, n_bosonic, n_fermionic, nodes=14):
    """Return G2 and G2_connected, by Gauss quadrature over each order of the times, with τ4 = 0.

    The trace is exact. `nodes` must grow with β times the energies and frequencies.
    """
    system, beta = _system(job), float(job["model"]["beta"])
    order, e = np.concatenate(system.states), np.concatenate(system.energies)
    vectors = block_diag(*system.vectors)
    c = [
        vectors.conj().T @ x[order][:, order].toarray() @ vectors
        for x in system.c[: system.flavors]
    ]
    sectors = np.split(np.arange(len(e)), np.cumsum([len(s) for s in system.states])[:-1])
    x, w = np.polynomial.legendre.leggauss(nodes)
    x, w = (x + 1) / 2, w / 2
    late = beta * x[:, None, None] + np.zeros((nodes,) * 3)
    middle, early = late * x[:, None], late * x[:, None] * x
    measure = (beta * late * middle * np.einsum("i,j,k->ijk", w, w, w)).ravel()
    nu = (2 * np.arange(-n_fermionic, n_fermionic) + 1) * np.pi / beta
    omega = 2 * np.pi / beta * np.arange(n_bosonic)
    g2 = np.zeros((len(components), n_bosonic, len(nu), len(nu)), complex)
    for target, (a, b, g, d) in zip(g2, components, strict=True):
        operators = c[a].conj().T, c[b], c[g].conj().T
        for ranks in permutations(range(3)):  # which operator is the latest, and so on
            chain = [operators[i] for i in ranks] + [c[d]]
            trace = _trace(chain, sectors, e, beta, late, middle, early).ravel()
            sign = np.linalg.det(np.eye(3)[list(ranks)])
            times = dict(zip(ranks, (late.ravel(), middle.ravel(), early.ravel()), strict=True))
            first = np.exp(1j * np.outer(nu, times[1] - times[0]))
            last = np.exp(-1j * np.outer(times[2], nu))
            for m, frequency in enumerate(omega):
                weights = sign * measure * trace * np.exp(1j * frequency * (times[1] - times[2]))
                target[m] += (first * weights) @ last / system.z
    all_nu = (2 * np.arange(-n_fermionic, n_fermionic + n_bosonic) + 1) * np.pi / beta
    green, connected, n = system.green(np.zeros(0), all_nu)[1], g2.copy(), np.arange(len(nu))
    for target, (a, b, g, d) in zip(connected, components, strict=True):
        target[0] -= beta * np.outer(green[n, b, a], green[n, d, g])
        for m in range(n_bosonic):
            target[m, n, n] += beta * green[n, d, a] * green[n + m, b, g]
    return {"G2": g2, "G2_connected": connected}


def _trace(chain, sectors, e, beta, late, middle, early):
    """Tr[e^(−βH) A(late) B(middle) C(early) D(0)], summed over the loops through the sectors."""
    paths = [[s] for s in sectors]
    for operator in chain[:3]:
        paths = [[*p, s] for p in paths for s in sectors if operator[np.ix_(p[-1], s)].any()]
    total = np.zeros(late.shape, chain[0].dtype)
    for p, q, r, s in (path for path in paths if chain[3][np.ix_(path[3], path[0])].any()):
        a, b, c, d = (
            x[np.ix_(i, j)] for x, i, j in zip(chain, (p, q, r, s), (q, r, s, p), strict=True)
        )
        for i in range(len(late)):
            closed = (d * _decay((beta - late[i, 0, 0]) * e[p])) @ a
            opened = (closed * _decay(np.outer(late[i, :, 0] - middle[i, :, 0], e[q]))[:, None]) @ b
            left, right = (
                _decay((middle - early)[i, ..., None] * e[r]),
                _decay(early[i, ..., None] * e[s]),
            )
            total[i] += np.sum(right @ (opened * c.T) * left, axis=-1)
    return total
