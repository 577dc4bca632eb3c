"""The first bath: the job's own, or else the lattice's solution in NCA."""

from dataclasses import replace

import numpy as np

from hpcbold._dmft.bethe.lattice import Lattice
from hpcbold._dmft.bethe.state import State
from hpcbold._dmft.residual import Residual
from hpcbold._dmft.slopes import gap_scale
from hpcbold._job.schema import Job
from hpcbold._model.hybridization import Hybridization
from hpcbold._solve.problem import solve_by_nca

#: NCA is itself off by more than this change, and need not get any closer.
_CLOSE_ENOUGH = 1e-2
_MOST_ITERATIONS = 60


def first_state(job: Job, lattice: Lattice) -> State:
    """Without a bath, begin with the atom.

    A gap closes in a few iterations, whereas one opens by less than a decade of G(β/2) in each.
    """
    bath = lattice.first_bath
    if job.bath is None:
        bath = replace(bath, energies=bath.energies[:0], residues=bath.residues[:0])
    elif lattice.seed and np.array_equal(bath.residues[:, ::2, ::2], bath.residues[:, 1::2, 1::2]):
        bath = _in_the_seed(lattice, lattice.first_mu, bath)
    return State(lattice.problem(lattice.first_mu, bath), lattice.first_mu, job.bath is None)


def nca_iteration(state: State, lattice: Lattice) -> State:
    """Return the state after one more iteration, or the first of the loop proper."""
    bath = state.problem.hybridization
    if not len(bath.energies):
        bath = _in_the_seed(lattice, state.mu, bath)
        return replace(state, problem=lattice.problem(state.mu, bath))
    residual = _residual(lattice, state.mu, bath, 0.0)
    change = np.abs(residual.step / gap_scale(residual.point)).max()
    if change < _CLOSE_ENOUGH or state.iteration == _MOST_ITERATIONS:
        if lattice.seed:  # NCA may have lost a moment that the exact solution has
            bath = _in_the_seed(lattice, state.mu, bath)
        return State(lattice.problem(state.mu, bath), state.mu, starting=False)
    return state.with_residual(residual).advanced(lattice, None, noisy=False)


def _residual(lattice: Lattice, mu: float, bath: Hybridization, field: float) -> Residual:
    found = solve_by_nca(lattice.problem(mu, bath, field)).estimate(None, lattice.tau, 1)
    return lattice.residual(mu, bath, found.quantities)


def _in_the_seed(lattice: Lattice, mu: float, bath: Hybridization) -> Hybridization:
    """Return the next bath of an impurity in the field that seeds its moment, if there is one."""
    residual = _residual(lattice, mu, bath, lattice.seed)
    return lattice.bath(residual.point + residual.step, residual.noise)
