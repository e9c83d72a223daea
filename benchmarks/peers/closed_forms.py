"""Closed forms in NumPy: real arithmetic, in pieces that stay in the processor's cache.

Each gives the passive coordinates in the mechanism's order, on home's branch, and checks nothing.
"""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..workloads import Workload
from . import Run, Unavailable


def variants(work: Workload) -> dict[str, Run]:
    if work.model not in FORMULAS:
        raise Unavailable("there is no closed form")
    q = np.zeros((work.samples, len(work.mechanism.coordinates)))
    return {f"pieces of {piece}": partial(solve, work, q, piece) for piece in (2048, 8192)}


def solve(work: Workload, q: np.ndarray, piece: int = 8192) -> np.ndarray:
    """Fills `q`, which has a row for each sample."""
    structure = work.mechanism.structure
    dimensions = SimpleNamespace(**dict(structure.parameters))
    places = structure.places(structure.active + structure.passive)
    actives, columns = work.actives.reshape(len(q), -1), np.empty((q.shape[1], piece))
    for start in range(0, len(q), piece):
        given = np.ascontiguousarray(actives[start : start + piece].T, float)
        part = columns[:, : given.shape[1]]
        for place, x in zip(
            places, [*given, *FORMULAS[work.model](dimensions, *given)], strict=True
        ):
            part[place] = x
        q[start : start + piece] = part.T
    return q


def _cosine(side: Any, other: Any, opposite: Any) -> Any:
    """Of a triangle's angle between two sides."""
    return (side * side + (other * other - opposite * opposite)) / (side * (2 * other))


def _polar(x: Any, y: Any) -> tuple[Any, Any]:
    return np.sqrt(x * x + y * y), np.arctan2(y, x)


def _crane(d: SimpleNamespace, _: Any, q3: Any, q7: Any, *__: Any) -> list:
    """As `crane_study.law_of_cosines`, whose complex numbers cost several times as much."""
    cylinder = d.lift_cylinder + q3
    pivot, toward_pivot = _polar(d.boom_pivot_x, d.boom_pivot_y)
    arm, from_pin = _polar(-d.lift_pin_x, -d.lift_pin_y)
    q2 = toward_pivot - np.arccos(_cosine(cylinder, pivot, arm))
    q5 = toward_pivot - from_pin + np.arccos(_cosine(pivot, arm, cylinder))

    cylinder = d.fold_cylinder + q7
    pivot, toward_pivot = _polar(d.rocker_pivot_x, d.rocker_pivot_y)
    cosine = _cosine(cylinder, pivot, d.rocker)
    q6 = toward_pivot - np.arccos(cosine)
    q10 = toward_pivot - np.pi + np.arccos(_cosine(pivot, d.rocker, cylinder))
    sine, scale = np.sqrt(1 - cosine * cosine), cylinder / pivot
    # From the elbow to the cylinder's eye, turned a quarter to keep clear of arctan2's cut.
    x = scale * (d.rocker_pivot_x * cosine + d.rocker_pivot_y * sine) - d.elbow_x
    y = scale * (d.rocker_pivot_y * cosine - d.rocker_pivot_x * sine) - d.elbow_y
    span, heading = _polar(-y, x)
    heading -= np.pi / 2
    q11 = heading + np.arccos(_cosine(span, d.elbow_lever, d.link))
    link = heading - np.arccos(_cosine(span, d.link, d.elbow_lever))
    return [q2, q5 - q2, q5, q6, link - q6 + np.pi / 2, link - q11, q10, q11, q10 - link]


def _four_bar(d: SimpleNamespace, crank: Any) -> list:
    diagonal, heading = _polar(d.ground - d.crank * np.cos(crank), -d.crank * np.sin(crank))
    coupler = heading + np.arccos(_cosine(diagonal, d.coupler, d.rocker))
    rocker = heading + np.pi - np.arccos(_cosine(diagonal, d.rocker, d.coupler))
    return [coupler - crank, rocker, coupler - rocker]


def _delta(d: SimpleNamespace, *shoulders: Any) -> list:
    """The platform is where three spheres meet, one about each elbow less its wrist's offset."""
    headings = [(np.cos(angle), np.sin(angle)) for angle in np.radians([0, 120, 240])]
    radii = [d.base_radius - d.platform_radius + d.arm * np.cos(angle) for angle in shoulders]
    heights = [-d.arm * np.sin(angle) for angle in shoulders]
    centers = [
        np.array([r * c, r * s, z]) for r, (c, s), z in zip(radii, headings, heights, strict=True)
    ]
    a, b = centers[0] - centers[2], centers[1] - centers[2]
    normal = _cross(a, b)
    area = (normal * normal).sum(0)
    middle = _cross((a * a).sum(0) * b - (b * b).sum(0) * a, normal) / (2 * area)
    depth = np.sqrt((d.rod**2 - (middle * middle).sum(0)) / area)
    x, y, z = centers[2] + middle - depth * normal
    elbows = []
    for shoulder, radius, height, (c, s) in zip(shoulders, radii, heights, headings, strict=True):
        pitch = np.arctan2(radius - (c * x + s * y), height - z) - shoulder
        elbows += 2 * [pitch, np.arcsin((c * y - s * x) / d.rod)]
    return [*elbows, x, y, z, 0.0, 0.0, 0.0]


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))])


FORMULAS: dict[str, Callable[..., list]] = {"crane": _crane, "four_bar": _four_bar, "delta": _delta}
