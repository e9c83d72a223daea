"""The volume and inertia of colliders."""

import numpy as np
from jaxtyping import Int
from pxr import Usd
from scipy.spatial import ConvexHull, QhullError

from ..common.description import Matrix
from ..common.solids import Solid, box, capsule, cone, cylinder, ellipsoid
from .prims import axis_of, number, value

# With the default radius and height of each.
_ROUND = {
    "Cylinder": (cylinder, 1.0, 2.0),
    "Cone": (cone, 1.0, 2.0),
    "Capsule": (capsule, 0.5, 1.0),
}


def solid_of(prim: Usd.Prim, shape: Matrix) -> Solid | None:
    """At a density of 1, and carried by `shape`. None if the prim has no volume that is known."""
    own = _mesh(prim) if prim.GetTypeName() == "Mesh" else _simple(prim)
    return own.moved(shape) if own and own.mass > 0 else None


def _simple(prim: Usd.Prim) -> Solid | None:
    kind = prim.GetTypeName()
    if kind == "Cube":
        return box([number(prim, "size", 2)] * 3)
    if kind == "Sphere":
        return ellipsoid([number(prim, "radius", 1)] * 3)
    if kind not in _ROUND:
        return None
    make, radius, height = _ROUND[kind]
    radius, height = number(prim, "radius", radius), number(prim, "height", height)
    return make(radius, height, axis_of(prim, "axis", "Z")) if radius > 0 and height >= 0 else None


def _mesh(prim: Usd.Prim) -> Solid | None:
    """The convex hull if that is what collides, and else the mesh, which must be closed."""
    points = np.array(value(prim, "points", ()), dtype=float).reshape(-1, 3)
    if len(points) < 4 or not np.isfinite(points).all():
        return None
    middle = points.mean(axis=0)
    if value(prim, "physics:approximation") == "convexHull":
        try:
            corners = points[ConvexHull(points).simplices] - middle
        except QhullError:  # it is flat
            return None
        volumes = np.abs(np.linalg.det(corners)) / 6
    else:
        corners = points[_triangles(prim, len(points))] - middle
        volumes = np.linalg.det(corners) / 6
        areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        if np.abs(areas.sum(axis=0)).max() > 1e-4 * np.abs(areas).sum():
            return None
    if not (volume := volumes.sum()):
        return None
    # Each triangle makes a tetrahedron with the middle.
    shares, sums = volumes / volume, corners.sum(axis=1)
    vectors, center = np.concatenate([corners, sums[:, None]], axis=1), shares @ sums / 4
    spread = np.einsum("t,tki,tkj->ij", shares, vectors, vectors) / 20
    return Solid(abs(volume), middle + center, spread - np.outer(center, center))


def _triangles(prim: Usd.Prim, points: int) -> Int[np.ndarray, "triangles 3"]:
    """Each face as a fan. There are none if the faces do not fit the points."""
    counts = np.array(value(prim, "faceVertexCounts", ()), dtype=int)
    indices = np.array(value(prim, "faceVertexIndices", ()), dtype=int)
    if counts.sum() != len(indices) or (counts < 0).any() or (indices // points).any():
        return np.zeros((0, 3), dtype=int)
    firsts = np.repeat(counts.cumsum() - counts, counts)
    lasts = np.flatnonzero(np.arange(len(indices)) - firsts >= 2)
    return indices[np.column_stack([firsts[lasts], lasts - 1, lasts])]
