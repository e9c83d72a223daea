"""What is drawn of a mechanism: links and markers on numbered points, for figures and pages."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ...model.factors import Ball, Fixed, Path, Screw, Triple, translate
from ...solve.mechanism import Mechanism, present_parameters
from ..palette import GROUND, OPEN_CHAIN, nth_color
from .parts import DrawnJoint, Parts, Place, parts_of
from .points import NEAR, Points, carrier, extent
from .shapes import outline, plane_of
from .spherical import Hub, arc, on_spheres

Role = Literal["active", "passive", "held"]

_PIN = 0.025  # half the drawn length of a hinge's axis, as a fraction of the mechanism's extent
_RAIL = 0.08  # likewise, of a rail on which the slider has not moved
_LOOSE = ("floating", "planar")  # nothing solid spans these joints


class Link(NamedTuple):
    points: list[int]  # the ends of a bar, the corners of a plate, or along an arc
    color: str
    style: Literal["ground", "body", "slide"]
    curved: bool = False


class Marker(NamedTuple):
    name: str
    kind: str
    role: Role
    coordinates: tuple[str, ...]
    between: tuple[int, int]  # it is midway between these points
    square: bool  # it slides
    grounded: bool


class Skeleton:
    """The outlines are those of the parts at `q`, with the mechanism's present parameters."""

    def __init__(self, mechanism: Mechanism, q: Float[np.ndarray, " coordinates"]) -> None:
        structure = self._structure = mechanism.structure
        self._parameters = present_parameters(mechanism)
        self._numbers: dict[Path, int] = {}
        # A tendon has no place of its own, so the joints that it pulls stand for it.
        tendons = structure.graph.tendons
        pulled = (x for t in tendons if t.name in structure.active for x in t.coordinates)
        self._driven = {*structure.active, *pulled}
        parts = parts_of(structure)
        self._locate = partial(self._located, q=q)
        hubs = on_spheres(structure, parts, self._locate)

        self.frames = {name: self._number(path) for name, path in structure.frames}
        self.tips = {name: self._number(place.path) for name, place in parts.frames.items()}
        self.seams = [(self._number(a), self._number(b)) for a, b in parts.seams]
        solid = [
            *(joint.start for joint in parts.joints if joint.kind not in _LOOSE),
            *(joint.end for joint in parts.joints),
            *parts.frames.values(),
            *parts.corners,
        ]
        for place in (*solid, *parts.centers, *(joint.start for joint in parts.joints)):
            self._number(place.path)
        points = self._located(self._numbers, q)
        self.size = extent(points[[self._number(place.path) for place in solid]])
        self._widest_gap = max([NEAR, *structure.gaps]) * self.size
        for weld in parts.welds:
            a, b = (points[self._number(place.path)] for place in weld)
            if np.linalg.norm(a - b) <= self._widest_gap:
                parts.rigid.merge(weld[0].part, weld[1].part)
            else:  # one outline would stretch across the gap
                solid += weld

        owned, centers = (self._by_part(places, parts) for places in (solid, parts.centers))
        self.markers = [self._marker(x, parts) for x in _with_eyes(parts.joints)]
        self.links = self._links(parts, owned, centers, points, hubs)
        self.plane = self._plane(parts.joints, q, points)
        self.pins = [] if self.plane is not None else self._pins(parts.joints)
        spokes = [(hub.place, parts.joints[i].start.path) for i, hub in hubs.items()]
        self.pins += [tuple(map(self._number, spoke)) for spoke in spokes]
        self._points = Points(list(self._numbers), structure.names, self._parameters)
        # The origin of a body may be far from anything that is drawn.
        self.drawn = sorted(
            {i for link in self.links for i in link.points}
            | {i for marker in self.markers for i in marker.between}
            | {*self.tips.values(), *(self._number(centre) for centre, _ in spokes)}
        )

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def key(self) -> list[tuple[str, str]]:
        """What the links' colours stand for."""
        modules = [(_brief(m.name), nth_color(i)) for i, m in enumerate(self._structure.modules)]
        used = {link.color for link in self.links}
        return [entry for entry in (("open chain", OPEN_CHAIN), *modules) if entry[1] in used]

    def at(
        self, q: Float[np.ndarray, "samples coordinates"]
    ) -> Float[np.ndarray, "samples points 3"]:
        return self._points.at(q)

    def open_seams(
        self, points: Float[np.ndarray, "*batch points 3"]
    ) -> Bool[np.ndarray, "*batch seams"]:
        """Where a loop is open by more than rounding explains, and by enough to be seen."""
        a, b = np.array(self.seams, dtype=int).reshape(-1, 2).T
        gaps = np.linalg.norm(points[..., a, :] - points[..., b, :], axis=-1)
        return gaps > self._widest_gap

    def _number(self, path: Path) -> int:
        path = tuple(factor for factor in path if factor != Fixed())
        return self._numbers.setdefault(path, len(self._numbers))

    def _located(
        self, paths: Iterable[Path], q: Float[np.ndarray, " coordinates"]
    ) -> Float[np.ndarray, "paths 3"]:
        return Points(list(paths), self._structure.names, self._parameters).at(q[None])[0]

    def _by_part(self, places: list[Place], parts: Parts) -> dict[Hashable, list[int]]:
        numbers = defaultdict(list)
        for place in places:
            numbers[parts.rigid[place.part]].append(self._number(place.path))
        return numbers

    def _marker(self, joint: DrawnJoint, parts: Parts) -> Marker:
        coordinates = tuple(name for factor in joint.motion for name in factor.coordinates)
        role: Role = "passive"
        if self._driven.intersection(coordinates):
            role = "active"
        elif coordinates and not any(name in self._structure.passive for name in coordinates):
            role = "held"
        start, end = (self._number(place.path) for place in (joint.start, joint.end))
        fixed = [parts.rigid.connected(p.part, parts.ground) for p in (joint.start, joint.end)]
        loose, slides = joint.kind in _LOOSE, _slides(joint)
        # A block on a fixed rail or of a drawing is marked where it is; a cylinder in its middle.
        block = fixed[0] or joint.name in parts.frames
        if loose or (slides and block and not _swings(joint)):
            start = end
        elif slides and fixed[1]:
            end = start
        grounded = any(fixed) and not (loose or slides)
        return Marker(joint.name, joint.kind, role, coordinates, (start, end), slides, grounded)

    def _links(
        self,
        parts: Parts,
        owned: dict[Hashable, list[int]],
        centers: dict[Hashable, list[int]],
        points: Float[np.ndarray, "points 3"],
        hubs: dict[int, Hub],
    ) -> list[Link]:
        links, paths, near = [], list(self._numbers), NEAR * self.size
        carried = {parts.rigid[joint.start.part] for joint in parts.joints}
        centres = {
            parts.rigid[side.part]: hub.centre
            for i, hub in hubs.items()
            for side in (parts.joints[i].start, parts.joints[i].end)
        }
        for part, numbers in owned.items():
            fixed, centre = parts.rigid.connected(part, parts.ground), centres.get(part)
            if centre is not None:
                numbers = [i for i in numbers if np.linalg.norm(points[i] - centre) > near]
            if not (fixed or part in carried or outline(points[numbers], near)[0]):
                numbers = numbers + centers[part]
            ring, struts = outline(points[numbers], near)
            for shape in filter(None, (ring, *struts)):
                corners = [numbers[i] for i in shape]
                link = Link(corners, GROUND, "ground")
                if not fixed:
                    # Of the ways to a part, the shortest ends in the joint that carries it.
                    ways = (carrier(paths[i]) for i in numbers)
                    way = min(ways, key=lambda way: sum(bool(f.coordinates) for f in way))
                    link = Link(corners, self._color(way[-1:]), "body")
                links += [link] if centre is None else self._arcs(link, centre, paths, points)
        for joint in filter(_slides, parts.joints):
            sides = joint.start, joint.end
            ends = [self._number(side.path) for side in sides]
            fixed = any(parts.rigid.connected(side.part, parts.ground) for side in sides)
            if fixed and not _swings(joint):
                links.append(Link(ends, GROUND, "ground"))  # a fixed rail
                if np.linalg.norm(points[ends[0]] - points[ends[1]]) <= near:  # with no length
                    ((path, screw), *_) = (x for x in _screws([joint]) if _advances(x[1]))
                    rail = self._line(path, _slide_axis(screw), _RAIL)
                    links.append(Link([*rail], GROUND, "ground"))
            else:
                links.append(Link(ends, self._color(joint.motion), "slide"))
        return sorted(links, key=lambda link: (link.style != "ground", link.style != "slide"))

    def _arcs(
        self,
        link: Link,
        centre: Float[np.ndarray, " 3"],
        paths: list[Path],
        points: Float[np.ndarray, "points 3"],
    ) -> list[Link]:
        """Its edges, bent round the centre."""
        ring, arcs = link.points, []
        for a, b in pairwise(ring + ring[: len(ring) > 2]):
            between = map(self._number, arc(paths[a], points[b], centre, self._locate))
            arcs.append(link._replace(points=[a, *between, b], curved=True))
        return arcs

    def _color(self, motion: Path) -> str:
        """That of the first module to use one of these joints, which is the one to solve it."""
        names = {name for factor in motion for name in factor.coordinates}
        for index, module in enumerate(self._structure.modules):
            if names.intersection(module.coordinates):
                return nth_color(index)
        return OPEN_CHAIN

    def _plane(
        self,
        joints: list[DrawnJoint],
        q: Float[np.ndarray, " coordinates"],
        points: Float[np.ndarray, "points 3"],
    ) -> Float[np.ndarray, "2 3"] | None:
        if any(isinstance(factor, Ball) for joint in joints for factor in joint.motion):
            return None

        def directions(axes: list[tuple[Path, Triple]]) -> Float[np.ndarray, "axes 3"]:
            if not axes:
                return np.zeros((0, 3))
            tips = self._located(((*path, translate(*axis)) for path, axis in axes), q)
            return tips - self._located((path for path, _ in axes), q)

        screws = _screws([joint for joint in joints if not _swings(joint)])
        turns = directions([(path, s.angular) for path, s in screws if any(s.angular)])
        slides = directions([(path, _slide_axis(s)) for path, s in screws if _advances(s)])
        return plane_of(turns, slides, points)

    def _pins(self, joints: list[DrawnJoint]) -> list[tuple[int, ...]]:
        """The ends of a short line along each hinge's axis."""
        return [
            self._line(path, screw.angular, _PIN)
            for path, screw in _screws([j for j in joints if j.kind not in _LOOSE])
            if any(screw.angular)
        ]

    def _line(self, path: Path, axis: Triple, half: float) -> tuple[int, ...]:
        ends = (translate(*(side * half * self.size * x for x in axis)) for side in (-1, 1))
        return tuple(self._number((*path, end)) for end in ends)


