"""What a loaded mechanism remembers of its file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from ..arrays import AnyArray, matmul, matvec, namespace
from ..lie import so3
from .factors import Triple, ball
from .graph import Graph

Format = Literal["MJCF", "URDF", "SDF", "USD"]


@dataclass(frozen=True)
class Gimbal:
    """Three hinges of a file that became one ball joint."""

    hinges: tuple[str, ...]
    axes: tuple[Triple, ...]  # in the ball's frame, with the hinges at zero

    @property
    def name(self) -> str:
        return f"{self.hinges[0]}_ball"

    @property
    def ball(self) -> tuple[str, ...]:
        """Its coordinates."""
        return ball(self.name).coordinates

    @property
    def lock(self) -> float:
        """The middle hinge's angle at which the outer axes line up."""
        a, b, c = np.array(self.axes)
        return float(_turn(b, c, a))

    def rotation_vector(self, angles: Float[AnyArray, "*batch 3"]) -> Float[AnyArray, "*batch 3"]:
        first, second, third = self._turns(angles)
        return so3.log(matmul(matmul(first, second), third))

    def angles(self, vector: Float[AnyArray, "*batch 3"]) -> Float[AnyArray, "*batch 3"]:
        """Hinge angles that give this rotation, also where the gimbal locks."""
        xp, (a, b, c) = namespace(vector), self._axes_like(vector)
        rotation = so3.exp(vector)
        carried = matvec(rotation, c)
        # The middle hinge alone sets the angle between the outer axes.
        p, q, opening = _between(a, b), _between(b, c), _between(carried, a)
        # The half-angle formula for the spherical triangle of the three axes.
        half = (p + q + opening) / 2
        sines = xp.sin(half - p) * xp.sin(half - q), xp.sin(half) * xp.sin(half - opening)
        bend = 2 * xp.arctan2(*(xp.sqrt(xp.abs(x)) for x in sines))
        second = self.lock - xp.copysign(bend, self.lock)
        middle = so3.exp(second[..., None] * b)
        first = _turn(a, matvec(middle, c), carried)
        rest = matmul(matmul(so3.exp(first[..., None] * a), middle).mT, rotation)
        return xp.stack([first, second, _turn(c, b, matvec(rest, b))], axis=-1)

    def turned_axes(self, vector: Float[AnyArray, "*batch 3"]) -> Float[AnyArray, "*batch 3 3"]:
        """A row for each hinge: its axis at this rotation, in the frame that is turned."""
        (a, b, c), (_, second, third) = self._axes_like(vector), self._turns(self.angles(vector))
        rows = [matvec(matmul(second, third).mT, a), matvec(third.mT, b), c]
        return namespace(vector).stack(rows, axis=-2)

    def _axes_like(self, like: Float[AnyArray, "*batch 3"]) -> list[Float[AnyArray, "*batch 3"]]:
        xp = namespace(like)
        return [xp.broadcast_to(xp.asarray(axis, like.dtype), like.shape) for axis in self.axes]

    def _turns(self, angles: Float[AnyArray, "*batch 3"]) -> list[Float[AnyArray, "*batch 3 3"]]:
        return [so3.exp(x * angles[..., i, None]) for i, x in enumerate(self._axes_like(angles))]


@dataclass(frozen=True)
class Parts:
    """The mechanism's names for the parts of MuJoCo's model, by their numbers there."""

    written: Graph  # the file's hinges that became balls
    bodies: tuple[str, ...]
    sites: tuple[str, ...]
    joints: tuple[str, ...]
    tendons: tuple[str, ...]
    equalities: tuple[tuple[int, str], ...]  # those that are in force
    actuators: tuple[tuple[int, str], ...]  # the coordinate of each that has one
    zero: tuple[tuple[str, float], ...]  # the coordinates at `qpos0`


@dataclass(frozen=True)
class Source:
    format: Format
    # Empty if it has been through a mechanism file. Copies of one file share compiled code.
    path: str = field(compare=False)
    gimbals: tuple[Gimbal, ...] = ()
    # MuJoCo's qpos, in order: one name is a number, and three are a quaternion.
    qpos: tuple[tuple[str, ...], ...] = ()
    parts: Parts | None = None  # of MJCF
    # What was read, if not the file at `path`. It is empty for a model that has no text.
    text: bytes | None = field(default=None, compare=False, repr=False)


def by_name(
    layout: Iterable[tuple[str, ...]], qpos: Float[AnyArray, "*batch nq"]
) -> dict[str, Any]:
    """The file's coordinates at MuJoCo's `qpos`. `layout` is as in `Source.qpos`."""
    values: dict[str, Any] = {}
    first = 0
    for names in layout:
        entry = qpos[..., first : (first := first + (1 if len(names) == 1 else 4))]
        values |= _named(names, entry if len(names) == 1 else so3.log(so3.from_quaternion(entry)))
    return values


def vector_of(values: Mapping[str, Any], names: Iterable[str]) -> Float[AnyArray, "*batch n"]:
    entries = [values[name] for name in names]
    return namespace(*entries).stack(entries, axis=-1)


def with_balls(values: Mapping[str, Any], gimbals: Iterable[Gimbal]) -> dict[str, Any]:
    """The values, and those of each gimbal's ball. A hinge that is left out is at zero."""
    found = dict(values)
    for gimbal in gimbals:
        angles = vector_of(dict.fromkeys(gimbal.hinges, 0.0) | found, gimbal.hinges)
        found |= _named(gimbal.ball, gimbal.rotation_vector(angles))
    return found


def with_hinges(values: Mapping[str, Any], gimbals: Iterable[Gimbal]) -> dict[str, Any]:
    """The values, which may be batches, and those of the hinges that each ball stands for."""
    found = dict(values)
    for gimbal in gimbals:
        found |= _named(gimbal.hinges, gimbal.angles(vector_of(values, gimbal.ball)))
    return found


def _named(names: Iterable[str], vector: Float[AnyArray, "*batch n"]) -> dict[str, Any]:
    plain = isinstance(vector, np.ndarray) and vector.ndim == 1
    entries = vector.tolist() if plain else namespace(vector).moveaxis(vector, -1, 0)
    return dict(zip(names, entries, strict=True))


def _between(
    a: Float[AnyArray, "*batch 3"], b: Float[AnyArray, "*batch 3"]
) -> Float[AnyArray, " *batch"]:
    xp = namespace(a, b)
    return xp.arctan2(xp.linalg.norm(xp.cross(a, b), axis=-1), (a * b).sum(-1))


def _turn(
    axis: Float[AnyArray, "*batch 3"],
    start: Float[AnyArray, "*batch 3"],
    end: Float[AnyArray, "*batch 3"],
) -> Float[AnyArray, " *batch"]:
    """The angle about `axis` from one vector to another."""
    xp = namespace(axis, start, end)
    start, end = xp.cross(axis, start), xp.cross(axis, end)
    return xp.arctan2((xp.cross(start, end) * axis).sum(-1), (start * end).sum(-1))
