"""What a reader makes of a model file."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from ..build.builder import Builder
from ..model.factors import Fixed
from ..model.graph import Inertia

_NOISE = 1e-14  # what CAD exporters and quaternions leave in place of 0 and 1


@dataclass
class Description:
    builder: Builder
    drives: list[str] | None = None  # None if the format or the file cannot say
    starts: list[dict[str, float]] = field(default_factory=lambda: [{}])
    prefer: list[str] = field(default_factory=list)  # to take for the freedoms left over
    notes: list[str] = field(default_factory=list)
    qpos: list[tuple[str, ...]] = field(default_factory=list)


def placement(rotation: Float[np.ndarray, "3 3"], translation: Sequence[float]) -> Fixed:
    """A transform with exact zeros and ones, which fold away in the unrolled equations."""
    offset = np.array(translation, dtype=float)
    offset[np.abs(offset) < _NOISE * max(1.0, np.abs(offset).max())] = 0.0
    whole = np.round(rotation)
    return Fixed.from_arrays(np.where(np.abs(rotation - whole) < _NOISE, whole, rotation), offset)


def inertia(mass: float, center: Fixed, tensor: Float[np.ndarray, "3 3"]) -> Inertia:
    """From a tensor in the frame `center`, whose origin is the centre of mass."""
    rotation = np.array(center.rotation, dtype=float)
    turned = rotation @ tensor @ rotation.T
    return Inertia(float(mass), center.translation, tuple(map(tuple, turned.tolist())))
