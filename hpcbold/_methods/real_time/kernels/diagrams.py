"""The sum of all connected diagrams of one order, at given sets of times.

The vertices are visited from the last to the first, so vertex 0 is the latest, and gap v lies
between the vertices v and v + 1. A line opens at its later end with A, which does not depend on
its length, and closes at its earlier end with B. All diagrams that have the same lines open at a
gap therefore share one *node*, which holds a row vector for each combination of those lines'
labels. `pairings.py` lists the nodes and the edges between them.
"""

from typing import NamedTuple

import numpy as np

from hpcbold._methods.common.kernels.jit import entry, inline, outline
from hpcbold._methods.real_time.kernels.lanes import (
    LANES,
    add_product,
    add_scaled,
    lane_of,
    load,
    set_lane,
    store,
    zero,
)
from hpcbold._types import Array

#: What an edge does at its vertex. The *last* line is the one that ends at vertex 0.
OPEN, CLOSE, CLOSE_LAST = 0, 1, 2


class Space(NamedTuple):
    """The blocks of local operators, and the vertices between them. See `liouville.py`."""

    dims: Array  # (blocks,)
    first_state: Array  # (blocks,)
    first_entry: Array  # (blocks,), in a table of Π
    images: Array  # (labels, states, 2): the place in its block to which L and R take a state
    signs: Array  # (labels, states, 2), 0 where they destroy it
    first_channel: Array  # (labels + 1,): a label's terms in B
    channel_label: Array  # (channels,): the operator of each term


class Program(NamedTuple):
    """The diagrams of one order, and the blocks for which they are summed. See `sampler.py`."""

    passes: Array  # rows of: block, block in the last gap, label of the last line, first column
    first_node: Array  # (vertices + 1,)
    nodes: Array  # rows of: other open lines, is the last open, first slot, first edge, end
    edges: Array  # rows of: source node, kind, place among the open lines, line, sign
    lines: Array  # rows of: table, later vertex, earlier vertex
    ends: Array  # for each node of the earliest vertex: the vertex that dates it, first column
    first_combination: Array  # (lines + 1,)
    block_of: Array  # (blocks, combinations): where open lines lead from a block, or −1
    slot_of: Array  # (blocks, combinations)
    columns: int  # of one end
    is_vertex: bool  # whether the last gap and the last vertex are left out


class Tables(NamedTuple):
    """Π and the lines on uniform grids, as pairs of float32."""

    propagator: Array  # (times + 2, 2 × entries), column by column; row 0 is for −step
    step: float
    lines: Array  # (tables, fine times, 4 × channels)
    fine_step: float


class Work(NamedTuple):
    """Slots."""

    propagators: Array
    lines: Array
    nodes: Array  # those of two vertices in turn
    gathered: Array  # one node, before Π
    front: Array
    results: Array


@entry
def add_diagrams(
    space: Space,
    program: Program,
    tables: Tables,
    work: Work,
    ages: Array,
    weights: Array,
    sums: Array,
    sizes: Array,
) -> None:
    """Add to `sums` (times + 2, columns) the diagrams at each row of `ages`, times its weight.

    A row holds how long before vertex 0 each vertex lies. `sizes` gets the norm of each sum.
    """
    for start in range(0, len(ages), LANES):
        count = min(LANES, len(ages) - start)
        for lane in range(count):
            _look_up(program, tables, work, ages, start + lane, lane)
        for slot in range(len(program.ends) * program.columns):
            store(work.results, slot, zero())
        for index in range(len(program.passes)):
            for row in range(space.dims[program.passes[index, 1]]):
                _sweep(space, program, work, index, row)
        for lane in range(count):
            sample = start + lane
            sizes[sample] = _deposit(program, tables, work, ages, sample, lane, weights, sums)


@inline
def _cubic(x: float) -> tuple[float, float, float, float]:
    """Return the Lagrange weights of the points −1, 0, 1 and 2."""
    a, b = x * (x - 1), (x + 1) * (x - 2)
    return -a * (x - 2) / 6, b * (x - 1) / 2, -b * x / 2, a * (x + 1) / 6


