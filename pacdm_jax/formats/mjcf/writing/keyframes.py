"""A file's keyframes, closed again for a new geometry."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from mujoco import mjtJoint

from ....compose.home.closing import close
from ....compose.home.cluster import Cluster, connected
from ....compose.topology.loops import loop_modules
from ....compose.topology.planar_loops import flattened
from ....lie import so3
from ....model.elements import Coupling, Element, Module
from ....model.factors import Fixed
from ....model.source import Source, with_balls, with_hinges
from ....model.structure import Structure
from ..attributes import differs, pose_of, to_text
from ..reading.keyframes import body_place, key_name
from ..reading.reader import MjcfDescription
from .document import Document
from .reference_pose import ModelMap
from .verification import forward, gap_of

_OPEN = 1e-10  # of a loop's size
_AS_OPEN = 10  # times the gap that a keyframe had: it was no better in the old design


class Loops:
    """The file's own loops and couplings, in groups that share no coordinate."""

    def __init__(self, structure: Structure, source: Source, elements: Iterable[Element]) -> None:
        self.structure, self.source = structure, source
        self.home = structure.named_home()
        groups = connected([Module(e.name, (e,)) for e in elements if e.coordinates])
        parameters = dict(structure.parameters)
        self.clusters = [Cluster.of(group, structure.coordinates, parameters) for group in groups]

    def from_file(self, values: dict[str, float]) -> dict[str, float]:
        """From values of the file's coordinates to those of the mechanism's."""
        return with_balls(self.home | values, self.source.gimbals)

    def to_file(self, clusters: Iterable[Cluster], values: dict[str, float]) -> dict[str, float]:
        """Back again, for the coordinates of these clusters."""
        own = {name: values[name] for cluster in clusters for name in cluster.names}
        return with_hinges(own, [g for g in self.source.gimbals if g.ball[0] in own])

    def open_at(self, values: dict[str, float]) -> list[Cluster]:
        allowed = _OPEN + max(self.structure.gaps, default=0.0)
        return [c for c in self.clusters if c.gaps(c.pose(values)).max() > allowed]


def own_elements(structure: Structure) -> list[Element]:
    """Without those that define a tendon or fix an idle spin."""
    return [e for e in structure.elements if not (isinstance(e, Coupling) and e.auxiliary)]


class Keyframes:
    def __init__(
        self, structure: Structure, source: Source, reading: MjcfDescription, mapping: ModelMap
    ) -> None:
        self.structure, self.source, self.graph = structure, source, structure.graph
        self.reading, self.model, self.mapping = reading, reading.model, mapping
        self.loops = Loops(structure, source, [*own_elements(structure), *self.graph.tendons])
        self.gaps = [gap_of(forward(self.model, key)) for key in range(self.model.nkey)]

    def write(self, document: Document) -> None:
        """Close each with its drives as they are, and measure its balls from their new zero."""
        for key in range(self.model.nkey):
            element = document.find("key", key)
            if element is None or not np.isfinite(self.model.key_qpos[key]).all():
                continue  # an attached model's, which the check after writing covers
            elsewhere = self._write_mocap(key, element)
            if "qpos" in element.attrib or elsewhere:  # without one, it follows qpos0
                old = self.model.key_qpos[key]
                qpos = self._closed(key, self._loops_with(elsewhere))
                # Entries that are left out would follow qpos0.
                if differs(old, qpos) or len(element.get("qpos", "").split()) != len(old):
                    element.set("qpos", to_text(qpos))

    def _write_mocap(self, key: int, element: Any) -> dict[str, np.ndarray]:
        """Returns the poses of the mocap bodies that it has elsewhere than the mechanism has."""
        m, poses, elsewhere, stale = self.model, [], {}, False
        for body in np.flatnonzero(m.body_mocapid >= 0).tolist():
            own, loaded = (pose_of(*body_place(m, body, k)) for k in (key, self.reading.key))
            present = self.mapping.ref.pose(*self.mapping.paths[body])
            if differs(own, loaded):
                elsewhere[self.reading.bodies[body]] = own
            poses.append(own if differs(own, loaded) else present)
            stale |= differs(present, own) or differs(present, pose_of(*body_place(m, body, None)))
        if stale and (elsewhere or {"mpos", "mquat"} & element.attrib.keys()):
            element.set("mpos", to_text([pose[:3, 3] for pose in poses]))
            element.set("mquat", to_text([so3.to_quaternion(pose[:3, :3]) for pose in poses]))
        return elsewhere

    def _loops_with(self, mocap: dict[str, np.ndarray]) -> Loops:
        if not mocap:
            return self.loops
        connections = tuple(
            replace(c, on_parent=Fixed.from_arrays(pose[:3, :3], pose[:3, 3]), on_child=Fixed())
            if not c.cut and (pose := mocap.get(c.child)) is not None
            else c
            for c in self.graph.connections
        )
        moved = loop_modules(replace(self.graph, connections=connections))
        modules, _ = flattened(self.graph, moved, self.structure.rounding)
        loops = [loop for module in modules for loop in module.elements]
        return Loops(self.structure, self.source, [*loops, *self.graph.couplings])

    def _closed(self, key: int, loops: Loops) -> np.ndarray:
        written = self.reading.start(self.model.key_qpos[key], key)
        values = loops.from_file(written)
        for tendon in (c for c in self.graph.tendons if c.name not in written):
            weights = self.mapping.ref.numbers([weight for _, weight in tendon.leader])
            values[tendon.name] = weights @ [values[name] for name, _ in tendon.leader]
        moved = loops.open_at(values)
        for cluster in moved:
            q, home = cluster.pose(values), cluster.pose(loops.home)
            free = cluster.mask(self.structure.passive)
            # Home has followed its branch as the design changed, however far that was.
            if key == self.reading.key and np.allclose(q[~free], home[~free], rtol=0, atol=1e-9):
                q = np.where(free, home, q)
            values.update(zip(cluster.names, close(cluster, q, free, 0.0).tolist(), strict=True))
        failed = loops.open_at(values)
        for cluster in failed:
            (size,) = self.mapping.ref.numbers([cluster.system.size])
            if size * cluster.gaps(cluster.pose(values)).max() > _AS_OPEN * self.gaps[key]:
                raise ValueError(
                    f"keyframe {key_name(self.model, key)!r} is out of the new design's reach, so"
                    f" nothing is saved. Change it or remove it in {self.source.path}"
                )
        self.gaps[key] = np.inf if failed else 0.0
        moved = [cluster for cluster in moved if cluster not in failed]
        old = self.model.key_qpos[key]
        new = self.mapping.qpos(self.model, written | loops.to_file(moved, values))
        for kind, first in zip(self.model.jnt_type, self.model.jnt_qposadr, strict=True):
            if kind == mjtJoint.mjJNT_FREE or kind == mjtJoint.mjJNT_BALL:
                turn = first + np.arange(4) + 3 * (kind == mjtJoint.mjJNT_FREE)
                new[turn] *= np.copysign(1.0, new[turn] @ old[turn])
        return np.where(np.isclose(old, new, rtol=1e-13, atol=1e-13), old, new)
