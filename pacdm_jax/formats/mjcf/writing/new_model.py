"""A new MJCF model for a mechanism that came from none."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ....model.elements import Coupling, Weights
from ....model.factors import Fixed, Path, Screw, inverse, rotate, translate
from ....model.graph import Connection, Frame, Graph, Impedance, Inertia
from ....model.structure import Structure
from ..attributes import MARKER, pose_attributes, range_attribute, section, to_text
from .dynamics import inertial, springs_of, warn_of_impossible
from .reference_pose import ModelMap, Part, ReferencePose


def new_mjcf(structure: Structure) -> tuple[Element, ModelMap]:
    """Bodies, joints, frames as sites, loops as equalities and motors, posed at home."""
    model = _Model(structure)
    model.add_tree()
    for frame in model.graph.frames:
        add_site(model.bodies[frame.body], frame.name, model.ref.pose(frame.offset))
    for coupling in model.graph.couplings:
        model.add_coupling(coupling)
    for name, _ in model.graph.limits:
        if name not in model.scalars and model.range(name):
            raise ValueError(f"{name!r} of a ball has limits, which MJCF cannot say")
    model.add_springs()
    warn_of_impossible(structure, model.graph.bodies, model.ref)
    for name in structure.motors:
        if kind := model.scalars.get(name):
            SubElement(section(model.root, "actuator"), "motor", {"name": name, kind: name})
    SubElement(section(model.root, "custom"), "text", name=MARKER, data="joints")
    return model.root, ModelMap(
        model.ref,
        model.paths,
        model.with_copies,
        bodies={name: name for name in model.bodies if name != model.graph.ground},
        sites={frame.name: frame.name for frame in model.graph.frames},
        tendons={name: name for name in structure.names if model.scalars.get(name) == "tendon"},
        all_tendons=[tendon.attrib["name"] for tendon in model.root.iterfind("tendon/*")],
    )


def add_site(body: Element, name: str, pose: np.ndarray) -> str:
    SubElement(body, "site", {"name": name, **pose_attributes(pose)})
    return name


def add_closure(
    root: Element, closure: Connection, bodies: Sequence[Element], ref: ReferencePose, **more: str
) -> None:
    """Between new sites. A hinge is two points on its axis."""
    anchors = closure.on_parent, closure.on_child
    points = {closure.name: Fixed()}
    if closure.kind == "hinge":
        reach = max(np.linalg.norm(ref.pose(anchor)[:3, 3]) for anchor in anchors) or 1.0
        points[f"{closure.name} (axis)"] = translate(*(reach * np.array(closure.axis)))
    for name, point in points.items():
        sites = {
            f"site{n}": add_site(body, f"{name} (end {n})", ref.pose(anchor, point))
            for n, body, anchor in zip((1, 2), bodies, anchors, strict=True)
        }
        kind = "connect" if closure.kind in ("point", "hinge") else "weld"
        SubElement(section(root, "equality"), kind, {"name": name, **sites, **more})


def add_spatial_tendon(
    root: Element,
    spring: Impedance,
    graph: Graph,
    body: Callable[[str], Element],
    ref: ReferencePose,
) -> Element:
    """Along a spring's spans, between new sites. `body` gives the element of a body."""
    tendon = SubElement(section(root, "tendon"), "spatial", name=spring.name)
    frames = {frame.name: frame for frame in graph.frames}
    for span, weight in spring.spans:
        if len(tendon) or weight != 1:
            SubElement(tendon, "pulley", divisor=to_text(1 / ref.numbers([weight])))
        for end, point in ((span.parent, span.on_parent), (span.child, span.on_child)):
            on, name = frames.get(end, Frame(end, end)), f"{spring.name} (point {len(tendon)})"
            pose = ref.pose(on.offset, Fixed(translation=point))
            SubElement(tendon, "site", site=add_site(body(on.body), name, pose))
    return tendon


def _with_copies(graph: Graph) -> Graph:
    """In MJCF no two joints share a coordinate, so the second gets a copy that follows it."""
    connections, couplings, seen = [], list(graph.couplings), set[str]()
    for c in graph.connections:
        if seen.intersection(c.coordinates):
            joint, *others = c.motion
            if others or not isinstance(joint, Screw):
                raise ValueError(f"{c.coordinates[0]!r} is in two places, which MJCF cannot say")
            name = f"{c.name} mimics {joint.coordinate}"  # a weld may have the joint's own
            couplings.append(Coupling(name, ((c.name, 1.0),), ((joint.coordinate, 1.0),)))
            c = replace(c, motion=(replace(joint, coordinate=c.name),))
        seen.update(c.coordinates)
        connections.append(c)
    return replace(graph, connections=tuple(connections), couplings=tuple(couplings))


