"""Whether a motion leaves every other joint where it is in space.

Coordinates cannot tell. Two motors on one axis that turn together change no other coordinate,
and yet carry the whole linkage round.
"""

from collections.abc import Collection, Iterable, Iterator

import numpy as np
from jaxtyping import Bool

from ...model.elements import Loop
from ...model.factors import Path
from ..topology.joint_axes import JointAxes, PathJoints
from .cluster import Cluster, Pose

_PERTURBATION = 1e-5
_STILL = 0.01  # radians or sizes, for a radian of spin
_CONCURRENT = 1e-3  # of the size


def moves_other_joints(
    cluster: Cluster, loop: Loop, own: Collection[str], motions: Iterable[tuple[Pose, Pose]]
) -> bool:
    """`own` are the coordinates that it turns at, and `motions` are poses with its scaled rates."""
    others = [path for other in cluster.system.loops for path in (other.plus, other.minus)]
    carried = dict.fromkeys(_carried([*others, *cluster.frames], own))
    joints = PathJoints([loop.plus, loop.minus, *carried], cluster.parameters)
    names = [joint.coordinates[0] for joint in joints.factors]
    in_loop = np.arange(len(names)) < sum(bool(f.coordinates) for f in loop.plus + loop.minus)
    for q, rate in motions:
        before, after = (
            joints.at(dict(zip(cluster.names, pose, strict=True)))
            for pose in (q, q + _PERTURBATION * rate * cluster.units)
        )
        shift, swing, tilt, ends = (b - a for a, b in zip(before, after, strict=True))
        turning = np.linalg.norm(before.turns, axis=1) > 0
        # A hinge is a line, along which its centre may lie anywhere.
        shift = np.where(turning[:, None], np.cross(shift, before.turns), shift)
        drift = np.linalg.norm(np.hstack([shift / cluster.size, swing, tilt]), axis=1)
        # A cylinder spins as a rod does, even if its eyes are off its axis.
        exempt = before.slides.any(axis=1) & ~turning & np.isin(names, loop.coordinates)
        if not _is_spherical(before, in_loop, cluster.size):
            exempt |= np.isin(names, list(own))
        pin = np.linalg.norm(ends[0]) / cluster.size if loop.point else 0.0
        if drift[~exempt].max(initial=pin) > _STILL * _PERTURBATION:
            return True
    return False


def _carried(paths: Iterable[Path], own: Collection[str]) -> Iterator[Path]:
    """Of each path that passes the spin, the part from there to its last joint."""
    for path in paths:
        joints = [i for i, factor in enumerate(path) if factor.coordinates]
        if spinning := [i for i in joints if path[i].coordinates[0] in own]:
            yield path[spinning[0] : joints[-1] + 1]


def _is_spherical(placed: JointAxes, in_loop: Bool[np.ndarray, " joints"], size: float) -> bool:
    """If all of a loop's hinges meet in a point, they are its links' pins and not a ball."""
    centres, turns = placed.centres[in_loop], placed.turns[in_loop]
    misses = np.linalg.norm(np.cross(centres[:, None] - centres, turns), axis=-1)
    return bool(turns.any(axis=1).all() and misses.max(axis=1).min() < _CONCURRENT * size)
