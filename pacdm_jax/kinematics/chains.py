"""Open chains in scalar expressions: where they lead, and how each coordinate moves their end."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..closure.transforms import IDENTITY, ball_series, local_transform, symbolic
from ..kernel.expression import Scalar
from ..lie import coefficients
from ..model.factors import Ball, Factor, Path, Screw, cross_matrix


class Place(NamedTuple):
    rotation: np.ndarray
    origin: np.ndarray


def _symbols_of(factor: Factor) -> dict[str, Scalar]:
    return dict(zip(factor.coordinates, symbolic(factor.coordinates), strict=True))


@lru_cache(maxsize=1024)
def places(path: Path) -> list[Place]:
    """The frame before each factor, and the one after the last."""
    found = [Place(IDENTITY, np.zeros(3).astype(object))]
    for factor in path:
        (rotation, origin), (turn, offset) = found[-1], local_transform(factor, _symbols_of(factor))
        found.append(Place(rotation @ turn, origin + rotation @ offset))
    return found


@lru_cache(maxsize=1024)
def unit_twists(path: Path) -> dict[str, np.ndarray]:
    """The twist of the path's end at unit rate of each coordinate: world axes, about that end."""
    along = places(path)
    twists: dict[str, np.ndarray] = {}
    for factor, before, after in zip(path, along, along[1:], strict=False):
        if isinstance(factor, Ball):
            terms = coefficients.versine, coefficients.sine_remainder
            rates = ball_series(factor, _symbols_of(factor), *terms)
            axes = factor.sign * (before if factor.sign > 0 else after).rotation @ rates
            motions = [(axis, 0.0) for axis in axes.T]
        elif isinstance(factor, Screw):
            motions = [(before.rotation @ factor.angular, before.rotation @ factor.linear)]
        else:
            continue
        for name, (angular, linear) in zip(factor.coordinates, motions, strict=True):
            swept = cross_matrix(angular) @ (along[-1].origin - before.origin) + linear
            twists[name] = twists.get(name, 0.0) + np.concatenate([angular, swept])
    return twists


def twist_matrix(path: Path, names: tuple[str, ...]) -> np.ndarray:
    """Those twists as the columns of a matrix, one for each of the names."""
    twists = unit_twists(path)
    return (
        np.array([twists.get(name, np.zeros(6)) for name in names], dtype=object).reshape(-1, 6).T
    )
