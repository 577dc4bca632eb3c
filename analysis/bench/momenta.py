"""A ring of four sites in the basis of its momenta, where its levels and its bath are diagonal."""

from dataclasses import replace

import numpy as np

from hpcbold._model.problem import Problem
from hpcbold._types import Array

#: R_ik in c_i = Σ_k R_ik c_k, for k = (0, 0), (π, 0), (0, π) and (π, π). All four are real.
MOMENTA = np.array([[1, 1, 1, 1], [1, -1, -1, 1], [1, 1, -1, -1], [1, -1, 1, -1]]).T / 2
#: Terms below this share of the largest are rounding noise, which would join blocks of H_loc.
_NOISE = 1e-12


def in_momenta(problem: Problem) -> Problem:
    """Return the same problem, with each site index i of h, U and Δ contracted with R_ik."""
    r, bath = np.kron(MOMENTA, np.eye(2)), problem.hybridization
    tensor = np.einsum("ijkl,ia,jb,kc,ld->abcd", problem.interaction, r, r, r, r, optimize=True)
    return Problem(
        _without_noise(r.T @ problem.one_body @ r),
        _without_noise(tensor),
        replace(bath, residues=_without_noise(r.T @ bath.residues @ r)),
    )


def _without_noise(terms: Array) -> Array:
    return np.where(np.abs(terms) > _NOISE * np.abs(terms).max(), terms, 0)