class _Model:
    def __init__(self, structure: Structure) -> None:
        self.graph = graph = _with_copies(structure.graph)
        values = self.with_copies(structure.named_home())
        self.ref = ReferencePose(dict(structure.parameters), values)
        self.root = Element("mujoco")
        SubElement(self.root, "compiler", angle="radian", balanceinertia="true")
        self.bodies = {graph.ground: section(self.root, "worldbody")}
        self.scalars: dict[str, str] = {}  # if each coordinate is a joint or a tendon
        self.paths: dict[Part, Path] = {}
        self.joints: dict[str, Element] = {}  # by their first coordinates

    def with_copies(self, values: dict[str, float]) -> dict[str, float]:
        """A coordinate that is in two places has a copy."""
        copies = (c for c in self.graph.couplings if c.follower[0][0] not in values)
        return values | {copy.follower[0][0]: values[copy.leader[0][0]] for copy in copies}

    def add_tree(self) -> None:
        """Joints from parent to child where that will do. Those left over close loops."""
        inertias = {body.name: body.inertia for body in self.graph.bodies}
        waiting = list(self.graph.connections)
        while steps := [
            (c.cut, c.child in self.bodies, place)
            for place, c in enumerate(waiting)
            if c.kind not in ("point", "hinge")
            and (c.parent in self.bodies) != (c.child in self.bodies)
        ]:
            _, backwards, place = min(steps)
            c = waiting.pop(place)
            parent, child = (c.child, c.parent) if backwards else (c.parent, c.child)
            path = inverse(c.path) if backwards else c.path
            if (inertia := inertias[child]) is None:
                raise ValueError(f"the mass of {child!r} is unknown")
            self.bodies[child] = self._add_body(self.bodies[parent], child, path, inertia)
        for c in waiting:
            near = self.bodies[c.parent]
            if c.motion:
                # A stand-in for the child, in its frame, so that the joint keeps both its places.
                massless = Inertia(center=c.on_child.translation)
                near = self._add_body(near, f"after {c.name}", c.path, massless)
                # Turned, or it would be taken for a closure at the pin's frame, and move with that.
                turned = c.on_child @ rotate(np.pi)
                c = Connection(c.name, "frame", "", c.child, turned, turned)
            add_closure(self.root, c, (near, self.bodies[c.child]), self.ref)

    def add_coupling(self, coupling: Coupling) -> None:
        if coupling.auxiliary:
            self._add_tendon(coupling.name, coupling.leader)
            self.scalars[coupling.name] = "tendon"
            return
        sides = {"1": coupling.follower} | ({"2": coupling.leader} if coupling.leader else {})
        plain = all(
            len(x) == 1 and x[0][1] == 1 and self.scalars.get(x[0][0]) == "joint"
            for x in sides.values()
        )
        kind = "joint" if plain else "tendon"
        ends = {
            kind + n: side[0][0] if plain else self._add_tendon(f"{coupling.name} (side {n})", side)
            for n, side in sides.items()
        }
        polycoef = to_text(self.ref.polycoef(coupling))
        SubElement(
            section(self.root, "equality"), kind, ends, name=coupling.name, polycoef=polycoef
        )

    def add_springs(self) -> None:
        """A ball takes those of its first coordinate, and the check compares the others."""
        for (kind, name), (part, numbers) in springs_of(self.graph, self.ref).items():
            if kind == "tendon":
                self._tendon_for(part).attrib |= numbers.attributes("springlength")
            elif name in self.joints:
                rest = "springref" if name in self.scalars else None
                self.joints[name].attrib |= numbers.attributes(rest)

    def _tendon_for(self, part: Impedance) -> Element:
        tendons = section(self.root, "tendon")
        if self.scalars.get(part.name) == "tendon":
            return next(tendon for tendon in tendons if tendon.get("name") == part.name)
        if not part.spans:
            self._add_tendon(part.name, part.coordinates)
            return tendons[-1]
        return add_spatial_tendon(self.root, part, self.graph, self.bodies.__getitem__, self.ref)

    def _add_body(self, parent: Element, name: str, path: Path, inertia: Inertia) -> Element:
        ref = self.ref
        body = SubElement(parent, "body", {"name": name, **pose_attributes(ref.pose(*path))})
        self.paths[name] = path
        body.append(inertial(inertia, ref))
        for joint in ref.joints(path):
            element = SubElement(
                body, "joint", name=joint.name, type=joint.kind, pos=to_text(joint.pos)
            )
            self.joints[joint.ball[0].coordinates[0] if joint.ball else joint.name] = element
            if joint.kind != "ball":
                element.attrib |= {"axis": to_text(joint.axis), "ref": to_text(joint.ref)}
                element.attrib |= self.range(joint.name)
                self.scalars[joint.name] = "joint"
            if joint.follows:
                hinge, pitch = joint.follows
                ends = {"name": joint.name, "joint1": joint.name, "joint2": hinge}
                polycoef = to_text([0, pitch, 0, 0, 0])
                SubElement(section(self.root, "equality"), "joint", ends, polycoef=polycoef)
        return body

    def _add_tendon(self, name: str, weights: Weights) -> str:
        tendon = SubElement(section(self.root, "tendon"), "fixed", self.range(name), name=name)
        defined = {c.name: c.leader for c in self.graph.tendons}
        for term, outer in weights:
            for joint, inner in defined.get(term, ((term, 1.0),)):
                if self.scalars.get(joint) != "joint":
                    raise ValueError(f"{name!r} uses {joint!r} of a ball, which MJCF cannot say")
                SubElement(
                    tendon, "joint", joint=joint, coef=to_text(self.ref.numbers([outer * inner]))
                )
        return name

    def range(self, name: str) -> dict[str, str]:
        limits = dict(self.graph.limits).get(name, (-np.inf, np.inf))
        return range_attribute(self.ref.numbers(limits))
