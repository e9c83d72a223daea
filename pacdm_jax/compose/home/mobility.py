"""The true rank of a cluster's equations.

One pose cannot tell it: a singular pose hides constraints, and rounded geometry invents weak
ones. So the rank is taken over several poses, and a weak constraint counts only if moving
against it opens the loops by more than rounding explains.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .closing import CLOSED, close, polish, rank_threshold
from .cluster import Cluster, Pose

_WALKS, _STEPS, _STRIDE = 2, 3, 0.15
_TRIALS, _TRIAL_STRIDE = 3, 0.1


class Mobility(NamedTuple):
    rank: int
    rounded: bool  # the redundant rows repeat the others only roughly
    noise: float  # singular values up to this are zero
    poses: list[Pose]  # closed ones nearby
    jacobians: list[Float[np.ndarray, "rows n"]]  # at those


def mobility_at(cluster: Cluster, q: Pose, rounding: float) -> Mobility | None:
    """The mobility around a closed `q`. None if the loops only touch there, and cannot move."""
    poses = _nearby_poses(cluster, q, rounding)
    jacobians = [cluster.jacobian(pose) for pose in poses]
    values = np.linalg.svd(np.array(jacobians), compute_uv=False)
    spectrum = values.max(axis=0)
    ranks = np.count_nonzero(values > rank_threshold(rounding), axis=1)
    for rank in range(ranks[0], len(spectrum) + 1):
        # Of the poses where the rank shows clearly, take the nearest.
        clear = (values[:, rank - 1] >= 0.5 * spectrum[rank - 1]) | (rank == ranks[0])
        pose = polish(cluster, poses[clear.argmax()], cluster.everything, rank)
        if pose is None or (gap := cluster.gaps(pose).max()) > max(rounding, CLOSED):
            continue
        if rank == len(jacobians[0]):
            return Mobility(rank, False, rank_threshold(0.0), poses, jacobians)
        # Short strides serve a short motion, but would let a singular pose pass for a mobile one.
        strides = [1.0, -1.0] + [0.25, -0.25] * int(rank >= ranks.max())
        if _moves(cluster, pose, rank, rounding, _TRIAL_STRIDE * np.array(strides)):
            spurious = spectrum[rank:].max(initial=0.0)
            noise = np.clip(10 * spurious, rank_threshold(0.0), rank_threshold(rounding))
            return Mobility(rank, max(gap, spurious) > CLOSED, noise, poses, jacobians)
    return None


def free_motions(jacobian: Float[np.ndarray, "rows n"], rank: int) -> Float[np.ndarray, "n m"]:
    """An orthonormal basis of the motions that the `rank` strongest constraints allow."""
    return np.linalg.svd(jacobian)[2][rank:].T


def _nearby_poses(cluster: Cluster, q: Pose, rounding: float) -> list[Pose]:
    poses = [q]
    for heading in np.random.default_rng(0).normal(size=(_WALKS, len(q))):
        pose = q
        for _ in range(_STEPS):
            jacobian = cluster.jacobian(pose)
            motions = free_motions(
                jacobian, np.linalg.matrix_rank(jacobian, rank_threshold(rounding))
            )
            if not motions.size:
                break
            ahead = _stepped(cluster, pose, motions @ (heading @ motions), _STRIDE)
            pose = close(cluster, ahead, cluster.everything, rounding)
            if cluster.gaps(pose).max() > max(rounding, CLOSED):
                break
            poses.append(pose)
    return poses


def _moves(cluster: Cluster, q: Pose, rank: int, rounding: float, strides: np.ndarray) -> bool:
    """Whether the loops stay closed along the motions that this rank allows."""
    motions = free_motions(cluster.jacobian(q), rank)
    if not motions.size:
        return True
    allowed = cluster.gaps(q).max() + _TRIAL_STRIDE * rank_threshold(rounding)

    def stays_closed(direction: Pose, stride: float) -> bool:
        pose = polish(cluster, _stepped(cluster, q, direction, stride), cluster.everything, rank)
        return pose is not None and cluster.gaps(pose).max() <= allowed

    # The first motion is the one that the strongest of the ignored constraints resists.
    mixtures = np.random.default_rng(0).normal(size=(_TRIALS, len(q))) @ motions @ motions.T
    return all(
        any(stays_closed(direction, stride) for stride in strides)
        for direction in (motions[:, 0], *mixtures)
    )


def _stepped(cluster: Cluster, q: Pose, direction: Pose, stride: float) -> Pose:
    return cluster.moved(q, cluster.everything, stride * direction / np.abs(direction).max())
