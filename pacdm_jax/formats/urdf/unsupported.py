"""What a URDF holds that is not read, and may bear on motion or mass."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from ..common.notes import DRY_FRICTION, Finding, note_findings, unknown_tags
from .tree import UrdfTree

_JOINT = (
    "name type independent dont_collapse drake_ignore",
    "parent child origin axis limit mimic drake:screw_thread_pitch"
    " dynamics joint_properties safety_controller calibration",
)
_KNOWN = {
    "robot": (
        "name version",
        "link joint drake:joint frame loop coupling transmission ros2_control gazebo mujoco"
        " material sensor drake:collision_filter_group",
    ),
    "link": ("name type drake_ignore", "inertial visual collision contact material"),
    "inertial": ("", "origin mass inertia"),
    "mass": ("value", ""),
    "inertia": ("ixx ixy ixz iyy iyz izz", ""),
    "origin": ("xyz rpy quat_xyzw", ""),
    "joint": _JOINT,
    "drake:joint": _JOINT,
    "axis": ("xyz", ""),
    "limit": ("lower upper effort velocity acceleration deceleration jerk drake:acceleration", ""),
    "mimic": ("joint multiplier offset", ""),
    "frame": ("name link xyz rpy", ""),
    "loop": ("name type", "predecessor successor axis"),
    "coupling": ("name type", "predecessor successor ratio"),
    "predecessor": ("link", "origin"),
    "successor": ("link", "origin"),
}
_ONCE = (
    *("inertial", "mass", "inertia", "origin"),
    *("parent", "child", "axis", "limit", "mimic", "dynamics"),
)

# A simulator's block is mostly contact, sensors and looks, so there the list is of what matters.
_IN_GAZEBO = (
    *("joint", "link", "include", "pose", "static", "kinematic", "inertial", "axis", "axis2"),
    *("gravity", "turnGravityOff", "dampingFactor", "springStiffness", "springReference"),
)
_MOVING_PLUGIN = re.compile(r"mimic|loop|[at]tach|gear|spring|linkage", re.IGNORECASE)
_IN_MUJOCO = ("equality", "tendon", "actuator", "default", "worldbody", "keyframe")
_MUJOCO_MASSES = ("inertiafromgeom", "settotalmass", "boundmass", "boundinertia", "balanceinertia")


def note_unsupported(tree: UrdfTree) -> None:
    for name, joint in tree.joints.items():
        if joint.get("type") != "fixed":
            _note_forces_and_stops(tree, name, joint)
    _note_controls(tree)
    findings = (*unknown_tags(tree.root, _KNOWN, _ONCE), *_for_simulators(tree.root))
    note_findings(tree, (found for found in findings if found[1] not in tree.read))


def _for_simulators(root: Element) -> Iterator[Finding]:
    for child in root.findall("gazebo/*"):
        if child.tag in _IN_GAZEBO and (child.text or "").strip().lower() not in _usual(child.tag):
            yield f"<gazebo><{child.tag}>", child
        elif child.tag == "plugin":
            for name in filter(_MOVING_PLUGIN.search, child.attrib.values()):
                yield f"the plugin {name[:80]}", child
                break
    for child in root.findall("mujoco/*"):
        if child.tag in _IN_MUJOCO:
            yield f"<mujoco><{child.tag}>", child
        for key in (*_MUJOCO_MASSES, "gravity"):
            if child.get(key, "false") != "false":
                yield f"<mujoco><{child.tag} {key}>", child
    for child in root.findall("transmission/actuator/*"):
        if child.tag == "drake:rotor_inertia":
            yield f"<{child.tag}>", child


def _usual(tag: str) -> tuple[str, ...]:
    """The values of one of Gazebo's switches that change nothing."""
    off = ("static", "kinematic", "turnGravityOff")
    return ("true", "1") if tag == "gravity" else ("false", "0") if tag in off else ()


def _note_forces_and_stops(tree: UrdfTree, name: str, joint: Element) -> None:
    for element in (*joint.findall("dynamics"), *joint.findall("joint_properties")):
        for key in (key for key, value in element.items() if value.strip(" +-.0")):
            if key == "friction":
                tree.note(DRY_FRICTION, name)
            elif (element.tag, key) != ("dynamics", "damping"):
                tree.note(f"<{element.tag} {key[:80]}> of {{}} is not read", name)
    for element in joint.findall("safety_controller"):
        if {"soft_lower_limit", "soft_upper_limit"} & set(element.keys()):
            tree.note("the soft limits of {} are not enforced", name)


def _note_controls(tree: UrdfTree) -> None:
    root = tree.root
    for transmission in (*root.findall("transmission"), *root.findall("ros2_control/transmission")):
        # The PR2 spells its wrist's joints <flexJoint> and <rollJoint>, and its gripper's likewise.
        joints = [part for part in transmission if part.tag.lower().endswith("joint")]
        for joint in joints if len(joints) > 1 else ():
            text = "a <transmission> that joins {} is not read, so it couples nothing"
            tree.note(text, joint.get("name", ""))
    for joint in root.findall("ros2_control/joint"):
        own = tree.joints.get(name := joint.get("name", ""))
        follows = joint.find("param[@name='mimic']") is not None
        if follows and own is not None and own.find("mimic") is None:
            tree.note("only <ros2_control> makes {} mimic, which is not read; add a <mimic>", name)
