"""The probe, which is to the density matrix what the worm is to G.

A diagram adds |ket⟩⟨bra| / w to the density matrix. That misses the diagrams whose w = ⟨bra|ket⟩
vanishes although neither vector does, as happens where H_loc has a symmetry that Δ lacks. So the
chain also samples diagrams with the operator |u⟩⟨v| at any one time, and the weight λ / β. The
vectors u and v are Gaussian, and scaled so that the mean of |⟨bra|u⟩⟨v|ket⟩| is ‖bra‖ ‖ket‖.

The diagrams that Z misses are mostly those in which lines Δ_ab have changed the flavors' numbers,
and these get a boost.
"""

import math

from hpcbold._methods.common.kernels.jit import inline, outline
from hpcbold._methods.common.kernels.random import uniform
from hpcbold._methods.matrix.kernels.state import (
    HEAD,
    IN_Z,
    PROBE,
    WITH_PROBE,
    Diagram,
    Model,
    Scratch,
)
from hpcbold._methods.matrix.kernels.string import (
    add_node,
    drop_node,
    has_room,
    last_before,
    release,
    relink,
    unlink,
)
from hpcbold._methods.matrix.kernels.trace import accept_trace, trial_action
from hpcbold._types import Array


@inline
def _draw(floats: Array, count: int, rng: Array) -> None:
    """Draw Gaussian numbers, real or complex, whose mean modulus is 1 (Box and Muller)."""
    spread = math.sqrt(math.pi / 2 if len(floats) == count else 2 / math.pi)
    for i in range(0, len(floats), 2):
        radius = spread * math.sqrt(-2 * math.log(1 - uniform(rng)))
        angle = 2 * math.pi * uniform(rng)
        floats[i], floats[i + 1] = radius * math.cos(angle), radius * math.sin(angle)


@outline
def insert_probe(
    model: Model, diagram: Diagram, scratch: Scratch, rng: Array, weight: float
) -> bool:
    """Draw u, v and a time as the weight has them: accept with min(1, λ |w′ / w|)."""
    time = model.beta * uniform(rng)
    before = last_before(diagram, HEAD, time)
    if not has_room(model, diagram, before, time):
        return False
    _draw(scratch.probe_floats, diagram.probe.size, rng)
    after = diagram.nodes[before].later
    diagram.worm[0] = add_node(diagram, before, time, PROBE)
    diagram.status.sector = WITH_PROBE
    action = trial_action(model, diagram, before, after)
    if accept_trace(model, diagram, scratch, before, after, action, uniform(rng) / weight):
        return True
    drop_node(diagram, diagram.worm[0])
    diagram.status.sector = IN_Z
    return False


@outline
def remove_probe(
    model: Model, diagram: Diagram, scratch: Scratch, rng: Array, weight: float
) -> bool:
    """The reverse of `insert_probe`: accept with min(1, |w′ / w| / λ)."""
    node = diagram.worm[0]
    before, after = diagram.nodes[node].earlier, diagram.nodes[node].later
    unlink(diagram, node)
    action = trial_action(model, diagram, before, after)
    if accept_trace(model, diagram, scratch, before, after, action, uniform(rng) * weight):
        release(diagram, node)
        diagram.status.sector = IN_Z
        return True
    relink(diagram, node)
    return False