@inline
def _look_up(
    program: Program, tables: Tables, work: Work, ages: Array, sample: int, lane: int
) -> None:
    """Fill one lane with Π in every gap, and with the coefficients of every line."""
    table, entries = tables.propagator, tables.propagator.shape[1] // 2
    for gap in range(ages.shape[1] - 1):
        x = (ages[sample, gap + 1] - ages[sample, gap]) / tables.step
        wa, wb, wc, wd = _cubic(x - int(x))
        a, b, c, d = np.float32(wa), np.float32(wb), np.float32(wc), np.float32(wd)
        p, q, r, s = np.uint64(x), np.uint64(x + 1), np.uint64(x + 2), np.uint64(x + 3)
        for e in range(entries):
            i, j = np.uint64(2 * e), np.uint64(2 * e + 1)
            real = a * table[p, i] + b * table[q, i] + c * table[r, i] + d * table[s, i]
            imaginary = a * table[p, j] + b * table[q, j] + c * table[r, j] + d * table[s, j]
            set_lane(work.propagators, gap * entries + e, lane, real, imaginary)
    table, entries = tables.lines, tables.lines.shape[2] // 2
    for line in range(len(program.lines)):
        which = np.uint64(program.lines[line, 0])
        length = ages[sample, program.lines[line, 2]] - ages[sample, program.lines[line, 1]]
        x = length / tables.fine_step
        p, q, b = np.uint64(x), np.uint64(x + 1), np.float32(x - int(x))
        a = np.float32(1) - b
        for e in range(entries):
            i, j = np.uint64(2 * e), np.uint64(2 * e + 1)
            real = a * table[which, p, i] + b * table[which, q, i]
            imaginary = a * table[which, p, j] + b * table[which, q, j]
            set_lane(work.lines, line * entries + e, lane, real, imaginary)


@outline
def _sweep(space: Space, program: Program, work: Work, index: int, row: int) -> None:
    """Carry one unit row vector from the last gap through all earlier vertices."""
    outer, inner = program.passes[index, 0], program.passes[index, 1]
    entries = space.first_entry[-1] + space.dims[-1] ** 2
    vertices = len(program.first_node) - 1
    for i in range(space.dims[inner]):
        store(work.nodes, program.nodes[0, 2] + i, zero())
    for lane in range(LANES):
        set_lane(work.nodes, program.nodes[0, 2] + row, lane, 1.0, 0.0)
    for vertex in range(1, vertices):
        for node in range(program.first_node[vertex], program.first_node[vertex + 1]):
            base, lines = inner if program.nodes[node, 1] else outer, program.nodes[node, 0]
            first, last = program.first_combination[lines], program.first_combination[lines + 1]
            for combination in range(first, last):
                block = program.block_of[base, combination]
                if block < 0:
                    continue
                _gather(space, program, work, index, node, combination - first, block)
                if vertex == vertices - 1:
                    _finish(space, program, work, index, row, node - program.first_node[vertex])
                    continue
                size, matrix = space.dims[block], vertex * entries + space.first_entry[block]
                target = program.nodes[node, 2] + program.slot_of[base, combination]
                _propagate(work, size, matrix, target)


@inline
def _propagate(work: Work, size: int, matrix: int, target: int) -> None:
    """Store the gathered row vector times Π, two columns at a time, whose sums overlap."""
    for j in range(0, size - 1, 2):
        one, two, column = zero(), zero(), matrix + j * size
        for i in range(size):
            value = load(work.gathered, i)
            one = add_product(one, value, load(work.propagators, column + i))
            two = add_product(two, value, load(work.propagators, column + size + i))
        store(work.nodes, target + j, one)
        store(work.nodes, target + j + 1, two)
    if size % 2:
        one, column = zero(), matrix + (size - 1) * size
        for i in range(size):
            one = add_product(one, load(work.gathered, i), load(work.propagators, column + i))
        store(work.nodes, target + size - 1, one)


