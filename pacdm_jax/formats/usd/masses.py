"""A body's mass, by UsdPhysics' rules: what it does not state comes from its colliders."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from pxr import Usd, UsdGeom, UsdShade

from ...model.graph import Inertia
from ..common.solids import WATER, Solid, joined
from .colliders import solid_of
from .prims import lineage, number, numbers, rotation, schemas
from .scene import Scene

Tensor = Float[np.ndarray, "3 3"]


class _Stated:
    """What a prim's MassAPI says, in SI and in a body's frame. Zero and None say nothing."""

    def __init__(self, scene: Scene, prim: Usd.Prim, body: Usd.Prim) -> None:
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
        mass, center, spread = solid or (0.0, np.zeros(3), np.zeros((3, 3)))
        mass = self.mass or mass
        if self.center is not None:
            center, spread = self.center, spread + np.outer(*[self.center - center] * 2)
        if self.tensor is not None:
            spread = (np.trace(self.tensor) / 2 * np.eye(3) - self.tensor) / mass
        return Solid(mass, center, spread)


def inertia_of(
    scene: Scene, body: Usd.Prim, parts: Sequence[Usd.Prim], name: str
) -> Inertia | None:
    """`parts` are the prims that the body carries, and itself. None if its mass is unknown."""
    stated = _Stated(scene, body, body)
    whole = stated.over(None) or stated.over(_of_colliders(scene, body, parts, stated, name))
    if whole is None:
        text = "the masses of {} are unknown: not stated in full, and with no colliders to weigh"
        scene.note(text, name)
        return None
    return whole.inertia()


def _of_colliders(
    scene: Scene, body: Usd.Prim, parts: Sequence[Usd.Prim], stated: _Stated, name: str
) -> Solid | None:
    if any(part.GetPath() in scene.incomplete for part in parts):
        return None
    solids, assumed = [], False
    for part in (x for x in parts if _collides(x, body)):
        if solid := solid_of(part, scene.shape(part, body)):
            density = _density(scene, part, body)
            solid = solid._replace(mass=solid.mass * (density or WATER))
        own = _Stated(scene, part, body)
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
    return [x for x in lineage(prim) if x.GetPath().HasPrefix(body.GetPath())]


def _density(scene: Scene, collider: Usd.Prim, body: Usd.Prim) -> float:
    """Its own, that of a prim above it, or its material's."""
    sources = [prim for prim in _up_to(collider, body) if "PhysicsMassAPI" in schemas(prim)]
    material = UsdShade.MaterialBindingAPI(collider).ComputeBoundMaterial("physics")[0].GetPrim()
    if material and "PhysicsMaterialAPI" in schemas(material):
        sources.append(material)
    densities = (number(prim, "physics:density") for prim in sources)
    return next((x for x in densities if x > 0), 0.0) * scene.kilograms / scene.metres**3
