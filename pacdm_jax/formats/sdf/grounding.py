"""What holds the links that no chain of joints leads to from the world."""

from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..common.description import WORLD, FileBuilder, placement
from .frames import Frames
from .joints import Joint
from .scene import Scene


def add_bases(
    builder: FileBuilder, scene: Scene, frames: Frames, joints: Collection[Joint]
) -> list[str]:
    """Fix the static links, and give each free assembly a floating joint. Returns their names."""
    for name, link in scene.links.items():
        if link.scope.static:
            at = frames.on_link(WORLD, frames.drawn(link))
            builder.fixed(f"{name} is static", WORLD, name, at)
    for joint in joints:
        for end in (joint.parent, joint.child):
            if end != WORLD and scene.mover(end) == WORLD:
                scene.note("{} are <static>, and so hold what is joined to them to the world", end)
    ends = [(scene.mover(j.parent), scene.mover(j.child)) for j in joints if j.kind != "gearbox"]
    parents = Counter(link for _, link in ends)
    floating = []
    for group in _groups([WORLD, *(x for x in scene.links if scene.mover(x) == x)], ends)[1:]:
        base = _base(scene, frames, group, parents)
        # Its coordinates are along the world's axes, and zero as drawn, like any other.
        pivot = np.eye(4)
        pivot[:3, 3] = frames.drawn(scene.links[base])[:3, 3]
        at, child_at = placement(pivot), frames.on_link(base, pivot)
        builder.floating(name := f"{base}_free", WORLD, base, at, child_at)
        scene.note("the floating joints {} carry what no joint holds to the world", name)
        floating.append(name)
    return floating


def _groups(links: list[str], ends: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The links that hang together, all in the order given."""
    together = DisjointSet(links)
    for first, second in ends:
        together.merge(first, second)
    groups: dict[str, list[str]] = {}
    for link in links:
        groups.setdefault(together[link], []).append(link)
    return list(groups.values())


def _base(scene: Scene, frames: Frames, group: Collection[str], parents: Counter[str]) -> str:
    """The root of a tree. A loop's joints may point any way, so there it is the canonical link."""
    roots = [link for link in group if not parents[link]]
    if roots and all(parents[link] <= 1 for link in group):
        return roots[0]
    members = set(group)
    canonical = (frames.link(part) for part in scene.frames.values() if part.inner)
    return next((link for link in canonical if link in members), next(iter(roots or group)))