@inline
def _gather(
    space: Space, program: Program, work: Work, index: int, node: int, digits: int, block: int
) -> None:
    """Sum all that one vertex brings to a node, for the open labels that `digits` spells.

    The digits have the base `labels`, and that of the line which was opened last is the highest.
    """
    labels, lines = len(space.images), program.nodes[node, 0]
    for i in range(space.dims[block]):
        store(work.gathered, i, zero())
    for edge in range(program.nodes[node, 3], program.nodes[node, 4]):
        source, kind = program.edges[edge, 0], program.edges[edge, 1]
        base = program.passes[index, program.nodes[source, 1]]
        first = program.first_combination[program.nodes[source, 0]]
        place = lines - 1 if kind == OPEN else program.edges[edge, 2]
        unit = program.first_combination[place + 1] - program.first_combination[place]
        high = int(np.int64(np.uint32(digits) // np.uint32(unit)))  # quicker than signed
        low = digits - high * unit
        if kind == OPEN:
            if program.block_of[base, first + low] >= 0:
                slot = program.nodes[source, 2] + program.slot_of[base, first + low]
                _later_end(space, work, block, high ^ 1, slot)
            continue
        own = program.passes[index, 2]
        for label in range(own if kind == CLOSE_LAST else 0, labels):
            at = first + (digits if kind == CLOSE_LAST else (high * labels + label) * unit + low)
            if program.block_of[base, at] >= 0:
                slot = program.nodes[source, 2] + program.slot_of[base, at]
                line, sign = program.edges[edge, 3], program.edges[edge, 4]
                _earlier_end(space, work, block, label, slot, line, sign)
            if kind == CLOSE_LAST:
                break


@inline
def _later_end(space: Space, work: Work, block: int, label: int, source: int) -> None:
    """Add the row vector at `source` times A = L + R."""
    which = np.uint64(label)
    for i in range(space.dims[block]):
        state, total = np.uint64(space.first_state[block] + i), load(work.gathered, i)
        for side in range(2):
            before = load(work.nodes, source + space.images[which, state, side])
            total = add_scaled(total, space.signs[which, state, side], before)
        store(work.gathered, i, total)


@inline
def _earlier_end(
    space: Space, work: Work, block: int, label: int, source: int, line: int, sign: int
) -> None:
    """Add the row vector at `source` times ±B."""
    for channel in range(space.first_channel[label], space.first_channel[label + 1]):
        which = np.uint64(space.channel_label[channel])
        slot = 2 * (line * len(space.channel_label) + channel)
        left = add_scaled(zero(), np.float32(sign), load(work.lines, slot))
        right = add_scaled(zero(), np.float32(sign), load(work.lines, slot + 1))
        for i in range(space.dims[block]):
            state, total = np.uint64(space.first_state[block] + i), load(work.gathered, i)
            by_left, by_right = space.signs[which, state, 0], space.signs[which, state, 1]
            if by_left != 0:
                before = load(work.nodes, source + space.images[which, state, 0])
                total = add_product(total, left, add_scaled(zero(), by_left, before))
            if by_right != 0:
                before = load(work.nodes, source + space.images[which, state, 1])
                total = add_product(total, right, add_scaled(zero(), by_right, before))
            store(work.gathered, i, total)


@outline
def _finish(space: Space, program: Program, work: Work, index: int, row: int, end: int) -> None:
    """Add a row to the results: as it is for a vertex function, and else behind A Π."""
    outer, inner = program.passes[index, 0], program.passes[index, 1]
    size, first = space.dims[outer], end * program.columns + program.passes[index, 3]
    if program.is_vertex:
        for j in range(size):
            store(work.results, first + row * size + j, load(work.gathered, j))
        return
    label = program.passes[index, 2] ^ 1
    for i in range(size):
        store(work.front, i, zero())
    for x in range(space.dims[inner]):
        factor = load(work.propagators, space.first_entry[inner] + row * space.dims[inner] + x)
        for side in range(2):
            state = space.first_state[inner] + x
            i, sign = space.images[label, state, side], space.signs[label, state, side]
            store(work.front, i, add_scaled(load(work.front, i), sign, factor))
    for i in range(size):
        factor = load(work.front, i)
        for j in range(size):
            slot = first + i * size + j
            total = add_product(load(work.results, slot), factor, load(work.gathered, j))
            store(work.results, slot, total)


@inline
def _deposit(
    program: Program,
    tables: Tables,
    work: Work,
    ages: Array,
    sample: int,
    lane: int,
    weights: Array,
    sums: Array,
) -> float:
    """Share a sample out among four points of the grid, and return its norm."""
    norm = 0.0
    for end in range(len(program.ends)):
        x = ages[sample, program.ends[end, 0]] / tables.step
        a, b, c, d = _cubic(x - int(x))
        p, q, r, s = np.uint64(x), np.uint64(x + 1), np.uint64(x + 2), np.uint64(x + 3)
        for column in range(program.columns):
            value = lane_of(work.results, end * program.columns + column, lane)
            real, imaginary = weights[sample] * value.real, weights[sample] * value.imag
            norm += real * real + imaginary * imaginary
            at = np.uint64(program.ends[end, 1] + column)
            sums[p, at] += complex(a * real, a * imaginary)
            sums[q, at] += complex(b * real, b * imaginary)
            sums[r, at] += complex(c * real, c * imaginary)
            sums[s, at] += complex(d * real, d * imaginary)
    return norm**0.5
