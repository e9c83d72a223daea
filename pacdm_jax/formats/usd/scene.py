"""A stage's prims: their names, their bodies, and where they are drawn, in metres."""

import math
from typing import TypeAlias

import numpy as np
from jaxtyping import Float
from pxr import Sdf, Usd, UsdGeom, UsdPhysics

from ...lie import se3, so3
from ...model.factors import Fixed
from ..common.description import WORLD, Description, Matrix, placement
from .prims import START, PrimNames, schemas, value, with_ancestors

F32_NOISE = 3e-7  # what a few steps in single precision leave of a number near 1

Body: TypeAlias = Usd.Prim | None  # None is the world

_SQUARE = np.array([0.0, 0.5, math.sqrt(0.5), 1.0])  # in the quaternions of right angles


class UsdScene(Description):
    format = "USD"

    def __init__(self, stage: Usd.Stage) -> None:
        super().__init__()
        self.stage, self.prims = stage, list(stage.Traverse(Usd.TraverseInstanceProxies()))
        self.incomplete: set[Sdf.Path] = set()  # the prims that could not be composed in full
        self.places, self.parts = PrimNames(WORLD), PrimNames()  # of bodies and frames; of joints
        self._transforms = UsdGeom.XformCache(START)
        self.metres = float(f"{UsdGeom.GetStageMetersPerUnit(self.stage):.7g}")
        self.kilograms = float(f"{UsdPhysics.GetStageKilogramsPerUnit(self.stage):.7g}")
        for name, unit in (("metersPerUnit", self.metres), ("kilogramsPerUnit", self.kilograms)):
            if not 0 < unit < math.inf:
                raise ValueError(f"{name} must be positive; got {unit:g}")

    def unit(self, angular: bool) -> float:
        """The file's unit for a joint's value, in radians or metres."""
        return math.radians(1) if angular else self.metres

    def name_of(self, body: Body) -> str:
        return WORLD if body is None else self.places[body.GetPath()]

    def of_type(self, *names: str) -> list[Usd.Prim]:
        return [prim for prim in self.prims if prim.GetTypeName() in names]

    def is_switched_off(self, path: Sdf.Path) -> bool:
        above = map(self.stage.GetPrimAtPath, path.GetPrefixes())
        return any(prim and not prim.IsActive() for prim in above)

    def pose(self, body: Body) -> Matrix:
        """Where a body is drawn."""
        return np.eye(4) if body is None else self.place(body, None)

    def place(self, prim: Usd.Prim, body: Body) -> Matrix:
        """A prim's frame in a body's. Scales move it, but are no part of either frame."""
        if prim == body:
            return np.eye(4)
        local = np.linalg.solve(self._world(body), self._world(prim))
        return np.asarray(se3.transform(_turn(local), self.shape(prim, body)[:3, 3]))

    def shape(self, prim: Usd.Prim, body: Body) -> Matrix:
        """From a prim's own scaled units to metres in a body's frame."""
        outer, inner = self._world(body), self._world(prim)
        found = np.eye(4)
        found[:3] = np.column_stack([inner[:3, :3], inner[:3, 3] - outer[:3, 3]])
        found[:3] = self.metres * _turn(outer).T @ found[:3]
        return found

    def _world(self, prim: Body) -> Matrix:
        if prim is None:
            return np.eye(4)
        matrix = np.array(self._transforms.GetLocalToWorldTransform(prim)).T
        if not np.isfinite(matrix).all() or not np.linalg.det(matrix):
            raise ValueError(f"{prim.GetPath()}: its transform is not finite, or has a scale of 0")
        return matrix


def is_rigid(prim: Usd.Prim) -> bool:
    enabled = value(prim, "physics:rigidBodyEnabled", True)
    return bool(enabled) and "PhysicsRigidBodyAPI" in schemas(prim)


def body_of(prim: Usd.Prim) -> Body:
    """The body that carries a prim. What is static or kinematic is part of the world."""
    body = next(filter(is_rigid, with_ancestors(prim)), None)
    return None if body is None or value(body, "physics:kinematicEnabled") else body


def fixed(matrix: Matrix) -> Fixed:
    """The transform, with the right angles and zeros that single precision has blurred."""
    quaternion, offset = np.asarray(so3.to_quaternion(matrix[:3, :3])), matrix[:3, 3]
    nearest = _SQUARE[np.abs(np.abs(quaternion)[:, None] - _SQUARE).argmin(axis=1)]
    exact = np.copysign(nearest, quaternion)
    quaternion = np.where(np.abs(quaternion - exact) < F32_NOISE, exact, quaternion)
    offset = np.where(np.abs(offset) < F32_NOISE * np.abs(offset).max(), 0.0, offset)
    return placement(se3.transform(so3.from_quaternion(quaternion), offset))


def _turn(matrix: Matrix) -> Float[np.ndarray, "3 3"]:
    """The rotation in a transform. As in USD, a mirror counts as a scale of -1 on all axes."""
    left, _, right = np.linalg.svd(matrix[:3, :3])
    return left @ right * np.sign(np.linalg.det(matrix))
