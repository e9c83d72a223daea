"""Forward kinematics and geometric Jacobians of open chains, in scalar expressions."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..closure.transforms import IDENTITY, ball_series, local_transform, symbolic
from ..kernel.expression import Scalar
from ..lie import coefficients
from ..model.factors import Ball, Factor, Path, Screw, cross_matrix


class FramePose(NamedTuple):
    rotation: np.ndarray
    origin: np.ndarray


def forward_kinematics(
    path: Path, values: Mapping[str, Scalar] | None = None, short: bool = False
) -> list[FramePose]:
    """The frame before each factor, and the one after the last. By default, `q` is symbols."""
    found = [FramePose(IDENTITY, np.zeros(3).astype(object))]
    for factor in path:
        turn, offset = local_transform(
            factor, _symbols(factor) if values is None else values, short
        )
        rotation, origin = found[-1]
        found.append(FramePose(rotation @ turn, origin + rotation @ offset))
    return found


frames_along = lru_cache(maxsize=1024)(forward_kinematics)


def right_jacobian(ball: Ball) -> np.ndarray:
    """From the rate of its rotation vector to the angular velocity in the child's axes."""
    return ball_series(ball, _symbols(ball), coefficients.versine, coefficients.sine_remainder).T


def _symbols(factor: Factor) -> dict[str, Scalar]:
    return dict(zip(factor.coordinates, symbolic(factor.coordinates), strict=True))


@lru_cache(maxsize=1024)
def unit_twists(path: Path) -> dict[str, np.ndarray]:
    """The twist of the path's end at unit rate of each coordinate: world axes, about that end."""
    along = frames_along(path)
    twists: dict[str, np.ndarray] = {}
    for factor, before, after in zip(path, along, along[1:], strict=False):
        if isinstance(factor, Ball):
            rotation = (before if factor.sign > 0 else after).rotation
            axes = factor.sign * rotation @ right_jacobian(factor).T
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
    """The geometric Jacobian: those twists as columns, one for each of the names."""
    twists, zero = unit_twists(path), np.zeros(6)
    return np.array([twists.get(name, zero) for name in names], dtype=object).reshape(-1, 6).T
