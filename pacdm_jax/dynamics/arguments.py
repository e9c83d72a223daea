"""Validating the arguments of the dynamics, and that the mechanism has the masses for it."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from ..kernel.expression import evaluate, evaluate_table, nearby
from ..kinematics.batches import Inputs, checked_inputs, evaluate_at
from ..kinematics.chains import values_at_home
from ..kinematics.reduction import reduction
from ..kinematics.statics.loads import Gravity, LoadedFrames, Loads, checked_loads, moving_inertias
from ..model.names import listed
from ..model.structure import Structure
from ..solve.arguments import Configuration, per_drive
from ..solve.mechanism import Mechanism
from .equations import EquationsOfMotion, equations_of

_SINGULAR = 1e-13  # an eigenvalue of the mass matrix, once its diagonal is 1


class LoadCase(NamedTuple):
    """The equations of motion, and the frames that are loaded: the static part of a call."""

    equations: EquationsOfMotion
    loaded: LoadedFrames

    def at(self, scalars: Any, parameters: Any, inputs: Inputs) -> Any:
        return evaluate_at(scalars, self.equations.names, parameters, inputs)


def checked(
    mechanism: Mechanism, q: Configuration, loads: Loads, gravity: Gravity, **active: Any
) -> tuple[LoadCase, Inputs]:
    structure, inputs = mechanism.structure, checked_inputs(mechanism, q)
    inputs |= {name: rates_or_zeros(x, structure, name) for name, x in active.items()}
    loaded, acting = checked_loads(structure, loads, gravity)
    return LoadCase(equations_of(structure), loaded), inputs | acting


def rates_or_zeros(value: Any, structure: Structure, argument: str) -> jax.Array:
    """None, or a plain 0, stands for every drive."""
    nothing = value is None or (isinstance(value, int | float) and value == 0)
    return per_drive({} if nothing else value, structure, argument)


@lru_cache(maxsize=256)
def require_masses(structure: Structure, owner: str) -> None:
    """Raise if a moving body's is unknown, or if nothing at all resists a motion."""
    moving_inertias(structure, owner, required=not structure.graph.impedances)


@lru_cache(maxsize=256)
@jax.ensure_compile_time_eval()  # the first call may be under `jit`, and some slopes need JAX
def require_inertia(structure: Structure, owner: str) -> None:
    """Raise too if some motion moves no mass, whatever the pose and the parameters."""
    require_masses(structure, owner)
    equations, names = equations_of(structure), structure.names
    home = values_at_home(structure)
    for values in (nearby(home, 1e-3), home):
        mass = evaluate_table(equations.mass_matrix, values, np.zeros(0))
        diagonal = np.diag(mass)
        scale = np.sqrt(np.where(diagonal > _SINGULAR**2 * diagonal.max(initial=0), diagonal, 1.0))
        least, motions = np.linalg.eigh(np.nan_to_num(mass / np.outer(scale, scale)))
        if (least > _SINGULAR).all():
            return
    shares = np.where(np.abs(motions[:, 0]) > 1e-6, motions[:, 0] / scale, 0.0)
    rates = np.abs(np.array(evaluate(reduction(equations.plan) @ shares, values), float))
    moved = {name for name, x in zip(names, rates, strict=True) if x > 1e-6 * rates.max()}
    bodies = [
        body.name
        for body in equations.graph.bodies
        if not body.virtual and any(moved & {*x.coordinates} for x in equations.paths[body.name])
    ]
    drives = [name for name, share in zip(structure.active, shares, strict=True) if share]
    raise ValueError(
        f"{owner}: the mass matrix is singular, as a motion of {listed(drives)} meets no inertia."
        f" Give {listed(bodies)} a mass and an inertia, or hold a coordinate"
    )
