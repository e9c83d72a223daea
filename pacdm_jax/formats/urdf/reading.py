"""Reading a URDF's links and joints, as urdfdom does and as exporters write them."""

import math
from collections.abc import Collection
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...model.factors import revolute
from ...model.graph import Body, Connection, Inertia
from ...model.names import require_known
from ..common.description import Description, Pair
from ..common.notes import MASSES_NEGATIVE, MASSES_NOT_FINITE
from ..common.xml_parsing import where
from ..common.xml_values import NOT_FINITE, flag, numbers, required, required_child
from . import drake, gazebo
from .dynamics import add_dynamics
from .limits import Mimic, limits_of, without_conflicts
from .loops import add_coupling, add_loop, add_pairs, check_unsupported_loops, note_replaced_loops
from .side_file import read_side_file
from .tree import UrdfTree, axis_of, type_of
from .unsupported import note_unsupported

_TYPES = {
    "joint": ("revolute", "continuous", "prismatic", "fixed", "floating", "planar", "spherical"),
    "drake:joint": ("ball", "planar", "screw", "universal"),
}


def read_urdf(
    root: Element, path: Path, pairs: list[Pair] | None, drives_given: bool
) -> Description:
    """`pairs` are the caller's loops. Each overrules one of the file's on the same two frames.

    Together they overrule all of Gazebo's and Drake's, which name no frames to compare.
    """
    tree, side = UrdfTree(root), read_side_file(path)
    require_known(side.joints, tree.joints, "joint", f"{side.name}, joint_name")

    for name in tree.links:
        tree.builder.add(Body(name, _inertia(tree, name)))
    drake.add_frames(tree)
    kinds = {n: side.joints.get(n) or type_of(j, _TYPES[j.tag]) for n, j in tree.joints.items()}
    moving = [name for name, kind in kinds.items() if kind != "fixed"]
    for name, kind in kinds.items():
        _add_joint(tree, name, kind)
    mimics = _add_mimics(tree, moving)
    limits = {name: ends for name, kind in kinds.items() if (ends := limits_of(tree, name, kind))}
    limits = without_conflicts(tree, limits, mimics)
    for name, ends in limits.items():
        tree.builder.limit(name, *ends)
    for loop in root.findall("loop"):
        add_loop(tree, loop)
    for coupling in root.findall("coupling"):
        add_coupling(tree, coupling, moving)
    add_pairs(tree, side, pairs)
    if pairs is not None or side.pairs:
        note_replaced_loops(tree, "the YAML file" if pairs is None else "`loops`")
    else:
        joined = gazebo.add_joints(tree, kinds, path)
        constrained = drake.add_constraints(tree)
        check_unsupported_loops(tree, path, closed=joined or constrained)
        if constrained:
            # Drake's files are drawn open, and leave it to their limits to tell the assembly.
            tree.starts.append({n: sum(x) / 2 for n, x in limits.items() if math.isfinite(sum(x))})
    free = drake.add_free_joints(tree)
    add_dynamics(tree, kinds)
    drake.add_springs(tree)

    if side.drives is not None:
        if not drives_given:
            require_known(side.drives, tree.joints, "joint", f"{side.name}, name_mot")
        tree.drives = side.drives
    elif any("independent" in joint.attrib for joint in tree.joints.values()):
        tree.drives = [name for name in moving if _is_independent(tree.joints[name])]
    geared = root.findall("transmission/joint") + root.findall("ros2_control/joint")
    tree.prefer = [name for joint in geared if (name := joint.get("name", "")) in moving]
    tree.prefer[:0] = [n for n, j in tree.joints.items() if j.get("type") == "floating"] + free
    for text in side.notes:
        tree.note(text)
    note_unsupported(tree)
    return tree


def _inertia(tree: UrdfTree, name: str) -> Inertia | None:
    if (inertial := tree.links[name].find("inertial")) is None:
        return Inertia()
    if any(NOT_FINITE.search(x) for part in inertial for x in part.attrib.values()):
        tree.note(MASSES_NOT_FINITE, name)
        return None
    weight, moments = inertial.find("mass"), inertial.find("inertia")
    tensor = [[numbers(moments, f"i{min(a, b)}{max(a, b)}", (0,))[0] for b in "xyz"] for a in "xyz"]
    (mass,) = numbers(weight, "value", (0,))
    if weight is None or moments is None or not weight.get("value") or len(moments.keys()) < 6:
        tree.note("what the <inertial> of {} leaves out is taken as 0", name)
    if min(mass, *np.diagonal(tensor)) < 0:
        tree.note(MASSES_NEGATIVE, name)
    return Inertia.at(mass, tree.place(inertial.find("origin"), name), np.array(tensor))


def _add_joint(tree: UrdfTree, name: str, kind: str) -> None:
    joint = tree.joints[name]
    builder, common = tree.builder, (name, *tree.ends[name], tree.place(joint.find("origin"), name))
    if kind.startswith("ujoint_"):
        hinges = tuple(revolute(f"{name}_{axis.upper()}", axis) for axis in kind[-2:])
        builder.add(Connection(name, "universal", *common[1:], motion=hinges))
    elif kind == "revolute":
        builder.revolute(*common, axis=axis_of(joint))
    elif kind == "prismatic":
        builder.prismatic(*common, axis=axis_of(joint))
    elif kind == "screw":
        thread = required_child(joint, "drake:screw_thread_pitch")
        (lead,) = numbers(thread, "value", (0,))  # metres a revolution
        builder.screw(*common, pitch=lead / math.tau, axis=axis_of(joint))
    elif kind == "planar":
        builder.planar(*common, normal=axis_of(joint))
    elif kind in ("ball", "spherical"):
        builder.ball(*common)
    else:  # fixed, floating or universal, which have no axis to give
        getattr(builder, kind)(*common)


def _add_mimics(tree: UrdfTree, moving: Collection[str]) -> dict[str, Mimic]:
    mimics = {}
    for name in moving:
        if (mimic := tree.joints[name].find("mimic")) is None:
            continue
        leader = required(mimic, "joint")
        require_known([leader], tree.joints, "joint", f"{where(tree.joints[name])}, <mimic>")
        ratio, offset = *numbers(mimic, "multiplier", (1,)), *numbers(mimic, "offset", (0,))
        mimics[name] = Mimic(leader if leader in moving else None, ratio, offset)
        if leader in moving:
            tree.builder.mimic(name, leader, multiplier=ratio, offset=offset)
        else:
            tree.builder.couple(f"{name} mimics {leader}", name, polynomial=[offset])
    return mimics


def _is_independent(joint: Element) -> bool:
    return flag(joint, "independent", default=True) and joint.find("mimic") is None
