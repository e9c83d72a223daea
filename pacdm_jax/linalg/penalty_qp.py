"""Convex quadratic programs with bounds, and penalties on linear constraints, in NumPy."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

Vector = Float[np.ndarray, " variables"]
Rows = Float[np.ndarray, " constraints"]

_ROUNDING = 8 * np.finfo(float).eps
_MAX_ITERATIONS = 40  # and a few more for each bound


class PenaltyQp(NamedTuple):
    """A step costs its quadratic, and half the penalty times the square of each gap left."""

    gradient: Vector
    hessian: Float[np.ndarray, "variables variables"]
    gaps: Rows  # before the step. One that is negative counts only for an equality
    normals: Float[np.ndarray, "variables constraints"]  # how fast they close
    equal: Bool[np.ndarray, " constraints"]
    penalty: float


def violated(gaps: Rows, equal: Bool[np.ndarray, " constraints"]) -> Rows:
    return np.where(equal, gaps, np.maximum(gaps, 0.0))


def solve_penalty_qp(qp: PenaltyQp, lower: Vector, upper: Vector) -> Vector:
    """An active-set method: Newton's step for the violated constraints and the free variables.

    Every iteration lowers the cost, so the step is of use even if they run out.
    """
    step, gaps = np.zeros_like(lower), qp.gaps
    pinned, stationary = (lower >= 0) | (upper <= 0), True
    for number in range(_MAX_ITERATIONS + 3 * len(step)):
        active = qp.equal | (gaps > 0)
        normals, gradient = qp.normals[:, active], qp.gradient + qp.hessian @ step
        slope = gradient - qp.penalty * (normals @ gaps[active])
        if stationary:
            inward = pinned & np.where(step <= lower, slope < 0, slope > 0)
            if number and not inward.any():
                break
            pinned &= ~inward
        hessian = qp.hessian + qp.penalty * (normals @ normals.T)
        hessian.flat[:: len(step) + 1] *= 1 + _ROUNDING
        direction, free = np.zeros_like(step), np.flatnonzero(~pinned)
        direction[free] = np.linalg.solve(hessian[free[:, None], free], -slope[free])

        bound = np.where(direction > 0, upper, lower)
        room = np.divide(bound - step, direction, np.full_like(step, np.inf), where=direction != 0)
        share, closing = min(room.min(), 1.0), direction @ qp.normals
        switching = np.flatnonzero(((gaps > share * closing) | qp.equal) != active)
        if len(switching):
            curvature = direction @ hessian @ direction / qp.penalty
            share = min(share, _line_search(curvature, gaps[switching], closing[switching]))
        pinned |= room <= share
        step = np.where(room <= share, bound, step + share * direction)
        gaps = gaps - share * closing
        stationary = (share == 1 and not len(switching)) or not slope @ direction < 0
    return step


def _line_search(curvature: float, gaps: Rows, closing: Rows) -> float:
    """The exact line search along Newton's step, given the gaps that open or close on the way.

    The cost's slope is `curvature * (share - 1)` at first, and bends at each of them.
    """
    order = np.argsort(gaps / closing)
    gaps, closing = gaps[order], closing[order]
    curvatures = np.cumsum(np.append(curvature, -closing * np.abs(closing)))
    falls = np.cumsum(np.append(curvature, -gaps * np.abs(closing)))
    piece = np.argmax(np.append(curvatures[:-1] * gaps / closing > falls[:-1], True))
    return falls[piece] / curvatures[piece] if curvatures[piece] > 0 else 1.0
