"""What a reader makes of a model file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from jaxtyping import ArrayLike, Float

from ...compose.builder.builder import Builder
from ...lie import so3
from ...model.factors import Fixed
from ...model.graph import Graph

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
