"""The hybridization lines of a configuration: their sum over the pairings that are kept.

Each sum returns two numbers. The first is the physical one. The second is the weight of the
*bridge*: pairings that the propagator already holds, damped by ε. They carry no measurement, but
the chain needs them to pass from one order to the next.
"""

from hpcbold._methods.bold.kernels import work
from hpcbold._methods.bold.kernels.state import (
    BARE,
    CURRENT,
    OCA,
    SKELETONS,
    TCA,
    TRIAL,
    WORM,
    Diagram,
    Model,
    Scratch,
)
from hpcbold._methods.common.kernels.jit import Number, Record, inline, outline
from hpcbold._methods.common.kernels.linalg import copy_corner, determinant
from hpcbold._methods.common.kernels.tables import antiperiodic_at
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._types import Array

#: The terms of inclusion–exclusion grow exponentially with the order. More are refused.
MAX_TERMS = 100_000


@inline
def line_between(model: Model, creator: Record, annihilator: Record) -> Number:
    """Return M_ij = Δ_ab(s − e)."""
    function = model.bath.functions[creator.flavor, annihilator.flavor]
    return antiperiodic_at(model.bath.table, function, creator.time - annihilator.time)


@inline
def sort_into_channels(model: Model, diagram: Diagram, scratch: Scratch) -> bool:
    """List the rows and columns of each channel's M. False means that one is not square."""
    sizes = scratch.sizes
    for channel in range(len(model.bath.channels)):
        sizes[ANNIHILATE, channel] = sizes[CREATE, channel] = 0
    for i in range(diagram.head.count):
        operator = diagram.operators[i]
        if operator.line != WORM:
            kind, channel = operator.kind, model.bath.channel_of[operator.flavor]
            scratch.ranks[i] = sizes[kind, channel]
            scratch.places[kind, channel, sizes[kind, channel]] = i
            sizes[kind, channel] += 1
    square = True
    for channel in range(len(model.bath.channels)):
        square &= sizes[ANNIHILATE, channel] == sizes[CREATE, channel]
    return square


@inline
def sum_determinants(
    model: Model, diagram: Diagram, scratch: Scratch, totals: Record
) -> tuple[Number, float]:
    """Sum by determinants, in which a bold expansion has no entry between neighbours in time."""
    damped, spare = scratch.variant, scratch.spare
    kept, bridge = damped.dtype.type(1), 1.0
    if not sort_into_channels(model, diagram, scratch):
        return 0 * kept, 0.0
    bold = model.expansion.resummed != BARE
    for channel in range(len(model.bath.channels)):
        value = scratch.determinants[CURRENT, channel]
        if bold or diagram.head.touched >> channel & 1:
            size, matrix = scratch.sizes[CREATE, channel], scratch.matrices[channel]
            neighbours = False
            for row in range(size):
                i = scratch.places[CREATE, channel, row]
                for column in range(size):
                    j = scratch.places[ANNIHILATE, channel, column]
                    entry = line_between(model, diagram.operators[i], diagram.operators[j])
                    resummed = bold and abs(i - j) == 1
                    neighbours |= resummed
                    matrix[row, column] = 0 * entry if resummed else entry
                    damped[row, column] = model.expansion.bridge * entry if resummed else entry
            value = determinant(matrix, size, spare)
            bridge *= abs(determinant(damped, size, spare) if neighbours else value)
            totals.work += work.of_determinant(size, True)
        scratch.determinants[TRIAL, channel] = value
        kept *= value
    if model.expansion.resummed >= OCA and diagram.head.count >= 4 and kept != 0:
        kept += _crossing_terms(model, diagram, scratch, totals)
    return kept, bridge if bold else 0.0


@inline
def _can_pair(model: Model, one: Record, other: Record) -> bool:
    return (
        one.kind != other.kind
        and one.line != WORM
        and other.line != WORM
        and model.bath.channel_of[one.flavor] == model.bath.channel_of[other.flavor]
    )


@inline
def _lines_of(skeleton: int) -> int:
    return 3 if skeleton else 2


@inline
def _skeletons(model: Model) -> int:
    """Return how many rows of SKELETONS the propagator holds."""
    resummed = model.expansion.resummed
    return len(SKELETONS) if resummed == TCA else 1 if resummed == OCA else 0


@inline
def _list_pieces(model: Model, diagram: Diagram, scratch: Scratch) -> tuple[int, float]:
    """List the *pieces*: runs of operators that could be paired as one of the SKELETONS.

    They are listed from the end, and `marks[i]` counts those that begin at operator i or later.
    Returns their number, and that of the sets of disjoint ones.
    """
    operators, count, found = diagram.operators, diagram.head.count, 0
    scratch.marks[count], sets = 0, (1.0, 1.0, 1.0, 1.0, 1.0, 1.0)  # from i + 1, …, i + 6 on
    for i in range(count - 1, -1, -1):
        from_here = sets[0]
        for skeleton in range(_skeletons(model) if i + 6 <= count else 1 if i + 4 <= count else 0):
            fits = True
            for line in range(_lines_of(skeleton)):
                one, other = SKELETONS[skeleton, line, 0], SKELETONS[skeleton, line, 1]
                fits &= _can_pair(model, operators[i + one], operators[i + other])
            scratch.pieces[found, 0], scratch.pieces[found, 1] = i, skeleton
            found, from_here = found + fits, from_here + fits * (sets[5] if skeleton else sets[3])
        scratch.marks[i], sets = found, (from_here, sets[0], sets[1], sets[2], sets[3], sets[4])
    return found, sets[0]


