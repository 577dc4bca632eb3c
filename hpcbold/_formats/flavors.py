"""From the components of a file to the matrix over our flavors."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hpcbold._errors import InputError
from hpcbold._formats.file_bath import FileBath
from hpcbold._formats.names import Name
from hpcbold._formats.tabulated import Tabulated, check_entries
from hpcbold._types import Array


def spins_apart(n_flavors: int) -> tuple[int, ...]:
    """Return the place of each of our flavors in a list of all up spins, then all down spins."""
    return tuple(a // 2 + a % 2 * (n_flavors // 2) for a in range(n_flavors))


def order_by_names(names: Sequence[str], sizes: Iterable[int]) -> tuple[int, ...] | None:
    """Return the place of each of our flavors, if all blocks are named like dn, up_0 or xy_up.

    Numbered orbitals are taken by their numbers, and others in the order in which they appear.
    """
    parsed = [Name.of(name) for name in names]
    labels = list(dict.fromkeys(name.label for name in parsed))
    if all(word.isdecimal() for label in labels for word in label):
        labels.sort(key=lambda label: [int(word) for word in label])
    spins: tuple[list[tuple[int, int]], ...] = ([], [])
    start = 0
    for name, size in zip(parsed, sizes, strict=True):
        if name.spin is None:
            return None
        spins[name.spin].extend((labels.index(name.label), start + i) for i in range(size))
        start += int(size)
    up, down = (sorted(spin) for spin in spins)
    if [rank for rank, _ in up] != [rank for rank, _ in down]:
        return None
    return tuple(i for pair in zip(up, down, strict=True) for _, i in pair)


def in_our_flavors(
    delta: Tabulated, bath: FileBath, n_flavors: int, log: Callable[[str], None]
) -> Tabulated:
    """Return Δ with the shape (points, F, F), in the order 2·orbital + spin."""
    points = len(delta.values)
    check_entries(delta.source, points * n_flavors**2)
    flat = delta.values.reshape(points, -1)
    if bath.elements is not None:
        index, signs, conjugated = _elements(bath.elements, delta.source, flat.shape[1])
        values = np.where(conjugated, flat[:, index].conj(), flat[:, index]) * signs
    else:
        order = np.array(_order(delta, bath, n_flavors, log))
        size = delta.values.shape[1]
        if delta.values.ndim == 2:
            index, present = np.diag(order), np.eye(n_flavors)
        else:
            # A flavor of the file that is taken twice gives two copies, which are not coupled.
            copy = np.array([np.count_nonzero(order[:a] == order[a]) for a in range(n_flavors)])
            index, present = order[:, None] * size + order, copy[:, None] == copy
            _check_uncoupled(delta, order)
        values = flat[:, index] * present
    lines = None if delta.lines is None else delta.lines.reshape(points, -1)
    if lines is not None:
        lines = lines[:, index] if lines.shape[1] > 1 else lines[:, :, None]
    return dataclasses.replace(delta, values=values, lines=lines)


def _order(
    delta: Tabulated, bath: FileBath, n_flavors: int, log: Callable[[str], None]
) -> tuple[int, ...]:
    """Return the file's own flavor for each of ours."""
    size = delta.values.shape[1]
    if bath.flavors is not None:
        if max(bath.flavors) >= size:
            raise InputError(
                f"bath.flavors names flavor {max(bath.flavors)}, but {delta.source} has {size}, "
                "counted from 0"
            )
        return bath.flavors
    ours = tuple(range(n_flavors))
    if size == 1:
        return _shared(delta, (0,) * n_flavors, log)
    if size == n_flavors and (delta.ambiguity is None or size == 2):
        return delta.order or ours
    by_orbital = [a // 2 for a in ours]
    if size == n_flavors:
        raise InputError(
            f"the order of the flavors in {delta.source} is ambiguous: {delta.ambiguity}. Set "
            f"bath.flavors = {list(ours)} if the spins alternate, or "
            f"{list(spins_apart(size))} if all up spins come first"
        )
    if 2 * size == n_flavors and delta.values.ndim == 3 and delta.order is None:
        log(f"{delta.source}: Δ is {size} × {size}, and is taken over orbitals, for both spins")
        return _shared(delta, tuple(by_orbital), log)
    example = f", as in bath.flavors = {by_orbital}" if 2 * size == n_flavors else ""
    columns = " columns of" if delta.values.ndim == 2 and delta.lines is not None else " flavors in"
    raise InputError(
        f"{delta.source} has {size}{columns} Δ, but with model.orbitals = {n_flavors // 2} there "
        f"must be 1, for all flavors, or {n_flavors}, one for each. Otherwise bath.flavors says "
        f"which serves each flavor{example}"
    )


def _shared(
    delta: Tabulated, order: tuple[int, ...], log: Callable[[str], None]
) -> tuple[int, ...]:
    """Return an order in which flavors share a Δ; warn if its name says that it is for one."""
    if delta.only:
        log(
            f"warning: {delta.source} has only {delta.only}, which is used for all {len(order)} "
            f"flavors. Add what is missing, or confirm it with bath.flavors = {list(order)}"
        )
    return order


def _check_uncoupled(delta: Tabulated, order: Array) -> None:
    """Refuse to leave out a flavor that Δ couples to one in use."""
    sizes = np.abs(delta.values).max(axis=0)
    used = np.isin(np.arange(len(sizes)), order)
    for a, b in np.argwhere((sizes > 1e-12 * sizes.max()) & (used[:, None] != used))[:1]:
        raise InputError(
            f"bath.flavors takes only one of the flavors {a} and {b} of {delta.source}, which Δ "
            "couples; to drop that element on purpose, use bath.elements"
        )


def _elements(
    elements: tuple[tuple[str, ...], ...], source: str, count: int
) -> tuple[Array, Array, Array]:
    """Return each element's component, its factor (0 or ±1), and whether it is conjugated."""
    index, signs, conjugated = np.zeros((3, len(elements), len(elements)), dtype=int)
    for a, b in np.ndindex(index.shape):
        if not (text := elements[a][b]):
            continue
        match = re.fullmatch(r"(-?)([0-9]{1,9})(\*?)", text)
        if not match or int(match[2]) >= count:
            raise InputError(
                f"bath.elements[{a}][{b}] is {text[:40]!r}, but must be one of the {count} "
                f'components of {source}, counted from 0, with - before or * after it, or "" for 0'
            )
        index[a, b], signs[a, b] = int(match[2]), -1 if match[1] else 1
        conjugated[a, b] = bool(match[3])
    return index, signs, conjugated
