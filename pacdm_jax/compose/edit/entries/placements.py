"""The entries of `parameterize` for where joints, closures and frames sit."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....kernel.expression import Scalar, evaluate
from ....model.factors import Fixed, checked_scalar, rotate
from ....model.graph import Graph
from ....model.names import listed, require_known
from ...arguments import named_body
from .entry import Entry

_OFFSETS = ("x", "y", "z")
_COINCIDENT = 1e-9  # of a link's size


class _Placement(NamedTuple):
    """Where a joint, a closure or a frame sits on a body."""

    body: str
    offset: Fixed
    owner: str = ""  # its label, or none for the placement that closures share with frames


class Placements:
    MEASURES = (*_OFFSETS, "length", "rx", "ry", "rz", "link_length")

    def __init__(self, graph: Graph) -> None:
        self._graph, self._placements = graph, _placements(graph)
        self._offsets = {placement: placement.offset for placement in self._placements.values()}
        self._bodies = [body.name for body in graph.bodies]

    def entry(self, place: str, measure: str, owner: str) -> Entry:
        if measure == "link_length":
            place = named_body(self._graph, place)[0]
            require_known([place], self._bodies, "body", owner)
            return self._link_length(place, owner)
        if place not in self._placements and place in self._bodies:
            raise ValueError(
                f"{owner}: {place!r} is a body, and .{measure} is of a joint, a closure or a frame."
                f" The length between its two joints is '{place}.link_length', and its centre of"
                f" mass is '{place}.center_x' and so on"
            )
        require_known([place], self._placements, "joint, closure or frame", owner)
        placement = self._placements[place]
        if measure.startswith("r"):
            return Entry(
                0.0, [(placement, measure)], lambda by: self._turn(placement, by, measure[1])
            )
        if measure in _OFFSETS:
            axis = np.eye(3)[_OFFSETS.index(measure)]
            value = float(self._point(placement)[_OFFSETS.index(measure)])
            return Entry(
                value, [(placement, measure)], lambda by: self._shift([placement], axis * by)
            )
        if not (length := math.hypot(*self._point(placement))):
            link = next(filter(self.is_link, (place, placement.body)), None)
            raise ValueError(
                f"'{place}.length' is zero, so it has no direction: use .x, .y or .z"
                + (f", or '{link}.link_length' for the length of that link" if link else "")
            )
        unit = _direction(np.array(placement.offset.translation, object))
        return Entry(length, _offsets_of([placement]), lambda x: self._shift([placement], unit * x))

    def is_link(self, name: str) -> bool:
        """Whether it is a body that has a `link_length`."""
        return name in self._bodies and len(self._ends(name)) == 2

    def applied(self, graph: Graph) -> Graph:
        moved = {label: self._offsets[placement] for label, placement in self._placements.items()}
        return replace(
            graph,
            connections=tuple(
                replace(c, on_parent=moved[c.name], on_child=moved[f"{c.name}.child"])
                for c in graph.connections
            ),
            frames=tuple(replace(f, offset=moved[f"{f.name}.frame"]) for f in graph.frames),
        )

    def _link_length(self, body: str, owner: str) -> Entry:
        if len(ends := self._ends(body)) != 2:
            raise ValueError(
                f"{owner}: '{body}.link_length' needs joints or closures at exactly two points of"
                f" the body, which has {listed(end[0] for end in ends)}. Move one of those by its"
                " .x, .y, .z or .length"
            )
        near, far = ([*dict.fromkeys(self._placements[label] for label in end)] for end in ends)
        length = math.dist(self._point(near[0]), self._point(far[0]))
        line = np.array(far[0].offset.translation, object) - near[0].offset.translation
        claims = _offsets_of([*near, *far])
        return Entry(length, claims, lambda by: self._shift(far, _direction(line) * by))

    def _ends(self, body: str) -> list[list[str]]:
        """The labels of its joints and closures, by the point that they share.

        First is the joint that carries it, or of several the nearest to its origin.
        """
        carrying = {f"{c.name}.child" for c in self._graph.connections if not c.cut}
        points = {label: self._point(self._placements[label]) for label in self._joints(body)}
        sizes = {label: math.hypot(*point) for label, point in points.items()}
        same = _COINCIDENT * max(sizes.values(), default=0.0)
        ends: dict[str, list[str]] = {}
        for label in sorted(points, key=lambda x: (x not in carrying, sizes[x])):
            first = next((x for x in ends if math.dist(points[x], points[label]) <= same), label)
            ends.setdefault(first, []).append(label)
        return list(ends.values())

    def _joints(self, body: str) -> Iterator[str]:
        """A part that is fixed on it counts if it leads to a joint, as a URDF's loop frame does."""
        for c in self._graph.connections:
            if c.child == body:
                yield f"{c.name}.child"
            elif c.parent == body and (c.kind != "fixed" or self._leads_on(c.child)):
                yield c.name

    def _leads_on(self, body: str) -> bool:
        parts = [body]
        for part in parts:
            for c in self._graph.connections:
                if c.kind != "fixed" and part in (c.parent, c.child):
                    return True
                if c.parent == part and c.child not in parts:
                    parts.append(c.child)
        return False

    def _point(self, placement: _Placement) -> np.ndarray:
        return np.array(evaluate(placement.offset.translation, dict(self._graph.parameters)), float)

    def _turn(self, placement: _Placement, angle: Scalar, axis: str) -> None:
        self._offsets[placement] @= rotate(angle, axis)

    def _shift(self, placements: list[_Placement], by: np.ndarray) -> None:
        for placement in placements:
            old = self._offsets[placement]
            self._offsets[placement] = Fixed(
                old.rotation, tuple(map(checked_scalar, by + old.translation))
            )


def _direction(line: np.ndarray) -> np.ndarray:
    """It has unit length for any values of the parameters that are in the line already."""
    return line / np.sqrt(line @ line)


def _offsets_of(placements: list[_Placement]) -> list[Hashable]:
    return [(placement, axis) for placement in placements for axis in _OFFSETS]


def _placements(graph: Graph) -> dict[str, _Placement]:
    """By label. A closure that is made at a frame shares its placement, so both move."""
    placements, framed = {}, {_Placement(frame.body, frame.offset) for frame in graph.frames}
    from_paths = any(body.derived for body in graph.bodies)  # whose cut joints are no closures
    for c in graph.connections:
        closes = c.kind == "rod" or (c.cut and not (from_paths and c.coordinates))
        ends = (c.name, c.parent, c.on_parent), (f"{c.name}.child", c.child, c.on_child)
        for label, body, offset in ends:
            at_frame = closes and _Placement(body, offset) in framed
            placements[label] = _Placement(body, offset, "" if at_frame else label)
    shared = framed.intersection(placements.values())
    for frame in graph.frames:
        label, placement = f"{frame.name}.frame", _Placement(frame.body, frame.offset)
        placements[label] = placement if placement in shared else placement._replace(owner=label)
        placements.setdefault(frame.name, placements[label])
    return placements
