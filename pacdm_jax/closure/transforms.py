"""The factors of a path, and its forward kinematics, as matrices of scalar expressions."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from math import factorial, tau
from typing import Any, NamedTuple

import numpy as np

from ..arrays import economised, namespace, polynomial
from ..kernel.expression import Scalar, apply, evaluate_table, symbol
from ..lie import coefficients
from ..model.factors import Ball, Factor, Fixed, Path, cross_matrix, rotation_about

IDENTITY = np.eye(3).astype(object)


class FramePose(NamedTuple):
    rotation: np.ndarray
    origin: np.ndarray


def labels(names: Iterable[object], kind: str = "q") -> tuple[str, ...]:
    """Names for the symbols of a vector's entries, which no parameter has."""
    return tuple(f"\0{kind} {name}" for name in names)


def symbolic(names: Iterable[object], kind: str = "q") -> np.ndarray:
    """Those symbols."""
    return np.array([*map(symbol, labels(names, kind))], dtype=object)


def local_transform(
    factor: Factor, values: Mapping[str, Scalar], short: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The rotation and translation of one factor. `short`: a ball is within a whole turn."""
    if isinstance(factor, Fixed):
        return factor.arrays()
    if isinstance(factor, Ball):
        terms = (
            (_short_sine, _short_versine) if short else (coefficients.sine, coefficients.versine)
        )
        rotation = ball_series(factor, values, *terms)
        return rotation if factor.sign > 0 else rotation.T, np.zeros(3).astype(object)
    value = values[factor.coordinate]
    rotation = rotation_about(factor.angular, value) if any(factor.angular) else IDENTITY
    return rotation, np.array(factor.linear, dtype=object) * value


def forward_kinematics(
    path: Path, values: Mapping[str, Scalar], short: bool = False
) -> list[FramePose]:
    """The frame before each factor, and the one after the last."""
    found = [FramePose(IDENTITY, np.zeros(3).astype(object))]
    for factor in path:
        (rotation, origin), (turn, offset) = found[-1], local_transform(factor, values, short)
        found.append(FramePose(rotation @ turn, origin + rotation @ offset))
    return found


def transform(
    path: Path, values: Mapping[str, float], parameters: Mapping[str, float]
) -> np.ndarray:
    """The product along a path, as a 4 by 4 matrix of numbers."""
    end = np.column_stack(forward_kinematics(path, values)[-1])
    return np.vstack([evaluate_table(end, parameters, np.zeros(0)), [0.0, 0.0, 0.0, 1.0]])


def ball_series(
    ball: Ball, values: Mapping[str, Scalar], linear: Any, quadratic: Any
) -> np.ndarray:
    return series(np.array([values[name] for name in ball.coordinates]), linear, quadratic)


def series(w: np.ndarray, linear: Any, quadratic: Any) -> np.ndarray:
    """I + a hat(w) + b hat(w)^2, where a and b are numbers or functions of the squared angle."""
    a, b = (apply(c, w @ w) if callable(c) else c for c in (linear, quadratic))
    return IDENTITY + cross_matrix(w * a) + (cross_matrix(w) @ cross_matrix(w)) * b


def exponential(twist: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rotation and translation for a twist of at most half a turn."""
    w, v = twist[:3], twist[3:]
    return series(w, _short_sine, _short_versine), series(w, _short_versine, _short_remainder) @ v


def rotation_vector(skew: np.ndarray, cosine: Scalar) -> np.ndarray:
    """From the sine times the axis, and the cosine. It is not a number at just half a turn."""
    return skew * apply(angle_over_sine, skew @ skew, cosine) if skew.any() else skew


# Up to a whole turn, series in half the angle give the coefficients with no root, sine or branch.
# Each takes the squared angle t^2.
_HALF_COSINE = [(-0.25) ** k / factorial(2 * k) for k in range(18)]
_HALF_SINE = [(-0.25) ** k / factorial(2 * k + 1) for k in range(18)]  # sin(t/2) / (t/2)
_DIFFERENCE = [s - c for s, c in zip(_HALF_SINE, _HALF_COSINE, strict=True)][1:]
_REMAINDER = [(-1) ** k / factorial(2 * k + 3) for k in range(18)]


def _shortened(taylor: list[float], terms: int, angle: float = tau) -> Callable[[Any], Any]:
    return partial(polynomial, economised(taylor, terms, angle**2))


_half_cosine, _half_sine = _shortened(_HALF_COSINE, 11), _shortened(_HALF_SINE, 11)
_difference, _remainder = _shortened(_DIFFERENCE, 10), _shortened(_REMAINDER, 10, tau / 2)


def _short_sine(squared: Any) -> Any:
    return _half_sine(squared) * _half_cosine(squared)


def _short_versine(squared: Any) -> Any:
    half = _half_sine(squared)
    return 0.5 * half * half


def _short_remainder(squared: Any) -> Any:
    return _remainder(squared)


def short_cotangent(squared: Any) -> Any:
    return _difference(squared) / _half_sine(squared)


def angle_over_sine(squared_sine: Any, cosine: Any) -> Any:
    """Adding a vector's length to its x halves its angle. After four times, a series will do."""
    xp = namespace(squared_sine, cosine)
    length = xp.sqrt(squared_sine + cosine * cosine)
    x = xp.where(cosine > 0, length + cosine, squared_sine / (length + xp.abs(cosine)))
    for _ in range(3):
        x = x + xp.sqrt(squared_sine + x * x)
    return 16 / x * polynomial([(-1) ** k / (2 * k + 1) for k in range(11)], squared_sine / (x * x))
