"""Editing the string of operators.

A move edits the string in place, and undoes that if it is rejected. A node that is unlinked
remembers its neighbours, so edits can be undone in the reverse of their order.
"""

from hpcbold._methods.common.kernels.jit import inline
from hpcbold._methods.matrix.kernels.state import CLOSEST, HEAD, NO_LINE, TAIL, Diagram, Model


@inline
def unlink(diagram: Diagram, node: int) -> None:
    own = diagram.nodes[node]
    diagram.nodes[own.earlier].later, diagram.nodes[own.later].earlier = own.later, own.earlier


@inline
def relink(diagram: Diagram, node: int) -> None:
    own = diagram.nodes[node]
    diagram.nodes[own.earlier].later = diagram.nodes[own.later].earlier = node


@inline
def last_before(diagram: Diagram, near: int, time: float) -> int:
    """Return the last node before a time in (0, β), by walking from one that is `near`."""
    nodes = diagram.nodes
    while nodes[near].time >= time and near != HEAD:
        near = nodes[near].earlier
    while nodes[nodes[near].later].time < time:
        near = nodes[near].later
    return near


@inline
def has_room(model: Model, diagram: Diagram, earlier: int, time: float) -> bool:
    """Return whether an operator can stand at this time, right after a node."""
    own, margin = diagram.nodes[earlier], CLOSEST * model.beta
    return own.time + margin < time < diagram.nodes[own.later].time - margin


@inline
def add_node(diagram: Diagram, earlier: int, time: float, operator: int) -> int:
    """Link a new operator without a line right after a node, and return its own."""
    diagram.status.spare -= 1
    node = diagram.unused[diagram.status.spare]
    new = diagram.nodes[node]
    new.time, new.operator, new.line = time, operator, NO_LINE
    new.earlier, new.later = earlier, diagram.nodes[earlier].later
    relink(diagram, node)
    return node


@inline
def release(diagram: Diagram, node: int) -> None:
    """Give back a node that has been unlinked."""
    diagram.unused[diagram.status.spare] = node
    diagram.status.spare += 1


@inline
def drop_node(diagram: Diagram, node: int) -> None:
    unlink(diagram, node)
    release(diagram, node)


@inline
def earlier_of(diagram: Diagram, first: int, second: int) -> int:
    return first if diagram.nodes[first].time < diagram.nodes[second].time else second


@inline
def later_of(diagram: Diagram, first: int, second: int) -> int:
    return second if diagram.nodes[first].time < diagram.nodes[second].time else first


@inline
def list_slice(diagram: Diagram) -> None:
    """List the operators of the present slice."""
    nodes, count = diagram.nodes, 0
    node = nodes[diagram.in_slice[0]].later
    while nodes[node].time < diagram.status.end and node != TAIL:
        count += 1
        diagram.in_slice[count] = node
        node = nodes[node].later
    diagram.status.inside = count


@inline
def last_in_slice_before(diagram: Diagram, time: float) -> int:
    place = 0
    for i in range(diagram.status.inside):
        place += diagram.nodes[diagram.in_slice[i + 1]].time < time
    return diagram.in_slice[max(place, 0)]
