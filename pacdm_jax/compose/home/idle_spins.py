"""Idle spins, such as that of a rod between two balls, and the rules that fix them."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...lie import so3
from ...model.elements import Coupling, Loop, Module, Weights
from ...model.factors import Ball, Fixed, Screw, inverse, merged
from ..request import Request
from .closing import close
from .cluster import Cluster, Mask, Pose
from .idle_check import moves_other_joints

JointGroup = list[int]  # the places of coordinates that turn about one centre


class Spin(NamedTuple):
    """A motion of at most two groups, which leaves every other joint where it is."""

    loop: Loop
    places: list[int]
    pivot: int  # the coordinate that it is best fixed by


def find_spins(
    cluster: Cluster,
    poses: Sequence[Pose],
    jacobians: Sequence[Float[np.ndarray, "rows n"]],
    free: Mask,
    noise: float,
) -> list[Spin]:
    """The spins of the free coordinates that are there at all of these poses."""
    spins, free, stack = [], free.copy(), np.array(jacobians)
    for size in (1, 2):
        for loop in cluster.system.loops:
            for groups in combinations(_joint_groups(cluster, loop), size):
                places = sorted({place for group in groups for place in group if free[place]})
                if not places or _nullity(stack[0][:, places], noise) == 0:
                    continue
                nullities = np.array([_nullity(block, noise) for block in stack[:, :, places]])
                if nullities.min() != 1:
                    continue
                rates = np.zeros((len(poses), len(free)))
                rates[:, places] = np.linalg.svd(stack[:, :, places])[2][:, -1]
                motions = [(poses[i], rates[i]) for i in np.flatnonzero(nullities == 1).tolist()]
                turned = np.abs(rates[nullities == 1]).max(axis=0) > 1e-3
                own = [cluster.names[p] for group in groups if turned[group].any() for p in group]
                if moves_other_joints(cluster, loop, own, motions):
                    continue
                pivot, group = _pivot(cluster, groups, places, stack[0])
                spins.append(Spin(loop, places, pivot))
                free[group[:3] if group[:3] in cluster.balls else pivot] = False  # one rule a ball
    return spins


def fix_by_ball(
    cluster: Cluster, spins: Sequence[Spin], home: Pose, motion: Sequence[Pose], request: Request
) -> tuple[Coupling, Pose] | None:
    """A rule n . w = 0 on a ball's rotation vector for the first spin, and `home` spun to obey it.

    None if the spin is better fixed by holding a hinge. With n along the rod, the ball swings
    and never twists; that fails only where the rod points backwards, so another n is taken if
    the sampled `motion` comes near there. A rule that the request has for the ball is kept.
    """
    spin, *later = spins
    own = set(spin.places).difference(*(other.places for other in later))
    balls = [ball for ball in cluster.balls if own.issuperset(ball)]
    if not any(spin.pivot in ball for ball in balls):
        return None
    rates = np.zeros((1 + len(motion), len(home)))
    poses = np.array([home, *motion])
    for rate, pose in zip(rates, poses, strict=True):
        rate[spin.places] = np.linalg.svd(cluster.jacobian(pose)[:, spin.places])[2][-1]
    balls = [ball for ball in balls if np.linalg.norm(rates[0, ball]) > 1e-2]
    weighted = {name: x for _, rule in request.spin_rules for name, x in rule.follower}
    kept = np.array([weighted.get(name, 0.0) for name in cluster.names])
    options = [
        (*_best_normal(poses[:, ball], rates[:, ball], kept[ball]), ball)
        for ball in [ball for ball in balls if kept[ball].any()] or balls
    ]
    _, normal, spun, ball = max(options, key=lambda option: round(option[0], 6))
    names = [cluster.names[place] for place in ball]
    weights = tuple((name, float(n)) for name, n in zip(names, normal, strict=True) if n != 0)
    home = home.copy()
    home[ball] = spun
    others = np.isin(np.arange(len(home)), list(set(spin.places) - set(ball)))
    return spin_rule(weights), close(cluster, home, others, request.rounding)


def spin_rule(weights: Weights) -> Coupling:
    """The equation that this weighted sum of a ball's coordinates is zero."""
    return Coupling(f"spin of {_joint_of(weights[0][0])}", weights, (), (0.0,), auxiliary=True)


def with_rule(modules: Sequence[Module], loop: str, rule: Coupling) -> list[Module]:
    """The modules, with the rule added to the one that has this loop."""
    return [
        Module(m.name, (*m.elements, rule)) if any(e.name == loop for e in m.elements) else m
        for m in modules
    ]


