"""Mimic joints and gearboxes, as equations between coordinates."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ...model.names import require_known
from ..common.description import WORLD
from ..common.xml_parsing import where
from ..common.xml_values import child, number, numbers, required, text_of
from .frames import Frames
from .joints import SdfJoint
from .scene import Scope, SdfScene

_PARALLEL = math.cos(5e-3)  # so that a right angle may be written as 1.57


class _Mimic(NamedTuple):
    element: Element
    scope: Scope  # in which it names its leader
    leader: str
    multiplier: float
    offset: float


def is_mimic_plugin(plugin: Element) -> bool:
    """Before SDF 1.11, models for Gazebo Classic say it in this way."""
    return all(text_of(plugin.find(tag)) for tag in ("joint", "mimicJoint"))


def add_couplings(scene: SdfScene, frames: Frames, joints: Mapping[str, SdfJoint]) -> list[str]:
    """Returns the coordinates that mimic others."""
    for gearbox in (joint for joint in joints.values() if joint.kind == "gearbox"):
        _add_gearbox(scene, frames, joints, gearbox)
    # A joint's own tag overrules a plugin.
    mimics = dict(_in_plugins(scene, joints)) | dict(_in_joints(joints))
    for follower, (element, scope, leader, multiplier, offset) in mimics.items():
        name = scene.find(leader, scope, element, scene.joints).name
        if joints[name].kind == "fixed":
            scene.builder.couple(f"{follower} mimics {name}", follower, polynomial=[offset])
            continue
        axis, leaders = element.get("axis", "").strip() or "axis", joints[name].coordinates
        require_known([axis], leaders, f"axis of {name!r}", where(element))
        if leaders[axis] == follower:
            raise ValueError(f"{where(element)}: {follower!r} mimics itself")
        scene.builder.mimic(follower, leaders[axis], multiplier=multiplier, offset=offset)
    return list(mimics)


def _in_joints(joints: Mapping[str, SdfJoint]) -> Iterator[tuple[str, _Mimic]]:
    for joint in joints.values():
        element, scope = joint.part.element, joint.part.scope
        for tag, follower in joint.coordinates.items():
            if (mimic := element.find(f"{tag}/mimic")) is not None:
                yield follower, _Mimic(mimic, scope, required(mimic, "joint"), *_line(mimic))
            elif tag == "axis" and (mimic := child(element, "drake:mimic")) is not None:
                line = *numbers(mimic, "multiplier", (1,)), *numbers(mimic, "offset", (0,))
                yield follower, _Mimic(mimic, scope, required(mimic, "joint"), *line)


def _in_plugins(scene: SdfScene, joints: Mapping[str, SdfJoint]) -> Iterator[tuple[str, _Mimic]]:
    for scope in scene.scopes:
        for plugin in filter(is_mimic_plugin, scope.plugins):
            names = [text_of(plugin.find(tag)) for tag in ("joint", "mimicJoint")]
            leader, follower = (scene.joint_named(name, scope) for name in names)
            if leader and follower and (moved := joints[follower].coordinates.get("axis")):
                yield moved, _Mimic(plugin, scope, names[0], *_line(plugin))
            else:  # Gazebo goes on without it too
                text = "the mimic plugins of {} are left out, as they name no two joints that move"
                scene.note(text, names[1][:80])


def _line(mimic: Element) -> tuple[float, float]:
    multiplier, offset = number(mimic.find("multiplier"), 1.0), number(mimic.find("offset"), 0.0)
    return multiplier, offset - multiplier * number(mimic.find("reference"), 0.0)


def _add_gearbox(
    scene: SdfScene, frames: Frames, joints: Mapping[str, SdfJoint], gearbox: SdfJoint
) -> None:
    """The child turns by -ratio times the parent, both as seen from the reference body."""
    part = gearbox.part
    name = text_of(part.element.find("gearbox_reference_body")) or WORLD
    reference = frames.link(frames.find(name, part.scope, part.element))
    ratio = number(part.element.find("gearbox_ratio"), 1.0)
    first = _turn(scene, frames, joints, gearbox, "axis", reference, gearbox.parent)
    second = _turn(scene, frames, joints, gearbox, "axis2", reference, gearbox.child)
    # In a planetary train, the carrier's joint turns both.
    follower = {x: w for x in second if (w := second[x] + ratio * first.get(x, 0.0))}
    leader = {x: -ratio * w for x, w in first.items() if x not in second and ratio}
    if follower or leader:
        scene.builder.couple(part.name, follower or leader, leader if follower else None)


def _turn(
    scene: SdfScene, frames: Frames, joints: Mapping[str, SdfJoint], gearbox: SdfJoint, tag: str,
    start: str, end: str,
) -> dict[str, float]:  # fmt: skip
    """The angle from one link to another about a gear's axis, as a sum of coordinates."""
    axis = frames.drawn(gearbox.part)[:3, :3] @ gearbox.axes[tag]
    steps: dict[str, list[tuple[str, str, float]]] = {}
    for name, joint in joints.items():
        if joint.kind in ("fixed", "prismatic") or (joint.kind == "revolute" and joint.locked):
            sign = 0.0
        elif joint.kind in ("revolute", "continuous", "screw"):
            cosine = axis @ frames.drawn(joint.part)[:3, :3] @ joint.axes["axis"]
            if abs(cosine) < _PARALLEL:
                continue
            sign = math.copysign(1.0, cosine)
        else:
            continue
        parent, link = (scene.moving_link(link) for link in (joint.parent, joint.child))
        steps.setdefault(parent, []).append((link, name, sign))
        steps.setdefault(link, []).append((parent, name, -sign))
    sums: dict[str, dict[str, float]] = {scene.moving_link(start): {}}
    for here in (queue := list(sums)):
        for link, name, sign in steps.get(here, ()):
            if link not in sums:
                sums[link] = sums[here] | ({name: sign} if sign else {})
                queue.append(link)
    if scene.moving_link(end) not in sums:
        raise ValueError(
            f"{where(gearbox.part.element)}: no hinges along its <{tag}> lead from the reference"
            f" body {start!r} to {end!r}. A gearbox only couples; each gear needs a joint too"
        )
    return sums[scene.moving_link(end)]
