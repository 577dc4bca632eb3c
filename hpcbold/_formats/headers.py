"""What the names above the columns of a table say about Δ."""

import dataclasses
import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.flavors import order_by_names
from hpcbold._formats.names import Name
from hpcbold._formats.tables import Table
from hpcbold._formats.tabulated import Tabulated, check_entries
from hpcbold._types import Array

_ELEMENT_NAME = re.compile(r"(re|im)?[_ ]?(?:delta|Δ|δ)[_ ]([0-9]{1,3})[_ ]([0-9]{1,3})", re.I)


def only_delta(table: Table, n_flavors: int, log: Callable[[str], None]) -> Table:
    """Keep the grid, which is first, and the columns of Δ, where the header tells them from others.

    Errors and other functions go. So do unknown names, unless they hold the missing flavors.
    """
    names = [Name.of(name) for name in table.names]
    if not names or not names[0].axis:
        return table
    columns = [i for i in range(1, len(names)) if not names[i].says("error")]
    if any(names[i].says("delta") for i in columns):
        columns = [i for i in columns if not names[i].says("other function")]
    named = [i for i in columns if names[i].meanings]
    if not columns:
        raise InputError(f"{table.path} has no column of Δ: its header is {', '.join(table.names)}")
    unknown = [i for i in columns if i not in named]
    if named and unknown and _are_the_flavors(table, names, columns, n_flavors):
        log(
            f"warning: {table.path}: since flavors would else be missing, Δ is also read from "
            f"{', '.join(table.names[i] for i in unknown)[:200]}. Name each column like Delta_dn, "
            "or say in bath.flavors which one serves each flavor"
        )
        named = columns
    return table.columns([0, *(named or columns)])


def _are_the_flavors(table: Table, names: list[Name], columns: list[int], n_flavors: int) -> bool:
    """Whether there is one column for each flavor in τ, or two in iω, with the sign of a Δ."""
    if names[0].axis == "matsubara":
        signed = columns[1::2] if len(columns) == 2 * n_flavors else []
    elif any(names[i].says("im") for i in columns):
        signed = columns[::2] if len(columns) == 2 * n_flavors else []
    else:
        signed = columns if len(columns) == n_flavors else []
    return len(set(np.sign(table.values[-1, signed]))) == 1


def report_unused(table: Table, flavors: int, n_flavors: int, log: Callable[[str], None]) -> None:
    """Name the columns that were passed over; warn if one could be a flavor's own Δ."""
    if not table.unused:
        return
    text = f"{table.path}: columns that are not read as Δ: {', '.join(table.unused)[:200]}"
    if flavors < n_flavors and not all(Name.of(name).meanings for name in table.unused):
        text = f"warning: {text}. If one holds Δ, name it like Delta_dn; if not, set bath.flavors"
    log(text)


def with_paired_parts(table: Table, axis: str) -> tuple[Table, bool]:
    """Put each Im after its Re, if all columns are named as one of the two; say if they are."""
    names = [Name.of(name) for name in table.names[1:]]
    if not names or not all(name.says("re") != name.says("im") for name in names):
        return table, False
    if axis == "tau" and not any(name.says("im") for name in names):
        return table, False
    if len(names) % 2 == 0 and all(
        real.says("re") and imaginary.says("im") and not (real.flavor and imaginary.flavor)
        for real, imaginary in zip(names[::2], names[1::2], strict=True)
    ):  # as in `Re_up Im Re_dn Im`
        return table, True
    pairs: dict[object, dict[bool, int]] = {}
    seen = Counter[Name]()  # in `Re Im Re Im`, equal names pair up in their order
    for column, name in enumerate(names, start=1):
        seen[name] += 1
        pairs.setdefault((name.flavor, seen[name]), {})[name.says("im")] = column
    for pair in pairs.values():
        if len(pair) == 1:
            ((imaginary, column),) = pair.items()
            raise InputError(
                f"{table.path} has the column {table.names[column]}, but not its "
                f"{'real' if imaginary else 'imaginary'} part: give Re and Im for each flavor"
            )
    return table.columns(
        [0, *(pair[part] for pair in pairs.values() for part in (False, True))]
    ), True


def with_named_flavors(delta: Tabulated, table: Table, n_flavors: int) -> Tabulated:
    """Return a diagonal Δ with the order of its flavors, if names like up_0 or Delta_1 tell it."""
    size = delta.values.shape[1]
    texts = table.names[1 :: max((len(table.names) - 1) // size, 1)][:size]
    names = [Name.of(text) for text in texts]
    if len(names) != size:
        return delta
    if order := order_by_names(texts, [1] * size):
        return dataclasses.replace(delta, order=order, ambiguity=None)
    has_spins = all(name.spin is not None for name in names)
    numbers = [int(n.label[0]) for n in names if len(n.label) == 1 and n.label[0].isdecimal()]
    if size == 1 and (has_spins or (numbers and n_flavors > 2)):
        return dataclasses.replace(delta, only=f"the column {texts[0]}")
    if has_spins and size == n_flavors:
        raise InputError(
            f"{table.path}: the columns {', '.join(texts)} do not give each orbital an up and a "
            "down spin. Correct the names, or say in bath.flavors which column serves each flavor"
        )
    if len(set(numbers)) == size and not any(name.spin is not None for name in names):
        return dataclasses.replace(delta, order=tuple(np.argsort(numbers).tolist()))
    return delta


def named_matrix(table: Table, n_flavors: int) -> Array | None:
    """Return the matrix of columns that are named Delta_a_b, or Re_Delta_a_b and Im_Delta_a_b.

    An element without a column is the conjugate of its transpose, or else zero.
    """
    matches = [match for name in table.names[1:] if (match := _ELEMENT_NAME.fullmatch(name))]
    if len(matches) != table.values.shape[1] - 1:
        return None
    check_entries(str(table.path), len(table.values) * n_flavors**2)
    matrix = np.zeros((len(table.values), n_flavors, n_flavors), dtype=complex)
    given = np.zeros((2, n_flavors, n_flavors), dtype=bool)
    for match, column in zip(matches, table.values[:, 1:].T, strict=True):
        part, a, b = int((match[1] or "").lower() == "im"), int(match[2]), int(match[3])
        if max(a, b) >= n_flavors or given[part, a, b]:
            raise InputError(
                f"{table.path}: the column {match[0]} is given twice, or lies outside the "
                f"{n_flavors} flavors of the model, which count from 0"
            )
        given[part, a, b] = True
        (matrix.imag if part else matrix.real)[:, a, b] = column
    for a in np.flatnonzero(~np.diag(given[0]))[:1]:
        raise InputError(
            f"{table.path} has no column Delta_{a}_{a}: the names count all {n_flavors} flavors, "
            "and a flavor without a bath needs a column of zeros"
        )
    return np.where(given.any(axis=0), matrix, matrix.swapaxes(1, 2).conj())
