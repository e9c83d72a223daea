"""The factors of a path: fixed transforms and joint motions (the paper's appendix)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ..kernel.expression import Expression, Scalar, symbol

Triple: TypeAlias = tuple[Scalar, ...]
Axis: TypeAlias = str | Sequence[float] | np.ndarray

_ZERO = (0.0, 0.0, 0.0)
# cos(pi / 2) comes out as 6e-17. Rounding such entries lets the unrolled equations drop them.
_ROUNDING = 4 * np.finfo(float).eps


class PathFactor:
    """What a type checker takes a list of different factors to hold."""


@dataclass(frozen=True)
class Fixed(PathFactor):
    """A rigid transform, whose entries may depend on parameters."""

    rotation: tuple[Triple, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    translation: Triple = _ZERO

    @classmethod
    def from_arrays(cls, rotation: np.ndarray, translation: np.ndarray) -> "Fixed":
        return cls(
            tuple(tuple(map(_snap, row)) for row in rotation),
            tuple(map(checked_scalar, translation)),
        )

    @property
    def coordinates(self) -> tuple[str, ...]:
        return ()

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The rotation and the translation, as object arrays of scalars."""
        return np.array(self.rotation, dtype=object), np.array(self.translation, dtype=object)

    def inverse(self) -> "Fixed":
        rotation, translation = self.arrays()
        return Fixed.from_arrays(rotation.T, -(rotation.T @ translation))

    def __matmul__(self, other: "Fixed") -> "Fixed":
        (rotation, translation), (turn, offset) = self.arrays(), other.arrays()
        return Fixed.from_arrays(rotation @ turn, translation + rotation @ offset)


@dataclass(frozen=True)
class Screw(PathFactor):
    """Exp(xi q) for a twist xi along one line through the origin: a turn, a slide or both."""

    coordinate: str
    angular: Triple  # a constant unit vector, or zero
    linear: Triple

    @property
    def coordinates(self) -> tuple[str, ...]:
        return (self.coordinate,)

    def inverse(self) -> "Screw":
        angular, linear = (tuple(-x for x in part) for part in (self.angular, self.linear))
        return Screw(self.coordinate, angular, linear)


@dataclass(frozen=True)
class Ball(PathFactor):
    """Exp(sign * w) for a rotation vector w of three coordinates."""

    coordinates: tuple[str, ...]
    sign: float = 1.0

    @property
    def name(self) -> str:
        return self.coordinates[0].rpartition("_")[0]

    def inverse(self) -> "Ball":
        return Ball(self.coordinates, -self.sign)


Joint: TypeAlias = Screw | Ball
Factor: TypeAlias = Fixed | Joint
Path: TypeAlias = tuple[Factor, ...]

_IDENTITY = Fixed()


def parameter(name: str) -> Expression:
    """A named dimension. It takes arithmetic, `np.sin`, `np.cos` and `np.sqrt`."""
    return symbol(checked_name(name, "parameter"))


def translate(x: Scalar = 0.0, y: Scalar = 0.0, z: Scalar = 0.0) -> Fixed:
    """A fixed offset."""
    return Fixed(translation=(checked_scalar(x), checked_scalar(y), checked_scalar(z)))


def rotate(angle: Scalar, axis: Axis = "z") -> Fixed:
    """A fixed turn."""
    return Fixed.from_arrays(rotation_about(_unit(axis), checked_scalar(angle)), np.zeros(3))


def revolute(name: str, axis: Axis = "z") -> Screw:
    """A turn by the coordinate `name`. An axis is "x", "-y" and so on, or a vector."""
    return Screw(checked_name(name, "coordinate"), _unit(axis, name), _ZERO)


def prismatic(name: str, axis: Axis = "z") -> Screw:
    """A slide by the coordinate `name`."""
    return Screw(checked_name(name, "coordinate"), _ZERO, _unit(axis, name))


def screw(name: str, axis: Axis = "z", *, pitch: Scalar) -> Screw:
    """A turn by the coordinate `name` that advances by the length `pitch` for each radian."""
    unit = _unit(axis, name)
    return Screw(
        checked_name(name, "coordinate"), unit, tuple(checked_scalar(pitch) * x for x in unit)
    )


def ball(name: str) -> Ball:
    """Any rotation, by the rotation vector `name_x`, `name_y`, `name_z`."""
    return Ball(tuple(f"{checked_name(name, 'joint')}_{axis}" for axis in "xyz"))


