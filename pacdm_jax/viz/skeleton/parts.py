"""A mechanism as rigid parts and the joints between them, and how a graph gives those."""

from collections.abc import Hashable
from typing import NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from ...model.factors import Path, Triple, inverse, translate
from ...model.graph import Connection, Graph
from ...model.structure import Structure


class Place(NamedTuple):
    """A frame that is fixed on a part."""

    part: Hashable
    path: Path  # from the world


class DrawnJoint(NamedTuple):
    name: str
    kind: str
    motion: Path  # from `start` to `end`; a closure has none
    start: Place
    end: Place
    axis: Triple | None = None  # of a hinge closure


class Parts(NamedTuple):
    ground: Hashable
    rigid: DisjointSet  # the parts that move as one
    joints: list[DrawnJoint]
    frames: dict[str, Place]  # those that are drawn
    corners: list[Place]  # further points of the parts' outlines
    centers: list[Place]  # of mass: all that is known of the extent of a chain's last body
    seams: list[tuple[Path, Path]]  # points that meet when the loops are closed
    welds: list[tuple[Place, Place]]  # seams that make one part of two


def parts_of_graph(structure: Structure, graph: Graph) -> Parts:
    paths = _body_paths(structure, graph)
    parts = Parts(graph.ground, DisjointSet(paths), [], {}, [], [], [], [])
    for c in graph.connections:
        start = Place(c.parent, (*paths[c.parent], c.on_parent))
        end = Place(c.child, (*paths[c.child], c.on_child))
        parts.seams.append(((*start.path, *c.motion), end.path))
        if c.kind in ("fixed", "frame"):
            parts.welds.append((start, end))
            parts.corners.append(end)
        else:
            axis = c.axis if c.kind == "hinge" else None
            parts.joints.append(DrawnJoint(c.name, c.kind, c.motion, start, end, axis))
    for frame in graph.frames:
        parts.frames[frame.name] = Place(frame.body, (*paths[frame.body], frame.offset))
    for body in graph.bodies:
        if body.inertia and body.inertia.mass != 0:
            center = translate(*body.inertia.center)
            parts.centers.append(Place(body.name, (*paths[body.name], center)))
    return parts


def _body_paths(structure: Structure, graph: Graph) -> dict[str, Path]:
    """Also to the bodies that a loader put between two joints, which are no frames."""
    bodies = {body.name for body in graph.bodies}
    paths = {name: path for name, path in structure.frames if name in bodies}
    solid: list[Connection] = [c for c in graph.connections if c.kind not in ("point", "hinge")]
    while len(paths) < len(bodies):
        for c in solid:
            if c.parent in paths and c.child not in paths:
                paths[c.child] = paths[c.parent] + c.path
            elif c.child in paths and c.parent not in paths:
                paths[c.parent] = paths[c.child] + inverse(c.path)
    return paths
