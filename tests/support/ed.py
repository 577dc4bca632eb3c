"""Exact diagonalization of an impurity with a bath of poles: the truth that tests compare with.

It shares no code with hpcbold, and reads the job's dict by itself. The impurity's flavors are the
low bits of a state, the bath's levels the high ones, and |n⟩ = (c†_0)^n_0 (c†_1)^n_1 … |0⟩.
The levels of any bosons stand above all those bits.
"""

import itertools
import json
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tests.support import harmonics

MAX_MODES = 16
#: A term of the Lehmann sum below this cannot be seen in G(iω), whose residues add up to 1.
NEGLIGIBLE = 1e-19


@dataclass(frozen=True, eq=False)
class Exact:
    """The quantities of a result file, under the same names and with the same shapes."""

    G_tau: np.ndarray
    G_iw: np.ndarray
    Sigma_iw: np.ndarray
    density: np.ndarray
    density_density: np.ndarray
    density_matrix: np.ndarray
    energy: dict

    def __getitem__(self, path):
        name, _, part = path.partition("/")
        return getattr(self, name)[part] if part else getattr(self, name)


def solve_exact(job, tau, n_iw=0):
    """Solve the `model` and `bath` of a job, at the times `tau` and n_iw positive frequencies."""
    system = _system(job)
    omega = (2 * np.arange(n_iw) + 1) * np.pi / system.beta
    g_tau, g_iw = system.green(np.asarray(tau, dtype=float), omega)
    rho = system.density_matrix()
    occupied = np.arange(len(rho))[:, None] >> np.arange(system.flavors) & 1
    pairs = np.einsum("s,sa,sb->ab", rho.diagonal().real, occupied, occupied)
    sigma = system.inverse_free_green(omega) - np.linalg.inv(g_iw)
    return Exact(g_tau, g_iw, sigma, pairs.diagonal().copy(), pairs, rho, system.energy)


def lowest_states(job):
    """Return the energy of each sector's lowest state, and its occupation of every mode."""
    system = _system(job)
    modes = np.arange(len(system.c))
    pairs = zip(system.states, system.vectors, strict=True)
    occupations = [np.abs(vectors[:, 0]) ** 2 @ (s[:, None] >> modes & 1) for s, vectors in pairs]
    return np.array([energies[0] for energies in system.energies]), np.array(occupations)


def _system(job):
    return _diagonalized(
        json.dumps([job["model"], job["bath"], job.get("bosons")], default=_plain, sort_keys=True)
    )


def _plain(value):
    return value.tolist() if hasattr(value, "tolist") else str(value)


@lru_cache(maxsize=4)
def _diagonalized(text):
    return _System(*json.loads(text))


def _numbers(values):
    """An array from nested lists, in which a complex number is a string."""
    array = np.vectorize(complex, otypes=[complex])(np.array(values, dtype=object))
    return array if array.imag.any() else array.real


def _interaction(model, orbitals):
    """Return {(a, b, c, d): u} for H_int = Σ u c†_a c†_b c_d c_c."""
    if "U_tensor" in model or "shell" in model:
        tensor = harmonics.coulomb(model) if "shell" in model else _numbers(model["U_tensor"])
        if len(tensor) == orbitals:
            spins = np.einsum("ac,bd->abcd", np.eye(2), np.eye(2))
            tensor = np.kron(tensor, spins)
        terms = {tuple(i): tensor[tuple(i)] / 2 for i in np.argwhere(tensor).tolist()}
        if model.get("interaction") == "density-density":
            return {index: u for index, u in terms.items() if set(index[:2]) == set(index[2:])}
        return terms
    if "U_matrix" in model:
        matrix = _numbers(model["U_matrix"])
        return {(a, b, a, b): matrix[a, b] / 2 for a, b in np.argwhere(matrix).tolist() if a != b}
    u, j = model.get("U", 0.0), model.get("J", 0.0)
    u_prime = model.get("Uprime", u - 2 * j)
    terms = {(2 * m, 2 * m + 1) * 2: u for m in range(orbitals)}
    for m, n in itertools.permutations(range(orbitals), 2):
        m_up, m_down, n_up, n_down = 2 * m, 2 * m + 1, 2 * n, 2 * n + 1
        terms[(m_up, n_down) * 2] = u_prime
        terms[(m_up, n_up) * 2] = terms[(m_down, n_down) * 2] = (u_prime - j) / 2
        if model.get("interaction", "kanamori") == "kanamori":
            terms[m_up, n_down, n_up, m_down] = j  # spin flip
            terms[m_up, m_down, n_up, n_down] = j  # pair hopping
    return terms


