"""What is drawn of a mechanism: links and markers on numbered points, for figures and pages."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.cluster.hierarchy import DisjointSet

from ...model.factors import Ball, Fixed, Path, Screw, Triple, translate
from ...solve.mechanism import Mechanism, present_parameters
from ..palette import GROUND, OPEN_CHAIN, nth_color
from .geometry import NEAR, BodyPoint, DrawnJoint, Points, carrier, extent, outline, plane_of
from .spherical import Sphere, arc, on_spheres

Role = Literal["active", "passive", "held"]
PointArray = Float[np.ndarray, "points 3"]

_PIN = 0.025  # half the drawn length of a hinge's axis, as a fraction of the mechanism's extent
_RAIL = 0.08  # likewise, of a rail on which the slider has not moved
_WELDS = ("fixed", "frame")
_UNGUIDED = ("floating", "planar")  # nothing solid spans these joints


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
    """The outlines are those of the bodies at `q`, with the mechanism's present parameters."""

    def __init__(self, mechanism: Mechanism, q: Float[np.ndarray, " coordinates"]) -> None:
        structure = self._structure = mechanism.structure
        self._q, self._parameters = q, present_parameters(mechanism)
        self._numbers: dict[Path, int] = {}
        graph, paths = structure.graph, structure.tree_paths
        self._rigid = DisjointSet(paths)  # the bodies that move as one

        def on(body: str, offset: Fixed) -> BodyPoint:
            return BodyPoint(body, (*paths[body], offset))

        every = []
        for c in graph.connections:
            ends = on(c.parent, c.on_parent), on(c.child, c.on_child)
            every.append(DrawnJoint(c.name, c.kind, c.motion, *ends, c.axis))
        welds = [joint for joint in every if joint.kind in _WELDS]
        joints = self._joints = [joint for joint in every if joint.kind not in _WELDS]
        frames = [on(frame.body, frame.offset) for frame in graph.frames]
        masses = {b.name: b.inertia for b in graph.bodies if b.inertia and b.inertia.mass != 0}
        centers = [on(body, translate(*inertia.center)) for body, inertia in masses.items()]
        spheres = on_spheres(structure, joints, frames, self._located)

        self.frames = {name: self._number(path) for name, path in structure.frames}
        self.tips = {f.name: self._number((*paths[f.body], f.offset)) for f in graph.frames}
        # The two ends of each joint, which meet when the loops are closed.
        pairs = (
            (j.start.path + j.motion, j.end.path) for j in (*every, *(joints[i] for i in spheres))
        )
        self.joint_ends = [*dict.fromkeys((self._number(a), self._number(b)) for a, b in pairs)]
        solid = [joint.start for joint in joints if joint.kind not in _UNGUIDED]
        solid += [*(joint.end for joint in joints), *frames, *(weld.end for weld in welds)]
        for place in (*solid, *centers, *(joint.start for joint in joints)):
            self._number(place.path)
        points = self._located(self._numbers)
        self.size = extent(points[[self._number(place.path) for place in solid]])
        self._widest_gap = max([NEAR, *structure.gaps]) * self.size
        for weld in welds:
            a, b = (points[self._number(place.path)] for place in (weld.start, weld.end))
            if np.linalg.norm(a - b) <= self._widest_gap:
                self._rigid.merge(weld.start.body, weld.end.body)
            else:  # one outline would stretch across the gap
                solid += [weld.start, weld.end]

        self.markers = [*map(self._marker, _with_cylinder_ends(joints))]
        links = [*self._bodies(solid, centers, points, spheres), *self._slides(points)]
        self.links = sorted(links, key=lambda link: (link.style != "ground", link.style != "slide"))
        self.plane = self._plane(points)
        self.pins = [] if self.plane is not None else self._pins()
        spokes = [(sphere.place, joints[i].start.path) for i, sphere in spheres.items()]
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
    def legend(self) -> list[tuple[str, str]]:
        """What the links' colours stand for."""
        modules = [(_abridged(m.name), nth_color(i)) for i, m in enumerate(self._structure.modules)]
        used = {link.color for link in self.links}
        return [entry for entry in (("open chain", OPEN_CHAIN), *modules) if entry[1] in used]

    def at(
        self, q: Float[np.ndarray, "samples coordinates"]
    ) -> Float[np.ndarray, "samples points 3"]:
        return self._points.at(q)

    def open_joints(
        self, points: Float[np.ndarray, "*batch points 3"]
    ) -> Bool[np.ndarray, "*batch joints"]:
        """Where a loop is open by more than rounding explains, and by enough to be seen."""
        a, b = np.array(self.joint_ends, dtype=int).reshape(-1, 2).T
        gaps = np.linalg.norm(points[..., a, :] - points[..., b, :], axis=-1)
        return gaps > self._widest_gap

    def _number(self, path: Path) -> int:
        path = tuple(factor for factor in path if factor != Fixed())
        return self._numbers.setdefault(path, len(self._numbers))

    def _located(self, paths: Iterable[Path]) -> Float[np.ndarray, "paths 3"]:
        return Points(list(paths), self._structure.names, self._parameters).at(self._q[None])[0]

    def _is_fixed(self, body: str) -> bool:
        return self._rigid.connected(body, self._structure.graph.ground)

    def _marker(self, joint: DrawnJoint) -> Marker:
        structure, coordinates = self._structure, joint.coordinates
        # A tendon has no place of its own, so the joints that it pulls stand for it.
        tendons = (t for t in structure.graph.tendons if t.name in structure.active)
        role: Role = "passive"
        if {*structure.active, *(x for t in tendons for x in t.coordinates)} & {*coordinates}:
            role = "active"
        elif coordinates and not any(name in structure.passive for name in coordinates):
            role = "held"
        start, end = (self._number(place.path) for place in (joint.start, joint.end))
        fixed = [self._is_fixed(place.body) for place in (joint.start, joint.end)]
        unguided, slides = joint.kind in _UNGUIDED, _slides(joint)
        # A block on a fixed rail or of a drawing is marked where it is; a cylinder in its middle.
        block = fixed[0] or joint.name in self.tips
        if unguided or (slides and block and not _is_rod(joint)):
            start = end
        elif slides and fixed[1]:
            end = start
        grounded = any(fixed) and not (unguided or slides)
        return Marker(joint.name, joint.kind, role, coordinates, (start, end), slides, grounded)

    def _bodies(
        self,
        solid: list[BodyPoint],
        centers: list[BodyPoint],
        points: PointArray,
        spheres: dict[int, Sphere],
    ) -> Iterator[Link]:
        """The last of a chain, if it has only one point, is drawn to its centre of mass."""
        rigid, paths, near = self._rigid, list(self._numbers), NEAR * self.size
        parents = {rigid[joint.start.body] for joint in self._joints}
        sides = ((self._joints[i], sphere.centre) for i, sphere in spheres.items())
        centre_of = {rigid[side.body]: centre for j, centre in sides for side in (j.start, j.end)}
        owned = defaultdict(list)
        for place in solid:
            owned[rigid[place.body]].append(self._number(place.path))
        for body, numbers in owned.items():
            fixed, centre = self._is_fixed(body), centre_of.get(body)
            if centre is not None:
                numbers = [i for i in numbers if np.linalg.norm(points[i] - centre) > near]
            if not (fixed or body in parents or outline(points[numbers], near)[0]):
                numbers += [self._number(x.path) for x in centers if rigid[x.body] == body]
            ring, struts = outline(points[numbers], near)
            for shape in filter(None, (ring, *struts)):
                link = Link([numbers[i] for i in shape], GROUND, "ground")
                if not fixed:
                    # Of the paths to a body, the shortest ends in the joint that carries it.
                    ways = (carrier(paths[i]) for i in numbers)
                    way = min(ways, key=lambda way: sum(bool(f.coordinates) for f in way))
                    link = Link(link.points, self._color(way[-1:]), "body")
                if centre is None:
                    yield link
                    continue
                for a, b in pairwise(link.points + link.points[: len(shape) > 2]):
                    between = map(self._number, arc(paths[a], points[b], centre, self._located))
                    yield link._replace(points=[a, *between, b], curved=True)

    def _slides(self, points: PointArray) -> Iterator[Link]:
        for joint in filter(_slides, self._joints):
            a, b = (self._number(side.path) for side in (joint.start, joint.end))
            if _is_rod(joint) or not any(map(self._is_fixed, (joint.start.body, joint.end.body))):
                yield Link([a, b], self._color(joint.motion), "slide")
                continue
            yield Link([a, b], GROUND, "ground")  # a fixed rail
            if np.linalg.norm(points[a] - points[b]) <= NEAR * self.size:  # with no length
                path, screw = next(x for x in _screws([joint]) if _advances(x[1]))
                yield Link([*self._line(path, _slide_axis(screw), _RAIL)], GROUND, "ground")

    def _color(self, motion: Path) -> str:
        """That of the first module to use one of these joints, which is the one to solve it."""
        names = {name for factor in motion for name in factor.coordinates}
        for index, module in enumerate(self._structure.modules):
            if names.intersection(module.coordinates):
                return nth_color(index)
        return OPEN_CHAIN

    def _plane(self, points: PointArray) -> Float[np.ndarray, "2 3"] | None:
        joints = self._joints
        if any(isinstance(factor, Ball) for joint in joints for factor in joint.motion):
            return None

        def directions(axes: list[tuple[Path, Triple]]) -> Float[np.ndarray, "axes 3"]:
            if not axes:
                return np.zeros((0, 3))
            tips = self._located(((*path, translate(*axis)) for path, axis in axes))
            return tips - self._located((path for path, _ in axes))

        screws = _screws([joint for joint in joints if not _is_rod(joint)])
        turns = directions([(path, s.angular) for path, s in screws if any(s.angular)])
        slides = directions([(path, _slide_axis(s)) for path, s in screws if _advances(s)])
        return plane_of(turns, slides, points)

    def _pins(self) -> list[tuple[int, ...]]:
        """The ends of a short line along each hinge's axis."""
        return [
            self._line(path, screw.angular, _PIN)
            for path, screw in _screws([j for j in self._joints if j.kind not in _UNGUIDED])
            if any(screw.angular)
        ]

    def _line(self, path: Path, axis: Triple, half: float) -> tuple[int, ...]:
        ends = (translate(*(side * half * self.size * x for x in axis)) for side in (-1, 1))
        return tuple(self._number((*path, end)) for end in ends)


