"""The local trace of a diagram, on 1 × 1 blocks and on matrices."""

import math
from typing import NamedTuple

from hpcbold._methods.bold.kernels import work
from hpcbold._methods.bold.kernels.state import (
    CURRENT,
    TRIAL,
    Diagram,
    Model,
    block_in,
    flavors_in,
    gap_end,
    gap_start,
)
from hpcbold._methods.common.kernels.jit import Record, inline, outline
from hpcbold._methods.common.kernels.tables import Table, locate, polynomial, value_at
from hpcbold._model.fock import ANNIHILATE, COMMUTATOR, CREATE
from hpcbold._numerics.graded import TERMS
from hpcbold._observables.layout import F, G
from hpcbold._types import Array

#: The share of a product's norm in its weight. It lets the chain measure the density matrix and
#: q where the plain trace vanishes, and pass through such configurations.
NORM_SHARE = 0.2
#: What identifies a partial product, besides those before it: the end and the block of its last
#: gap, and what opens that gap: an operator, or for the first one its start.
_END, _BLOCK, _OPENING = _KEY = (0, 1, 2)
#: The first index of `factor`: one P, and a row of it times an operator.
_PROPAGATOR, _ROW = 0, 1
#: The pieces of the line in G: before the worm's c, and after it. Z has only the first.
EARLY, LATE = 0, 1


class Blocks(NamedTuple):
    """The operators and the partial products of a model with matrix blocks.

    A product runs over one *piece* of the line: all of it in Z, and the two sides of the worm's c
    in G. Its rows are padded to a multiple of four. A *side* is CURRENT or TRIAL.
    """

    dims: Array
    offsets: Array  # [block]: where it starts in a packed operator
    norms: Array  # [cell of the propagator's table, block]: an upper bound of ‖P‖
    spans: Array  # [kind, flavor, block]: the first and the last + 1 of its entries
    rows: Array  # [entry]
    columns: Array
    values: Array  # [entry]
    commutator_unit: float  # q is stored in units of its norm
    outer: Array  # the packed W of `_model.spin`, which closes the line; empty for W = 1
    trace_bounds: Array  # [block]: the largest weight of a product of norm 1
    products: Array  # [side, piece, gaps so far − 1, entry]
    keys: Array  # [side, piece, gaps so far − 1, field]
    depths: Array  # [side, piece]: the number of gaps
    reused: Array  # [piece]: how many of the trial's products are the chain's
    factor: Array
    balance: Array  # [a]: √(η_a / Σ η) of the trial's worm, by the rank of a in its group
    green: Array  # [side, G or F, a, b]: the worm's traces, by the ranks of a and b in the group


@inline
def padded(dim: int) -> int:
    return (dim + 3) & ~3


@inline
def scalar_trace(model: Model, diagram: Diagram) -> float:
    block, time, product = diagram.head.start, 0.0, 1.0
    for i in range(diagram.head.count):
        operator = diagram.operators[i]
        product *= value_at(
            model.local.propagator, block, model.scale * (operator.time - time)
        ).real
        product *= model.local.signs[operator.kind, operator.flavor, block]
        block, time = operator.block, operator.time
    return product * value_at(model.local.propagator, block, model.scale * (model.beta - time)).real


@inline
def trace_bound(model: Model, blocks: Blocks, diagram: Diagram) -> float:
    """Return an upper bound of `matrix_weight`, from the norms of the propagators alone."""
    bound = blocks.trace_bounds[diagram.head.start]
    for gap in range(diagram.head.count + 1):
        length = model.scale * (gap_end(model, diagram, gap) - gap_start(diagram, gap))
        bound *= blocks.norms[
            locate(model.local.propagator.grid, length)[0], block_in(diagram, gap)
        ]
    return bound


