"""Matrices with few entries. Small ones are dense, which spares the import of SciPy."""

from typing import Any, TypeAlias

import numpy as np

from hpcbold._types import Array

#: A NumPy array or a SciPy one. Both have @, +, −, abs, .T, .conj, .sum and .nonzero.
Matrix: TypeAlias = Any
_MOST_DENSE = 20_000


def matrix_of(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Matrix:
    """Values at the same place add up."""
    if shape[0] * shape[1] > _MOST_DENSE:
        from scipy.sparse import csr_array

        return csr_array((values, (rows, columns)), shape)
    dense = np.zeros(shape, np.result_type(values, float))
    np.add.at(dense, (rows, columns), values)
    return dense


def entries_of(matrix: Matrix) -> tuple[Array, Array, Array]:
    """Return the rows, the columns and the values."""
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix.nonzero()
        return rows, columns, matrix[rows, columns]
    found = matrix.tocoo()
    return found.row, found.col, found.data