def ruled_joint(rule: Coupling) -> str:
    return _joint_of(rule.follower[0][0])


def _pivot(
    cluster: Cluster,
    groups: Sequence[JointGroup],
    places: list[int],
    jacobian: Float[np.ndarray, "rows n"],
) -> tuple[int, JointGroup]:
    """A hinge along the spin fixes it everywhere. Next best is a ball, and last a gimbal."""
    shares = dict(zip(places, np.abs(np.linalg.svd(jacobian[:, places])[2][-1]), strict=True))
    options = []
    for group in groups:
        pivot = max(group[:3], key=lambda place: round(shares.get(place, 0.0), 6))
        if shares.get(pivot, 0.0) > 1e-2:
            limited = np.isfinite(cluster.lower[pivot])  # then let the other one turn
            options.append(((len(group) == 1, group[:3] in cluster.balls, limited), pivot, group))
    return max(options, key=lambda option: option[0])[1:]


def _joint_of(coordinate: str) -> str:
    return coordinate.rpartition("_")[0]


def _best_normal(
    vectors: Float[np.ndarray, "poses 3"],
    rates: Float[np.ndarray, "poses 3"],
    kept: Float[np.ndarray, " 3"],
) -> tuple[float, Float[np.ndarray, " 3"], Float[np.ndarray, " 3"]]:
    """How firmly the best n fixes the spin at worst, that n, and the first pose under its rule.

    A spin carries the ball's quaternion round a great circle, a cos(t) + b sin(t). The rule cuts
    it at a slope that is the length of n's share in the vector parts of a and b. Unless it is zero,
    `kept` is the only n to try.
    """
    rods = (so3.left_jacobian(-vectors) @ rates[..., None])[..., 0]
    rods /= np.linalg.norm(rods, axis=-1, keepdims=True)
    turns = so3.exp(vectors)
    a, b = so3.to_quaternion(turns), so3.to_quaternion(turns @ so3.exp(np.pi * rods))
    along = rods[0].round(6) * np.sign(rods[0, np.abs(rods[0]).round(6).argmax()])
    normals = np.array([kept] if kept.any() else [along / np.linalg.norm(along), *_directions()])
    slopes = np.hypot(a[:, 1:] @ normals.T, b[:, 1:] @ normals.T).min(axis=0)
    slopes[0] *= 1.25  # the rule with the plainest meaning wins a close contest
    normal = normals[slopes.round(6).argmax()]
    obeying = so3.from_quaternion(a[0] * (b[0, 1:] @ normal) - b[0] * (a[0, 1:] @ normal))
    return slopes.max(), normal, so3.log(obeying)


def _directions() -> Float[np.ndarray, "directions 3"]:
    """Unit vectors all round, those with the most zeros first."""
    grid = np.mgrid[-3:4, -3:4, 0:4].reshape(3, -1).T
    grid = grid[np.argsort(np.count_nonzero(grid, axis=1), kind="stable")][1:]
    return grid / np.linalg.norm(grid, axis=1, keepdims=True)


def _nullity(block: Float[np.ndarray, "rows columns"], noise: float) -> int:
    return block.shape[1] - np.linalg.matrix_rank(block, noise)


def _joint_groups(cluster: Cluster, loop: Loop) -> Iterator[JointGroup]:
    """A ball, a floating joint, or up to three hinges with no offset between them."""
    hinges: JointGroup = []
    # The two sides of a point closure turn apart, so equal offsets there do not cancel.
    sides = [loop.plus, inverse(loop.minus)] if loop.point else [loop.plus + inverse(loop.minus)]
    for factor in (factor for side in sides for factor in (*merged(side), None)):
        if isinstance(factor, Fixed) and all(x == 0 for x in factor.translation):
            continue
        places = cluster.places(factor.coordinates) if factor else []
        if isinstance(factor, Screw) and all(x == 0 for x in factor.linear):
            hinges += places
            continue
        # Four hinges about one centre are a spherical linkage, whose motion is not idle.
        if hinges:
            yield from [hinges] if len(hinges) <= 3 else ([hinge] for hinge in hinges)
        hinges = []
        if isinstance(factor, Ball):
            slides = cluster.places(f"{factor.name}_{axis}" for axis in "xyz")  # if it floats
            yield places if slides == places else places + slides
