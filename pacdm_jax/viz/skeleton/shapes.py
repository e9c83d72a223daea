"""The outline of a part, the plane of a planar mechanism, and the side to see others from."""

import numpy as np
from jaxtyping import Float
from scipy.spatial import ConvexHull

from .points import NEAR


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
