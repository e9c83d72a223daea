"""Poses from all over a mechanism's real motion, and the gap that rounding leaves in them."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from jaxtyping import Float

from ...linalg.rank import select_rows
from .closing import CLOSED, polish
from .cluster import Cluster, Mask, Pose

_STRIDE = 0.25
_DIAGONALS = 8
_GAP_MARGIN = 2.0  # for the poses between those sampled


def sweep(cluster: Cluster, home: Pose, driven: Mask, free: Mask, rank: int) -> Iterator[Pose]:
    """Move each drive both ways, and then several at once, as far as the loops follow.

    A drive goes to its limits, or else half a turn or the cluster's size.
    """
    reach = cluster.units * [np.pi if c.unit == "angle" else 1 for c in cluster.system.coordinates]
    ends = [
        np.where(np.isfinite(limit), np.clip(limit - home, -2 * reach, 2 * reach), sign * reach)
        for sign, limit in ((-1, cluster.lower), (1, cluster.upper))
    ]
    offsets = [end * row for row in np.eye(len(home))[driven] for end in ends]
    if driven.sum() > 1:
        signs = np.random.default_rng(0).integers(2, size=(_DIAGONALS // 2, len(home)))
        offsets += [np.choose(side, ends) * driven for side in (*signs, *(1 - signs))]
    return (pose for offset in offsets for pose in _ray(cluster, home, offset, free, rank))


def rounding_gaps(
    cluster: Cluster, home: Pose, driven: Mask, rounding: float
) -> tuple[Float[np.ndarray, " elements"], Float[np.ndarray, " elements"]]:
    """How far each element may stay open, and how far it does over the sampled motion.

    The solver closes the rows that it selects, and all of the gap falls to the others.
    """
    free = cluster.mask(coordinate.name for coordinate in cluster.system.passive)
    rank, widest = int(free.sum()), np.zeros(len(cluster.system.elements))
    for pose in chain([home], sweep(cluster, home, driven, free, rank)):
        residual, jacobian = cluster.linearize(pose)
        block = jacobian[:, free]
        rows = select_rows(block)
        remaining = residual - block @ np.linalg.solve(block[rows], residual[rows])
        widest = np.maximum(widest, cluster.equations.gaps(remaining))
    # Rounding opens a loop in proportion to the motion. What grows faster is a real mismatch.
    slope = np.linalg.svd(cluster.jacobian(home), compute_uv=False)[rank:].max(initial=0.0)
    explained = min(rounding, _GAP_MARGIN * cluster.gaps(home).max() + np.pi * slope)
    allowed = np.where(widest > rounding, explained, _GAP_MARGIN * widest)
    return np.where(widest > CLOSED, allowed, 0.0), widest


def _ray(cluster: Cluster, q: Pose, offset: Pose, free: Mask, rank: int) -> Iterator[Pose]:
    """Poses on the way to `q + offset`, which end where the motion does."""
    remaining = 1.0 if offset.any() else 0.0
    while remaining > 0:
        jacobian = cluster.jacobian(q)
        left, values, right = np.linalg.svd(jacobian[:, free], full_matrices=False)
        rate = offset / cluster.units
        rate[free] = -right[:rank].T @ (left.T[:rank] @ (jacobian @ rate) / values[:rank])
        # Near a toggle the passive coordinates race, and the drives all but stand still.
        speed = np.abs(rate).max()
        if speed > 100 * np.abs(rate[~free]).max():
            return
        for share in min(remaining, _STRIDE / speed) * np.array([1.0, 0.3]):
            ahead = q + ~free * share * offset
            pose = polish(cluster, cluster.moved(ahead, free, share * rate[free]), free, rank, 1e-5)
            if pose is not None:
                break
        else:
            return
        q, remaining = pose, remaining - share
        yield q
