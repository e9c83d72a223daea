"""Reading USD physics, as UsdPhysics defines it and as Isaac Sim, Newton and MuJoCo write it."""

from collections.abc import Iterator
from pathlib import Path

from ...compose.from_graph import MAX_BODIES
from ...model.names import require_known
from ..common.description import Description, Pair
from .bodies import add_bodies, frame_named
from .connections import add_distance, add_joints
from .couplings import add_gear, add_mimics
from .drives import add_drives
from .joints import DISTANCE, FIXED, GEAR, RACK, TYPES, UsdJoint
from .prims import target, value
from .scene import UsdScene
from .stage import composed
from .unsupported import note_unsupported


def read_usd(path: Path, pairs: list[Pair]) -> Description:
    """`pairs` are the caller's loops."""
    with composed(path) as (scene, gaps):
        try:
            _describe(scene, pairs)
        except ValueError as error:
            raise ValueError(". Note that ".join([str(error), *gaps])) from None
        scene.file_notes = gaps
        return scene


def _describe(scene: UsdScene, pairs: list[Pair]) -> None:
    every, names = list(_joints(scene)), scene.parts
    # Moving joints have the first choice of names.
    names.add(joint.path for joint in every if joint.freedoms)
    names.add(joint.path for joint in every)
    for joint in every:
        joint.name = names[joint.path]
    joints = {j.path: j for j in every if j.type not in (DISTANCE, GEAR, RACK)}
    ends = [end for joint in every for end in joint.ends]
    bodies = add_bodies(scene, [end.prim for end in ends if end.prim], pairs)
    note_unsupported(scene, [joint.prim for joint in every], bodies)
    if not bodies:
        problem = "there is no physics joint on a rigid body that can move"
        raise ValueError(". Note that ".join([problem, *scene.notes]))

    add_joints(scene, bodies, solid := list(joints.values()))
    add_mimics(scene, joints)
    for joint in every:
        if joint.type == DISTANCE:
            add_distance(scene, joint, solid)
        elif joint.type in (GEAR, RACK):
            add_gear(scene, joint, joints)
    for pair in pairs:
        frames = (frame_named(scene, name, pair) for name in pair[:2])
        scene.builder.close(pair.name, *frames, kind=pair.kind)  # type: ignore[arg-type]
    add_drives(scene, joints)


def _joints(scene: UsdScene) -> Iterator[UsdJoint]:
    """Those that are in force."""
    sides = ("physics:body0", "physics:body1")
    prims = [x for x in scene.prims if x.GetTypeName() in TYPES or any(map(x.HasProperty, sides))]
    if len(prims) > MAX_BODIES:
        raise ValueError(f"there are {len(prims):,} joints; the limit is {MAX_BODIES:,}")
    for prim in prims:
        paths = filter(None, (target(prim, side) for side in sides))
        if not value(prim, "physics:jointEnabled", True) or any(map(scene.is_switched_off, paths)):
            text = "{} are left out, as the file switches them or their bodies off"
            scene.note(text, prim.GetName())
            continue
        require_known([prim.GetTypeName()], TYPES, "type of joint", str(prim.GetPath()))
        joint = UsdJoint(scene, prim)
        if joint.ends[0].body != joint.ends[1].body:
            yield joint
        elif joint.type != FIXED:
            text = "{} are left out, as both their ends are static or on one rigid body"
            scene.note(text, prim.GetName())
