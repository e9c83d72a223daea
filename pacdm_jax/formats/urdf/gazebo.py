"""The SDF joints and links in `<gazebo>` blocks, with which people close a URDF's loops.

As in Gazebo, they join a model that is made from the tree at its zero pose, and are read as SDF.
"""

from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ...lie import so3
from ...model.graph import Body, Frame
from ..common.description import WORLD
from ..common.xml_parsing import Reader
from ..common.xml_values import text_of
from ..mjcf.attributes import to_text
from ..sdf.couplings import add_couplings
from ..sdf.frames import Frames
from ..sdf.inertials import inertia_of
from ..sdf.joints import SdfJoint, add_joint, read_joints
from ..sdf.scene import SdfScene
from ..sdf.unsupported import note_unsupported
from .tree import UrdfTree, axis_of

_VERSION = "1.6"  # the last with <use_parent_model_frame>
_MISALIGNED = 1e-3


def joints_in(tree: UrdfTree) -> list[Element]:
    """Those that add to the tree. One named like a joint or a loop of the URDF only repeats it."""
    taken = {*tree.joints, *(loop.get("name") for loop in tree.root.findall("loop"))}
    return [joint for joint in _in_blocks(tree, "joint") if joint.get("name") not in taken]


def add_joints(tree: UrdfTree, kinds: Mapping[str, str], path: Path) -> bool:
    """Returns whether there were any. `kinds` are the types of the tree's joints."""
    elements = []
    for element in joints_in(tree):
        # The root is the ground here, so no joint to the world can move it.
        if {tree.link(text_of(element.find(end))) for end in ("parent", "child")} != {tree.ground}:
            elements.append(element)
        elif element.get("type") == "fixed":
            tree.read.add(element)
    if not elements:
        return False
    if WORLD in tree.above:
        raise ValueError("to Gazebo's joints 'world' is the ground, so no joint may carry it")
    links = _in_blocks(tree, "link")
    model = _as_model(tree, kinds)
    model.extend([*links, *_in_blocks(tree, "frame"), *elements])
    (root := Element("sdf", version=_VERSION)).append(model)
    frames = Frames(scene := SdfScene(root, path, Reader()))
    scene.builder = tree.builder
    joints = read_joints(scene, frames)

    added = [joint for name, joint in joints.items() if name not in tree.joints]
    ends = {end for joint in added for end in (joint.parent, joint.child)}
    if WORLD in ends and WORLD not in tree.links:
        tree.builder.add(Frame(WORLD, tree.ground))
    for name, link in scene.links.items():
        if name in ends and name not in tree.links:
            tree.builder.add(Body(name, inertia_of(scene, frames, link)))
            tree.read.add(link.element)
    for joint in added:
        add_joint(scene, frames, joint)
        _note_doubtful_axes(tree, frames, joint)
    add_couplings(scene, frames, joints)
    tree.read.update(elements)
    note_unsupported(scene)
    for text in scene.notes:
        tree.note(text)
    return True


def _in_blocks(tree: UrdfTree, tag: str) -> list[Element]:
    """Gazebo takes no joint or link from a block that has a `reference`."""
    blocks = (block for block in tree.root.findall("gazebo") if not block.get("reference"))
    return [element for block in blocks for element in block.findall(tag)]


def _as_model(tree: UrdfTree, kinds: Mapping[str, str]) -> Element:
    """The tree, as far as poses, gears and mimics may refer to it."""
    model = Element("model", name=tree.root.get("name", "").strip() or "robot")
    for name in (name for name in tree.links if name != WORLD):
        link = SubElement(model, "link", name=name)
        if joint := tree.above.get(name):
            place = tree.place(tree.joints[joint].find("origin"), joint)
            rotation, offset = (array.astype(float) for array in place.arrays())
            base = "" if (parent := tree.ends[joint][0]) == WORLD else parent
            pose = SubElement(link, "pose", relative_to=base, rotation_format="quat_xyzw")
            pose.text = to_text([*offset, *np.roll(so3.to_quaternion(rotation), -1)])
    for name, kind in kinds.items():
        simple = kind in ("revolute", "prismatic", "screw")
        element = SubElement(model, "joint", name=name)
        element.set("type", kind if simple or kind == "fixed" else "ball")
        for tag, end in zip(("parent", "child"), tree.ends[name], strict=True):
            SubElement(element, tag).text = end
        if simple:
            xyz = SubElement(SubElement(element, "axis"), "xyz")
            xyz.text = to_text(axis_of(tree.joints[name]))
    return model


def _note_doubtful_axes(tree: UrdfTree, frames: Frames, joint: SdfJoint) -> None:
    """Those that point one way in the joint's frame, and another in the model's."""
    for tag, axis in joint.axes.items():
        drawn = frames.drawn(joint.part)[:3, :3] @ axis
        stated = joint.part.element.find(f"{tag}/xyz[@expressed_in]") is not None
        if not stated and np.linalg.norm(np.cross(axis, drawn)) > _MISALIGNED:
            tree.note(
                "the axes of {} are taken in the joint's frame, or with <use_parent_model_frame> in"
                " the model's; versions of Gazebo differ in this",
                joint.part.name,
            )
