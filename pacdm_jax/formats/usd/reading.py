"""USD physics, as UsdPhysics defines it and as Isaac Sim, Newton and MuJoCo write it."""

from collections.abc import Iterator
from pathlib import Path

from ...compose.from_graph import MAX_BODIES
from ...model.names import listed, require_known
from ..common.description import Description, Pair
from .bodies import add_bodies, frame_named
from .couplings import add_gear, add_mimics
from .drives import add_drives
from .joints import DISTANCE, FIXED, GEAR, RACK, TYPES, Joint
from .prims import Names, target, value
from .scene import Scene
from .stage import composed
from .tree import Tree, add_distance
from .unread import note_unread

_MOST_FAULTS = 3  # each is a long sentence


def read_usd(path: Path, pairs: list[Pair]) -> Description:
    """`pairs` are the caller's loops."""
    with composed(path) as stage:
        scene, gaps = Scene(stage), []
        if stage.missing:
            files = listed(dict.fromkeys(stage.missing))
            gaps.append(f"files are missing, with any shapes or physics in them: {files}")
        if stage.faults:
            faults = listed(stage.faults[:_MOST_FAULTS])
            gaps.append(f"USD leaves out what it cannot compose: {faults}")
        try:
            _describe(scene, pairs)
        except ValueError as error:
            raise ValueError(". Note that ".join([str(error), *gaps])) from None
        scene.file_notes = gaps
        return scene


def _describe(scene: Scene, pairs: list[Pair]) -> None:
    every, names = list(_joints(scene)), Names()
    # Moving joints have the first choice of names.
    names.add(joint.path for joint in every if joint.freedoms)
    names.add(joint.path for joint in every)
    for joint in every:
        joint.name = names[joint.path]
    joints = {j.path: j for j in every if j.type not in (DISTANCE, GEAR, RACK)}
    ends = [end for joint in every for end in joint.ends]
    bodies, places = add_bodies(scene, [end.prim for end in ends if end.prim], pairs)
    note_unread(scene, [joint.prim for joint in every], bodies)
    if not bodies:
        problem = "there is no physics joint on a rigid body that can move"
        raise ValueError(". Note that ".join([problem, *scene.notes]))

    tree, solid = Tree(scene, places), list(joints.values())
    tree.add_joints(solid)
    tree.add_bases(bodies, solid, names)
    add_mimics(scene, joints)
    for joint in every:
        if joint.type == DISTANCE:
            add_distance(tree, joint, solid)
        elif joint.type in (GEAR, RACK):
            add_gear(scene, joint, joints)
    for pair in pairs:
        frames = (frame_named(name, places, pair) for name in pair[:2])
        scene.builder.close(pair.name, *frames, kind=pair.kind)  # type: ignore[arg-type]
    add_drives(scene, joints, names)


def _joints(scene: Scene) -> Iterator[Joint]:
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
        joint = Joint(scene, prim)
        if joint.ends[0].body != joint.ends[1].body:
            yield joint
        elif joint.type != FIXED:
            text = "{} are left out, as both their ends are static or on one rigid body"
            scene.note(text, prim.GetName())