def _with_cylinder_ends(joints: list[DrawnJoint]) -> Iterator[DrawnJoint]:
    """A cylinder is marked three times: at each eye, and between them, by its length's name."""
    rams = {j.motion[-1].coordinates[0] for j in joints if _is_rod(j) and _slides(j)}
    for joint in joints:
        if _is_rod(joint) and _slides(joint):
            foot, slide = joint.end._replace(path=joint.start.path), joint.motion[-1]
            yield joint._replace(motion=joint.motion[:-1], end=foot)
            yield joint._replace(name=slide.coordinates[0], motion=(Fixed(), slide))
        else:
            yield joint._replace(name=f"{joint.name} (eye)") if joint.name in rams else joint


def _abridged(name: str) -> str:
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


def _is_rod(joint: DrawnJoint) -> bool:
    """A link, a cylinder or a cable, which goes wherever its two ends take it."""
    return joint.kind in ("rod", "universal") and not isinstance(joint.motion[0], Screw)


def _advances(screw: Screw) -> bool:
    return any(x != 0 for x in screw.linear)


def _slide_axis(screw: Screw) -> Triple:
    return screw.angular if any(screw.angular) else screw.linear


def _slides(joint: DrawnJoint) -> bool:
    return joint.kind not in _UNGUIDED and any(_advances(screw) for _, screw in _screws([joint]))
