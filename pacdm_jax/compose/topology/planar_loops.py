"""Flat loops whose two ends lie in different planes, as when each is drawn on its own plate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import matmul
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...lie import so3
from ...model.elements import Element, Loop, Module
from ...model.factors import Ball, Fixed, merged, translate
from ...model.graph import Graph
from ..home.closing import CLOSED
from .joint_axes import PathJoints, size_of


class PlaneOffset(NamedTuple):
    """The part of a loop's gap that no joint can change."""

    normal: Float[np.ndarray, " 3"]
    distance: float
    joint: str  # one that shows the direction
    along: bool  # its axis, or else across it

    def described(self, unit: str) -> str:
        direction = "along the axis" if self.along else "across the slide"
        length = f"{self.distance:.4g} {unit}"
        length = f"{1e3 * self.distance:.4g} mm ({length})" if unit == "m" else length
        return f"{length} apart {direction} of {self.joint!r}, which no joint can change"


def offset_of(
    loop: Element, parameters: Mapping[str, float], rounding: float
) -> PlaneOffset | None:
    """None unless the loop is flat, and further out of its plane than rounding explains."""
    if not isinstance(loop, Loop) or not loop.coordinates:
        return None
    if any(isinstance(factor, Ball) for factor in loop.plus + loop.minus):
        return None
    joints = PathJoints([loop.plus, loop.minus], parameters)
    _, turns, slides, (plus, minus) = joints.at({})
    # The normal is along every turn and across every slide.
    _, values, directions = np.linalg.svd(np.vstack([*so3.hat(turns), slides]))
    if not values[2] <= max(2 * rounding, CLOSED) < values[1]:
        return None
    size = size_of(loop, parameters)
    normal = np.where(np.abs(directions[2]) < CLOSED, 0.0, directions[2])
    distance = abs(float(normal @ (plus - minus)))
    # Axes that are only roughly parallel move the ends a little across the plane.
    if distance <= size * (max(rounding, CLOSED) + 2 * len(turns) * values[2]):
        return None
    shown = int(turns.any(axis=1).argmax())
    return PlaneOffset(normal, distance, joints.factors[shown].coordinates[0], bool(turns.any()))


def flattened(
    graph: Graph, modules: Sequence[Module], rounding: float
) -> tuple[list[Module], list[str]]:
    """The modules, with the two ends of each closure in one plane, and notes of that."""
    closures, parameters = {c.name for c in graph.connections if c.cut}, dict(graph.parameters)
    found, notes = [], []
    for module in modules:
        if module.name in closures:
            offsets = [offset_of(loop, parameters, rounding) for loop in module.elements]
            module = replace(module, elements=tuple(map(_in_plane, module.elements, offsets)))
            if offset := next(filter(None, offsets), None):
                notes.append(
                    f"the two ends of {module.name!r} lie {offset.described(graph.unit)}. That is"
                    " left open, and the loop moves as a flat one"
                )
        found.append(module)
    return found, notes


def _in_plane(loop: Element, offset: PlaneOffset | None) -> Element:
    """The shift is an expression in the parameters, so that other designs close too."""
    if offset is None or not isinstance(loop, Loop):
        return loop
    (_, plus), (rotation, minus) = (
        reduce(matmul, (f for f in path if isinstance(f, Fixed)), Fixed()).arrays()
        for path in (loop.plus, loop.minus)
    )
    shift = rotation.T @ offset.normal * (offset.normal @ (plus - minus))
    return replace(loop, minus=merged((*loop.minus, translate(*shift))))
