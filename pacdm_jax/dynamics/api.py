"""The mass matrix, inverse and forward dynamics, and their linearization."""

from collections.abc import Iterable
from operator import attrgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..closure.transforms import labels
from ..kernel.expression import derivatives
from ..kinematics.batches import Inputs, checked_inputs, map_expressions, map_samples
from ..kinematics.reduction import reduction
from ..kinematics.statics.loads import Gravity, Loads
from ..solve.arguments import Configuration, PerDrive
from ..solve.mechanism import Mechanism
from .arguments import LoadCase, checked, require_inertia, require_masses
from .equations import EquationsOfMotion, equations_of

_MASS_MATRIX = attrgetter("mass_matrix")


class Linearization(NamedTuple):
    """The drives' accelerations, and their derivatives by the drives' state and forces."""

    acceleration: Float[jax.Array, "*batch active"]
    by_position: Float[jax.Array, "*batch active active"]
    by_velocity: Float[jax.Array, "*batch active active"]
    by_forces: Float[jax.Array, "*batch active active"]


def mass_matrix(mechanism: Mechanism, q: Configuration) -> Float[jax.Array, "*batch active active"]:
    """The inertia that the active coordinates meet at the assembled `q`, armature included."""
    require_masses(mechanism.structure, "mass_matrix")
    static = (equations_of(mechanism.structure),)
    return map_expressions(_MASS_MATRIX, static, mechanism, checked_inputs(mechanism, q))


def inverse_dynamics(
    mechanism: Mechanism,
    q: Configuration,
    velocity: PerDrive,
    acceleration: PerDrive,
    loads: Loads = None,
    gravity: Gravity = None,
) -> Float[jax.Array, "*batch active"]:
    """The force or torque that each active coordinate needs for this motion.

    It counts masses, armature, springs and dampers. Held coordinates are locked.

    Args:
        mechanism: what moves.
        q: assembled poses, or their `Solution`.
        velocity: of the active coordinates.
        acceleration: likewise.
        loads: as in `forces`.
        gravity: as in `forces`. There is none unless it is given.
    """
    require_masses(mechanism.structure, "inverse_dynamics")
    case, inputs = checked(
        mechanism, q, loads, gravity, velocity=velocity, acceleration=acceleration
    )
    return map_expressions(EquationsOfMotion.drive_forces, case, mechanism, inputs)


def forward_dynamics(
    mechanism: Mechanism,
    q: Configuration,
    velocity: PerDrive,
    forces: PerDrive,
    loads: Loads = None,
    gravity: Gravity = None,
) -> Float[jax.Array, "*batch active"]:
    """The accelerations that these forces give the active coordinates: `inverse_dynamics` undone.

    They are NaN at a pose where the mass matrix is singular.
    """
    require_inertia(mechanism.structure, "forward_dynamics")
    case, inputs = checked(mechanism, q, loads, gravity, velocity=velocity, forces=forces)
    return map_expressions(EquationsOfMotion.accelerations, case, mechanism, inputs)


def linearize(
    mechanism: Mechanism,
    q: Configuration,
    velocity: PerDrive,
    forces: PerDrive,
    loads: Loads = None,
    gravity: Gravity = None,
) -> Linearization:
    """`forward_dynamics` and its Jacobians, with the loops kept closed as the drives move.

    `jax.jacfwd` through `assemble` gives the same. This skips the zeros, so it runs many times as
    fast, and takes longer to compile.
    """
    require_inertia(mechanism.structure, "linearize")
    case, inputs = checked(mechanism, q, loads, gravity, velocity=velocity, forces=forces)
    return map_samples(_linearize, (case,), mechanism, inputs)


def _linearize(case: LoadCase, parameters: Any, inputs: Inputs) -> Linearization:
    """By the inverse dynamics' derivatives, which need none of the mass matrix."""
    equations, forces = case.equations, case.equations.drive_forces(case.loaded)
    acceleration = case.at(equations.accelerations(case.loaded), parameters, inputs)
    known = inputs | {"acceleration": acceleration}

    def solved(sides: Iterable[Any]) -> jax.Array:
        columns = np.array([*map(equations.factors.solve, sides)], dtype=object)
        return case.at(columns.reshape(len(forces), len(forces)).T, parameters, known)

    # As one kernel, the three would take half as long again to compile.
    moves = [
        dict(zip(labels(equations.names), x, strict=True)) for x in reduction(equations.plan).T
    ]
    speeds = [{name: 1.0} for name in labels(range(len(forces)), "velocity")]
    return Linearization(
        acceleration,
        solved(derivatives(-forces, move) for move in moves),
        solved(derivatives(-forces, speed) for speed in speeds),
        solved(np.eye(len(forces))),
    )
