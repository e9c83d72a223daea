"""Hinges whose axes meet in one point. They are drawn out on a sphere, and joined by arcs."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from ...model.elements import Loop
from ...model.factors import Path, Screw, Triple, translate
from ...model.structure import Structure
from .geometry import NEAR, BodyPoint, DrawnJoint, extent

Point: TypeAlias = Float[np.ndarray, " 3"]
Locate: TypeAlias = Callable[[Iterable[Path]], Float[np.ndarray, "paths 3"]]  # in one pose

_PIECE = np.radians(6)  # of an arc
_RADIUS = 0.3  # of the extent of a mechanism that the sphere is only a part of


class Sphere(NamedTuple):
    centre: Point
    place: Path  # a way to it


def on_spheres(
    structure: Structure, joints: list[DrawnJoint], frames: Iterable[BodyPoint], locate: Locate
) -> dict[int, Sphere]:
    """The centre for each such joint, by its index. One that is at the centre is moved out."""
    spheres: dict[int, Sphere] = {}
    origins = locate(place.path for place in (*(j.start for j in joints), *frames))
    near = NEAR * extent(origins) if np.ptp(origins, axis=0).max() > 1e-12 else NEAR
    looped = any(isinstance(element, Loop) for element in structure.elements)
    for group in _groups(structure, joints):
        hinges = {i: axis for i in group if (axis := _axis(joints[i])) and i not in spheres}
        if len(hinges) < 2 or any(joints[i].motion and i not in hinges for i in group):
            continue
        feet = origins[[*hinges]]
        axes = locate((*joints[i].start.path, translate(*x)) for i, x in hinges.items()) - feet
        if (centre := _meeting(feet, axes, near)) is None:
            continue
        distances = np.linalg.norm(origins - centre, axis=1)
        own = [distances[i] for i in group if distances[i] > near]
        if own and not looped:  # an arm whose axes happen to meet reads better as it is
            continue
        share = 1.0 if looped and len(group) == len(joints) else _RADIUS
        radius = max(own, default=share * distances.max() if distances.max() > near else 1.0)
        for (i, axis), foot, direction in zip(hinges.items(), feet, axes, strict=True):
            joint = joints[i]
            spheres[i] = Sphere(centre, _along(joint.start, axis, (centre - foot) @ direction).path)
            if distances[i] <= near:
                start, end = (_along(side, axis, radius) for side in (joint.start, joint.end))
                joints[i] = joint._replace(start=start, end=end)
    return spheres


def arc(start: Path, end: Point, centre: Point, locate: Locate) -> list[Path]:
    """The points between these two, on the part of `start`; or none, if a bar serves better."""
    origin, *tips = locate([start, *((*start, translate(*axis)) for axis in np.eye(3))])
    ends = np.array([origin, end]) - centre
    radii = np.linalg.norm(ends, axis=1)
    if radii.min() < 0.4 * radii.max():
        return []
    a, b = ends / radii[:, None]
    angle = np.arccos(np.clip(a @ b, -1, 1))
    if np.sin(angle) < NEAR:
        return []
    t = np.linspace(0, 1, int(angle / _PIECE) + 2)[1:-1, None]
    directions = (np.sin((1 - t) * angle) * a + np.sin(t * angle) * b) / np.sin(angle)
    offsets = centre + directions * ((1 - t) * radii[0] + t * radii[1]) - origin
    return [(*start, translate(*x)) for x in offsets @ (np.array(tips) - origin).T]


def _groups(structure: Structure, joints: list[DrawnJoint]) -> list[list[int]]:
    """The joints that may share a centre: all of them, or those of one module."""
    groups = [list(range(len(joints)))]
    for module in structure.modules:
        loops = [element for element in module.elements if isinstance(element, Loop)]
        names = {name for loop in loops for name in (loop.name, *loop.coordinates)}
        groups.append([i for i, j in enumerate(joints) if names & {j.name, *j.coordinates}])
    return groups


def _axis(joint: DrawnJoint) -> Triple | None:
    match joint.motion:
        case (Screw(angular=axis, linear=(0, 0, 0)),):
            return axis
    return joint.axis if joint.kind == "hinge" else None


def _meeting(
    feet: Float[np.ndarray, "lines 3"], axes: Float[np.ndarray, "lines 3"], near: float
) -> Point | None:
    across = np.eye(3) - axes[:, :, None] * axes[:, None]
    if np.linalg.eigvalsh(across.sum(0))[0] < NEAR:  # they are parallel
        return None
    centre = np.linalg.solve(across.sum(0), np.einsum("lij,lj->i", across, feet))
    misses = np.einsum("lij,lj->li", across, feet - centre)
    return centre if np.abs(misses).max() <= near else None


def _along(place: BodyPoint, axis: Triple, distance: float) -> BodyPoint:
    return place._replace(path=(*place.path, translate(*(distance * x for x in axis))))
