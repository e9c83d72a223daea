"""Joints, with their limits, springs and dampers."""

import math
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from jaxtyping import Float

from ...model.factors import Fixed
from ...model.names import require_known
from ..common.description import WORLD
from ..common.notes import DRY_FRICTION, LIMITS_OF_NO_USE, LIMITS_REVERSED
from ..common.xml_parsing import where
from ..common.xml_values import bound, child, number, required, text_numbers, text_of
from .frames import Frames
from .scene import Part, SdfScene

_AXES = {
    **dict.fromkeys(("revolute", "continuous", "prismatic", "screw"), ("axis",)),
    **dict.fromkeys(("universal", "revolute2", "gearbox"), ("axis", "axis2")),
    **dict.fromkeys(("fixed", "ball"), ()),
}
_SOFT = 1e-3  # ODE's compliance. Smaller values are there to steady its solver.


class SdfJoint(NamedTuple):
    part: Part
    kind: str
    parent: str  # a link, or the world
    child: str
    axes: dict[str, Float[np.ndarray, "3"]]  # by tag, in the joint's frame
    locked: tuple[str, ...] = ()  # the axes with equal limits, as old files fix a joint

    @property
    def coordinates(self) -> dict[str, str]:
        """The coordinate of each axis, by tag."""
        if self.kind == "gearbox":
            return {}
        name, several = self.part.name, len(self.axes) > 1
        return {tag: f"{name}_{i}" if several else name for i, tag in enumerate(self.axes, 1)}


def read_joints(scene: SdfScene, frames: Frames) -> dict[str, SdfJoint]:
    """The joints by name. One between static links does nothing, and counts as fixed."""
    joints = {}
    for name, part in scene.joints.items():
        kind = required(part.element, "type")
        known = _AXES if part.element.tag == "joint" else ("planar",)
        require_known([kind], known, "type of joint", where(part.element))
        ends = [frames.link(frames.end(part, side)) for side in ("parent", "child")]
        if all(scene.moving_link(end) == WORLD for end in ends):
            if kind != "fixed":
                scene.note("the joints {} are left out, as their links are <static>", name)
            joints[name] = SdfJoint(part, "fixed", WORLD, WORLD, {})
        else:
            axes = {tag: frames.axis(part, tag) for tag in _AXES.get(kind, ())}
            equal = (tag for tag in axes if _is_point(*_bounds(part.element, tag)))
            locked = () if kind == "continuous" else tuple(equal)
            joints[name] = SdfJoint(part, kind, ends[0], ends[1], axes, locked)
    return joints


def add_joint(scene: SdfScene, frames: Frames, joint: SdfJoint) -> None:
    """At zero, a joint leaves its links where they are drawn."""
    name, element, kind = joint.part.name, joint.part.element, joint.kind
    if kind == "gearbox" or joint.parent == joint.child == WORLD:
        return
    at, child_at = (
        frames.on_link(link, frames.drawn(joint.part)) for link in (joint.parent, joint.child)
    )
    common: tuple[str, str, str, Fixed, Fixed] = (name, joint.parent, joint.child, at, child_at)
    if kind in ("revolute", "continuous"):
        scene.builder.revolute(*common, axis=joint.axes["axis"])
    elif kind == "prismatic":
        scene.builder.prismatic(*common, axis=joint.axes["axis"])
    elif kind == "screw":
        scene.builder.screw(*common, axis=joint.axes["axis"], pitch=_pitch(scene, joint.part))
    elif kind in ("universal", "revolute2"):
        scene.builder.universal(*common, axes=(joint.axes["axis"], joint.axes["axis2"]))
    elif kind == "planar":
        # Unlike SDF's own joints, Drake's brings its two frames together.
        ends = (frames.end(joint.part, side) for side in ("parent", "child"))
        scene.builder.planar(name, *frames.mounts(*ends))
        dampers = text_numbers(child(element, "drake:damping"), (0, 0, 0))
        for suffix, damping in zip(("x", "y", "angle"), dampers, strict=True):
            if damping:
                scene.builder.dynamics(f"{name}_{suffix}", damping=damping)
    elif kind == "ball":
        scene.builder.ball(*common)
        _add_dynamics(scene, joint, "axis", name)
        if _bounds(element, "axis") != (-math.inf, math.inf):
            scene.note(LIMITS_OF_NO_USE, name)
    else:
        scene.builder.fixed(*common)
    for tag, coordinate in joint.coordinates.items():
        _add_limits(scene, joint, tag, coordinate)
        _add_dynamics(scene, joint, tag, coordinate)
    _note_assumptions(scene, frames, joint)