@outline
def matrix_weight(model: Model, blocks: Blocks, diagram: Diagram, totals: Record) -> float:
    """Multiply the trial's factors, and return a norm of all that they let us measure."""
    worm, count = diagram.head.worm, diagram.head.count
    blocks.depths[TRIAL, LATE] = blocks.reused[LATE] = 0
    for piece in range(2 if worm else 1):
        first = 0 if worm == 0 else 1 if piece == EARLY else worm + 1
        last = worm if worm and piece == EARLY else count
        _multiply_piece(model, blocks, diagram, piece, first, last, totals)
    if worm:
        return _worm_traces(model, blocks, diagram, totals)
    dim = blocks.dims[diagram.head.start]
    product = blocks.products[TRIAL, EARLY, count]
    trace = product.dtype.type(0)
    for i in range(dim):
        trace += product[i * padded(dim) + i]
    return abs(trace) + NORM_SHARE * _norm(product, dim * padded(dim))


@inline
def _norm(values: Array, count: int) -> float:
    """The Euclidean norm, safe where the squares would underflow."""
    largest, total = 1e-300, 0.0
    for i in range(count):
        largest = max(largest, abs(values[i].real), abs(values[i].imag))
    unit = 1 / largest
    for i in range(count):
        total += (values[i].real * unit) ** 2 + (values[i].imag * unit) ** 2
    return largest * math.sqrt(total)


@inline
def _multiply_piece(
    model: Model,
    blocks: Blocks,
    diagram: Diagram,
    piece: int,
    first: int,
    last: int,
    totals: Record,
) -> None:
    """Form the products from gap `first` to gap `last`, but for those that the chain holds."""
    keys, products, reused = blocks.keys[TRIAL, piece], blocks.products[TRIAL, piece], 0
    for depth in range(last - first + 1):
        gap = first + depth
        keys[depth, _END] = model.scale * gap_end(model, diagram, gap)
        keys[depth, _BLOCK] = block_in(diagram, gap)
        keys[depth, _OPENING] = model.scale * gap_start(diagram, gap)
        if depth > 0:
            operator = diagram.operators[gap - 1]
            keys[depth, _OPENING] = 2 * operator.flavor + operator.kind
        same = reused == depth and depth < blocks.depths[CURRENT, piece]
        for k in range(len(_KEY)):
            same &= keys[depth, k] == blocks.keys[CURRENT, piece, depth, k]
        reused += same
    blocks.depths[TRIAL, piece], blocks.reused[piece] = last - first + 1, reused
    width = padded(blocks.dims[block_in(diagram, first)])
    if reused:
        held = blocks.products[CURRENT, piece, reused - 1]
        for k in range(blocks.dims[block_in(diagram, first + reused - 1)] * width):
            products[reused - 1, k] = held[k]
    for depth in range(reused, last - first + 1):
        gap = first + depth
        block = block_in(diagram, gap)
        dim, factor = blocks.dims[block], blocks.factor[_PROPAGATOR]
        length = model.scale * (gap_end(model, diagram, gap) - gap_start(diagram, gap))
        offset, is_weighed = (
            blocks.offsets[block],
            gap == diagram.head.count and len(blocks.outer) > 0,
        )
        plain = blocks.factor[_ROW if is_weighed else _PROPAGATOR]
        _propagator(model.local.propagator, offset, dim, length, plain)
        if is_weighed:
            _weigh(blocks.outer[offset:], dim, plain, factor)
        totals.work += work.of_product(dim, width)
        if depth == 0:
            for i in range(dim):
                for j in range(width):
                    products[0, i * width + j] = factor[i * dim + j] if j < dim else 0
        else:
            operator = diagram.operators[gap - 1]
            span = blocks.spans[operator.kind, operator.flavor, block_in(diagram, gap - 1)]
            _apply(blocks, span[0], span[1], dim, width, products[depth - 1], products[depth])


@inline
def _propagator(table: Table, offset: int, dim: int, tau: float, matrix: Array) -> None:
    cell, x = locate(table.grid, tau)
    coefficients, size = table.coefficients[cell, TERMS * offset :], max(dim * dim, 0)
    for k in range(size):
        matrix[k] = polynomial(coefficients, k, size, x)


