"""A mechanism as rigid parts and the joints between them."""

from collections.abc import Hashable
from typing import NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from ...model.factors import Path, Triple, translate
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


def parts_of(structure: Structure) -> Parts:
    graph, paths = structure.graph, structure.tree_paths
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
