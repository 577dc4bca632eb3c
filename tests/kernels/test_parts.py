"""The generator, the tables and the linear algebra, against NumPy."""

import numba
import numpy as np
import pytest

from hpcbold._methods.common.kernels.linalg import determinant, invert
from hpcbold._methods.common.kernels.random import new_generator, uniform
from hpcbold._methods.common.kernels.tables import Table, new_grid, value_at
from hpcbold._numerics import graded


def test_the_generator_is_numpys_sfc64():
    draw = numba.njit(lambda rng: [uniform(rng) for _ in range(1000)])
    expected = np.random.Generator(np.random.SFC64(np.random.SeedSequence(5))).random(1000)
    assert draw(new_generator(np.random.SeedSequence(5))) == expected.tolist()


def test_a_table_keeps_its_relative_accuracy_over_a_hundred_decades():
    def function(tau):
        return (np.exp(-2.3 * tau) + np.exp(-40 * tau) + np.exp(5 * (tau - 200)))[:, None]

    cells, error = graded.cells_needed(function, function, 200.0, 1e-8, 1 << 16)
    values = graded.node_values(function, 200.0, cells, np.arange(cells))
    table = Table(new_grid(200.0, cells), graded.coefficients(values).reshape(cells, -1))
    tau = np.append(np.random.default_rng(0).uniform(0, 200, 5000), [0, 100, 200])
    read = numba.njit(lambda table, tau: [value_at(table, 0, t) for t in tau])(table, tau)
    assert error <= 1e-8
    np.testing.assert_allclose(read, function(tau)[:, 0], rtol=3e-8)


@numba.njit
def both(matrix, size):
    value = determinant(matrix, size, np.empty_like(matrix))
    return value, invert(matrix, size, np.empty(size, dtype=np.int64))


@pytest.mark.parametrize("size", range(2, 9))
def test_determinant_and_inverse_of_a_matrix_with_zeros(size):
    matrix = np.random.default_rng(size).normal(size=(9, 9, 2)) @ [1, 1j]
    np.fill_diagonal(matrix, 0)
    corner = matrix[:size, :size].copy()
    value, (phase, logarithm) = both(matrix, size)
    assert value == pytest.approx(np.linalg.det(corner), rel=1e-12)
    assert phase * np.exp(logarithm) == pytest.approx(value, rel=1e-12)
    np.testing.assert_allclose(matrix[:size, :size], np.linalg.inv(corner), atol=1e-12)
