"""Closures that are made where their two bodies stand at home."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, TypeAlias

from ...closure.transforms import transform
from ...model.elements import unique
from ...model.factors import Fixed, inverse
from ...model.graph import Connection, Graph
from ...model.structure import Structure
from ..from_graph import check_graph, from_graph
from ..request import Request
from .rods import with_rods_aligned

End: TypeAlias = Literal["parent", "child"]


def with_home_closures(graph: Graph, request: Request, ends: Mapping[str, End]) -> Structure:
    """As `from_graph`. `ends` has each such closure's end that is to be put at the other."""
    if not ends:
        return with_rods_aligned(graph, request)
    check_graph(graph)
    others = tuple(c for c in graph.connections if c.name not in ends)
    loose = replace(request, leftover="hold", motors=())
    first = with_rods_aligned(replace(graph, connections=others), loose)
    home = first.named_home()
    placed = {c.name: c for c in first.graph.connections}
    connections = (
        _closed(c, ends[c.name], first, home) if c.name in ends else placed[c.name]
        for c in graph.connections
    )
    graph = replace(first.graph, connections=tuple(connections))
    exact = {name: x for name, x in request.guess.items() if name not in first.passive}
    again = replace(request, guess=exact, starts=(home,), keep_start=True)
    closed = from_graph(graph, replace(again, spin_rules=first.spin_rules))
    return replace(closed, notes=unique([*first.notes, *closed.notes]))


def _closed(c: Connection, end: End, structure: Structure, home: dict[str, float]) -> Connection:
    parent, child = (structure.tree_paths[body] for body in (c.parent, c.child))
    if end == "child":
        path = (*inverse(child), *parent, c.on_parent)
    else:
        path = (*inverse(parent), *child, c.on_child)
    pose = transform(path, home, dict(structure.parameters))
    place = Fixed.from_arrays(pose[:3, :3], pose[:3, 3])
    return replace(c, on_child=place) if end == "child" else replace(c, on_parent=place)
