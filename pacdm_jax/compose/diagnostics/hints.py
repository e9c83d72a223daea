"""`AssemblyError`, and hints at the mistakes in a description that may be behind one."""

import difflib
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from ...model.graph import Graph
from ...model.names import listed, require_known


class AssemblyError(ValueError):
    """The loops do not close, or do not move as the request has it."""

    def with_hints(self, hints: Iterable[str]) -> "AssemblyError":
        text = str(self)
        for hint in hints:
            text = f"{text}{'.' * (text[-1] not in '.?')} {hint}"
        return AssemblyError(text)


def require_coordinates(
    graph: Graph, names: Iterable[str], known: Collection[str], owner: str
) -> None:
    """As `require_known`, but it says what else a name stands for."""
    for name in names:
        if name not in known and (meaning := _meaning(graph, name)):
            raise ValueError(f"{owner}: no coordinate is named {name!r}, which is {meaning}")
        require_known([name], known, "coordinate", owner)


def builder_hints(graph: Graph, base: Graph) -> Iterator[str]:
    """What would explain loops that lock, that do not close, or that are not there.

    The bodies of `base` were part of a mechanism already, and are above suspicion.
    """
    trusted = {body.name for body in base.bodies}
    for body in (body for body in graph.bodies if body.name not in trusted):
        arriving = [c for c in graph.connections if c.child == body.name and c.kind != "fixed"]
        centred = [c for c in arriving if all(x == 0 for x in c.on_child.translation)]
        if len(centred) > 1 and any(x != 0 for c in centred for x in c.on_parent.translation):
            yield (
                f"{listed(c.name for c in centred)} sit at one point of {body.name!r}, its origin:"
                " is `child_at` missing? `at` places a joint on its parent only"
            )
    uses = Counter(body for c in graph.connections for body in (c.parent, c.child))
    trusted.add(graph.ground)
    for name in (name for name, count in uses.items() if count == 1 and name not in trusted):
        # Names that differ by a number or a last letter are a series.
        others = [other for other in uses if _stem(other) != _stem(name)]
        if near := difflib.get_close_matches(name, others, n=1, cutoff=0.8):
            yield f"Only one joint names the body {name!r}: is it meant to be {near[0]!r}?"
            return


def _stem(name: str) -> str:
    return re.sub(r"\d+|[_ -].$|^.[_ -]", "", name)


def _meaning(graph: Graph, name: str) -> str | None:
    for c in graph.connections:
        if c.name == name and c.coordinates:
            return f"a joint with the coordinates {listed(c.coordinates)}"
        if c.name == name:
            return "a closure, and has none" if c.cut else "a fixed joint"
    if any(body.name == name for body in graph.bodies):
        joints = [
            c.name for c in graph.connections if c.coordinates and name in (c.parent, c.child)
        ]
        return "a body" + f"; its joints are {listed(joints)}" * bool(joints)
    return "a frame" if any(frame.name == name for frame in graph.frames) else None