@inline
def _weigh(outer: Array, dim: int, source: Array, target: Array) -> None:
    for i in range(dim):
        for j in range(dim):
            total = source.dtype.type(0)
            for k in range(dim):
                total += outer[i * dim + k] * source[k * dim + j]
            target[i * dim + j] = total


@inline
def _apply(
    blocks: Blocks, first: int, end: int, dim: int, width: int, source: Array, target: Array
) -> None:
    """Set target = P × operator × source, four columns at a time so that they stay in registers."""
    rows, columns, values = blocks.rows[first:], blocks.columns[first:], blocks.values[first:]
    count = end - first
    row = blocks.factor[_ROW]
    for i in range(dim):
        for k in range(count):
            row[k] = blocks.factor[_PROPAGATOR, i * dim + rows[k]] * values[k]
        for j in range(0, width, 4):
            s0 = s1 = s2 = s3 = source.dtype.type(0)
            for k in range(count):
                # The mask tells the compiler that no index counts from the end.
                at, weight = (columns[k] * width + j) & 0xFFFFFFFF, row[k]
                s0 += weight * source[at]
                s1 += weight * source[at + 1]
                s2 += weight * source[at + 2]
                s3 += weight * source[at + 3]
            at = (i * width + j) & 0xFFFFFFFF
            target[at], target[at + 1], target[at + 2], target[at + 3] = s0, s1, s2, s3


@inline
def _worm_traces(model: Model, blocks: Blocks, diagram: Diagram, totals: Record) -> float:
    """Form Tr[late · c_a · early · c†_b] and the same with q_a, for the worm's whole group."""
    worm, start, rows, columns = diagram.head.worm, diagram.head.start, blocks.rows, blocks.columns
    members = flavors_in(model.worm.groups, model.worm.group_of[diagram.operators[0].flavor])
    early = blocks.products[TRIAL, EARLY, blocks.depths[TRIAL, EARLY] - 1]
    late = blocks.products[TRIAL, LATE, blocks.depths[TRIAL, LATE] - 1]
    early_width = padded(blocks.dims[diagram.operators[0].block])
    late_width = padded(blocks.dims[diagram.operators[worm].block])
    flat, count = blocks.factor[_PROPAGATOR], 0
    for which in range(2):
        kind = ANNIHILATE if which == G else COMMUTATOR
        for a in range(len(members)):
            outer = blocks.spans[kind, members[a], block_in(diagram, worm)]
            for b in range(len(members)):
                inner = blocks.spans[CREATE, members[b], start]
                trace = flat.dtype.type(0)
                for m in range(inner[0], inner[1]):
                    row, column = late[columns[m] * late_width :], early[rows[m] :]
                    part = flat.dtype.type(0)
                    for n in range(outer[0], outer[1]):
                        ends = row[rows[n]] * column[columns[n] * early_width]
                        part += blocks.values[n] * ends
                    trace += blocks.values[m] * part
                blocks.green[TRIAL, which, a, b] = trace
                trace *= blocks.balance[a] * blocks.balance[b]
                flat[count] = NORM_SHARE * trace if which == F else trace
                count += 1
                totals.work += 5 + (inner[1] - inner[0]) * (outer[1] - outer[0])
    return _norm(flat, count)


@outline
def adopt_products(blocks: Blocks) -> None:
    """Make the trial's products the chain's."""
    for piece in range(2):
        blocks.depths[CURRENT, piece] = blocks.depths[TRIAL, piece]
        keys = blocks.keys[TRIAL, piece]
        for depth in range(blocks.reused[piece], blocks.depths[TRIAL, piece]):
            size = blocks.dims[int(keys[depth, _BLOCK])] * padded(blocks.dims[int(keys[0, _BLOCK])])
            for k in range(size):
                blocks.products[CURRENT, piece, depth, k] = blocks.products[TRIAL, piece, depth, k]
            for k in range(len(_KEY)):
                blocks.keys[CURRENT, piece, depth, k] = keys[depth, k]
    for which in range(2):
        for a in range(blocks.green.shape[2]):
            for b in range(blocks.green.shape[3]):
                blocks.green[CURRENT, which, a, b] = blocks.green[TRIAL, which, a, b]
