"""Stepping Π′ = −i [H_loc, Π] + K ∗ Π through time. See `dyson.py` and `transient.py`."""

from typing import NamedTuple

from hpcbold._methods.common.kernels.jit import entry, outline
from hpcbold._methods.real_time.kernels.lanes import (
    LANES,
    add_product,
    lane_of,
    load_parts,
    store,
    zero,
)
from hpcbold._types import Array


class Stepping(NamedTuple):
    """Packed blocks (entries,), and the room to work in."""

    dims: Array
    free: Array  # U, the free evolution over one step
    implicit: Array  # (1 − step K₀ / 2)⁻¹
    rows: Array  # (5, entries)
    kernels: Array  # float32 (entries, 2, padded times): K_n
    reverse: Array  # the same, of P_n from the last time to the first
    slot: Array


@outline
def _add_first_order(terms: Array, lines: Array, propagator: Array, out: Array, n: int) -> None:
    """Add −Σ A Π B at the time n. A term is: entry of K, entry of Π, line, sign, conjugation."""
    for term in range(len(terms)):
        value = propagator[n, terms[term, 1]]
        value = complex(terms[term, 3] * value.real, terms[term, 4] * value.imag)
        out[terms[term, 0]] += lines[n, terms[term, 2]] * value


@entry
def add_first_order(terms: Array, lines: Array, propagator: Array, out: Array) -> None:
    """Add K of order 1 at each time."""
    for n in range(len(out)):
        _add_first_order(terms, lines, propagator, out[n], n)


@outline
def _multiply(dims: Array, left: Array, right: Array, out: Array) -> None:
    first = 0
    for size in dims:
        for i in range(size):
            for j in range(size):
                total = 0j
                for k in range(size):
                    total += left[first + i * size + k] * right[first + k * size + j]
                out[first + i * size + j] = total
        first += size * size


@outline
def _history(work: Stepping, n: int, count: int, out: Array) -> None:
    """Set `out` to Σ K_m P_{n−m} over 0 < m < n. All other K_m are still 0 in the table."""
    length, first = work.kernels.shape[2], 0
    for size in work.dims:
        for i in range(size):
            for j in range(size):
                total = zero()
                for k in range(size):
                    a = 2 * length * (first + i * size + k)
                    b = 2 * length * (first + k * size + j) + count - n
                    for m in range(0, n, LANES):
                        kernel = load_parts(work.kernels, a + m, a + m + length)
                        earlier = load_parts(work.reverse, b + m, b + m + length)
                        total = add_product(total, kernel, earlier)
                store(work.slot, 0, total)
                value = 0j
                for lane in range(LANES):
                    value += lane_of(work.slot, 0, lane)
                out[first + i * size + j] = value
        first += size * size


@entry
def propagate(
    work: Stepping, terms: Array, lines: Array, defects: Array, higher: Array, h: float, out: Array
) -> None:
    """Fill `out` (times, entries) with Π from its second row on, with order 1 self-consistent."""
    carried, kernel, source = work.rows[0], work.rows[1], work.rows[2]
    product, present = work.rows[3], work.rows[4]
    count, entries = out.shape
    _multiply(work.dims, work.free, work.implicit, carried)
    for n in range(1, count):
        for e in range(entries):
            out[n, e], kernel[e] = carried[e], higher[n, e]  # a first guess, for the newest K
        _add_first_order(terms, lines, out, kernel, n)
        _multiply(work.dims, kernel, work.implicit, product)
        _history(work, n, count, source)
        for e in range(entries):
            source[e] = carried[e] + h / 2 * (source[e] + product[e] / 2)
            product[e], kernel[e] = h / 6 * higher[n, e], higher[n, e]
        _multiply(work.dims, work.implicit, source, present)
        _add_first_order(terms, defects, out, product, n)
        for e in range(entries):
            out[n, e], source[e] = present[e] - product[e], 2 * present[e] - carried[e]
        _add_first_order(terms, lines, out, kernel, n)
        _multiply(work.dims, work.free, source, carried)
        for e in range(entries):
            work.kernels[e, 0, n], work.kernels[e, 1, n] = kernel[e].real, kernel[e].imag
            work.reverse[e, 0, count - n] = present[e].real
            work.reverse[e, 1, count - n] = present[e].imag


@entry
def march(free: Array, implicit: Array, cells: Array, h: float, rho: Array, rates: Array) -> None:
    """Fill ρ (times, states) from its second row on, and `rates` with the rows of K ∗ ρ.

    `cells` (cells, rows, states) holds the integrals of K over each step. Its further rows, those
    of the currents, do not act back. The last row of `rho` is room to work in.
    """
    size, spare = rho.shape[1], len(rho) - 1
    for n in range(1, spare):
        for m in range(min(n, len(cells))):  # ρ_n is still 0
            for j in range(size):
                rho[spare, j] = (rho[n - m, j] + rho[n - m - 1, j]) / 2
            for i in range(cells.shape[1]):
                total = 0j
                for j in range(size):
                    total += cells[m, i, j] * rho[spare, j]
                rates[n, i] += total
        for i in range(size):
            total = h / 2 * rates[n, i]
            for j in range(size):
                total += free[i, j] * (rho[n - 1, j] + h / 2 * rates[n - 1, j])
            rho[spare, i] = total
        for i in range(size):
            for j in range(size):
                rho[n, i] += implicit[i, j] * rho[spare, j]
        for i in range(cells.shape[1]):
            for j in range(size):
                rates[n, i] += cells[0, i, j] * rho[n, j] / 2
