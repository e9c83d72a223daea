"""A loaded MJCF file again, changed only where the mechanism's geometry asks for it."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from mujoco import mjtJoint, mjtTrn

from ....model.elements import Coupling
from ....model.factors import Path as Factors
from ....model.graph import Connection, Graph
from ....model.names import listed
from ....model.source import Source, with_hinges
from ....model.structure import Structure
from ...common.markup import Reader
from ..parts import body_paths, with_hinges_again
from ..reading.compiling import compile_draft, compile_mjcf
from ..reading.reader import Reading
from .attributes import Zero, bounded, differs, pose_of, spelled
from .document import Document
from .equalities import keep_inactive, write_active
from .inertials import warn_of_impossible
from .keyframes import Keyframes, Loops, own_elements
from .layout import Layout
from .new_model import add_closure
from .revised_dynamics import rewrite_inertials, rewrite_passives
from .spring_differences import differences
from .verification import require_agreement

_RESTING = ("ball", "floating")  # at `qpos0`, whatever the file says


def revised_mjcf(structure: Structure, source: Source, graph: Graph, target: Path) -> Element:
    """The tree of the new file, checked against the mechanism as if it were at `target`."""
    path, reader = Path(source.path), Reader()
    text = source.text or reader.data(path)
    compiled = compile_mjcf(reader.parse(text), path, reader, source.text)
    reading = Reading(compiled, structure.names)
    document = Document(text, path, target)
    revision, before = _Revision(structure, source, graph, reading, document), document.text
    revision.write_tree()
    revision.write_limits()
    revision.write_equalities()
    revision.write_sliders()
    revision.add_closures()
    revision.write_masses()
    revision.write_passives(changed=document.text != before)
    layout = revision.layout()
    keyframes = Keyframes(structure, source, graph, reading, layout)
    if revision.reposed or document.text != before:
        if not reading.model.eq_active0.all():
            keep_inactive(document, reading.model, document.compiled())
        keyframes.write(document)
    new = compile_draft(document.text, target)
    if target.exists() and any(map(target.samefile, new.paths)):
        raise ValueError(f"{target} is part of a model that this one attaches; choose another name")
    layout = replace(layout, key_gaps=tuple(keyframes.gaps))
    require_agreement(structure, new.model, layout, reading.tendons, revision.new_rests())
    return document.root


class _Revision:
    def __init__(
        self,
        structure: Structure,
        source: Source,
        graph: Graph,
        reading: Reading,
        document: Document,
    ) -> None:
        self.structure, self.source, self.graph = structure, source, graph
        self.document, self.reading, self.model = document, reading, reading.model
        self.written = written = reading.found.graph()
        if tuple(reading.found.qpos) != source.qpos or len(written.frames) != len(graph.frames):
            raise ValueError(f"{source.path} has changed since it was loaded")
        self.connections = with_hinges_again(written, graph, source)
        self.paths = body_paths(reading.bodies, self.connections)
        self.sites = [i for i in range(self.model.nsite) if self.model.site(i).name]

        # Loops that are open at the file's qpos0 are posed at home. The rest stay as they are.
        sums = [c for c in graph.couplings if c.auxiliary and c.name in reading.cables.read]
        loops = Loops(structure, source, [*own_elements(structure), *sums])
        values = reading.found.starts[-1]
        self.reposed = loops.open_at(loops.ours(values))
        values = values | loops.theirs(self.reposed, loops.home)
        self.zero = Zero(dict(structure.parameters), values)

    def write_tree(self) -> None:
        m, document = self.model, self.document
        for i, path in self.paths.items():
            old, new = pose_of(m.body_pos[i], m.body_quat[i]), self.zero.pose(*path)
            if differs(old, new):
                document.place(self._body(i), old, new)
            for j, attribute, value in self._joint_changes(i, path):
                element = document.element("joint", j, m.joint(j).name)
                local = document.local(element)
                if attribute == "ref":
                    value = self._in_its_unit(j, value)
                else:
                    value = local[:3, :3] @ value + local[:3, 3] * (attribute == "pos")
                element.set(attribute, spelled(value))
        for i, frame in zip(self.sites, self.graph.frames, strict=True):
            old, new = pose_of(m.site_pos[i], m.site_quat[i]), self.zero.pose(frame.offset)
            if differs(old, new):
                element = document.element("site", i, m.site(i).name)
                if "fromto" in element.attrib:  # which gave its length too
                    element.set("size", spelled(m.site_size[i]))
                document.place(element, old, new)

    def write_limits(self) -> None:
        """Those that the caller gave in place of the file's."""
        m, reading, unlimited = self.model, self.reading, (-np.inf, np.inf)
        old, new = dict(self.written.limits), dict(self.graph.limits)
        for name in self.structure.names:
            limits = self.zero.numbers(new.get(name, unlimited))
            if (limits == old.get(name, unlimited)).all():
                continue
            if name in reading.joints:
                j = reading.joints.index(name)
                element = self.document.element("joint", j, m.joint(j).name)
                limits = self._in_its_unit(j, limits)
            elif name in reading.tendons:
                i = reading.tendons.index(name)
                element = self.document.element("tendon", i, m.tendon(i).name)
            else:
                raise ValueError(f"{name!r} has limits, which MJCF cannot say of a ball or a rod")
            element.attrib |= {"limited": "true" if bounded(limits) else "false", **bounded(limits)}

    def write_equalities(self) -> None:
        parts: dict[str, Connection | Coupling] = {c.name: c for c in self.written.couplings}
        parts |= self.connections
        by_number = {i: parts[name] for i, name in self.reading.equalities.items()}
        write_active(self.document, self.model, by_number, self.zero)

    def write_sliders(self) -> None:
        for i, name in self._sliders().items():
            length = self.reading.rods[name].present_length(self.connections, self.zero)
            if differs(self.model.actuator_cranklength[i], length):
                element = self.document.element("actuator", i, self.model.actuator(i).name)
                element.set("cranklength", spelled(length))

    def add_closures(self) -> None:
        """Those that the caller added in loading."""
        own = {connection.name for connection in self.written.connections}
        for closure in (c for c in self.connections.values() if c.name not in own):
            first, second = (
                self._body(self.reading.bodies.index(x)) for x in (closure.parent, closure.child)
            )
            add_closure(self.document.section("equality"), closure, (first, second), self.zero)

    def write_masses(self) -> None:
        numbers = {name: i for i, name in enumerate(self.reading.bodies)}
        bodies = {numbers[b.name]: b for b in self.graph.bodies if b.name in numbers}
        before = {body.name: body.inertia for body in self.written.bodies}
        changed = rewrite_inertials(self.document, self.model, bodies, before, self.zero)
        warn_of_impossible(self.structure, changed, self.zero)

    def write_passives(self, changed: bool) -> None:
        """MuJoCo works some out from the geometry and the masses, so any change may alter them."""
        if changed or self.graph.impedances != self.written.impedances:
            where = self.zero, self.layout().paths, self.reading.tendons
            rewrite_passives(self.document, lambda m: differences(self.structure, m, *where))

    def new_rests(self) -> set[str]:
        """The coordinates of the balls and free joints that are posed afresh with their loop."""
        old, new = self.reading.found.starts[-1], self.zero.values
        joints = (c.coordinates for c in self.written.connections if c.kind in _RESTING)
        moved = {x for own in joints if any(differs(old[y], new[y]) for y in own) for x in own}
        stiff = (p.name for p in self.graph.impedances if self.zero.numbers([p.stiffness])[0])
        if names := [name for name in stiff if name in moved]:
            warnings.warn(
                f"the springs of {listed(names)} rest at home in the saved file, as MJCF has no"
                " other rest for a ball or a free joint than `qpos0`",
                stacklevel=5,
            )
        return moved

    def layout(self) -> Layout:
        m, structure, reading = self.model, self.structure, self.reading
        # The length of a tendon that only an equality holds may be measured from any point.
        measured = {*structure.motors, *(reading.tendons[i] for i in m.tendon_limited.nonzero()[0])}
        measured &= set(structure.names)
        return Layout(
            self.zero,
            dict(self.paths.items()),
            lambda values: with_hinges(values, self.source.gimbals),
            bodies=dict(enumerate(reading.bodies)),
            sites={
                m.site(i).name: f.name for i, f in zip(self.sites, self.graph.frames, strict=True)
            },
            tendons={i: name for i, name in enumerate(reading.tendons) if name in measured},
            sliders=dict(self._sliders().items()),
        )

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
        for j, joint in enumerate(self.zero.joints(path), start=first):
            pairs: dict[str, Any] = (
                {"pos": (m.jnt_pos[j], joint.pos)} if joint.kind != "slide" else {}
            )
            if joint.kind != "ball":
                pairs |= {
                    "axis": (m.jnt_axis[j], joint.axis),
                    "ref": (m.qpos0[m.jnt_qposadr[j]], joint.ref),
                }
            for attribute, (old, new) in pairs.items():
                if differs(old, new):
                    yield j, attribute, new

    def _in_its_unit(self, joint: int, value: Any) -> Any:
        hinge = self.model.jnt_type[joint] == mjtJoint.mjJNT_HINGE
        return np.degrees(value) if hinge and not self.document.radians else value

    def _body(self, i: int) -> Element:
        return self.document.element("body", i, self.model.body(i).name)
