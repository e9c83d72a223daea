"""Closing the loops of a description that has no home yet."""

import numpy as np
from jaxtyping import Bool, Float

from ..closure.equations import Equations

CLOSED = 1e-11  # a gap, as a fraction of the size, that rounding alone can leave
_MAX_ITERATIONS = 300
_MAX_STEP = 0.5  # short steps keep to the assembly that the guess was meant for


def close(
    equations: Equations, q: Float[np.ndarray, " n"], free: Bool[np.ndarray, " n"]
) -> Float[np.ndarray, " n"]:
    """The nearby `q` with the least residual, by Levenberg-Marquardt on the free coordinates."""
    residual, jacobian = equations.scaled(q)
    damping = 1e-3
    for _ in range(_MAX_ITERATIONS):
        left, values, right = np.linalg.svd(jacobian[:, free], full_matrices=False)
        step = -right.T @ (values / (values**2 + damping) * (left.T @ residual))
        length = np.abs(step).max(initial=0.0)
        if length < 1e-16:
            break
        trial = q.copy()
        trial[free] += step * min(1.0, _MAX_STEP / length) * equations.units[free]
        trial_residual, trial_jacobian = equations.scaled(trial)
        if trial_residual @ trial_residual < residual @ residual:
            q, residual, jacobian = trial, trial_residual, trial_jacobian
            damping = max(damping / 10, 1e-18)
        else:
            damping *= 10
    return q
