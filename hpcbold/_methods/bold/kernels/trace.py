"""The local trace of a diagram, on 1 × 1 blocks and on matrices."""

import math
from typing import NamedTuple

import numpy as np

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
from hpcbold._methods.common.kernels.jit import Number, Record, inline
from hpcbold._methods.common.kernels.quads import QUAD, conjugate, load, spread, store
from hpcbold._methods.common.kernels.tables import locate, value_at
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
#: The first index of `factor`: some columns of one P, and a product before its W.
_COLUMNS, _PLAIN = 0, 1
#: The pieces of the line in G: before the worm's c, and after it. Z has only the first.
EARLY, LATE = 0, 1


class Blocks(NamedTuple):
    """The operators and the partial products of a model with matrix blocks.

    A product runs over one *piece* of the line: all of it in Z, and the two sides of the worm's c
    in G. It is stored by columns, each padded to whole quads with numbers that mean nothing. A
    *side* is CURRENT or TRIAL.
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


@inline
def matrix_weight(model: Model, blocks: Blocks, diagram: Diagram, totals: Record) -> float:
    """Multiply the trial's factors, and return a norm of all that they let us measure."""
    multiply_pieces(model, blocks, diagram, totals)
    if diagram.head.worm:
        return _worm_traces(model, blocks, diagram, totals)
    return closed_trace(blocks, diagram)[1]


@inline
def multiply_pieces(model: Model, blocks: Blocks, diagram: Diagram, totals: Record) -> None:
    worm, count = diagram.head.worm, diagram.head.count
    blocks.depths[TRIAL, LATE] = blocks.reused[LATE] = 0
    for piece in range(2 if worm else 1):
        first = 0 if worm == 0 else 1 if piece == EARLY else worm + 1
        last = worm if worm and piece == EARLY else count
        _multiply_piece(model, blocks, diagram, piece, first, last, totals)


@inline
def closed_trace(blocks: Blocks, diagram: Diagram) -> tuple[Number, float]:
    """Return the trace of a trial that is all one piece, and its weight."""
    dim = blocks.dims[diagram.head.start]
    product = blocks.products[TRIAL, EARLY, diagram.head.count]
    trace = product.dtype.type(0)
    for i in range(dim):
        trace += product[i * padded(dim) + i]
    return trace, abs(trace) + NORM_SHARE * _norm(product, dim, dim)


@inline
def _norm(values: Array, columns: int, rows: int) -> float:
    """The Euclidean norm, safe where the squares would underflow."""
    largest, squares, height = 1e-300, 0.0, padded(rows)
    for j in range(0, columns * height, height):
        for i in range(j, j + rows):
            largest = max(largest, abs(values[i].real), abs(values[i].imag))
    unit = 1 / largest
    for j in range(0, columns * height, height):
        for i in range(j, j + rows):
            squares += (values[i].real * unit) ** 2 + (values[i].imag * unit) ** 2
    return largest * math.sqrt(squares)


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
    width = blocks.dims[block_in(diagram, first)]
    if reused:
        size = width * padded(blocks.dims[block_in(diagram, first + reused - 1)])
        _copy(blocks.products[CURRENT, piece, reused - 1], products[reused - 1], size)
    for depth in range(reused, last - first + 1):
        gap = first + depth
        block, table = block_in(diagram, gap), model.local.propagator
        dim, offset = blocks.dims[block], blocks.offsets[block]
        length = model.scale * (gap_end(model, diagram, gap) - gap_start(diagram, gap))
        cell, x = locate(table.grid, length)
        propagator = table.coefficients[max(cell, 0), TERMS * offset :]
        is_weighed = gap == diagram.head.count and len(blocks.outer) > 0
        target = blocks.factor[_PLAIN] if is_weighed else products[depth]
        totals.work += work.of_product(dim, width)
        if depth == 0:
            for j in range(dim):
                _column(propagator, dim, x, j, target, j * padded(dim))
        else:
            operator, before = diagram.operators[gap - 1], block_in(diagram, gap - 1)
            span = blocks.spans[operator.kind, operator.flavor, before]
            for k in range(span[0], span[1]):
                at = (k - span[0]) * padded(dim)
                _column(propagator, dim, x, blocks.rows[k], blocks.factor[_COLUMNS], at)
            heights = padded(blocks.dims[before]), padded(dim)
            _apply(blocks, span, heights, width, products[depth - 1], target)
        if is_weighed:
            _weigh(blocks.outer[offset:], dim, width, target, products[depth])


@inline
def _copy(source: Array, target: Array, size: int) -> None:
    for k in range(0, size, QUAD):
        store(target, k, load(source, k))