def _one_body(model, orbitals, interaction):
    """Return h_ab, with μ and the field. The default μ is the Hartree-Fock level at n_a = ½."""
    given = _numbers(model.get("one_body", np.zeros((orbitals, orbitals))))
    if given.ndim == 1:
        given = np.diag(given)
    if len(given) == orbitals:
        given = np.kron(given, np.eye(2))
    if model.get("spin_orbit"):
        given = given + model["spin_orbit"] * harmonics.l_dot_s(model["shell"])
    pair_energy = sum(
        u * ((a == c and b == d) - (a == d and b == c)) for (a, b, c, d), u in interaction.items()
    )
    mu = model.get("mu", np.real(pair_energy + np.trace(given)) / (2 * orbitals))
    return given - np.diag(mu + model.get("h", 0.0) * np.tile([1, -1], orbitals))


def _bath_levels(bath, orbitals):
    """Return ε_p and V_pa, one row for each level that the impurity can reach."""
    if bath["kind"] != "poles":
        raise ValueError(f"only a bath of poles can be diagonalized, not {bath['kind']!r}")
    flavors = 2 * orbitals
    couplings = _numbers(bath["couplings"])
    if couplings.ndim == 1:
        copies, couplings = flavors, np.kron(couplings[:, None], np.eye(flavors))
    elif couplings.shape[1] == orbitals:
        copies, couplings = 2, np.kron(couplings, np.eye(2))
    else:
        copies = 1
    energies = np.repeat(np.array(bath["energies"], dtype=float), copies)
    # A dark level would enter G with a residue of rounding noise, which spoils a gap at large β.
    levels, rows = [], []
    for energy in np.unique(energies):
        group = couplings[(energies == energy) & couplings.any(axis=1)]
        if len(group) and (rank := np.linalg.matrix_rank(group)) < len(group):
            _, sizes, directions = np.linalg.svd(group, full_matrices=False)
            group = (sizes[:, None] * directions)[:rank]
        levels += [energy] * len(group)
        rows += list(group)
    return np.array(levels), np.array(rows).reshape(len(levels), flavors)


def _annihilators(modes):
    """The Jordan-Wigner matrices of every mode."""
    states = np.arange(1 << modes)
    operators, signs = [], np.ones(len(states))
    for mode in range(modes):
        full = states[states >> mode & 1 == 1]
        entries = (signs[full], (full - (1 << mode), full))
        operators.append(sparse.csr_array(entries, shape=(len(states),) * 2))
        signs[full] *= -1
    return operators


