"""Convergence tolerances and singularity thresholds that a dtype can attain, in scaled units."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ..arrays import Number
from ..model.structure import System
from .settings import Settings

# A root counts as isolated if Newton's next step is under this fraction of `rcond`, which is
# about the distance to the nearest other root.
ISOLATION = 0.1
# Near a singularity a small residual is not yet a small error, and accelerations amplify that. So
# Newton's last step must be within this many tolerances: by default, sqrt(epsilon), whose square
# is only rounding. A residual that is itself at rounding passes too, as no step can improve it.
POLISH = 15


def epsilon(dtype: Any) -> float:
    return float(np.finfo(dtype).eps)


def attainable(tolerance: float, magnitude: Number) -> Number:
    """The tolerance, or the rounding in a residual whose unknowns reach `magnitude`."""
    return jnp.maximum(tolerance, epsilon(magnitude.dtype) * (24 + 4 * magnitude))


def allowed_gap(system: System, settings: Settings, magnitude: Number) -> Number:
    """How far the complete raw residual of any one element may be from zero."""
    return jnp.maximum(settings.raw_tolerance, 4 * attainable(0.0, magnitude)) + system.gap


def nearly_closed(system: System, settings: Settings, dtype: Any) -> Number:
    """The widest gap of a pose that is given as assembled: it may have been rounded for storage."""
    rounded = np.array(epsilon(dtype) ** (1 / 3), dtype)
    return jnp.maximum(settings.raw_tolerance, rounded) + system.gap


def least_rcond(dtype: Any) -> float:
    """Rounding splits a double root by the square root of epsilon: below this it may be one."""
    return 4 * epsilon(dtype) ** 0.5
