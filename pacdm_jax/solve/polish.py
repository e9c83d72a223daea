"""Polishing a nearly closed configuration to rounding by Gauss-Newton, in NumPy."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..closure.equations import ClosureEquations
from ..linalg.rank import reciprocal_condition
from .precision import ISOLATION, least_rcond


class Polished(NamedTuple):
    q: Float[np.ndarray, " n"]
    gap_before: float
    gap: float
    rcond: float
    regular: bool
    loop: str  # the one that was most open


def polish(equations: ClosureEquations, q: Float[np.ndarray, " n"]) -> Polished:
    count, q, gaps = len(equations.system.inputs), q.astype(float), []
    for _ in range(4):
        residual, jacobian = equations.scaled(q)
        gaps.append(equations.gaps(residual))
        step = np.linalg.lstsq(jacobian[:, count:], residual)[0]
        q[count:] -= step * equations.units[count:]
    rcond = float(reciprocal_condition(jacobian[:, count:]))
    regular = rcond > max(least_rcond(float), np.abs(step).max() / ISOLATION)
    loop = equations.system.elements[gaps[0].argmax()].name
    return Polished(q, float(gaps[0].max()), float(gaps[-1].max()), rcond, bool(regular), loop)
