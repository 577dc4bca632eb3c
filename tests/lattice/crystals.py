"""Small crystals, their files, and sums over k and over states that share no code with ours."""

from itertools import product
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

import hpcbold
from hpcbold._dmft.crystal.survey import survey
from hpcbold._job.reader import read_job

NEIGHBOURS = [(1, 0, 0), (0, 1, 0), (1, 1, 0)]


def hermitian(hoppings):
    """Complete {R: H(R)} by H(−R) = H(R)†."""
    opposite = {tuple(-x for x in R): np.conj(h).T for R, h in hoppings.items()}
    return {R: np.asarray(h) for R, h in sorted((opposite | hoppings).items())}


def random_crystal(orbitals, seed, is_complex=False):
    """A layer with no symmetry at all, whose numbers have six decimals."""
    rng = np.random.default_rng(seed)

    def matrix():
        real, imaginary = rng.normal(0, 0.25, (2, orbitals, orbitals)).round(6)
        return real + 1j * imaginary * is_complex

    own = matrix()
    return hermitian({(0, 0, 0): own + own.conj().T} | {R: matrix() for R in NEIGHBOURS})


def square(t=1.0, t_prime=0.0):
    hoppings = {(1, 0, 0): t, (0, 1, 0): t, (1, 1, 0): t_prime, (1, -1, 0): t_prime}
    return hermitian({(0, 0, 0): [[0.0]]} | {R: [[-x]] for R, x in hoppings.items()})


def doubled(hoppings, frame=None):
    """The same crystal in a cell twice as long along x, with the second copy in another basis."""
    size, found = len(hoppings[0, 0, 0]), {}
    for (R, h), start in product(hoppings.items(), (0, 1)):
        cell, end = divmod(start + R[0], 2)
        block = found.setdefault((cell, *R[1:]), np.zeros((2, size, 2, size), complex))
        block[start, :, end] += h
    turn = np.eye(2 * size, dtype=complex)
    turn[size:, size:] = np.eye(size) if frame is None else frame
    return {R: turn @ h.reshape(2 * size, -1) @ turn.conj().T for R, h in sorted(found.items())}


def write_hr(hoppings, name="model_hr.dat", degeneracies=None):
    size, degeneracies = len(hoppings[0, 0, 0]), degeneracies or [1] * len(hoppings)
    lines = [" written on 25Dec2026 at 10:00:00", f"{size:12d}", f"{len(hoppings):12d}"]
    for start in range(0, len(hoppings), 15):
        lines.append("".join(f"{d:5d}" for d in degeneracies[start : start + 15]))
    for (R, h), d in zip(hoppings.items(), degeneracies, strict=True):
        for n, m in product(range(size), repeat=2):
            value = complex(h[m, n] * d)
            indices = "".join(f"{i:5d}" for i in (*R, m + 1, n + 1))
            lines.append(f"{indices}{value.real:12.6f}{value.imag:12.6f}")
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def write_hk(hoppings, mesh, name="model.hk"):
    k, size = mesh_points(mesh), len(hoppings[0, 0, 0])
    lines = [f"{len(k)} {size} {size} #kpoints wann bands"]
    for point, matrix in zip(k, at(hoppings, k), strict=True):
        lines.append(" ".join(f"{x:.8f}" for x in point))
        lines += [" ".join(f"{x.real:.10E} {x.imag:.10E}" for x in row) for row in matrix]
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def mesh_points(mesh):
    return np.array(list(product(*map(range, mesh)))) / mesh


def at(hoppings, k):
    return sum(np.multiply.outer(np.exp(2j * np.pi * k @ R), h) for R, h in hoppings.items())


def free_solution(hoppings, mesh, beta, electrons, tau):
    """Return μ, and G(τ) over the orbitals, for so many electrons in the file's own states."""
    energies, states = np.linalg.eigh(at(hoppings, mesh_points(mesh)))
    mu = brentq(
        lambda x: expit(beta * (x - energies)).sum(1).mean() - electrons, -30, 30, xtol=1e-13
    )
    xi = energies - mu
    kernel = np.exp(-np.multiply.outer(tau, xi) - np.logaddexp(0, -beta * xi))
    return mu, -np.einsum("tkn,kan,kbn->tab", kernel, states, states.conj()) / len(xi)


def job(model, expansion="nca", steps=None, seed=1, **dmft):
    tables = {"model": model, "dmft": dmft, "solver": {"expansion": expansion}}
    if "path" in dmft:
        dmft.setdefault("lattice", "wannier90")
    return tables | {"run": {"steps": steps, "seed": seed}, "output": {"n_tau": 21, "n_iw": 64}}


def solve(*args, **keywords):
    return hpcbold.solve(job(*args, **keywords))


def surveyed(model, **dmft):
    """Return the survey of a lattice, and what it has printed."""
    lines = []
    return survey(read_job(job(model, **dmft)), lines.append, lines.append), "\n".join(lines)
