"""USD's joints as connections: tree joints, loop closures, distance joints and floating bases."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from jaxtyping import Float
from pxr import Sdf, Usd
from scipy.cluster.hierarchy import DisjointSet

from ...compose.builder.rods import rod
from ...lie import so3
from ...model import graph
from ...model.factors import Ball, Path, ball, prismatic, revolute
from ...model.graph import Connection, JointKind
from ...model.joints import floating
from ..common.description import WORLD
from .joints import FIXED, GENERIC, SPHERICAL, UsdJoint
from .prims import number, schemas, with_ancestors
from .scene import F32_NOISE, UsdScene, fixed

# By the numbers of slides and turns. The motion says all, so any other mix passes for planar.
_KINDS: dict[tuple[int, int], JointKind] = {
    (0, 0): "fixed", (1, 0): "prismatic", (0, 1): "revolute", (1, 1): "cylindrical",
    (0, 2): "universal", (0, 3): "ball", (3, 3): "floating",
}  # fmt: skip
_TAUT = 1e-4  # a range this small, as a fraction of the length, stands for one length


def add_joints(scene: UsdScene, bodies: Sequence[Usd.Prim], joints: Sequence[UsdJoint]) -> None:
    """One that is excluded from its articulation is a cut, unless it alone carries a body."""
    joined, cuts = DisjointSet([WORLD, *scene.places.values()]), set()
    for joint in sorted(joints, key=lambda joint: joint.excluded):
        carries = joined.merge(*(scene.name_of(end.body) for end in joint.ends))
        if joint.excluded and not carries:
            cuts.add(joint.path)
    links = _stacked(scene, joints)
    for joint in joints:
        _add(scene, joint, joint.path in cuts, links.get(joint.path))
    _add_bases(scene, bodies, joints, joined)


def _add_bases(
    scene: UsdScene, bodies: Sequence[Usd.Prim], joints: Sequence[UsdJoint], joined: DisjointSet
) -> None:
    """A floating joint for each group of bodies that no joint ties to the world."""
    carried = {scene.name_of(j.ends[1].body) for j in joints if not j.excluded}

    def rank(body: Usd.Prim) -> tuple[bool, bool]:
        return not _is_root(body), scene.name_of(body) in carried

    for body in sorted(bodies, key=rank):
        if not joined.merge(WORLD, scene.name_of(body)):
            continue
        scene.parts.add([body.GetPath()])
        name, (turn, offset) = scene.parts[body.GetPath()], fixed(scene.pose(body)).arrays()
        scene.builder.floating(name, WORLD, scene.name_of(body))
        coordinates = [x for factor in floating(name) for x in factor.coordinates]
        values = [*offset, *np.asarray(so3.log(turn.astype(float))).tolist()]
        scene.starts[0].update(zip(coordinates, values, strict=True))
        scene.prefer += coordinates
        scene.note("floating, as no joint ties them to the world: {}", scene.name_of(body))


def _stacked(scene: UsdScene, joints: Sequence[UsdJoint]) -> dict[Sdf.Path, tuple[str, str]]:
    """The two ends of each of MuJoCo's joints that share a body: they are in a row."""
    stacks: dict[tuple[str, ...], list[UsdJoint]] = {}
    for joint in joints:
        if "MjcJointAPI" in schemas(joint.prim) and not joint.excluded:
            bodies = tuple(scene.name_of(end.body) for end in joint.ends)
            stacks.setdefault(bodies, []).append(joint)
    links = {}
    for (parent, child), stack in stacks.items():
        between = [f"after {joint.name}" for joint in stack[:-1]]
        for name in between:
            scene.builder.add(graph.Body(name, virtual=True))
        for joint, ends in zip(stack, pairwise([parent, *between, child]), strict=True):
            links[joint.path] = ends
    return links


