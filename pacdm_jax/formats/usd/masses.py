"""A body's mass, by UsdPhysics' rules: what it does not state comes from its colliders."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from pxr import Usd, UsdGeom, UsdShade
from scipy.spatial import ConvexHull, QhullError

from ...model.graph import Inertia
from ..common.description import Matrix
from ..common.solids import WATER, Solid, box, capsule, cone, cylinder, ellipsoid, joined
from .prims import axis_of, number, numbers, rotation, schemas, value, with_ancestors
from .scene import UsdScene

Tensor = Float[np.ndarray, "3 3"]
# With the default radius and height of each.
_ROUND = {
    "Cylinder": (cylinder, 1.0, 2.0),
    "Cone": (cone, 1.0, 2.0),
    "Capsule": (capsule, 0.5, 1.0),
}


class _MassApi:
    """What a prim's MassAPI says, in SI and in a body's frame. Zero and None say nothing."""

    def __init__(self, scene: UsdScene, prim: Usd.Prim, body: Usd.Prim) -> None:
        self.mass = 0.0
        self.center: Float[np.ndarray, " 3"] | None = None
        self.tensor: Tensor | None = None
        if "PhysicsMassAPI" not in schemas(prim):
            return
        self.mass = max(number(prim, "physics:mass"), 0.0) * scene.kilograms
        center = numbers(prim, "physics:centerOfMass", (np.inf,) * 3, infinite=True)
        if np.isfinite(center).all():
            self.center = (scene.shape(prim, body) @ [*center, 1.0])[:3]
        if (moments := numbers(prim, "physics:diagonalInertia", (0, 0, 0))).min() < 0:
            raise ValueError(f"{prim.GetPath()}: physics:diagonalInertia must not be negative")
        if moments.any():
            axes = scene.place(prim, body)[:3, :3] @ rotation(prim, "physics:principalAxes")
            self.tensor = axes * moments @ axes.T * scene.kilograms * scene.metres**2

    def over(self, solid: Solid | None) -> Solid | None:
        """The solid, with whatever is stated in place of its own."""
        if solid is None and (not self.mass or self.center is None or self.tensor is None):
            return None
        mass, center, covariance = solid or (0.0, np.zeros(3), np.zeros((3, 3)))
        mass = self.mass or mass
        if self.center is not None:
            center, covariance = self.center, covariance + np.outer(*[self.center - center] * 2)
        if self.tensor is not None:
            covariance = (np.trace(self.tensor) / 2 * np.eye(3) - self.tensor) / mass
        return Solid(mass, center, covariance)


def inertia_of(
    scene: UsdScene, body: Usd.Prim, parts: Sequence[Usd.Prim], name: str
) -> Inertia | None:
    """`parts` are the prims that the body carries, and itself. None if its mass is unknown."""
    stated = _MassApi(scene, body, body)
    whole = stated.over(None) or stated.over(_of_colliders(scene, body, parts, stated, name))
    if whole is None:
        text = "the masses of {} are unknown: not stated in full, and with no colliders to weigh"
        scene.note(text, name)
        return None
    return whole.inertia()


def _of_colliders(
    scene: UsdScene, body: Usd.Prim, parts: Sequence[Usd.Prim], stated: _MassApi, name: str
) -> Solid | None:
    if any(part.GetPath() in scene.incomplete for part in parts):
        return None
    solids, assumed = [], False
    for part in (x for x in parts if _collides(x, body)):
        if solid := solid_of(part, scene.shape(part, body)):
            density = _density(scene, part, body)
            solid = solid._replace(mass=solid.mass * (density or WATER))
        own = _MassApi(scene, part, body)
        if (weighed := solid if part == body else own.over(solid)) is None:
            return None
        assumed |= bool(solid and not (density or own.mass or stated.mass))
        solids.append(weighed)
    if not solids:
        lost = any(body.GetPath().HasPrefix(path) for path in scene.incomplete)
        if lost or not stated.mass:
            return None
        if stated.tensor is None:
            scene.note("{} have no inertia and no collider, and are taken as point masses", name)
        center = np.zeros(3) if stated.center is None else stated.center
        return Solid(stated.mass, center, np.zeros((3, 3)))
    scene.note("what {} do not state of their masses is computed from their colliders", name)
    if assumed:
        scene.note(f"{{}} state no mass or density, and are taken at {WATER:g} kg/m³", name)
    return joined(solids)


def _collides(prim: Usd.Prim, body: Usd.Prim) -> bool:
    """Importers may mark the group that holds a mesh, and not the mesh."""
    groups = (x for x in _up_to(prim, body) if x == prim or not x.IsA(UsdGeom.Gprim))
    return prim.IsA(UsdGeom.Gprim) and any("PhysicsCollisionAPI" in schemas(x) for x in groups)


def _up_to(prim: Usd.Prim, body: Usd.Prim) -> list[Usd.Prim]:
    return [x for x in with_ancestors(prim) if x.GetPath().HasPrefix(body.GetPath())]


def _density(scene: UsdScene, collider: Usd.Prim, body: Usd.Prim) -> float:
    """Its own, that of a prim above it, or its material's."""
    sources = [prim for prim in _up_to(collider, body) if "PhysicsMassAPI" in schemas(prim)]
    material = UsdShade.MaterialBindingAPI(collider).ComputeBoundMaterial("physics")[0].GetPrim()
    if material and "PhysicsMaterialAPI" in schemas(material):
        sources.append(material)
    densities = (number(prim, "physics:density") for prim in sources)
    return next((x for x in densities if x > 0), 0.0) * scene.kilograms / scene.metres**3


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
    covariance = np.einsum("t,tki,tkj->ij", shares, vectors, vectors) / 20
    return Solid(abs(volume), middle + center, covariance - np.outer(center, center))


def _triangles(prim: Usd.Prim, points: int) -> Int[np.ndarray, "triangles 3"]:
    """Each face as a fan. There are none if the faces do not fit the points."""
    counts = np.array(value(prim, "faceVertexCounts", ()), dtype=int)
    indices = np.array(value(prim, "faceVertexIndices", ()), dtype=int)
    if counts.sum() != len(indices) or (counts < 0).any() or (indices // points).any():
        return np.zeros((0, 3), dtype=int)
    firsts = np.repeat(counts.cumsum() - counts, counts)
    lasts = np.flatnonzero(np.arange(len(indices)) - firsts >= 2)
    return indices[np.column_stack([firsts[lasts], lasts - 1, lasts])]
