"""The actuator forces that hold loads and weight still, by virtual work."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
from jaxtyping import ArrayLike, Float

from ...kernel.expression import Scalar
from ...model.factors import Fixed, Path
from ...model.structure import Structure
from ...solve.arguments import vectors
from ...solve.mechanism import Mechanism
from ...solve.plan import Plan, plan_of
from ..arguments import broadcast_batches, path_to
from ..chains import at_samples, entries, twist_matrix
from ..reduction import reduction
from .loads import Gravity, Loads, checked_loads, moving_inertias


def forces(
    mechanism: Mechanism,
    q: Float[ArrayLike, "*#batch coordinates"],
    loads: Loads = None,
    *,
    gravity: Gravity = None,
) -> Float[jax.Array, "*batch active"]:
    """The force or torque at each active coordinate that holds the assembled `q` still.

    It is positive where the actuator pushes its coordinate up. Held coordinates count as locked.
    For a driven ball or base, the torques are conjugate to its rotation vector.

    Args:
        mechanism: what to hold.
        q: where.
        loads: what acts on each of some frames, at its origin and in the world's axes: a force
            (x, y) or (x, y, z), or a wrench of six entries, torque first.
        gravity: its acceleration, such as (0, 0, -9.81) or (0, -9.81), to count the links' weight.
    """
    structure, q = mechanism.structure, vectors(q, mechanism.coordinates, "q")
    frames, acting = checked_loads(structure, loads, gravity, q.dtype)
    if not frames and gravity is None:
        raise ValueError("there is nothing to hold: give `loads`, `gravity` or both")
    paths = tuple(path_to(structure, frame) for frame in frames)
    masses = () if gravity is None else _masses(structure)
    q, *given = broadcast_batches(q=q, **acting)
    return _forces(plan_of(structure), paths, masses, mechanism.parameters, q, given)


def _masses(structure: Structure) -> tuple[tuple[Scalar, Path], ...]:
    """Each mass, and the path to its centre."""
    return tuple(
        (inertia.mass, (*structure.tree_paths[name], Fixed(translation=inertia.center)))
        for name, inertia in moving_inertias(structure, "gravity").items()
    )


@partial(jax.jit, static_argnums=(0, 1, 2))
def _forces(
    plan: Plan,
    paths: tuple[Path, ...],
    masses: tuple[tuple[Scalar, Path], ...],
    parameters: Mapping[str, Any],
    q: Float[jax.Array, "*batch coordinates"],
    acting: Sequence[jax.Array],  # the loads, and then gravity
) -> Float[jax.Array, "*batch active"]:
    names, given = plan.structure.names, {f"load{i}": x for i, x in enumerate(acting)}
    symbols = [entries(kind, x.shape[-1]) for kind, x in given.items()]
    loaded = [*zip(paths, symbols, strict=False), *((to, symbols[-1] * m) for m, to in masses)]
    # What each coordinate would have to bear if the loops were cut.
    bearing = -sum(load @ twist_matrix(path, names)[-len(load) :] for path, load in loaded)
    return at_samples(bearing @ reduction(plan), names, parameters, q, **given)
