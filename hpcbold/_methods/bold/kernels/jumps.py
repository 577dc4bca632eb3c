"""Global edits, which jump between local states that no short excursion connects."""

from hpcbold._methods.bold.kernels.state import (
    EVERY_CHANNEL,
    WORM,
    Diagram,
    Model,
    Proposals,
    flavors_in,
    has_worm,
    thread_blocks,
)
from hpcbold._methods.common.kernels.jit import inline
from hpcbold._methods.common.kernels.random import below, uniform
from hpcbold._types import Array


@inline
def change_start(model: Model, proposals: Proposals, diagram: Diagram, rng: Array) -> float:
    """Run the same operators from another block: a neighbouring one, or one drawn afresh.

    R = 1 for a neighbour, and p(old) / p(new) for a draw with the probabilities p.
    """
    old, starts, ratio = diagram.head.start, proposals.starts, 1.0
    if uniform(rng) < 0.5:
        new = model.local.targets[below(rng, 2), below(rng, len(model.worm.group_of)), old]
    else:
        u, new = uniform(rng), 0
        while starts[new + 1] <= u:
            new += 1
        ratio = (starts[old + 1] - starts[old]) / (starts[new + 1] - starts[new])
    return ratio if new >= 0 and new != old and thread_blocks(model, diagram, 0, new) else 0.0


@inline
def map_flavors(model: Model, proposals: Proposals, diagram: Diagram, rng: Array) -> float:
    """Exchange spins or orbitals, or particles and holes, in the whole diagram. R = 1."""
    if len(proposals.conjugates) == 0:
        return 0.0
    chosen = below(rng, len(proposals.conjugates))
    if proposals.conjugates[chosen] and has_worm(diagram):
        return 0.0
    for i in range(diagram.head.count):
        operator = diagram.operators[i]
        operator.flavor = proposals.flavor_maps[chosen, operator.flavor]
        operator.kind ^= proposals.conjugates[chosen]
        if operator.line == WORM:
            operator.flavor = flavors_in(model.worm.groups, model.worm.group_of[operator.flavor])[0]
        elif model.bath.channel_of[operator.flavor] < 0:
            return 0.0
    diagram.head.touched = EVERY_CHANNEL
    start = proposals.block_maps[chosen, diagram.head.start]
    return 1.0 if thread_blocks(model, diagram, 0, start) else 0.0
