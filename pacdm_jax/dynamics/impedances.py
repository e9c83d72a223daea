"""Springs, dampers and armature, in scalar expressions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import namespace
from ..closure.transforms import labels, symbolic
from ..kernel.expression import Scalar, apply, derivatives
from ..kinematics.chains import frames_along, right_jacobian, twist_matrix
from ..model.factors import Fixed, Path
from ..model.graph import Graph, Impedance
from ..solve.angle_wrapping import wrap_factor

_LEAST_SQUARED_LENGTH = 1e-36  # it keeps a span's direction finite where its ends meet


class SpringLength(NamedTuple):
    """That along which an `Impedance` acts."""

    value: Scalar
    # For each coordinate, leaving the spans aside: the slope of the value, and of the speed that
    # the damper and the armature feel. They differ at a ball.
    slope: np.ndarray
    gearing: np.ndarray
    ends: list[tuple[str, Path, np.ndarray]]  # of spans: the body, the point, the value's gradient

    def speed_row(self, names: tuple[str, ...]) -> np.ndarray:
        return sum((x @ twist_matrix(path, names)[3:] for _, path, x in self.ends), self.gearing)


def length_of(
    part: Impedance, graph: Graph, paths: Mapping[str, Path], names: tuple[str, ...]
) -> SpringLength:
    weights = np.zeros(len(names)).astype(object)
    for name, weight in part.coordinates:
        weights[names.index(name)] += weight
    q, slope, gearing, ends = symbolic(names), weights.copy(), weights.copy(), []
    for ball in graph.balls:
        if (weights[own := [*map(names.index, ball.coordinates)]] != 0).any():
            q[own] *= apply(wrap_factor, q[own] @ q[own])
            share = [weights[own] @ q[own]]
            slope[own] = [derivatives(share, {x: 1.0})[0] for x in labels(ball.coordinates)]
            gearing[own] = weights[own] @ right_jacobian(ball)
    value = weights @ q
    for span, weight in part.spans:
        foot = (*paths[span.parent], Fixed(translation=span.on_parent))
        head = (*paths[span.child], Fixed(translation=span.on_child))
        line = frames_along(head)[-1].origin - frames_along(foot)[-1].origin
        distance = np.sqrt(line @ line + _LEAST_SQUARED_LENGTH)
        value, along = value + weight * distance, line * (weight / distance)
        ends.append((graph.body_of(span.parent), foot, -along))
        ends.append((graph.body_of(span.child), head, along))
    return SpringLength(value, slope, gearing, ends)


def spring_tension(part: Impedance, length: Scalar) -> Scalar:
    lower, upper = part.rest
    return part.stiffness * (
        length - lower if lower == upper else apply(_beyond, length, lower, upper)
    )


def _beyond(x: Any, lower: Any, upper: Any) -> Any:
    xp = namespace(x, lower, upper)
    return x - xp.where(x < lower, lower, xp.where(x > upper, upper, x))