def inverse(path: Iterable[PathFactor]) -> Path:
    """The same path, walked from its end to its start."""
    return tuple(factor.inverse() for factor in reversed(checked_path(path, "inverse")))


def checked_name(name: object, kind: str) -> str:
    if not isinstance(name, str) or not name:
        raise TypeError(f"the name of a {kind} must be a string that is not empty; got {name!r}")
    return name


def checked_path(path: Any, owner: str) -> Path:
    if not isinstance(path, Iterable):
        raise TypeError(f"{owner}: a path is a list of factors; got a {type(path).__name__}")
    factors = tuple(path)
    for factor in factors:
        if not isinstance(factor, Factor):
            raise TypeError(f"{owner}: {factor!r} is not a factor of a path")
    return factors


def alternate(path: Path) -> tuple[list[Fixed], list[Joint]]:
    """The joints of a path, and the one fixed transform before, between and after them."""
    offsets, joints = [Fixed()], []
    for factor in path:
        if isinstance(factor, Fixed):
            offsets[-1] = offsets[-1] @ factor
        else:
            joints.append(factor)
            offsets.append(Fixed())
    return offsets, joints


def merged(path: Iterable[Factor]) -> Path:
    """The same path with each run of fixed transforms as one, and none that does nothing."""
    factors: list[Factor] = []
    for factor in path:
        if factor == _IDENTITY:
            continue
        if isinstance(factor, Fixed) and factors and isinstance(last := factors[-1], Fixed):
            factors[-1] = _without_noise(last @ factor, last.translation + factor.translation)
        else:
            factors.append(factor)
    return tuple(factor for factor in factors if factor != _IDENTITY)


def scalars_of(path: Path) -> list[Scalar]:
    """Every number in a path that may depend on a parameter."""
    scalars: list[Scalar] = []
    for factor in path:
        if isinstance(factor, Fixed):
            scalars += [*sum(factor.rotation, ()), *factor.translation]
        elif isinstance(factor, Screw):
            scalars += factor.linear
    return scalars


def cross_matrix(vector: Sequence[Scalar] | np.ndarray) -> np.ndarray:
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]], dtype=object)


def rotation_about(unit: Triple, angle: Any) -> np.ndarray:
    """Rodrigues' formula, in the form whose entries fold when the axis is x, y or z."""
    along = np.outer(np.array(unit), np.array(unit)).astype(object)
    return along + (np.eye(3) - along) * np.cos(angle) + cross_matrix(unit) * np.sin(angle)


def checked_scalar(value: Any) -> Scalar:
    if isinstance(value, Expression):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real):
        raise TypeError(
            f"a dimension must be a plain number or an expression in parameters; got {value!r}"
        )
    if not np.isfinite(float(value)):
        raise ValueError(f"a dimension must be finite; got {value}")
    return float(value)


def _snap(entry: Scalar) -> Scalar:
    if not isinstance(entry, Expression) and abs(entry - round(entry)) < _ROUNDING:
        return float(round(entry))
    return checked_scalar(entry)


def _without_noise(fixed: Fixed, operands: Triple) -> Fixed:
    """Offsets that cancel leave rounding behind, which would count as a length."""
    noise = 16 * _ROUNDING * max((abs(x) for x in operands if isinstance(x, float)), default=0.0)
    offset = (0.0 if isinstance(x, float) and abs(x) < noise else x for x in fixed.translation)
    return Fixed(fixed.rotation, tuple(offset))


def _unit(axis: Axis, joint: str | None = None) -> Triple:
    named = {
        sign + letter: scale * row
        for sign, scale in (("", 1), ("+", 1), ("-", -1))
        for letter, row in zip("xyz", np.eye(3), strict=True)
    }
    try:
        vector = named[axis] if isinstance(axis, str) else np.asarray(axis, dtype=float)
    except (KeyError, TypeError, ValueError):
        vector = np.zeros(3)
    if vector.shape != (3,) or not 0 < np.linalg.norm(vector) < np.inf:
        owner = f"joint {joint!r}: " if joint else ""
        raise ValueError(
            f'{owner}an axis is "x", "-y" and so on, or three numbers, not all zero; got {axis!r}'
        )
    return tuple(map(_snap, vector / np.linalg.norm(vector)))
