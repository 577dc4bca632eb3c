"""The connected pairings of 2k vertices, as a graph in which they share their common parts.

The vertices are visited in turn. A line that closes crosses every open line that was opened after
it, and so joins their groups to its own. A pairing is connected unless some group closes its last
line before the last vertex. What may still follow depends only on the open lines and their groups,
which therefore make a node. The 248 pairings of order 5 need under 200 nodes.
"""

from functools import cache
from typing import NamedTuple

from hpcbold._methods.real_time.kernels.diagrams import CLOSE, CLOSE_LAST, OPEN

#: The mark of a node in which the line from vertex 0 is still open.
UNMARKED = -1


class Node(NamedTuple):
    groups: tuple[tuple[int, ...], ...]  # the vertices at which the open lines began
    mark: int  # how the line from vertex 0 was closed

    @property
    def others(self) -> int:
        """The number of open lines, without that from vertex 0."""
        return sum(map(len, self.groups)) - (self.mark == UNMARKED)


class Edge(NamedTuple):
    source: Node
    kind: int
    place: int  # of the line that closes, among the `others` of the source
    began: int  # the vertex at which it was opened
    sign: int  # (−1)^crossings


@cache
def connected_pairings(order: int, marks: int | None) -> list[dict[Node, list[Edge]]]:
    """Return for each vertex the nodes behind it, with the edges that lead to each.

    The line from vertex 0 closes in each of `marks` ways, which are kept apart. With None, its
    mark is the vertex at which it closes.
    """
    layers: list[dict[Node, list[Edge]]] = [{Node(((0,),), UNMARKED): []}]
    for vertex in range(1, 2 * order):
        layer: dict[Node, list[Edge]] = {}
        for node in layers[-1]:
            for following, edge in _steps(node, vertex, 2 * order - 1 - vertex, marks):
                layer.setdefault(following, []).append(edge)
        layers.append(layer)
    for vertex in range(2 * order - 1, 0, -1):  # drop the dead ends
        needed = {edge.source for edges in layers[vertex].values() for edge in edges}
        layers[vertex - 1] = {k: v for k, v in layers[vertex - 1].items() if k in needed}
    return layers


def _steps(node: Node, vertex: int, left: int, marks: int | None) -> list[tuple[Node, Edge]]:
    """Return what may happen at a vertex that has `left` more behind it."""
    lines = [line for group in node.groups for line in group]
    steps = []
    if len(lines) < left:
        steps.append((Node((*node.groups, (vertex,)), node.mark), Edge(node, OPEN, 0, vertex, 1)))
    for index, group in enumerate(node.groups):
        for began in group:
            joined = tuple(line for later in node.groups[index:] for line in later if line != began)
            if not joined and left:
                continue
            groups = node.groups[:index] + ((joined,) if joined else ())
            place = lines.index(began)
            sign = (-1) ** (len(lines) - 1 - place)
            if began:
                edge = Edge(node, CLOSE, place - (node.mark == UNMARKED), began, sign)
                steps.append((Node(groups, node.mark), edge))
                continue
            for mark in [vertex] if marks is None else range(marks):
                steps.append((Node(groups, mark), Edge(node, CLOSE_LAST, 0, 0, sign)))
    return steps
