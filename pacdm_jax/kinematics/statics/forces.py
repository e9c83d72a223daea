"""The actuator forces that hold loads and weight still, by virtual work."""

import jax
import numpy as np
from jaxtyping import Float

from ...kernel.expression import Scalar
from ...model.factors import Fixed, Path
from ...model.structure import Structure
from ...solve.arguments import Configuration
from ...solve.mechanism import Mechanism
from ...solve.plan import Plan, plan_of
from ..arguments import path_to
from ..batches import checked_inputs, input_symbols, map_expressions
from ..chains import twist_matrix
from ..reduction import reduction
from .loads import Gravity, LoadedFrames, Loads, checked_loads, moving_inertias


def forces(
    mechanism: Mechanism, q: Configuration, loads: Loads = None, *, gravity: Gravity = None
) -> Float[jax.Array, "*batch active"]:
    """The force or torque at each active coordinate that holds the assembled `q` still.

    It is positive where the actuator pushes its coordinate up. Held coordinates count as locked.
    For a driven ball or base, the torques are conjugate to its rotation vector.

    Args:
        mechanism: what to hold.
        q: assembled poses, or their `Solution`.
        loads: what acts on each of some frames, at its origin and in the world's axes: a force
            (x, y) or (x, y, z), or a wrench of six entries, torque first.
        gravity: its acceleration, such as (0, 0, -9.81) or (0, -9.81), to count the links' weight.
    """
    structure, inputs = mechanism.structure, checked_inputs(mechanism, q)
    frames, acting = checked_loads(structure, loads, gravity)
    if not frames and gravity is None:
        raise ValueError("there is nothing to hold: give `loads`, `gravity` or both")
    static = plan_of(structure), frames, () if gravity is None else _masses(structure)
    return map_expressions(_forces, static, mechanism, inputs | acting)


def _masses(structure: Structure) -> tuple[tuple[Scalar, Path], ...]:
    """Each mass, and the path to its centre."""
    return tuple(
        (inertia.mass, (*structure.tree_paths[name], Fixed(translation=inertia.center)))
        for name, inertia in moving_inertias(structure, "gravity").items()
    )


def _forces(
    plan: Plan, frames: LoadedFrames, masses: tuple[tuple[Scalar, Path], ...]
) -> np.ndarray:
    structure = plan.structure
    loads = [(path_to(structure, frame), input_symbols(name, size)) for frame, name, size in frames]
    loads += [(path, input_symbols("gravity", 3) * mass) for mass, path in masses]
    generalized = sum(x @ twist_matrix(path, structure.names)[-len(x) :] for path, x in loads)
    return -generalized @ reduction(plan)
