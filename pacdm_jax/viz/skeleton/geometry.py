"""The geometry of a picture, in NumPy so that nothing compiles: points, outlines and planes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.spatial import ConvexHull

from ...closure.path_products import Paths
from ...model.factors import Path, Triple

NEAR = 1e-3  # of a mechanism's extent: less than a pixel


class BodyPoint(NamedTuple):
    body: str
    path: Path  # from the world


class DrawnJoint(NamedTuple):
    name: str
    kind: str
    motion: Path  # from `start` to `end`; a closure has none
    start: BodyPoint
    end: BodyPoint
    axis: Triple  # of a hinge closure

    @property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(name for factor in self.motion for name in factor.coordinates)


class Points:
    """Paths that differ only after their last joint share one product."""

    def __init__(
        self, paths: Sequence[Path], names: Sequence[str], parameters: Mapping[str, float]
    ) -> None:
        heads: dict[Path, int] = {}
        cuts = [len(carrier(path)) for path in paths]
        self._heads_of = [
            heads.setdefault(path[:cut], len(heads)) for path, cut in zip(paths, cuts, strict=True)
        ]
        tails = [path[cut:] for path, cut in zip(paths, cuts, strict=True)]
        zero = np.zeros(len(names))
        self._heads = Paths.of(list(heads), names, parameters, zero)
        self._origins = Paths.of(tails, names, parameters, zero).ends(zero)[..., 3:]

    def at(
        self, q: Float[np.ndarray, "samples coordinates"]
    ) -> Float[np.ndarray, "samples points 3"]:
        ends = (self._heads.ends(row)[self._heads_of, :3] @ self._origins for row in q)
        return np.stack(list(ends))[..., 0]


def carrier(path: Path) -> Path:
    """The path as far as its last joint."""
    while path and not path[-1].coordinates:
        path = path[:-1]
    return path


def extent(points: Float[np.ndarray, "*batch dimensions"]) -> float:
    """The diagonal of the box around the points, or 1 if they all coincide."""
    return float(np.linalg.norm(np.ptp(points.reshape(-1, points.shape[-1]), axis=0))) or 1.0


def outline(
    points: Float[np.ndarray, "points 3"], near: float
) -> tuple[list[int], list[tuple[int, int]]]:
    """The ring around the points, and struts to those that stand out of its plane.

    Points on one line have a ring of two, and points closer than `near` have none.
    """
    centered = points - points.mean(axis=0)
    local = centered @ np.linalg.eigh(centered.T @ centered)[1][:, ::-1]
    length, width, _ = np.ptp(local, axis=0)
    if length <= near:
        return [], []
    if width <= near:
        return [int(local[:, 0].argmin()), int(local[:, 0].argmax())], []
    ring = ConvexHull(local[:, :2]).vertices.tolist()
    struts = []
    for i in np.flatnonzero(np.abs(local[:, 2]) > near).tolist():
        distances = np.linalg.norm(points[ring] - points[i], axis=-1)
        if distances.min() > near:
            struts.append((ring[distances.argmin()], i))
    return ring, struts


def plane_of(
    turns: Float[np.ndarray, "turns 3"],
    slides: Float[np.ndarray, "slides 3"],
    points: Float[np.ndarray, "points 3"],
) -> Float[np.ndarray, "2 3"] | None:
    """Rightwards and upwards in the plane that these unit axes keep every motion in, if any."""
    across = np.cross(turns[:, None], np.eye(3)[None]).reshape(-1, 3)
    rows = np.vstack([across, slides])  # the normal is perpendicular to each
    values, vectors = np.linalg.eigh(rows.T @ rows)
    normals = vectors[:, values < NEAR**2]
    if not normals.size:
        return None
    # Parallel slides leave a choice: look where the mechanism is thinnest, or else down.
    heights = (points - points.mean(axis=0)) @ normals
    spread = heights.T @ heights
    downwards = NEAR**2 * (spread.trace() or 1.0) * np.outer(normals[2], normals[2])
    normal = normals @ np.linalg.eigh(spread - downwards)[1][:, 0]
    right, up = np.delete(np.eye(3), np.abs(normal).argmax(), axis=0)
    up = up - normal * (up @ normal)
    up /= np.linalg.norm(up)
    level = np.cross(up, normal)
    return np.stack([level * np.sign(level @ right), up])


def azimuth(points: Float[np.ndarray, "points 3"]) -> float:
    """Where to stand, in degrees from the x axis, to see the longer side at a slant."""
    x, y, _ = np.ptp(points, axis=0)
    return -152.0 if y > 1.3 * x else -62.0