@inline
def _column(c: Array, dim: int, x: float, column: int, target: Array, at: int) -> None:
    """Evaluate one column of P, which is the conjugate of its row."""
    size, square = dim * dim, x * x
    for i in range(0, dim, QUAD):
        k = column * dim + i
        low = load(c, k) + x * load(c, k + size)
        middle = load(c, k + 2 * size) + x * load(c, k + 3 * size)
        high = load(c, k + 4 * size) + x * load(c, k + 5 * size)
        store(target, at + i, conjugate(low + square * (middle + square * high)))


@inline
def _apply(
    blocks: Blocks, span: Array, heights: tuple[int, int], width: int, source: Array, target: Array
) -> None:
    """Set target = P × operator × source, given P's column for each entry of the operator."""
    (before, after), columns = heights, blocks.factor[_COLUMNS]
    for j in range(width):
        for i in range(0, after, QUAD):
            parts, at = spread(source.dtype.type(0)), i
            for k in range(np.uint32(span[0]), np.uint32(span[1])):
                weight = blocks.values[k] * source[np.uint32(j * before + blocks.columns[k])]
                parts, at = parts + weight * load(columns, at), at + after
            store(target, j * after + i, parts)


@inline
def _weigh(outer: Array, dim: int, width: int, source: Array, target: Array) -> None:
    """Multiply by a real symmetric matrix."""
    for j in range(0, width * padded(dim), padded(dim)):
        for i in range(0, dim, QUAD):
            parts = spread(source.dtype.type(0))
            for k in range(dim):
                parts += source[np.uint32(j + k)] * load(outer, k * dim + i)
            store(target, j + i, parts)


@inline
def _worm_traces(model: Model, blocks: Blocks, diagram: Diagram, totals: Record) -> float:
    """Form Tr[late · c_a · early · c†_b] and the same with q_a, for the worm's whole group."""
    worm, start, rows, columns = diagram.head.worm, diagram.head.start, blocks.rows, blocks.columns
    members = flavors_in(model.worm.groups, model.worm.group_of[diagram.operators[0].flavor])
    early = blocks.products[TRIAL, EARLY, blocks.depths[TRIAL, EARLY] - 1]
    late = blocks.products[TRIAL, LATE, blocks.depths[TRIAL, LATE] - 1]
    before, width = block_in(diagram, worm), blocks.dims[diagram.operators[worm].block]
    height, late_height = padded(blocks.dims[before]), padded(blocks.dims[start])
    around, flat, count = blocks.factor[_COLUMNS], blocks.factor[_PLAIN], 0
    for b in range(len(members)):
        inner = blocks.spans[CREATE, members[b], start]
        for j in range(width):  # early · c†_b · late
            for i in range(0, height, QUAD):
                parts = spread(flat.dtype.type(0))
                for k in range(np.uint32(inner[0]), np.uint32(inner[1])):
                    weight = blocks.values[k] * late[np.uint32(j * late_height + columns[k])]
                    parts += weight * load(early, rows[k] * height + i)
                store(around, j * height + i, parts)
        for which in range(2):
            for a in range(len(members)):
                outer = blocks.spans[ANNIHILATE if which == G else COMMUTATOR, members[a], before]
                trace = flat.dtype.type(0)
                for k in range(np.uint32(outer[0]), np.uint32(outer[1])):
                    trace += blocks.values[k] * around[np.uint32(rows[k] * height + columns[k])]
                blocks.green[TRIAL, which, a, b] = trace
                trace *= blocks.balance[a] * blocks.balance[b]
                flat[count] = NORM_SHARE * trace if which == F else trace
                count += 1
                totals.work += 8 + outer[1] - outer[0]
        totals.work += work.of_product(height, width)
    return _norm(flat, 1, count)


@inline
def adopt_products(blocks: Blocks) -> None:
    """Make the trial's products the chain's."""
    for piece in range(2):
        blocks.depths[CURRENT, piece] = blocks.depths[TRIAL, piece]
        keys, products = blocks.keys[TRIAL, piece], blocks.products[TRIAL, piece]
        for depth in range(blocks.reused[piece], blocks.depths[TRIAL, piece]):
            size = padded(blocks.dims[int(keys[depth, _BLOCK])]) * blocks.dims[int(keys[0, _BLOCK])]
            _copy(products[depth], blocks.products[CURRENT, piece, depth], size)
            for k in range(len(_KEY)):
                blocks.keys[CURRENT, piece, depth, k] = keys[depth, k]
    for which in range(2):
        for a in range(blocks.green.shape[2]):
            for b in range(blocks.green.shape[3]):
                blocks.green[CURRENT, which, a, b] = blocks.green[TRIAL, which, a, b]