class _System:
    """The eigenstates of the whole Hamiltonian, in the sectors that it does not connect."""

    def __init__(self, model, bath, bosons=None):
        orbitals = harmonics.count(model["shell"]) if "shell" in model else model.get("orbitals", 1)
        self.beta, self.flavors = float(model["beta"]), 2 * orbitals
        interaction = _interaction(model, orbitals)
        self.one_body = _one_body(model, orbitals, interaction)
        self.levels, self.couplings = _bath_levels(bath, orbitals)
        modes = self.flavors + len(self.levels)
        if modes > MAX_MODES:
            raise ValueError(f"{modes} modes are too many to diagonalize; the limit is {MAX_MODES}")
        self.c = _annihilators(modes)
        self.terms = self._terms(interaction)
        if bosons:
            self._add_bosons(bosons, orbitals)
        hamiltonian = sum(self.terms.values())
        hamiltonian.eliminate_zeros()
        self.dtype = hamiltonian.dtype
        count, self.sector_of = connected_components(abs(hamiltonian), directed=False)
        self.states = [np.flatnonzero(self.sector_of == sector) for sector in range(count)]
        solved = [np.linalg.eigh(hamiltonian[s][:, s].toarray()) for s in self.states]
        ground = min(energies[0] for energies, _ in solved)
        self.energies = [energies - ground for energies, _ in solved]
        self.vectors = [vectors for _, vectors in solved]
        self.z = sum(np.exp(-self.beta * energies).sum() for energies in self.energies)

    def _terms(self, interaction):
        c, v = self.c, self.couplings
        hopping = np.block([[self.one_body, v.T], [v.conj(), np.diag(self.levels)]])
        names = ("bath", "hybridization", "one_body", "interaction")
        terms = dict.fromkeys(names, sparse.csr_array(c[0].shape))
        for a, b in np.argwhere(hopping).tolist():
            name = names[(a < self.flavors) + (b < self.flavors)]
            terms[name] = terms[name] + hopping[a, b] * (c[a].T @ c[b])
        for (a, b, g, d), u in interaction.items():
            terms["interaction"] = terms["interaction"] + u * (c[a].T @ c[b].T @ c[d] @ c[g])
        return terms

    def _add_bosons(self, bosons, orbitals):
        """Each mode keeps the levels that its displacement and the temperature can reach."""
        offset, self.terms["bosons"] = bosons.get("offset", orbitals), 0 * self.terms["bath"]
        for omega, g in zip(bosons["energies"], bosons["couplings"], strict=True):
            shift = abs(g) / omega * max(abs(offset), abs(self.flavors - offset))
            levels = int(5 + shift**2 + 8 * shift + 20 / (self.beta * omega))
            b, one = (
                sparse.diags_array(np.sqrt(np.arange(1, levels)), offsets=1),
                sparse.eye_array(levels),
            )
            unit = sparse.eye_array(self.c[0].shape[0])
            charge = sum(c.T @ c for c in self.c[: self.flavors]) - offset * unit
            self.c = [sparse.kron(one, c, "csr") for c in self.c]
            self.terms = {name: sparse.kron(one, x, "csr") for name, x in self.terms.items()}
            self.terms["bosons"] += omega * sparse.kron(b.T @ b, unit, "csr")
            self.terms["bosons"] += g * sparse.kron(b + b.T, charge, "csr")

    @cached_property
    def energy(self):
        """The thermal mean of each term of the Hamiltonian."""
        means = dict.fromkeys(self.terms, 0.0)
        for states, energies, vectors in zip(self.states, self.energies, self.vectors, strict=True):
            weights = _decay(self.beta * energies)
            weighted = (vectors * np.sqrt(weights))[:, weights > NEGLIGIBLE]
            for name, term in self.terms.items() if weighted.size else ():
                means[name] += np.vdot(weighted, term[states][:, states] @ weighted).real / self.z
        return means

    def inverse_free_green(self, omega):
        """iω − h − Δ(iω)."""
        z = 1j * omega[:, None]
        delta = np.einsum(
            "wp,pa,pb->wab", 1 / (z - self.levels), self.couplings, self.couplings.conj()
        )
        return z[:, :, None] * np.eye(self.flavors) - self.one_body - delta

    def _transitions(self):
        """Yield the sectors m, n that some c_a joins, with {a: ⟨m|c_a|n⟩} between eigenstates."""
        joined = {}
        for a in range(self.flavors):
            rows, columns = self.c[a].nonzero()
            ends = np.stack([self.sector_of[rows], self.sector_of[columns]], axis=1)
            for m, n in np.unique(ends, axis=0).tolist():
                joined.setdefault((m, n), []).append(a)
        for (m, n), flavors in joined.items():
            elements = {}
            for a in flavors:
                block = self.c[a][self.states[m]][:, self.states[n]]
                used = np.unique(block.nonzero()[0])
                elements[a] = self.vectors[m][used].conj().T @ (block[used] @ self.vectors[n])
            yield m, n, elements

    def green(self, tau, omega):
        """The Lehmann sums. No term of G(τ) is left out, so that it keeps its relative accuracy."""
        g_tau = np.zeros((len(tau), self.flavors, self.flavors), dtype=self.dtype)
        g_iw = np.zeros((len(omega), self.flavors, self.flavors), dtype=complex)
        for m, n, elements in self._transitions():
            e_m, e_n = self.energies[m], self.energies[n]
            left, right = _decay(np.outer(self.beta - tau, e_m)), _decay(np.outer(tau, e_n))
            components = list(itertools.combinations_with_replacement(elements, 2))
            for a, b in components:
                residues = elements[a] * elements[b].conj()
                g_tau[:, a, b] -= np.einsum("tn,tn->t", left @ residues, right)
                g_tau[:, b, a] = g_tau[:, a, b].conj()
            if len(omega):
                self._add_poles(g_iw, omega, e_m, e_n, elements)
        return g_tau / self.z, g_iw / self.z

    def _add_poles(self, g_iw, omega, e_m, e_n, elements):
        thermal = np.exp(-self.beta * e_m)[:, None] + np.exp(-self.beta * e_n)
        seen = thermal * sum(np.abs(values) ** 2 for values in elements.values()) > NEGLIGIBLE
        poles = (e_n - e_m[:, None])[seen]
        amplitudes = np.array([values[seen] for values in elements.values()])
        residues = amplitudes[:, None] * amplitudes.conj() * thermal[seen]
        residues = residues.reshape(len(elements) ** 2, len(poles)).T
        block = np.ix_(list(elements), list(elements))
        weighted = poles[:, None] * residues
        for w, frequency in enumerate(omega):
            lorentzian = 1 / (frequency**2 + poles**2)
            total = lorentzian @ weighted + 1j * frequency * (lorentzian @ residues)
            g_iw[w][block] -= total.reshape(len(elements), -1)

    def density_matrix(self):
        """⟨i|Tr_bath ρ|j⟩ between the impurity's occupation states."""
        size = 1 << self.flavors
        rho = np.zeros((size, size), dtype=self.dtype)
        for states, energies, vectors in zip(self.states, self.energies, self.vectors, strict=True):
            weighted = vectors * _decay(self.beta * energies / 2)
            for bath_state in np.unique(states // size):
                rows = states // size == bath_state
                local = states[rows] % size
                rho[np.ix_(local, local)] += weighted[rows] @ weighted[rows].conj().T
        return rho / self.z


def _decay(exponent):
    """exp(−x), flushed to zero before products reach the slow subnormal numbers."""
    return np.where(exponent < 640, np.exp(-exponent), 0.0)
