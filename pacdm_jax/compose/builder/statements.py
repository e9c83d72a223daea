"""From a builder's statements, in any order, to a graph."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from ...kernel.expression import Scalar
from ...model.elements import Coupling, unique
from ...model.graph import Body, Connection, Frame, Graph, Impedance
from ...model.names import require_distinct

Part: TypeAlias = Body | Frame | Connection | Coupling | Impedance


def with_parts(
    base: Graph,
    parts: Sequence[Part],
    parameters: Mapping[str, float],
    limits: Mapping[str, tuple[Scalar, Scalar]],
) -> Graph:
    """`base` and what has been stated since, with every joint and frame directly on its body."""

    def every(kind: type) -> list[Any]:
        return [part for part in parts if isinstance(part, kind)]

    declared, frames = [*base.bodies, *every(Body)], [*base.frames, *every(Frame)]
    require_distinct([part.name for part in (*declared, *frames)], "bodies and frames")
    placed, couplings = _on_bodies(frames), every(Coupling)
    added = [_between_bodies(connection, placed) for connection in every(Connection)]
    connections = (*base.connections, *added)
    require_distinct((c.name for c in connections), "joints and closures")
    coordinates = [*base.coordinates, *(name for c in added for name in c.coordinates)]
    require_distinct([*coordinates, *(c.name for c in couplings if c.auxiliary)], "coordinates")
    bodies = {body.name: body for body in declared}
    joined = (body for c in added if not c.cut for body in (c.parent, c.child))
    return replace(
        base,
        bodies=tuple(bodies.get(x) or Body(x) for x in unique([base.ground, *bodies, *joined])),
        connections=connections,
        frames=tuple(placed.values()),
        couplings=(*base.couplings, *couplings),
        parameters=(*base.parameters, *parameters.items()),
        limits=tuple((dict(base.limits) | dict(limits)).items()),
        impedances=(*base.impedances, *_by_coordinate(every(Impedance), connections)),
        written=None if added else base.written,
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