def _is_point(lower: float, upper: float) -> bool:
    return lower == upper and math.isfinite(lower)


def _pitch(scene: SdfScene, joint: Part) -> float:
    """Metres a radian, positive for a right-handed thread."""
    new, old = (joint.element.find(tag) for tag in ("screw_thread_pitch", "thread_pitch"))
    if not text_of(new) and not text_of(old):
        scene.note("the screws {} give no pitch, and have SDF's default of 1", joint.name)
    if text_of(new) or (not text_of(old) and joint.scope.version >= (1, 10)):
        return number(new, 1.0) / math.tau  # it is in metres a revolution
    if abs(turns := number(old, 1.0)) < 1e-100:  # in radians a metre, and left-handed
        raise ValueError(f"{where(joint.element)}: <thread_pitch> must not be 0")
    return -1 / turns


def _bounds(joint: Element, tag: str) -> tuple[float, float]:
    lower, upper = (joint.find(f"{tag}/limit/{side}") for side in ("lower", "upper"))
    return bound(lower, -math.inf), bound(upper, math.inf)


def _add_limits(scene: SdfScene, joint: SdfJoint, tag: str, name: str) -> None:
    lower, upper = _bounds(joint.part.element, tag)
    if (lower, upper) == (-math.inf, math.inf):
        return
    if joint.kind == "continuous":
        scene.note(LIMITS_OF_NO_USE, name)
    elif tag in joint.locked:
        scene.builder.couple(f"{name} is locked", name, polynomial=[lower])
        scene.note("{} are locked, as their lower and upper limits are equal", name)
    elif lower >= upper:
        scene.note(LIMITS_REVERSED, name)
    else:
        scene.builder.limit(name, lower, upper)
        if joint.kind == "screw":
            scene.note("the limits of the screws {} are taken as radians", name)


def _add_dynamics(scene: SdfScene, joint: SdfJoint, tag: str, name: str) -> None:
    element = joint.part.element
    damping, friction, stiffness, rest = (
        number(element.find(f"{tag}/dynamics/{key}"), 0.0)
        for key in ("damping", "friction", "spring_stiffness", "spring_reference")
    )
    rotor = number(child(element, "drake:rotor_inertia"), 0.0)
    armature = rotor * number(child(element, "drake:gear_ratio"), 1.0) ** 2
    if friction:
        scene.note(DRY_FRICTION, name)
    if stiffness and joint.kind == "ball":
        scene.note("the springs of the balls {} are not read", name)
        stiffness = 0.0
    values = {"damping": damping, "stiffness": stiffness, "armature": armature}
    if min(values.values()) < 0:
        scene.note("the negative dampers, springs or rotor inertias of {} are left out", name)
    if positive := {key: value for key, value in values.items() if value > 0}:
        scene.builder.dynamics(name, rest=rest if stiffness > 0 else 0.0, **positive)


def _note_assumptions(scene: SdfScene, frames: Frames, joint: SdfJoint) -> None:
    part, element = joint.part, joint.part.element
    if len(joint.axes) == 1 and element.find("axis2") is not None:
        scene.note("the <axis2> of {} is ignored, as their type has one axis", part.name)
    if number(element.find("physics/ode/cfm"), 0.0) > _SOFT:
        scene.note("the joints {} are rigid here, though their <cfm> makes them soft", part.name)
    parent = frames.end(part, "parent") if element.tag == "joint" else None
    if parent and parent.element.tag == "frame" and element.find("pose") is None:
        apart = frames.drawn(parent)[:3, 3] - frames.drawn(part)[:3, 3]
        if joint.kind != "fixed" and np.abs(apart).max() > 1e-6:
            scene.note(
                "the joints {} lie at their child, away from the frame that is their parent: SDF"
                " joins links where they are drawn, and moves none into place",
                part.name,
            )
