"""What every reader takes and gives: the caller's loops, and a model's bodies and joints."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias, get_args

import numpy as np
from jaxtyping import ArrayLike, Float

from ...compose.builder.builder import Builder
from ...lie import so3
from ...model.factors import Fixed
from ...model.graph import ClosureKind, Graph

WORLD = "world"
JOINT_TAGS = ("joint", "drake:joint")  # of URDF and SDF

Matrix: TypeAlias = Float[np.ndarray, "4 4"]

_NOISE = 1e-14  # what CAD exporters and quaternions leave in place of 0 and 1


class FileBuilder(Builder):
    """A builder that also takes and gives plain data, which is no part of the public interface."""

    add = Builder._add
    graph = Builder._graph


@dataclass
class Description:
    builder: FileBuilder
    drives: list[str] | None = None  # None if the format or the file cannot say
    starts: list[dict[str, float]] = field(default_factory=lambda: [{}])
    prefer: list[str] = field(default_factory=list)  # to take for the freedoms left over
    notes: list[str] = field(default_factory=list)
    qpos: list[tuple[str, ...]] = field(default_factory=list)
    winches: list[str] = field(default_factory=list)  # cables that are motors, active or not
    fixed_spans: list[tuple[str, str, str, float]] = field(default_factory=list)  # as in `Graph`

    def graph(self) -> Graph:
        return replace(self.builder.graph(), fixed_spans=tuple(self.fixed_spans)).with_fixed_spans()


def placement(pose: Matrix) -> Fixed:
    """A transform with exact zeros and ones, which fold away in the unrolled equations."""
    rotation, offset = pose[:3, :3], pose[:3, 3].astype(float)
    offset[np.abs(offset) < _NOISE * max(1.0, np.abs(offset).max())] = 0.0
    whole = np.round(rotation)
    return Fixed.from_arrays(np.where(np.abs(rotation - whole) < _NOISE, whole, rotation), offset)


def from_rpy(angles: Float[ArrayLike, " 3"] | Sequence[float]) -> Float[np.ndarray, "3 3"]:
    """Turns about the fixed x, y and z axes, in that order."""
    roll, pitch, yaw = so3.exp(np.diag(np.array(angles, dtype=float)))
    return np.asarray(yaw @ pitch @ roll)


class Pair(NamedTuple):
    first: str
    second: str
    kind: ClosureKind = "point"

    @property
    def name(self) -> str:
        return " = ".join(self[:2])


def checked_pairs(loops: Iterable[Sequence[str]]) -> list[Pair]:
    pairs = []
    for loop in loops:
        if (
            isinstance(loop, str)
            or len(loop) not in (2, 3)
            or any(kind not in get_args(ClosureKind) for kind in loop[2:])
        ):
            raise ValueError(
                "loops: each is two frames and, if wanted, one of point, frame and hinge;"
                f" got {loop!r}"
            )
        pairs.append(Pair(*loop))  # type: ignore[arg-type]
    return pairs
