"""Where the ends of many paths are, in NumPy, so that a picture compiles nothing."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...closure.path_products import Paths
from ...model.factors import Path, Triple

NEAR = 1e-3  # of a mechanism's extent: less than a pixel


class BodyPoint(NamedTuple):
    body: str
    path: Path  # from the world


class DrawnJoint(NamedTuple):
    name: str
    kind: str
    motion: Path  # from `start` to `end`; a closure has none
    start: BodyPoint
    end: BodyPoint
    axis: Triple  # of a hinge closure

    @property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(name for factor in self.motion for name in factor.coordinates)


class Points:
    """Paths that differ only after their last joint share one product."""

    def __init__(
        self, paths: Sequence[Path], names: Sequence[str], parameters: Mapping[str, float]
    ) -> None:
        heads: dict[Path, int] = {}
        cuts = [len(carrier(path)) for path in paths]
        self._heads_of = [
            heads.setdefault(path[:cut], len(heads)) for path, cut in zip(paths, cuts, strict=True)
        ]
        tails = [path[cut:] for path, cut in zip(paths, cuts, strict=True)]
        zero = np.zeros(len(names))
        self._heads = Paths.of(list(heads), names, parameters, zero)
        self._origins = Paths.of(tails, names, parameters, zero).ends(zero)[..., 3:]

    def at(
        self, q: Float[np.ndarray, "samples coordinates"]
    ) -> Float[np.ndarray, "samples points 3"]:
        ends = (self._heads.ends(row)[self._heads_of, :3] @ self._origins for row in q)
        return np.stack(list(ends))[..., 0]


def carrier(path: Path) -> Path:
    """The path as far as its last joint."""
    while path and not path[-1].coordinates:
        path = path[:-1]
    return path


def extent(points: Float[np.ndarray, "*batch dimensions"]) -> float:
    """The diagonal of the box around the points, or 1 if they all coincide."""
    return float(np.linalg.norm(np.ptp(points.reshape(-1, points.shape[-1]), axis=0))) or 1.0
