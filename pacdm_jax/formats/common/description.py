"""`Description`, which every reader fills with bodies, joints and notes, and poses for it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import ArrayLike, Float

from ...compose.builder.builder import Builder
from ...lie import so3
from ...model.factors import Fixed
from ...model.graph import ClosureKind, Graph
from ...model.names import listed
from ...model.source import Format, Gimbal, Source

WORLD = "world"
JOINT_TAGS = ("joint", "drake:joint")  # of URDF and SDF

Matrix: TypeAlias = Float[np.ndarray, "4 4"]

_NOISE = 1e-14  # what CAD exporters and quaternions leave in place of 0 and 1


class FileBuilder(Builder):
    """A builder that also takes and gives plain data, which is no part of the public interface."""

    add = Builder._add
    graph = Builder._graph


class Description:
    """Each format's reader extends it with what it needs to look up while it reads."""

    format: Format

    def __init__(self) -> None:
        self.builder = FileBuilder(WORLD)
        self.drives: list[str] | None = None  # None if the format or the file cannot say
        self.starts: list[dict[str, float]] = [{}]
        self.prefer: list[str] = []  # to take for the freedoms left over
        self.cable_motors: list[str] = []  # cables that are motors, active or not
        self.fixed_spans: list[tuple[str, str, str, float]] = []  # as in `Graph`
        self.file_notes: list[str] = []  # about the files themselves, which come first
        self._noted: dict[str, list[str]] = {}

    def note(self, text: str, *names: str) -> None:
        """Names with the same text share one note, where they stand for its `{}`."""
        self._noted.setdefault(text, []).extend(names)

    @property
    def notes(self) -> list[str]:
        return self.file_notes + [
            text.format(listed(dict.fromkeys(names))) if names else text
            for text, names in self._noted.items()
        ]

    def graph(self) -> Graph:
        return replace(self.builder.graph(), fixed_spans=tuple(self.fixed_spans)).with_fixed_spans()

    def source(self, path: str, text: bytes | None, gimbals: tuple[Gimbal, ...]) -> Source:
        return Source(self.format, path, gimbals, text=text)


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
    """Two frames that the caller or a side file joins in a loop."""

    first: str
    second: str
    kind: ClosureKind = "point"

    @property
    def name(self) -> str:
        return " = ".join(self[:2])