def _add(scene: UsdScene, joint: UsdJoint, cut: bool, link: tuple[str, str] | None) -> None:
    builder, name = scene.builder, joint.name
    parent, child = (scene.name_of(end.body) for end in joint.ends)
    at, child_at = (fixed(end.at) for end in joint.ends)
    if link:  # what stands between two joints of a stack has the child's frame
        at, (parent, child) = at if link[0] == parent else child_at, link
    if joint.is_drawn_apart and not cut and _is_anchor(joint):
        first, second = joint.ends
        if first.body is None:
            at = fixed(second.drawn)
        else:
            child_at = fixed(first.drawn)
        scene.note("{} fix their articulations where these are drawn, as in PhysX", name)
    elif joint.is_drawn_apart:
        text = "the bodies are drawn apart at {}, and are put where the joints' frames say"
        scene.note(text, name)
    _note_shape(scene, joint)
    if cut and joint.type == SPHERICAL:
        joint.freedoms = []
        builder.close(name, parent, child, at, child_at, kind="point")
    elif cut and not joint.freedoms:
        builder.close(name, parent, child, at, child_at)
    else:
        kind = _KINDS.get((len(joint.freedoms) - len(joint.turns), len(joint.turns)), "planar")
        motion = _named_motion(joint)
        builder.add(Connection(name, kind, parent, child, at, child_at, motion, cut=cut))
    for freedom in joint.freedoms:
        scene.starts[0][freedom.name] = freedom.start
        if np.isfinite(freedom.limits).any():
            builder.limit(freedom.name, *freedom.limits)


def _note_shape(scene: UsdScene, joint: UsdJoint) -> None:
    note, name = scene.note, joint.name
    if joint.locked and joint.type != GENERIC:
        note("{} are taken as fixed, as their limits leave them no range", name)
    if len(joint.turns) == 2:
        note("{} turn about two axes, which are taken as hinges in the order X, Y, Z", name)
    cones = (number(joint.prim, f"physics:coneAngle{i}Limit", -1, True) for i in (0, 1))
    if joint.type == SPHERICAL and any(0 <= angle < 180 for angle in cones):
        note("the cone limits of {} are not enforced", name)


def _named_motion(joint: UsdJoint) -> Path:
    """The joint's motion. This gives its freedoms the names of their coordinates."""
    for freedom in joint.freedoms:
        freedom.name = joint.name + f"_{freedom.token}" * (len(joint.freedoms) > 1)
    if len(joint.freedoms) == len(joint.turns) == 3:
        for freedom, name in zip(joint.turns, ball(joint.name).coordinates, strict=True):
            freedom.name = name
    slides = (prismatic(x.name, x.direction) for x in joint.freedoms if not x.angular)
    if len(joint.turns) == 3:
        return (*slides, Ball(tuple(x.name for x in joint.turns)))
    return (*slides, *(revolute(x.name, x.direction) for x in joint.turns))


def _is_root(prim: Usd.Prim) -> bool:
    return "PhysicsArticulationRootAPI" in schemas(prim)


def _is_anchor(joint: UsdJoint) -> bool:
    """Whether it fixes an articulation to the world. People move the robot and leave it behind."""
    bodies = [end.body for end in joint.ends if end.body is not None]
    above = (prim for start in (joint.prim, *bodies) for prim in with_ancestors(start))
    return joint.type == FIXED and len(bodies) == 1 and any(map(_is_root, above))


def add_distance(scene: UsdScene, joint: UsdJoint, others: Sequence[UsdJoint]) -> None:
    builder, name = scene.builder, joint.name
    first, second = joint.ends
    parent, child = scene.name_of(first.body), scene.name_of(second.body)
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
    if not taut and (drawn < F32_NOISE or (lower, upper) == (0, math.inf)):
        scene.note("the distance joints {} are left out: they have no limit, or no length", name)
        return
    foot = first.at.copy()
    foot[:3, :3] = scene.pose(first.body)[:3, :3].T @ _rod_axes(span, others)
    length = (lower + upper) / 2 if taut else None
    for part in rod(name, (parent, fixed(foot)), (child, fixed(second.at)), length):
        builder.add(part)
    if not taut:
        builder.limit(name, lower, upper)
        ends = (x for x in (lower, upper) if abs(x - drawn) < 10 * F32_NOISE * drawn)
        scene.starts[0][name] = next(ends, drawn)
        scene.note("the distance joints {} have a range, so they hold nothing but limits", name)


def _rod_axes(
    span: Float[np.ndarray, " 3"], joints: Sequence[UsdJoint]
) -> Float[np.ndarray, "3 3"]:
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
