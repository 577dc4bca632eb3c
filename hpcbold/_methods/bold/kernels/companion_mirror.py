"""The mirror image of a diagram of χ, which cancels most of its charge.

In an insulator, δN(τ) δN(0) comes mostly from a brief fluctuation around each of the two. With the
symmetry of particles and holes these terms cancel, and what is left can be ten decades smaller.
The *mirror* exchanges particles and holes, and the spins, from the longest gap before τ to the
longest after it. That keeps a local moment as it is, and reverses the charge of a fluctuation. The
mirror of a mirror is the diagram again, so each may count with the mean of both, in which those
terms are gone.
"""

from hpcbold._methods.bold.kernels.state import (
    EVERY_CHANNEL,
    WORM,
    Diagram,
    Model,
    gap_end,
    gap_start,
    thread_blocks,
)
from hpcbold._methods.common.kernels.jit import inline, outline


@inline
def _longest_gap(model: Model, diagram: Diagram, first: int, last: int) -> int:
    found, longest = first, 0.0
    for gap in range(first, last + 1):
        length = gap_end(model, diagram, gap) - gap_start(diagram, gap)
        found, longest = gap if length > longest else found, max(length, longest)
    return found


@outline
def reflect(model: Model, diagram: Diagram, worm: int) -> bool:
    """Turn a diagram into its mirror, given the place of δn(τ). False means that it has none."""
    first = _longest_gap(model, diagram, 1, worm)
    for i in range(first, _longest_gap(model, diagram, worm + 1, diagram.head.count)):
        operator = diagram.operators[i]
        if operator.line != WORM:
            operator.kind, operator.flavor = operator.kind ^ 1, operator.flavor ^ 1
    diagram.head.touched = EVERY_CHANNEL
    return thread_blocks(model, diagram, 0, diagram.head.start)
