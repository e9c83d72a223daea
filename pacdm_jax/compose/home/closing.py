"""Closing the loops of a description that has no home yet."""

import numpy as np

from .cluster import Cluster, Mask, Pose

CLOSED = 1e-11  # a gap, as a fraction of the size, that floating point alone can leave
_MAX_ITERATIONS = 300
_MAX_STEP = 0.5  # short steps keep to the assembly that the guess was meant for
_STRIDE = 0.1
_PATIENCE = 15  # iterations in which the squared residual must fall by a hundredth


def rank_threshold(rounding: float) -> float:
    """The greatest singular value that rounded geometry can make out of nothing.

    Exact geometry has one too: at a toggle the passive values are good only to the square root
    of the precision, and so is the singular value that should vanish.
    """
    return min(max(10 * rounding, 1e-7), 0.01)


def close(
    cluster: Cluster, q: Pose, free: Mask, rounding: float, bounds: tuple[Pose, Pose] | None = None
) -> Pose:
    """The nearby `q` with the least residual, by Levenberg-Marquardt on the free coordinates."""
    lower, upper = bounds or (-np.inf, np.inf)
    residual, jacobian = cluster.linearize(q)
    damping, costs = 1e-3, []
    for _ in range(_MAX_ITERATIONS):
        costs.append(residual @ residual)
        if len(costs) > _PATIENCE and costs[-1] > 0.99 * costs[-_PATIENCE]:
            break
        slope = jacobian.T @ residual
        moving = free & ~((q <= lower) & (slope > 0) | (q >= upper) & (slope < 0))
        left, values, right = np.linalg.svd(jacobian[:, moving], full_matrices=False)
        gain = values / (values**2 + damping)
        if costs[-1] < rounding**2:
            # Chasing what rounding leaves open would carry the mechanism far from the guess.
            gain *= values > rank_threshold(rounding)
        step = -right.T @ (gain * (left.T @ residual))
        length = np.abs(step).max(initial=0.0)
        if length < 1e-13:
            break
        trial = np.clip(cluster.moved(q, moving, step * min(1.0, _MAX_STEP / length)), lower, upper)
        trial_residual, trial_jacobian = cluster.linearize(trial)
        if trial_residual @ trial_residual < costs[-1]:
            q, residual, jacobian = trial, trial_residual, trial_jacobian
            damping = max(damping / 10, 1e-18)
        else:
            damping *= 10
    return q


def continued(cluster: Cluster, q: Pose, target: Pose, fixed: Mask) -> Pose:
    """From the closed `q`, with the fixed coordinates taken to the target's in short steps."""
    distance = (np.abs(target - q) / cluster.units)[fixed].max(initial=0.0)
    for step in np.linspace(q, target, min(int(distance / _STRIDE), _MAX_ITERATIONS) + 2)[1:-1]:
        q = close(cluster, np.where(fixed, step, q), ~fixed, 0.0)
    return np.where(fixed, target, q)


def polish(cluster: Cluster, q: Pose, free: Mask, rank: int, until: float = 1e-10) -> Pose | None:
    """Gauss-Newton on the `rank` strongest constraints alone. None unless it converges."""
    previous = _MAX_STEP
    for _ in range(40):
        residual, jacobian = cluster.linearize(q)
        left, values, right = np.linalg.svd(jacobian[:, free], full_matrices=False)
        if rank > np.count_nonzero(values > 1e-14):
            return None
        step = -right[:rank].T @ (left.T[:rank] @ residual / values[:rank])
        length = np.abs(step).max(initial=0.0)
        if length > previous:
            return None
        q, previous = cluster.moved(q, free, step), length
        if length < until:
            return q
    return None
