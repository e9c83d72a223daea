"""Which joints have motors. SDF has no tag for that, so it is inferred."""

import math
import re
from collections.abc import Container, Iterator, Mapping

from ..common.xml_values import bound, text_of
from .joints import SdfJoint
from .scene import Scope, SdfScene

_CONTROLLER = re.compile(
    r"control|drive|steer|motor|servo|actuator|thruster|trajectory|apply.?joint", re.IGNORECASE
)
_NOT_A_CONTROLLER = re.compile(r"publisher|mimic", re.IGNORECASE)


def find_drives(
    scene: SdfScene, joints: Mapping[str, SdfJoint], followers: Container[str]
) -> list[str] | None:
    """The coordinates with a controller, or else with an effort. None if the file does not say."""
    efforts = {
        name: {
            coordinate: bound(joint.part.element.find(f"{tag}/limit/effort"), math.inf)
            for tag, coordinate in joint.coordinates.items()
            if coordinate not in followers and tag not in joint.locked
        }
        for name, joint in joints.items()
    }
    controlled: dict[str, None] = {}
    for scope in scene.scopes:
        for name in _controlled(scope):
            if (full := scene.joint_named(name, scope)) is None:
                scene.note("controllers name {}, which are not joints", name[:80])
            elif efforts[full]:
                controlled[next(iter(efforts[full]))] = None
    for name in controlled:
        scene.note("the file's motors are taken to be {}, which controllers name", name)
    if controlled:
        return list(controlled)

    every = {name: effort for axes in efforts.values() for name, effort in axes.items()}
    if 0 in every.values():  # Drake's mark of a joint without a motor
        motors = [name for name, effort in every.items() if effort]
    else:
        motors = [name for name, effort in every.items() if 0 < effort < math.inf]
    if len(motors) in (0, len(every)):
        return None
    for name in motors:
        scene.note("the file's motors are taken to be {}, by their <effort>", name)
    return motors


def _controlled(scope: Scope) -> Iterator[str]:
    """The names that a model's controllers give."""
    for plugin in scope.plugins:
        title = " ".join(plugin.attrib.values())
        if _CONTROLLER.search(title) and not _NOT_A_CONTROLLER.search(title):
            for part in plugin.iter():
                if re.search(r"joints?(_?names?)?$", part.tag, re.IGNORECASE):
                    text = text_of(part) or part.get("name", "")
                    yield from filter(None, map(str.strip, text.split(",")))
    for joint in scope.element.findall("ros2_control/joint[command_interface]"):
        yield joint.get("name", "")
