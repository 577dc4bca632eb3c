"""The first bath: the job's own, or else the lattice's solution in NCA."""

from dataclasses import replace

import numpy as np

from hpcbold._dmft.lattice import Lattice
from hpcbold._dmft.slopes import gap_scale
from hpcbold._dmft.state import State
from hpcbold._job.schema import Job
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
    return State(lattice.problem(lattice.first_mu, bath), lattice.first_mu, job.bath is None)


def nca_iteration(state: State, lattice: Lattice) -> State:
    """Return the state after one more iteration, or the first of the loop proper."""
    found = solve_by_nca(state.problem).estimate(None, lattice.tau, 1).quantities
    residual = lattice.residual(state.mu, state.problem.hybridization, found)
    if not len(state.problem.hybridization.energies):
        bath = lattice.bath(residual.point + residual.step, residual.noise)
        return replace(state, problem=lattice.problem(state.mu, bath))
    change = np.abs(residual.step / gap_scale(residual.point)).max()
    if change < _CLOSE_ENOUGH or state.iteration == _MOST_ITERATIONS:
        return State(state.problem, state.mu, starting=False)
    return state.with_residual(residual).advanced(lattice, None, noisy=False)
