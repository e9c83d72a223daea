"""The factors of a path as matrices of scalar expressions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..lie import coefficients
from ..model.factors import Ball, Factor, Fixed, cross_matrix, rotation_about
from ..scalar.expression import Expression, Scalar, apply, symbol

IDENTITY = np.eye(3).astype(object)


def coordinate_symbol(place: int) -> Expression:
    """A symbol for an entry of `q`, under a name that no parameter has."""
    return symbol(f"\0{place}")


def local_transform(factor: Factor, values: Mapping[str, Scalar]) -> tuple[np.ndarray, np.ndarray]:
    """The rotation and translation of one factor, given its coordinates."""
    if isinstance(factor, Fixed):
        return factor.arrays()
    if isinstance(factor, Ball):
        rotation = ball_series(factor, values, coefficients.sine, coefficients.versine)
        return rotation if factor.sign > 0 else rotation.T, np.zeros(3).astype(object)
    value = values[factor.coordinate]
    rotation = rotation_about(factor.angular, value) if any(factor.angular) else IDENTITY
    return rotation, np.array(factor.linear, dtype=object) * value


def ball_series(
    ball: Ball, values: Mapping[str, Scalar], linear: Any, quadratic: Any
) -> np.ndarray:
    """I + a hat(w) + b hat(w)^2, where a and b are numbers or functions of the squared angle."""
    w = np.array([values[name] for name in ball.coordinates])
    a, b = (apply(c, w @ w) if callable(c) else c for c in (linear, quadratic))
    return IDENTITY + cross_matrix(w * a) + (cross_matrix(w) @ cross_matrix(w)) * b
