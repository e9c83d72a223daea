"""Velocities, accelerations and twists, from those of the active coordinates."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float

from ..model.factors import Path
from ..solve.arguments import Configuration, PerDrive
from ..solve.mechanism import Mechanism
from ..solve.plan import Plan, plan_of
from .arguments import path_to
from .batches import checked_inputs, map_expressions
from .chains import twist_matrix
from .reduction import driven_accelerations, driven_rates, reduction


def velocities(
    mechanism: Mechanism, q: Configuration, velocity: PerDrive
) -> Float[jax.Array, "*batch coordinates"]:
    """The rate of every coordinate at the assembled `q`: E times the active `velocity`."""
    inputs = checked_inputs(mechanism, q, velocity=velocity)
    return map_expressions(driven_rates, (plan_of(mechanism.structure),), mechanism, inputs)


def accelerations(
    mechanism: Mechanism, q: Configuration, velocity: PerDrive, acceleration: PerDrive
) -> Float[jax.Array, "*batch coordinates"]:
    """The second derivative of every coordinate, given the first two of the active ones."""
    inputs = checked_inputs(mechanism, q, velocity=velocity, acceleration=acceleration)
    return map_expressions(driven_accelerations, (plan_of(mechanism.structure),), mechanism, inputs)


def twist(
    mechanism: Mechanism, q: Configuration, frame: str, velocity: PerDrive
) -> Float[jax.Array, "*batch 6"]:
    """A frame's angular velocity and then the velocity of its origin, in the world's axes."""
    static = plan_of(mechanism.structure), path_to(mechanism.structure, frame), driven_rates
    inputs = checked_inputs(mechanism, q, velocity=velocity)
    return map_expressions(twists, static, mechanism, inputs)


def frame_jacobian(
    mechanism: Mechanism, q: Configuration, frame: str
) -> Float[jax.Array, "*batch 6 active"]:
    """The `twist` of a frame at unit velocity of each active coordinate."""
    static = plan_of(mechanism.structure), path_to(mechanism.structure, frame), reduction
    return map_expressions(twists, static, mechanism, checked_inputs(mechanism, q))


def twists(plan: Plan, path: Path, rates: Callable[[Plan], np.ndarray]) -> np.ndarray:
    """Of the path's end, for one column of the coordinates' rates or for several."""
    return twist_matrix(path, plan.structure.names) @ rates(plan)
