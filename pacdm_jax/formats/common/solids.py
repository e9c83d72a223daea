"""The masses of plain shapes, and of bodies that are made of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...model.factors import translate
from ...model.graph import Inertia

WATER = 1000.0  # kg/m³, the density of what states none


class Solid(NamedTuple):
    mass: float
    center: Float[np.ndarray, " 3"]
    covariance: Float[np.ndarray, "3 3"]  # the mean of r rᵀ about the centre

    def moved(self, matrix: Float[np.ndarray, "4 4"]) -> "Solid":
        """The transform may scale it too, and it keeps its density."""
        linear = matrix[:3, :3]
        mass = self.mass * abs(np.linalg.det(linear))
        center = linear @ self.center + matrix[:3, 3]
        return Solid(mass, center, linear @ self.covariance @ linear.T)

    def inertia(self) -> Inertia:
        tensor = self.mass * (np.trace(self.covariance) * np.eye(3) - self.covariance)
        tensor[np.abs(tensor) < 1e-14 * np.abs(tensor).max()] = 0.0
        return Inertia.at(self.mass, translate(*self.center), tensor)


def joined(solids: Sequence[Solid]) -> Solid:
    mass = sum(solid.mass for solid in solids)
    center = np.sum([solid.mass * solid.center for solid in solids], axis=0) / mass
    covariances = [
        x.mass * (x.covariance + np.outer(x.center - center, x.center - center)) for x in solids
    ]
    return Solid(mass, center, np.sum(covariances, axis=0) / mass)


# These have a density of 1, and the middle of their length at the origin.


def box(sides: Sequence[float]) -> Solid:
    return Solid(math.prod(sides), np.zeros(3), np.diag(np.square(sides) / 12))


def ellipsoid(radii: Sequence[float]) -> Solid:
    return Solid(4 / 3 * math.pi * math.prod(radii), np.zeros(3), np.diag(np.square(radii) / 5))


def cylinder(r: float, length: float, axis: int = 2) -> Solid:
    return _revolved(axis, math.pi * r**2 * length, r**2 / 4, length**2 / 12)


def cone(r: float, length: float, axis: int = 2) -> Solid:
    """Its tip points along the axis."""
    volume = math.pi * r**2 * length / 3
    return _revolved(axis, volume, 3 * r**2 / 20, 3 * length**2 / 80, -length / 4)


def capsule(r: float, length: float, axis: int = 2) -> Solid:
    """`length` is without the caps."""
    along = r**2 / 5 + 3 * r * length / 8 + length**2 / 4
    caps = _revolved(axis, 4 / 3 * math.pi * r**3, r**2 / 5, along)
    return joined([cylinder(r, length, axis), caps]) if r > 0 and length > 0 else caps


def _revolved(axis: int, volume: float, across: float, along: float, height: float = 0.0) -> Solid:
    direction = np.eye(3)[axis]
    return Solid(volume, height * direction, np.diag(np.where(direction, along, across)))
