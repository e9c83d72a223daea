"""Distance joints, as rods whose length is fixed or limited."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from ...compose.builder.rods import rod
from .joints import Joint
from .prims import number
from .scene import SINGLE, fixed
from .tree import Tree

_TAUT = 1e-4  # a range this small, as a fraction of the length, stands for one length


def add_distance(tree: Tree, joint: Joint, others: Sequence[Joint]) -> None:
    scene, builder, name = tree.scene, tree.found.builder, joint.name
    first, second = joint.ends
    parent, child = tree.name_of(first.body), tree.name_of(second.body)
    lower, upper = (
        scene.metres * number(joint.prim, f"physics:{side}Distance", -1, True)
        for side in ("min", "max")
    )
    lower, upper = max(lower, 0.0), math.inf if upper < 0 else upper  # negative is no limit
    span = second.drawn[:3, 3] - first.drawn[:3, 3]
    drawn = float(np.linalg.norm(span))
    if lower > upper:
        raise ValueError(f"{joint.path}: physics:minDistance is above physics:maxDistance")
    if upper == 0:
        builder.close(name, parent, child, fixed(first.at), fixed(second.at), kind="point")
        return
    taut = lower >= (1 - _TAUT) * upper
    if not taut and (drawn < SINGLE or (lower, upper) == (0, math.inf)):
        scene.note("the distance joints {} are left out: they have no limit, or no length", name)
        return
    foot = first.at.copy()
    foot[:3, :3] = scene.pose(first.body)[:3, :3].T @ _aim(span, others)
    length = (lower + upper) / 2 if taut else None
    for part in rod(name, (parent, fixed(foot)), (child, fixed(second.at)), length):
        builder.add(part)
    if not taut:
        builder.limit(name, lower, upper)
        ends = (x for x in (lower, upper) if abs(x - drawn) < 10 * SINGLE * drawn)
        tree.found.starts[0][name] = next(ends, drawn)
        scene.note("the distance joints {} have a range, so they hold nothing but limits", name)


def _aim(span: Float[np.ndarray, " 3"], joints: Sequence[Joint]) -> Float[np.ndarray, "3 3"]:
    """As columns: x along the rod, and z as near to the hinges' axes as it can be.

    A rod locks where it lies along z, and it swings across the hinges.
    """
    x = span / np.linalg.norm(span) if span.any() else np.eye(3)[0]
    hinges = [j.ends[0].drawn[:3, j.turns[0].axis] for j in joints if len(j.turns) == 1]
    slides = [j.ends[0].drawn[:3, f.axis] for j in joints for f in j.freedoms if not f.angular]
    across = np.linalg.svd(x[None])[2][1:]
    normals = np.array([np.zeros(3), *hinges, *(np.cross(x, slide) for slide in slides)])
    z = np.linalg.svd(normals @ across.T)[2][0] @ across
    return np.column_stack([x, np.cross(z, x), z])
