"""Reading SDF 1.4 to 1.11 as libsdformat does, with floating joints for free assemblies."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import cast
from xml.etree.ElementTree import Element

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ...model.graph import Body, Frame
from ...model.names import listed, require_known
from ..common.description import WORLD, Description, Pair, placement
from ..common.xml_parsing import Reader
from .couplings import add_couplings
from .drake import add_drake_tags
from .drives import find_drives
from .frames import Frames, Key
from .inertials import inertia_of
from .joints import SdfJoint, add_joint, read_joints
from .scene import SdfScene
from .unsupported import note_unsupported


def read_sdf(root: Element, path: Path, reader: Reader, pairs: list[Pair]) -> Description:
    """`pairs` are the caller's loops. Each overrules a bushing or weld on the same two frames."""
    scene = SdfScene(root, path, reader)
    frames = Frames(scene)
    joints = read_joints(scene, frames)
    _require_motion(scene, joints)

    for name, part in scene.frames.items():
        link, place = frames.mount(part)
        if part.element.tag == "link":
            scene.builder.add(Body(name, inertia_of(scene, frames, part)))
        elif part.element.tag == "frame":
            scene.builder.add(Frame(name, link, place))
    _add_bases(scene, frames, joints.values())
    for joint in joints.values():
        add_joint(scene, frames, joint)
    followers = add_couplings(scene, frames, joints)
    taken = [_add_pair(scene, frames, pair) for pair in pairs]
    add_drake_tags(scene, frames, joints, taken)

    scene.drives = find_drives(scene, joints, followers)
    if scene.drives is not None:  # then what is left over is held, and best at the stiffest spring
        springs = [x for x in scene.builder.graph().impedances if x.stiffness and x.coordinates]
        scene.prefer += [x.name for x in sorted(springs, key=lambda x: -cast(float, x.stiffness))]
    note_unsupported(scene)
    return scene


def _require_motion(scene: SdfScene, joints: dict[str, SdfJoint]) -> None:
    if scene.missing and all(joint.kind == "fixed" for joint in joints.values()):
        raise ValueError(". ".join(["there is no joint that moves", *scene.missing[:3]]))
    if not scene.links:
        raise ValueError("there is no <model> with a <link>")
    if all(link.scope.static for link in scene.links.values()):
        names = listed(dict.fromkeys(link.scope.name for link in scene.links.values()))
        raise ValueError(
            f"nothing moves in {names}, because of <static>; to fix only a base, join it to 'world'"
        )


def _add_pair(scene: SdfScene, frames: Frames, pair: Pair) -> frozenset[Key]:
    named = {WORLD: None, **scene.joints, **scene.frames}
    require_known(pair[:2], named, "link, joint or frame", f"loop {pair.name!r}")
    first, second = named[pair.first], named[pair.second]
    scene.builder.close(pair.name, *frames.mounts(first, second), kind=pair.kind)
    return frozenset((first, second))


def _add_bases(scene: SdfScene, frames: Frames, joints: Collection[SdfJoint]) -> None:
    """Fix the static links, and give each free assembly a floating joint."""
    for name, link in scene.links.items():
        if link.scope.static:
            at = frames.on_link(WORLD, frames.drawn(link))
            scene.builder.fixed(f"{name} is static", WORLD, name, at)
    for joint in joints:
        for end in (joint.parent, joint.child):
            if end != WORLD and scene.moving_link(end) == WORLD:
                scene.note("{} are <static>, and so hold what is joined to them to the world", end)
    solid = (joint for joint in joints if joint.kind != "gearbox")
    ends = [(scene.moving_link(joint.parent), scene.moving_link(joint.child)) for joint in solid]
    together, parents = DisjointSet([WORLD, *scene.links]), Counter(link for _, link in ends)
    for first, second in ends:
        together.merge(first, second)
    for member in scene.links:
        if together.connected(scene.moving_link(member), WORLD):
            continue
        group = [link for link in scene.links if together.connected(link, member)]
        together.merge(member, WORLD)
        base = _base(scene, frames, group, parents)
        # Its coordinates are along the world's axes, and zero as drawn, like any other.
        pivot = np.eye(4)
        pivot[:3, 3] = frames.drawn(scene.links[base])[:3, 3]
        at, child_at = placement(pivot), frames.on_link(base, pivot)
        scene.builder.floating(name := f"{base}_free", WORLD, base, at, child_at)
        scene.note("the floating joints {} carry what no joint holds to the world", name)
        scene.prefer.append(name)


def _base(scene: SdfScene, frames: Frames, group: Collection[str], parents: Counter[str]) -> str:
    """The root of a tree. A loop's joints may point any way, so there it is the canonical link."""
    roots = [link for link in group if not parents[link]]
    if roots and all(parents[link] <= 1 for link in group):
        return roots[0]
    members = set(group)
    canonical = (frames.link(part) for part in scene.frames.values() if part.inner)
    return next((link for link in canonical if link in members), next(iter(roots or group)))