@inline
def _crossing_terms(model: Model, diagram: Diagram, scratch: Scratch, totals: Record) -> Number:
    """Return what removes each pairing that holds a piece from BoldNCA's determinant.

    That is the sum, over every set of disjoint pieces, of (−1)^pieces times the pairings that hold
    them. A line is forced by clearing the rest of its row, which keeps the permutation's sign.
    """
    operators, pieces, chosen = diagram.operators, scratch.pieces, scratch.chosen
    forced, spare, total = scratch.variant, scratch.spare, scratch.variant.dtype.type(0)
    left, sets = _list_pieces(model, diagram, scratch)
    if sets > MAX_TERMS:
        totals.refused += model.scale == 1  # on the physical rung
        return total + float("nan")
    depth = 0
    while left > 0 or depth > 0:  # `left` pieces lie after those that have been chosen
        if left == 0:
            depth -= 1
            left = chosen[depth]
            continue
        chosen[depth] = left - 1
        depth += 1
        term = forced.dtype.type(-1 if depth & 1 else 1)
        for channel in range(len(model.bath.channels)):
            size, is_copied = scratch.sizes[CREATE, channel], False
            for k in range(depth):
                first, skeleton = pieces[chosen[k], 0], pieces[chosen[k], 1]
                for line in range(_lines_of(skeleton)):
                    i, j = (
                        first + SKELETONS[skeleton, line, 0],
                        first + SKELETONS[skeleton, line, 1],
                    )
                    if model.bath.channel_of[operators[i].flavor] == channel:
                        copy_corner(scratch.matrices[channel], forced, 0 if is_copied else size)
                        creator, partner = (i, j) if operators[i].kind == CREATE else (j, i)
                        _force(forced[scratch.ranks[creator]], scratch.ranks[partner], size)
                        is_copied = True
            if is_copied:
                term *= determinant(forced, size, spare)
                totals.work += work.of_determinant(size, False)
            else:
                term *= scratch.determinants[TRIAL, channel]
        total += term
        left = scratch.marks[pieces[left - 1, 0] + 2 * _lines_of(pieces[left - 1, 1])]
    return total


@inline
def _force(row: Array, column: int, size: int) -> None:
    for j in range(size):
        if j != column:
            row[j] = 0


@outline
def single_pairing(model: Model, diagram: Diagram, totals: Record) -> tuple[Number, float]:
    """Return the lines of the one pairing that the labels describe."""
    operators, count = diagram.operators, diagram.head.count
    product, damping = model.bath.table.coefficients.dtype.type(1), 1.0
    for i in range(count):
        line = operators[i].line
        if line == WORM:
            continue
        if i + 1 < count and operators[i + 1].line == line:
            damping *= model.expansion.bridge
        for skeleton in range(_skeletons(model)):
            is_held = i + 2 * _lines_of(skeleton) <= count
            for k in range(_lines_of(skeleton) if is_held else 0):
                one, other = (
                    operators[i + SKELETONS[skeleton, k, 0]].line,
                    operators[i + SKELETONS[skeleton, k, 1]].line,
                )
                is_held &= one == other and one != WORM
            damping *= model.expansion.bridge if is_held else 1
        if operators[i].kind == CREATE:
            j = 0
            while j == i or operators[j].line != line:
                j += 1
            product *= line_between(model, operators[i], operators[j])
    totals.work += work.of_pairing(count)
    return product if damping == 1 else 0 * product, damping * abs(product)


@inline
def ordering_sign(model: Model, diagram: Diagram, scratch: Scratch) -> float:
    """Return the sign of bringing the pairs c c† into the order of time.

    It is −1 for each crossing, and for each c† that is later than its c. A determinant's rows and
    columns ascend in time, so there the pairs are those of its diagonal.
    """
    if not model.expansion.one_diagram:
        sort_into_channels(model, diagram, scratch)
    waiting, count, parity = scratch.marks, 0, 0
    for i in range(diagram.head.count):
        operator = diagram.operators[i]
        pair = operator.line
        if pair != WORM and not model.expansion.one_diagram:
            pair = (
                scratch.ranks[i] * len(model.bath.channels) + model.bath.channel_of[operator.flavor]
            )
        place = count - 1
        while place >= 0 and waiting[place] != pair:
            place -= 1
        if place < 0:
            waiting[count] = pair
            count += 1
        else:
            count -= 1
            parity += count - place + (operator.kind == CREATE)
            for j in range(place, count):
                waiting[j] = waiting[j + 1]
    return -1.0 if parity & 1 else 1.0
