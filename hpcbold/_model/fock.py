"""Operators on occupation states. A state is an integer whose bit a is n_a."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcbold._types import Array

#: The kinds of operators: c, c†, and q = [c, H_int].
ANNIHILATE, CREATE, COMMUTATOR = 0, 1, 2


class Entries(NamedTuple):
    """The entries ⟨row|O|column⟩ of an operator that are not zero."""

    rows: Array
    columns: Array
    values: Array


def apply_product(factors: Sequence[tuple[int, int]], states: Array) -> Entries:
    """Apply a product of (kind, flavor) operators, written left to right, to each state."""
    rows, columns, signs = states, states, np.ones(len(states))
    for kind, flavor in reversed(factors):
        allowed = (rows >> flavor) & 1 != kind
        rows, columns, signs = rows[allowed], columns[allowed], signs[allowed]
        passed = np.bitwise_count(rows & ((1 << flavor) - 1))
        signs = np.where(passed % 2 == 1, -signs, signs)
        rows = rows ^ (1 << flavor)
    return Entries(rows, columns, signs)


def operator_entries(coefficients: Array) -> Entries:
    """Return Σ h_ab c†_a c_b for a matrix, or ½ Σ U_abcd c†_a c†_b c_d c_c for a tensor."""
    size = 1 << len(coefficients)
    states = np.arange(size)
    keys, values = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=coefficients.dtype)]
    terms, half = coefficients, coefficients.ndim // 2
    if half == 2:  # the four orders of one product are gathered into that with a < b and c < d
        terms = terms - terms.swapaxes(0, 1)
        ascending = np.triu(np.ones(terms.shape[:2]), 1)
        terms = (terms - terms.swapaxes(2, 3)) * np.multiply.outer(ascending, ascending)
    for index in np.argwhere(terms).tolist():
        factors = [(CREATE, a) for a in index[:half]]
        factors += [(ANNIHILATE, a) for a in reversed(index[half:])]
        term = apply_product(factors, states)
        keys.append(term.rows * size + term.columns)
        values.append(term.values * terms[tuple(index)] / half)
    unique, position = np.unique(np.concatenate(keys), return_inverse=True)
    sums = np.zeros(len(unique), dtype=np.result_type(float, coefficients))
    np.add.at(sums, position, np.concatenate(values))
    # Terms that cancel leave rounding noise, which would join blocks that are separate.
    kept = np.abs(sums) > 1e-14 * np.max(np.abs(coefficients), initial=0.0)
    return Entries(unique[kept] // size, unique[kept] % size, sums[kept])
