"""From the drives' accelerations to their forces, and back."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..closure.transforms import labels
from ..kernel.expression import derivatives
from ..kinematics.chains import entries
from ..kinematics.reduction import reduction
from ..kinematics.statics.loads import Gravity, Loads
from ..solve.arguments import PerDrive
from ..solve.mechanism import Mechanism
from .arguments import Case, Pose, Samples, checked, require_inertia, require_masses


class Linearization(NamedTuple):
    """The drives' accelerations, and their derivatives by the drives' state and forces."""

    acceleration: Float[jax.Array, "*batch active"]
    by_position: Float[jax.Array, "*batch active active"]
    by_velocity: Float[jax.Array, "*batch active active"]
    by_forces: Float[jax.Array, "*batch active active"]


def mass_matrix(mechanism: Mechanism, q: Pose) -> Float[jax.Array, "*batch active active"]:
    """The inertia that the active coordinates meet at the assembled `q`, armature included."""
    require_masses(mechanism.structure, "mass_matrix")
    case, samples = checked(mechanism, q, None, None)
    return _mass_matrix(case, mechanism.parameters, samples)


def inverse_dynamics(
    mechanism: Mechanism,
    q: Pose,
    velocity: PerDrive,
    acceleration: PerDrive,
    loads: Loads = None,
    gravity: Gravity = None,
) -> Float[jax.Array, "*batch active"]:
    """The force or torque that each active coordinate needs for this motion.

    It counts masses, armature, springs and dampers. Held coordinates are locked.

    Args:
        mechanism: what moves.
        q: an assembled pose.
        velocity: of the active coordinates.
        acceleration: likewise.
        loads: as in `forces`.
        gravity: as in `forces`. There is none unless it is given.
    """
    require_masses(mechanism.structure, "inverse_dynamics")
    case, samples = checked(
        mechanism, q, loads, gravity, velocity=velocity, acceleration=acceleration
    )
    return drive_forces(case, mechanism.parameters, samples)


def forward_dynamics(
    mechanism: Mechanism,
    q: Pose,
    velocity: PerDrive,
    forces: PerDrive,
    loads: Loads = None,
    gravity: Gravity = None,
) -> Float[jax.Array, "*batch active"]:
    """The accelerations that these forces give the active coordinates: `inverse_dynamics` undone.

    They are NaN at a pose where the mass matrix is singular.
    """
    require_inertia(mechanism.structure, "forward_dynamics")
    case, samples = checked(mechanism, q, loads, gravity, velocity=velocity, forces=forces)
    return _forward(case, mechanism.parameters, samples)


def linearize(
    mechanism: Mechanism,
    q: Pose,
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
    case, samples = checked(mechanism, q, loads, gravity, velocity=velocity, forces=forces)
    return _linearize(case, mechanism.parameters, samples)


def _entries(case: Case, kind: str) -> np.ndarray:
    return entries(kind, len(case.equations.plan.structure.active))


@partial(jax.jit, static_argnums=0)
def _mass_matrix(case: Case, parameters: Any, samples: Samples) -> jax.Array:
    return case.at(case.equations.mass_matrix, parameters, samples)


@partial(jax.jit, static_argnums=0)
def drive_forces(case: Case, parameters: Any, samples: Samples) -> jax.Array:
    forces = case.equations.drive_forces(_entries(case, "acceleration"), case.loaded)
    return case.at(forces, parameters, samples)


@partial(jax.jit, static_argnums=0)
def _forward(case: Case, parameters: Any, samples: Samples) -> jax.Array:
    accelerations = case.equations.accelerations(_entries(case, "forces"), case.loaded)
    return case.at(accelerations, parameters, samples)


@partial(jax.jit, static_argnums=0)
def _linearize(case: Case, parameters: Any, samples: Samples) -> Linearization:
    """By the inverse dynamics' derivatives, which need none of the mass matrix."""
    equations, acceleration = case.equations, _forward(case, parameters, samples)
    forces = equations.drive_forces(_entries(case, "acceleration"), case.loaded)
    known = samples | {"acceleration": acceleration}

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
