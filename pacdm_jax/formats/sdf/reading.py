"""SDF 1.4 to 1.11, as libsdformat reads it."""

from pathlib import Path
from typing import cast
from xml.etree.ElementTree import Element

from ...model.graph import Body, Frame
from ...model.names import listed, require_known
from ..common.description import WORLD, Description, FileBuilder
from ..common.loop_pairs import Pair
from ..common.markup import Reader
from .couplings import add_couplings
from .drake import DrakeTags
from .drives import find_drives
from .frames import Frames, Key
from .grounding import add_bases
from .inertials import inertia_of
from .joints import Joint, add_joint, read_joints
from .scene import Scene
from .unread import note_unread


def read_sdf(root: Element, path: Path, reader: Reader, pairs: list[Pair]) -> Description:
    """`pairs` are the caller's loops. Each overrules a bushing or weld on the same two frames."""
    scene = Scene(root, path, reader)
    frames = Frames(scene)
    joints = read_joints(scene, frames)
    _require_motion(scene, joints)
    found = Description(builder := FileBuilder(WORLD))

    for name, part in scene.frames.items():
        link, place = frames.mount(part)
        if part.element.tag == "link":
            builder.add(Body(name, inertia_of(scene, frames, part)))
        elif part.element.tag == "frame":
            builder.add(Frame(name, link, place))
    found.prefer = add_bases(builder, scene, frames, joints.values())
    for joint in joints.values():
        add_joint(builder, scene, frames, joint)
    followers = add_couplings(builder, scene, frames, joints)
    taken = [_add_pair(builder, scene, frames, pair) for pair in pairs]
    DrakeTags(builder, scene, frames, joints, taken).add_all()

    found.drives = find_drives(scene, joints, followers)
    if found.drives is not None:  # then what is left over is held, and best at the stiffest spring
        springs = [x for x in builder.graph().impedances if x.stiffness and x.coordinates]
        found.prefer += [x.name for x in sorted(springs, key=lambda x: -cast(float, x.stiffness))]
    note_unread(scene)
    found.notes = scene.notes
    return found


def _require_motion(scene: Scene, joints: dict[str, Joint]) -> None:
    if scene.missing and all(joint.kind == "fixed" for joint in joints.values()):
        raise ValueError(". ".join(["there is no joint that moves", *scene.missing[:3]]))
    if not scene.links:
        raise ValueError("there is no <model> with a <link>")
    if all(link.scope.static for link in scene.links.values()):
        names = listed(dict.fromkeys(link.scope.name for link in scene.links.values()))
        raise ValueError(
            f"nothing moves in {names}, because of <static>; to fix only a base, join it to 'world'"
        )


def _add_pair(builder: FileBuilder, scene: Scene, frames: Frames, pair: Pair) -> frozenset[Key]:
    named = {WORLD: None, **scene.joints, **scene.frames}
    require_known(pair[:2], named, "link, joint or frame", f"loop {pair.name!r}")
    first, second = named[pair.first], named[pair.second]
    builder.close(pair.name, *frames.mounts(first, second), kind=pair.kind)
    return frozenset((first, second))
