"""Small jobs that leave no symmetry to hide a wrong sign or order, and how to solve them."""

import numpy as np

from hpcbold._job.build import build_problem
from hpcbold._job.reader import read_job
from hpcbold._methods.resummation.correlators import correlators
from hpcbold._methods.resummation.expansions import ORDERS
from hpcbold._methods.resummation.propagator import resum
from hpcbold._model.hybridization import Hybridization
from hpcbold._model.local_space import LocalSpace
from hpcbold._model.problem import Problem


def poles(energies, couplings):
    return {"kind": "poles", "energies": energies, "couplings": couplings}


def in_a_field(beta, scale=1.0):
    """One orbital, whose blocks are all single states."""
    model = {"beta": beta, "U": 2.0, "mu": 0.7, "h": 0.3}
    return {"model": model, "bath": poles([-0.8, 1.1], scale * np.array([[0.9, 0], [0, 0.6]]))}


def spin_mixing(beta, scale=1.0):
    """One orbital with a complex bath that flips the spin."""
    model = {"beta": beta, "U": 1.5, "mu": 0.4, "one_body": [[0.2, "0.3+0.2j"], ["0.3-0.2j", -0.1]]}
    couplings = np.array([[0.7, 0.3j], [0.2 - 0.4j, 0.8], [0.5, -0.5]])
    return {"model": model, "bath": poles([-0.9, 0.0, 1.2], scale * couplings)}


def two_orbitals(beta, scale=1.0):
    """Kanamori's interaction, with complex hopping and a complex bath between the orbitals."""
    one_body = [[0.2, "0.3+0.2j"], ["0.3-0.2j", -0.1]]
    model = {"beta": beta, "orbitals": 2, "U": 1.5, "J": 0.3, "mu": 1.2, "one_body": one_body}
    couplings = np.array([[0.7, 0.4j], [0.3 - 0.4j, 0.6]])
    return {"model": model, "bath": poles([-0.9, 0.6], scale * couplings)}


def separate_orbitals(beta, scale=1.0):
    """Kanamori's interaction with a diagonal bath: real blocks, but one flavor in each group."""
    model = {"beta": beta, "orbitals": 2, "U": 1.5, "J": 0.4, "mu": 1.0, "h": 0.1}
    return {"model": model, "bath": poles([-0.5, 0.8], scale * np.diag([0.8, 0.6]))}


MODELS = [in_a_field, spin_mixing, two_orbitals, separate_orbitals]


def build(job):
    """Return the problem and its local space."""
    problem = build_problem(read_job(job, need_limit=False), print)
    return problem, LocalSpace(problem)


def rotated(problem, u):
    """Return the problem in the flavors Σ_b u_ab c_b, with rounding noise set to zero."""
    bath = problem.hybridization
    terms = [
        u @ problem.one_body @ u.conj().T,
        np.einsum("ai,bj,ck,dl,ijkl->abcd", u, u, u.conj(), u.conj(), problem.interaction),
        u @ bath.residues @ u.conj().T,
    ]
    one_body, interaction, residues = (np.where(abs(t) > 1e-13, t, 0) for t in terms)
    turned = Problem(one_body, interaction, Hybridization(bath.beta, bath.energies, residues))
    return turned, LocalSpace(turned)


def green_function(problem, space, approximation, tau):
    """Return the approximation's propagator, its own G(τ), and that G's estimated error."""
    propagator = resum(problem, space, approximation)
    orders = range(max(ORDERS[approximation], 1))
    parts = [correlators(problem, space, propagator, order) for order in orders]
    return propagator, sum(p.panels(tau)[:, 0] for p in parts), sum(p.error for p in parts)


def unpacked(space, packed):
    """Return packed operators as matrices on the whole Fock space."""
    size = 1 << space.n_flavors
    full = np.zeros((*packed.shape[:-1], size, size), dtype=packed.dtype)
    for block, states in enumerate(space.states):
        full[..., states[:, None], states] = space.block(packed, block)
    return full


def relative_deviation(green, exact):
    """The largest |δG_ab| / √(G_aa G_bb)."""
    roots = np.sqrt(np.abs(np.einsum("taa->ta", exact)))
    return np.max(np.abs(green - exact) / roots[:, :, None] / roots[:, None, :])
