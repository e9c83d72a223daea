"""Joints that follow others: mimics, MuJoCo's equalities, gears and racks."""

from collections.abc import Mapping

import numpy as np
from pxr import Sdf, Usd

from .joints import GEAR, End, Freedom, UsdJoint
from .prims import instances, number, schemas, target, value
from .scene import UsdScene

Joints = Mapping[Sdf.Path, UsdJoint]
Mimic = tuple[Freedom, Freedom | None, list[float]]  # follower, leader, polynomial

_OFF_AXIS = 1e-3  # in the file's units: where PhysX stops asking on which side a rack lies


def add_mimics(scene: UsdScene, joints: Joints) -> None:
    """A file for several simulators may say the same thing in each one's schema."""
    for joint in joints.values():
        said: dict[str, tuple[str, np.ndarray]] = {}
        mimics = _newton(scene, joint, joints) + _physx(scene, joint, joints)
        for follower, leader, terms in mimics:
            if leader is not None and leader.is_locked:
                terms, leader = [float(np.polyval(terms[::-1], leader.start))], None
            led, curve = leader.name if leader else "", np.pad(terms, (0, 5 - len(terms)))
            if follower.name not in said:
                said[follower.name] = led, curve
                name = f"{follower.name} mimics {led or 'nothing'}"
                scene.builder.couple(
                    name, follower.name, led, polynomial=np.trim_zeros(curve, "b").tolist()
                )
            elif said[follower.name][0] != led or not np.allclose(said[follower.name][1], curve):
                text = "the PhysX mimics of {} differ from Newton's or MuJoCo's, and are left out"
                scene.note(text, joint.name)


def add_gear(scene: UsdScene, gear: UsdJoint, joints: Joints) -> None:
    """As PhysX has them: about or along x of the gear joint's frames, and from the drawn pose."""
    keys = ("hinge0", "hinge1") if gear.type == GEAR else ("hinge", "prismatic")
    (first, sign0), (second, sign1) = (
        _geared(scene, gear, end, key, joints) for end, key in zip(gear.ends, keys, strict=True)
    )
    if gear.type == GEAR:
        ratio = -number(gear.prim, "physics:gearRatio", 1)
    else:
        if not (degrees := number(gear.prim, "physics:ratio", 1)):
            raise ValueError(f"{gear.path}: physics:ratio must not be 0")
        pinion, rack = (end.drawn[:3] for end in gear.ends)
        side = np.cross(pinion[:, 0], rack[:, 3] - pinion[:, 3]) @ rack[:, 0] / scene.metres
        ratio = scene.unit(False) / scene.unit(True) / degrees * (-1 if side < -_OFF_AXIS else 1)
    ratio *= sign0 * sign1
    line = second.start - ratio * first.start, ratio
    scene.builder.couple(gear.name, second.name, first.name, polynomial=line)


def _geared(
    scene: UsdScene, gear: UsdJoint, end: End, key: str, joints: Joints
) -> tuple[Freedom, int]:
    """The freedom of one gear or rack, and the sign of its motion along x of the gear joint."""
    angular = key != "prismatic"
    if target(gear.prim, f"physics:{key}") is None:  # PhysX needs it only against drift
        options = [j for j in joints.values() if j.ends[1].body == end.body]
    else:
        options = [_joint_at(gear.prim, f"physics:{key}", joints)]
    options = [j for j in options if [x.angular for x in j.freedoms] == [angular]]
    if len(options) != 1:
        kind = "hinge" if angular else "slide"
        raise ValueError(f"{gear.path}: physics:{key} must name a {kind} that is free to move")
    (joint,), (freedom,) = options, options[0].freedoms
    along = joint.ends[0].drawn[:3, freedom.axis] @ end.drawn[:3, 0]
    if abs(along) < 0.99:
        text = "the x axes of {} are not those of their joints, so the joints' own are taken"
        scene.note(text, gear.name)
    is_reversed = joint.ends[0].body == end.body and end.body is not None
    return freedom, (-1 if along <= -0.99 else 1) * (-1 if is_reversed else 1)


def _physx(scene: UsdScene, joint: UsdJoint, joints: Joints) -> list[Mimic]:
    """follower + gearing * leader + offset = 0, in degrees and the file's lengths."""
    found: list[Mimic] = []
    for axis in instances(joint.prim, "PhysxMimicJointAPI"):
        prim, key = joint.prim, f"physxMimicJoint:{axis}"
        if not (follower := _follower(scene, joint, axis)):
            continue
        other = _joint_at(prim, f"{key}:referenceJoint", joints)
        leader = _freedom(other, value(prim, f"{key}:referenceJointAxis", "rotX"), prim)
        unit = scene.unit(follower.angular)
        gearing = number(prim, f"{key}:gearing", 1) * unit / scene.unit(leader.angular)
        found.append((follower, leader, [-unit * number(prim, f"{key}:offset"), -gearing]))
    return found


def _newton(scene: UsdScene, joint: UsdJoint, joints: Joints) -> list[Mimic]:
    """MuJoCo's schema builds on Newton's. Only Newton's constant term is in degrees."""
    prim = joint.prim
    if not {"NewtonMimicAPI", "MjcEqualityJointAPI"} & set(schemas(prim)):
        return []
    if not value(prim, "newton:mimicEnabled", True):
        scene.note("the mimics of {} are left out, as the file switches them off", joint.name)
        return []
    if not (follower := _follower(scene, joint, "")):
        return []
    key = "newton:mimicJoint" if target(prim, "newton:mimicJoint") else "mjc:target"
    leader = _freedom(_joint_at(prim, key, joints), "", prim) if target(prim, key) else None
    if leader is None and "MjcEqualityJointAPI" not in schemas(prim):
        raise ValueError(f"{joint.path}: newton:mimicJoint names no joint")
    terms = [number(prim, f"mjc:coef{i}", float(i == 1)) for i in range(5)]
    terms[1] = number(prim, "newton:mimicCoef1", terms[1])
    if value(prim, "newton:mimicCoef0") is not None:
        terms[0] = number(prim, "newton:mimicCoef0") * (scene.unit(True) if follower.angular else 1)
    if leader and leader.angular != follower.angular:
        text = "the mimics of {} tie a hinge to a slide, and their ratios are taken in radians"
        scene.note(text, joint.name)
    y, x = (1.0 if f is None or f.angular else scene.metres for f in (follower, leader))
    terms = [y * term / x**i for i, term in enumerate(terms)]
    return [(follower, leader, terms if leader else terms[:1])]


def _follower(scene: UsdScene, joint: UsdJoint, axis: str) -> Freedom | None:
    if not joint.freedoms:
        scene.note("the mimics of {} are left out, as those joints do not move", joint.name)
        return None
    return _freedom(joint, axis, joint.prim)


def _freedom(joint: UsdJoint, axis: str, mimic: Usd.Prim) -> Freedom:
    """The axis counts only if there are several."""
    own = joint.freedoms or joint.locked
    if found := own[0] if len(own) == 1 else joint.freedom(axis):
        return found
    raise ValueError(f"{mimic.GetPath()}: its mimic does not name one free axis of {joint.path}")


def _joint_at(prim: Usd.Prim, key: str, joints: Joints) -> UsdJoint:
    if (path := target(prim, key)) not in joints:
        raise ValueError(
            f"{prim.GetPath()}: {key} must name a joint that is in force; got {path or 'none'}"
        )
    return joints[path]
