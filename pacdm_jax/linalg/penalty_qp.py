"""The least of a convex quadratic with penalties on linear constraints, between bounds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

Vector = Float[np.ndarray, " variables"]
Rows = Float[np.ndarray, " constraints"]

_ROUNDING = 8 * np.finfo(float).eps
_PASSES = 40  # and a few more for each bound


class Model(NamedTuple):
    """A step costs its quadratic, and half the penalty times the square of each gap left."""

    gradient: Vector
    hessian: Float[np.ndarray, "variables variables"]
    gaps: Rows  # before the step. One that is negative counts only for an equality
    normals: Float[np.ndarray, "variables constraints"]  # how fast they close
    equal: Bool[np.ndarray, " constraints"]
    penalty: float


def counted(gaps: Rows, equal: Bool[np.ndarray, " constraints"]) -> Rows:
    return np.where(equal, gaps, np.maximum(gaps, 0.0))


def best_step(model: Model, lower: Vector, upper: Vector) -> Vector:
    """By active sets: Newton's step for the gaps that count and the variables that are free.

    Every pass lowers the cost, so the step is of use even if the passes run out.
    """
    step, gaps = np.zeros_like(lower), model.gaps
    pinned, settled = (lower >= 0) | (upper <= 0), True
    for number in range(_PASSES + 3 * len(step)):
        counts = model.equal | (gaps > 0)
        normals, bare = model.normals[:, counts], model.gradient + model.hessian @ step
        slope = bare - model.penalty * (normals @ gaps[counts])
        if settled:
            inward = pinned & np.where(step <= lower, slope < 0, slope > 0)
            if number and not inward.any():
                break
            pinned &= ~inward
        hessian = model.hessian + model.penalty * (normals @ normals.T)
        hessian.flat[:: len(step) + 1] *= 1 + _ROUNDING
        direction, free = np.zeros_like(step), np.flatnonzero(~pinned)
        direction[free] = np.linalg.solve(hessian[free[:, None], free], -slope[free])

        edge = np.where(direction > 0, upper, lower)
        room = np.divide(edge - step, direction, np.full_like(step, np.inf), where=direction != 0)
        share, closing = min(room.min(), 1.0), direction @ model.normals
        turning = np.flatnonzero(((gaps > share * closing) | model.equal) != counts)
        if len(turning):
            rise = direction @ hessian @ direction / model.penalty
            share = min(share, _least_along(rise, gaps[turning], closing[turning]))
        pinned |= room <= share
        step = np.where(room <= share, edge, step + share * direction)
        gaps = gaps - share * closing
        settled = (share == 1 and not len(turning)) or not slope @ direction < 0
    return step


def _least_along(rise: float, gaps: Rows, closing: Rows) -> float:
    """Where the slope along Newton's step is zero, given the gaps that open or close on the way.

    That slope is `rise * (share - 1)` at first, and bends at each of them.
    """
    order = np.argsort(gaps / closing)
    gaps, closing = gaps[order], closing[order]
    rises = np.cumsum(np.append(rise, -closing * np.abs(closing)))
    falls = np.cumsum(np.append(rise, -gaps * np.abs(closing)))
    piece = np.argmax(np.append(rises[:-1] * gaps / closing > falls[:-1], True))
    return falls[piece] / rises[piece] if rises[piece] > 0 else 1.0
