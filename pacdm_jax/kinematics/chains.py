"""Forward kinematics and geometric Jacobians of open chains, in scalar expressions."""

from functools import lru_cache
from typing import Any

import numpy as np

from ..closure.transforms import FramePose, ball_series, forward_kinematics, labels, symbolic
from ..kernel.expression import Scalar
from ..lie import coefficients
from ..model.factors import Ball, Factor, Path, Screw, cross_matrix
from ..model.structure import Structure


@lru_cache(maxsize=1024)
def frames_along(path: Path, short: bool = False) -> list[FramePose]:
    """`forward_kinematics`, with symbols for the coordinates."""
    return forward_kinematics(path, _symbols(*path), short)


def values_at_home(structure: Structure) -> dict[str, Any]:
    """For the symbols of the coordinates and the parameters, at the reference design."""
    home = zip(labels(structure.names), structure.home, strict=True)
    return {name: np.float64(x) for name, x in (*home, *structure.parameters)}


def right_jacobian(ball: Ball) -> np.ndarray:
    """From the rate of its rotation vector to the angular velocity in the child's axes."""
    return ball_series(ball, _symbols(ball), coefficients.versine, coefficients.sine_remainder).T


def _symbols(*factors: Factor) -> dict[str, Scalar]:
    names = [name for factor in factors for name in factor.coordinates]
    return dict(zip(names, symbolic(names), strict=True))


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
