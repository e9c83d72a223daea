"""From a builder's statements, in any order, to a graph."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from ...kernel.expression import Scalar
from ...model.elements import Coupling, unique
from ...model.graph import Body, Connection, Frame, Graph, Impedance
from ...model.names import require_distinct

Part: TypeAlias = Body | Frame | Connection | Coupling | Impedance


def gathered(
    ground: str,
    parts: Sequence[Part],
    parameters: Mapping[str, float],
    limits: Mapping[str, tuple[Scalar, Scalar]],
) -> Graph:
    """What has been described, with every joint and frame placed directly on its body."""

    def every(kind: type) -> list[Any]:
        return [part for part in parts if isinstance(part, kind)]

    declared, frames, couplings = every(Body), every(Frame), every(Coupling)
    require_distinct([part.name for part in (*declared, *frames)], "bodies and frames")
    placed = _on_bodies(frames)
    connections = [_between_bodies(connection, placed) for connection in every(Connection)]
    require_distinct((c.name for c in connections), "joints and closures")
    tendons = [coupling.name for coupling in couplings if coupling.auxiliary]
    require_distinct([*(x for c in connections for x in c.coordinates), *tendons], "coordinates")
    bodies = {body.name: body for body in declared}
    joined = (body for c in connections if not c.cut for body in (c.parent, c.child))
    return Graph(
        ground,
        tuple(bodies.get(name) or Body(name) for name in unique([ground, *bodies, *joined])),
        tuple(connections),
        tuple(placed.values()),
        tuple(couplings),
        tuple(parameters.items()),
        tuple(limits.items()),
        impedances=tuple(_by_coordinate(every(Impedance), connections)),
    )


def _between_bodies(c: Connection, frames: Mapping[str, Frame]) -> Connection:
    if parent := frames.get(c.parent):
        c = replace(c, parent=parent.body, on_parent=parent.offset @ c.on_parent)
    if child := frames.get(c.child):
        c = replace(c, child=child.body, on_child=child.offset @ c.on_child)
    return c


def _by_coordinate(
    impedances: Iterable[Impedance], connections: Iterable[Connection]
) -> Iterator[Impedance]:
    """With one for each coordinate in place of one that names a compound joint."""
    compound = {c.name: c.coordinates for c in connections if len(c.coordinates) > 1}
    for part in impedances:
        if part.name in compound and part.coordinates == ((part.name, 1.0),):
            yield from (replace(part, name=x, coordinates=((x, 1.0),)) for x in compound[part.name])
        else:
            yield part


def _on_bodies(frames: Sequence[Frame]) -> dict[str, Frame]:
    """The frames by name, those on other frames carried down to the body."""
    by_name, placed = {frame.name: frame for frame in frames}, {}
    for frame in frames:
        seen = {frame.name}
        while (under := by_name.get(frame.body)) is not None:
            if under.name in seen:
                raise ValueError(f"frame {under.name!r} is placed on itself")
            seen.add(under.name)
            frame = Frame(frame.name, under.body, under.offset @ frame.offset)
        placed[frame.name] = frame
    return placed
