"""Finding the bodies and hinges of MuJoCo's model in a mechanism that was loaded from it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...model.factors import Fixed, Path
from ...model.graph import Connection, Graph
from ...model.source import Parts, Source
from ...model.structure import Structure


def from_mjcf(structure: Structure, caller: str) -> tuple[Source, Parts]:
    source = structure.source
    if source is None or source.parts is None:
        raise ValueError(
            f"{caller} needs a mechanism that was loaded from MJCF: `save` and `load` this one"
        )
    return source, source.parts


def body_paths(bodies: Sequence[str], connections: Mapping[str, Connection]) -> dict[int, Path]:
    """By each body's number, the path to it from its parent."""
    arrivals, real, paths = {c.child: c for c in connections.values() if not c.cut}, set(bodies), {}
    for i, name in enumerate(bodies[1:], start=1):
        paths[i] = (step := arrivals[name]).path
        while step.parent not in real:
            paths[i] = (step := arrivals[step.parent]).path + paths[i]
    return paths


def with_original_hinges(written: Graph, graph: Graph, source: Source) -> dict[str, Connection]:
    """The mechanism's connections, with the file's three hinges in place of each merged ball."""
    connections = {c.name: c for c in (*written.connections, *graph.connections)}
    for gimbal in source.gimbals:
        ball = connections.pop(gimbal.name)
        first, second, third = (connections[name] for name in gimbal.hinges)
        to_second = first.on_child.inverse() @ second.on_parent
        across = to_second @ second.on_child.inverse() @ third.on_parent
        connections[first.name] = replace(first, on_parent=ball.on_parent)
        connections[third.name] = replace(third, on_child=ball.on_child @ Fixed(across.rotation))
    return connections