def _with_eyes(joints: list[DrawnJoint]) -> Iterator[DrawnJoint]:
    """A cylinder is marked three times: at each eye, and between them, by its length's name."""
    rams = {j.motion[-1].coordinates[0] for j in joints if _swings(j) and _slides(j)}
    for joint in joints:
        if _swings(joint) and _slides(joint):
            foot, slide = joint.end._replace(path=joint.start.path), joint.motion[-1]
            yield joint._replace(motion=joint.motion[:-1], end=foot)
            yield joint._replace(name=slide.coordinates[0], motion=(Fixed(), slide))
        else:
            yield joint._replace(name=f"{joint.name} (eye)") if joint.name in rams else joint


def _brief(name: str) -> str:
    """A merged module is named after all that it joins, which no legend has room for."""
    first, *others = name.split(" + ")
    return f"{first} + {len(others)} more" if len(others) > 1 else name


def _screws(joints: list[DrawnJoint]) -> list[tuple[Path, Screw]]:
    """Each turn and slide, with the path to it."""
    return [
        (joint.start.path + joint.motion[:i], factor)
        for joint in joints
        for i, factor in enumerate(joint.motion)
        if isinstance(factor, Screw)
    ]


def _swings(joint: DrawnJoint) -> bool:
    """A link, a cylinder or a cable, which goes wherever its two ends take it."""
    return joint.kind in ("rod", "universal") and not isinstance(joint.motion[0], Screw)


def _advances(screw: Screw) -> bool:
    return any(x != 0 for x in screw.linear)


def _slide_axis(screw: Screw) -> Triple:
    return screw.angular if any(screw.angular) else screw.linear


def _slides(joint: DrawnJoint) -> bool:
    return joint.kind not in _LOOSE and any(_advances(screw) for _, screw in _screws([joint]))
