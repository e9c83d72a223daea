"""Saving a loaded MJCF file, rewritten only where the mechanism differs from it."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from mujoco import mjtJoint, mjtTrn

from ....model.elements import Coupling
from ....model.factors import Path as Factors
from ....model.graph import Connection, Inertia
from ....model.names import listed
from ....model.source import Source, with_hinges
from ....model.structure import Structure
from ...common.xml_parsing import Reader
from ..attributes import differs, pose_of, range_attribute, section, to_text
from ..parts import body_paths, with_original_hinges
from ..reading.compiling import compile_draft, compile_mjcf
from ..reading.impedances import targets
from ..reading.reader import MjcfDescription
from .document import Document
from .dynamics import COEFFICIENTS, springs_of, warn_of_impossible
from .equalities import keep_inactive, write_active
from .keyframes import Keyframes, Loops, own_elements
from .new_model import add_closure, add_site, add_spatial_tendon
from .reference_pose import ModelMap, ReferencePose
from .revised_dynamics import rewrite_inertials, rewrite_springs
from .verification import require_agreement

_RESTING = ("ball", "floating")  # at `qpos0`, whatever the file says
_PLAIN_TENDON = {"limited": "false", "frictionloss": "0"} | dict.fromkeys(COEFFICIENTS, "0")


def revised_mjcf(structure: Structure, source: Source, target: Path) -> Element:
    """The tree of the new file, checked against the mechanism as if it were at `target`."""
    path, reader = Path(source.path), Reader()
    text = source.text or reader.data(path)
    compiled = compile_mjcf(reader.parse(text), path, reader, source.text)
    reading = MjcfDescription(compiled, structure.names)
    document = Document(text, path, target, reading.model)
    revision, before = _Revision(structure, source, reading, document), document.text
    revision.write_tree()
    revision.write_limits()
    revision.write_equalities()
    revision.write_sliders()
    revision.add_parts()
    revision.add_springs()
    revision.add_motors()
    revision.write_masses()
    revision.write_springs(changed=document.text != before)
    mapping = revision.mapping()
    keyframes = Keyframes(structure, source, reading, mapping)
    if revision.reassembled or document.text != before:
        if not reading.model.eq_active0.all():
            keep_inactive(document)
        keyframes.write(document)
    new = compile_draft(document.text, target)
    if target.exists() and any(map(target.samefile, new.paths)):
        raise ValueError(f"{target} is part of a model that this one attaches; choose another name")
    mapping = replace(mapping, key_gaps=tuple(keyframes.gaps))
    require_agreement(structure, new.model, mapping, revision.new_rests())
    return document.root


def _topology(c: Connection) -> tuple[Any, ...]:
    return c.kind, c.parent, c.child, c.coordinates


class _Revision:
    def __init__(
        self, structure: Structure, source: Source, reading: MjcfDescription, document: Document
    ) -> None:
        self.structure, self.source = structure, source
        self.graph = graph = structure.graph
        self.document, self.reading, self.model = document, reading, reading.model
        self.written = written = reading.graph()
        frames = [[f.name for f in x.frames[: len(written.frames)]] for x in (written, graph)]
        if tuple(reading.qpos) != source.qpos or frames[0] != frames[1]:
            raise ValueError(f"{source.path} has changed since it was loaded")
        if unwritable := dict.fromkeys(self._unwritable()):
            raise ValueError(
                f"{listed(unwritable)} cannot be added to, changed in or taken from {source.path},"
                " so nothing is saved. Edit that file"
            )
        self.connections = with_original_hinges(written, graph, source)
        self.paths = body_paths(reading.bodies, self.connections)
        self.tendons = list(reading.tendons)  # and then those that are added
        self.sites = [i for i in range(self.model.nsite) if self.model.site(i).name]

        # Loops that are open at the file's qpos0 are posed at home. The rest stay as they are.
        sums = [c for c in graph.tendons if c.name in {reading.tendons[i] for i in reading.cables}]
        loops = Loops(structure, source, [*own_elements(structure), *sums])
        values = reading.starts[-1]
        self.reassembled = loops.open_at(loops.from_file(values))
        values = values | loops.to_file(self.reassembled, loops.home)
        self.ref = ReferencePose(dict(structure.parameters), values)

    def write_tree(self) -> None:
        m, document = self.model, self.document
        for i, path in self.paths.items():
            old, new = pose_of(m.body_pos[i], m.body_quat[i]), self.ref.pose(*path)
            if differs(old, new):
                document.place(self._body(self.reading.bodies[i]), old, new)
            for j, attribute, value in self._joint_changes(i, path):
                element = document.element("joint", j)
                local = document.local(element)
                if attribute == "ref":
                    value = self._in_its_unit(j, value)
                else:
                    value = local[:3, :3] @ value + local[:3, 3] * (attribute == "pos")
                element.set(attribute, to_text(value))
        for i, frame in zip(self.sites, self.graph.frames, strict=False):
            old, new = pose_of(m.site_pos[i], m.site_quat[i]), self.ref.pose(frame.offset)
            if differs(old, new):
                element = document.element("site", i)
                if "fromto" in element.attrib:  # which gave its length too
                    element.set("size", to_text(m.site_size[i]))
                document.place(element, old, new)

    def write_limits(self) -> None:
        """Those that the caller gave in place of the file's."""
        reading, unlimited = self.reading, (-np.inf, np.inf)
        old, new = dict(self.written.limits), dict(self.graph.limits)
        for name in self.structure.names:
            limits = self.ref.numbers(new.get(name, unlimited))
            if (limits == old.get(name, unlimited)).all():
                continue
            if name in reading.joints:
                j = reading.joints.index(name)
                element = self.document.element("joint", j)
                limits = self._in_its_unit(j, limits)
            elif name in reading.tendons:
                element = self.document.element("tendon", reading.tendons.index(name))
            else:
                raise ValueError(
                    f"{name!r} has limits, which MJCF cannot say of a ball, a free joint or a rod"
                )
            bounds = range_attribute(limits)
            element.attrib |= {"limited": "true" if bounds else "false"} | bounds

    def write_equalities(self) -> None:
        parts: dict[str, Connection | Coupling] = {c.name: c for c in self.written.couplings}
        parts |= self.connections
        by_number = {i: parts[name] for i, name in self.reading.equalities.items()}
        write_active(self.document, by_number, self.ref)

    def write_sliders(self) -> None:
        for i, name in self._sliders().items():
            rod, end = self.connections[f"{name}_rod"], self.connections[f"{name} (end)"]
            length = np.linalg.norm(self.ref.pose(rod.on_child.inverse(), end.on_parent)[:3, 3])
            if differs(self.model.actuator_cranklength[i], length):
                self.document.update("actuator", i, cranklength=length)

    def add_parts(self) -> None:
        """The frames and closures that the file lacks."""
        for frame in self.graph.frames[len(self.sites) :]:
            add_site(self._body(frame.body), frame.name, self.ref.pose(frame.offset))
        own = {connection.name for connection in self.written.connections}
        for c in (c for c in self.connections.values() if c.name not in own):
            bodies = self._body(c.parent), self._body(c.child)
            add_closure(self.document.root, c, bodies, self.ref, active="true")  # over any default

    def add_springs(self) -> None:
        """Those between two points that the file lacks, as tendons that take no defaults."""
        root = self.document.root
        for spring, numbers in springs_of(self.graph, self.ref).values():
            if spring.spans and spring.name not in self.tendons:
                tendon = add_spatial_tendon(root, spring, self.graph, self._body, self.ref)
                tendon.attrib |= _PLAIN_TENDON | numbers.attributes("springlength")
                self.tendons.append(spring.name)

    def add_motors(self) -> None:
        """Only if a spare motor is new: other drives alone leave the file's actuators be."""
        m, reading, structure = self.model, self.reading, self.structure
        names = [*reading.joints, *reading.tendons]
        present = {*self._sliders().values(), *(names[place] for _, place in targets(m))}
        missing = [name for name in structure.motors if name not in present]
        for name in missing if set(missing) - set(structure.active) else ():
            kind = "joint" if name in reading.joints else "tendon"
            own = reading.joints if kind == "joint" else reading.tendons
            if name in own and (target := getattr(m, kind)(own.index(name)).name):
                SubElement(section(self.document.root, "actuator"), "motor", {kind: target})
            elif name not in structure.active:
                raise ValueError(
                    f"a motor for {name!r} needs a named hinge, slide or tendon in MJCF"
                )

    def write_masses(self) -> None:
        numbers = {name: i for i, name in enumerate(self.reading.bodies)}
        bodies = {numbers[b.name]: b for b in self.graph.bodies if b.name in numbers}
        changed = rewrite_inertials(self.document, bodies, self.written, self.ref)
        warn_of_impossible(self.structure, changed, self.ref)

    def write_springs(self, changed: bool) -> None:
        """MuJoCo works some out from the geometry and the masses, so any change may alter them."""
        if changed or self.graph.impedances != self.written.impedances:
            rewrite_springs(self.document, self.structure, self.mapping())

    def new_rests(self) -> set[str]:
        """The coordinates of the balls and free joints that are posed afresh with their loop."""
        old, new = self.reading.starts[-1], self.ref.values
        joints = (c.coordinates for c in self.written.connections if c.kind in _RESTING)
        moved = {x for own in joints if any(differs(old[y], new[y]) for y in own) for x in own}
        stiff = (p.name for p in self.graph.impedances if self.ref.numbers([p.stiffness])[0])
        if names := [name for name in stiff if name in moved]:
            warnings.warn(
                f"the springs of {listed(names)} rest at home in the saved file, as MJCF has no"
                " other rest for a ball or a free joint than `qpos0`",
                stacklevel=5,
            )
        return moved

    def mapping(self) -> ModelMap:
        m, structure, reading = self.model, self.structure, self.reading
        frames = [frame.name for frame in self.graph.frames]
        sites = [m.site(i).name for i in self.sites] + frames[len(self.sites) :]
        # The length of a tendon that only an equality holds may be measured from any point.
        measured = {*structure.motors, *(reading.tendons[i] for i in m.tendon_limited.nonzero()[0])}
        measured &= set(structure.names)
        return ModelMap(
            self.ref,
            dict(self.paths.items()),
            lambda values: with_hinges(values, self.source.gimbals),
            bodies=dict(enumerate(reading.bodies)),
            sites=dict(zip(sites, frames, strict=True)),
            tendons={i: name for i, name in enumerate(reading.tendons) if name in measured},
            all_tendons=self.tendons,
            sliders=dict(self._sliders().items()),
        )

    def _unwritable(self) -> Iterator[str]:
        """The parts that differ from the file's in a way that no step writes."""
        graph, written, real = self.graph, self.written, set(self.reading.bodies)
        old, new = ({c.name: c for c in x.connections} for x in (written, graph))
        hinges = {name for gimbal in self.source.gimbals for name in (gimbal.name, *gimbal.hinges)}
        for name in (name for name in old | new if name not in hinges):
            if name not in old:
                if (c := new[name]).motion or not c.cut or not real >= {c.parent, c.child}:
                    yield name
            elif name not in new or _topology(old[name]) != _topology(new[name]):
                yield name
        yield from (f.name for f in graph.frames if f.body not in real)
        for spring in graph.impedances:
            ends = {graph.body_of(x) for span, _ in spring.spans for x in (span.parent, span.child)}
            if not real >= ends and spring.name not in self.reading.tendons:
                yield spring.name
        yield from (b.name for b in graph.bodies if b.name not in real and b.inertia != Inertia())
        # The constant of a tendon follows its sites.
        theirs = {c.name: c for c in written.couplings}
        for ours in graph.couplings:
            own = theirs.pop(ours.name, None)
            if own and own.auxiliary:
                own = replace(own, coefficients=ours.coefficients)
            if own != ours:
                yield ours.name
        yield from (c.name for c in theirs.values() if not c.auxiliary)

    def _sliders(self) -> dict[int, str]:
        kinds = self.model.actuator_trntype
        actuated = self.reading.actuated.items()
        return {i: name for i, name in actuated if kinds[i] == mjtTrn.mjTRN_SLIDERCRANK}

    def _joint_changes(self, body: int, path: Factors) -> Iterator[tuple[int, str, Any]]:
        """A joint's number, an attribute, and its new value."""
        m = self.model
        first = m.body_jntadr[body]
        if first < 0 or m.jnt_type[first] == mjtJoint.mjJNT_FREE:
            return
        for j, joint in enumerate(self.ref.joints(path), start=first):
            pairs: dict[str, Any] = {}
            if joint.kind != "slide" or self.reading.is_ours:
                pairs["pos"] = m.jnt_pos[j], joint.pos
            if joint.kind != "ball":
                pairs["axis"] = m.jnt_axis[j], joint.axis
                pairs["ref"] = m.qpos0[m.jnt_qposadr[j]], joint.ref
            for attribute, (old, new) in pairs.items():
                if differs(old, new):
                    yield j, attribute, new

    def _in_its_unit(self, joint: int, value: Any) -> Any:
        hinge = self.model.jnt_type[joint] == mjtJoint.mjJNT_HINGE
        return np.degrees(value) if hinge and not self.document.radians else value

    def _body(self, name: str) -> Element:
        return self.document.element("body", self.reading.bodies.index(name))
