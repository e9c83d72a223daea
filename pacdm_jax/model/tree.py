"""A graph's spanning tree. Ties go by name, so nothing depends on the order of declaration."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .factors import Path, inverse, merged
from .graph import Connection, Graph


class Edge(NamedTuple):
    """Across a connection, either way."""

    connection: Connection
    start: str
    end: str

    @property
    def forward(self) -> bool:
        return self.start == self.connection.parent

    @property
    def path(self) -> Path:
        return self.connection.path if self.forward else inverse(self.connection.path)


Neighbours = dict[str, list[Edge]]


class Tree:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        solid = [c for c in graph.connections if c.kind not in ("point", "hinge")]
        # The edge that reaches each body, nearest first.
        self.arrivals = _routes(graph.ground, neighbours(solid), cut_cost=1e6)
        used = {edge.connection.name for edge in self.arrivals.values()}
        self.cuts = [c for c in graph.connections if c.name not in used]

    def paths(self) -> dict[str, Path]:
        """From the world to each body, and then to each named frame."""
        paths: dict[str, Path] = {self._graph.ground: ()}
        for body, edge in self.arrivals.items():
            paths[body] = extended(paths[edge.start], edge.path)
        return {body.name: paths[body.name] for body in self._graph.bodies} | {
            frame.name: extended(paths[frame.body], (frame.offset,)) for frame in self._graph.frames
        }


def extended(path: Path, more: Path) -> Path:
    return path[:-1] + merged(path[-1:] + more)


def neighbours(connections: Iterable[Connection]) -> Neighbours:
    found = defaultdict(list)
    for connection in connections:
        found[connection.parent].append(Edge(connection, connection.parent, connection.child))
        found[connection.child].append(Edge(connection, connection.child, connection.parent))
    return found


def route(start: str, end: str, edges_from: Neighbours) -> list[Edge]:
    """The one with the fewest coordinates."""
    arrivals, edges = _routes(start, edges_from, cut_cost=0.5, goal=end), []
    while end != start:
        edges.append(arrivals[end])
        end = edges[-1].start
    return edges[::-1]


def _routes(
    start: str, edges_from: Mapping[str, list[Edge]], cut_cost: float, goal: str | None = None
) -> dict[str, Edge]:
    """The last edge of the route with the fewest coordinates to each body, nearest first."""
    arrivals: dict[str, Edge] = {}
    queue: list[tuple[float, str, str, Edge]] = []
    cost, body = 0.0, start
    while body != goal:
        for edge in edges_from[body]:
            connection = edge.connection
            # Of equal routes, take the one that follows joints from parent to child.
            extra = 2**-10 * (1 + (edge.end == connection.parent)) + cut_cost * connection.cut
            further = cost + len(connection.coordinates) + extra
            heapq.heappush(queue, (further, connection.name, edge.end, edge))
        while queue and (queue[0][2] in arrivals or queue[0][2] == start):
            heapq.heappop(queue)
        if not queue:
            break
        cost, _, body, arrivals[body] = heapq.heappop(queue)
    return arrivals
