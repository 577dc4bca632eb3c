"""The model's interaction as the tensor of H_int = ½ Σ U_abcd c†_a c†_b c_d c_c over flavors."""

import itertools
from pathlib import Path

import numpy as np

from hpcbold._job.consistency import check_local_shape, exchange_symmetric
from hpcbold._job.hermitian import hermitian
from hpcbold._job.schema import Model
from hpcbold._job.values import array
from hpcbold._model import shells
from hpcbold._types import Array


def interaction_tensor(model: Model) -> Array:
    """Return U_abcd = U_badc = U*_cdab, with zeros where a = b or c = d, as those terms vanish."""
    if model.U_matrix is not None:
        tensor = _from_densities(hermitian(model.U_matrix, "model.U_matrix"))
    elif isinstance(model.U_tensor, Path):
        from hpcbold._formats.tensor import read_tensor

        tensor = array(read_tensor(model.U_tensor, model.orbitals), "model.U_tensor")
        check_local_shape(tensor, 4, f"model.U_tensor in {model.U_tensor}", model)
        tensor = exchange_symmetric(tensor)
    elif model.U_tensor is not None:
        tensor = exchange_symmetric(model.U_tensor)
    elif model.shell is not None:
        tensor = _slater(model, shells.orbital_names(model.shell))
    else:
        tensor = _kanamori(model)
    if len(tensor) == model.orbitals:
        tensor = _with_spin(tensor)
    different = 1 - np.eye(model.n_flavors)
    tensor = tensor * different[:, :, None, None] * different
    if model.interaction == "density-density":
        return _from_densities(density_couplings(tensor))
    return tensor


def density_couplings(tensor: Array) -> Array:
    """Return the matrix of the terms ½ Σ U_ab n_a n_b that a tensor holds."""
    return np.asarray((np.einsum("abab->ab", tensor) - np.einsum("abba->ab", tensor)).real)


def _kanamori(model: Model) -> Array:
    """Return the tensor over orbitals: U_iiii = U, U_ijij = U′, U_ijji = U_iijj = J."""
    intra, hund = model.U or 0.0, model.J or 0.0
    inter = intra - 2 * hund if model.Uprime is None else model.Uprime
    tensor = np.zeros((model.orbitals,) * 4)
    for i in range(model.orbitals):
        tensor[i, i, i, i] = intra
    for i, j in itertools.permutations(range(model.orbitals), 2):
        tensor[i, j, i, j] = inter
        tensor[i, j, j, i] = tensor[i, i, j, j] = hund
    return tensor


def _slater(model: Model, names: tuple[str, ...]) -> Array:
    integrals = model.slater
    if integrals is None:
        letter = shells.SHELL_OF[names[0]]
        integrals = shells.slater_integrals(letter, model.U or 0.0, model.J or 0.0)
    return exchange_symmetric(shells.slater_tensor(names, integrals))


def _with_spin(tensor: Array) -> Array:
    """Return the tensor over flavors in which a has the spin of c, and b that of d."""
    return np.kron(tensor, np.einsum("ac,bd->abcd", np.eye(2), np.eye(2)))


def _from_densities(matrix: Array) -> Array:
    identity = np.eye(len(matrix))
    return np.asarray(np.einsum("ab,ac,bd->abcd", matrix, identity, identity))
