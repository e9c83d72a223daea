"""Velocities, accelerations and twists, from those of the active coordinates."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ..arrays import columns
from ..model.factors import Path
from ..solve.arguments import in_dtype, vectors
from ..solve.mechanism import Mechanism
from ..solve.plan import Plan, plan_of
from .arguments import broadcast_batches, path_to
from .chains import by_symbol, compute, symbolic, unit_twists
from .reduction import coordinate_rates, jacobian


def velocities(
    mechanism: Mechanism,
    q: Float[ArrayLike, "*#batch coordinates"],
    velocity: Float[ArrayLike, "*#batch active"],
) -> Float[jax.Array, "*batch coordinates"]:
    """The rate of every coordinate at the assembled `q`: E times the active `velocity`."""
    q, velocity = _alongside(mechanism, q, velocity=velocity)
    return coordinate_rates(plan_of(mechanism.structure), mechanism.parameters, q, velocity, {})


def accelerations(
    mechanism: Mechanism,
    q: Float[ArrayLike, "*#batch coordinates"],
    velocity: Float[ArrayLike, "*#batch active"],
    acceleration: Float[ArrayLike, "*#batch active"],
) -> Float[jax.Array, "*batch coordinates"]:
    """The second derivative of every coordinate, given the first two of the active ones."""
    motion = _alongside(mechanism, q, velocity=velocity, acceleration=acceleration)
    return _accelerations(plan_of(mechanism.structure), mechanism.parameters, *motion)


def twist(
    mechanism: Mechanism,
    q: Float[ArrayLike, "*#batch coordinates"],
    frame: str,
    velocity: Float[ArrayLike, "*#batch active"],
) -> Float[jax.Array, "*batch 6"]:
    """A frame's angular velocity and then the velocity of its origin, in the world's axes."""
    path = path_to(mechanism.structure, frame)
    q, velocity = _alongside(mechanism, q, velocity=velocity)
    rate = velocities(mechanism, q, velocity)[..., None]
    return end_twists(path, mechanism.coordinates, mechanism.parameters, q, rate)[..., 0]


def frame_jacobian(
    mechanism: Mechanism, q: Float[ArrayLike, "*batch coordinates"], frame: str
) -> Float[jax.Array, "*batch 6 active"]:
    """The `twist` of a frame at unit velocity of each active coordinate."""
    path = path_to(mechanism.structure, frame)
    q = vectors(q, mechanism.coordinates, "q")
    return end_twists(path, mechanism.coordinates, mechanism.parameters, q, jacobian(mechanism, q))


@partial(jax.jit, static_argnums=(0, 1))
def end_twists(
    path: Path,
    names: tuple[str, ...],
    parameters: Mapping[str, Any],
    q: Float[jax.Array, "*batch coordinates"],
    motions: Float[jax.Array, "*batch coordinates motions"],
) -> Float[jax.Array, "*batch 6 motions"]:
    """The twist of a path's end for each of several rates of `q`."""
    rate = dict(zip(names, symbolic(len(names), " rate"), strict=True))
    terms = (unit * rate[name] for name, unit in unit_twists(path, names).items())
    values = in_dtype(parameters, q.dtype) | by_symbol(columns(motions.mT), " rate")
    return jnp.stack(compute(list(sum(terms, np.zeros(6))), q[..., None, :], values), axis=-2)


def _alongside(mechanism: Mechanism, q: ArrayLike, **active: ArrayLike) -> list[jax.Array]:
    q = vectors(q, mechanism.coordinates, "q")
    checked = {key: vectors(x, mechanism.active, key).astype(q.dtype) for key, x in active.items()}
    return broadcast_batches(q=q, **checked)


@partial(jax.jit, static_argnums=0)
def _accelerations(
    plan: Plan,
    parameters: Mapping[str, Any],
    q: jax.Array,
    velocity: jax.Array,
    acceleration: jax.Array,
) -> jax.Array:
    def rate(q: jax.Array, velocity: jax.Array) -> jax.Array:
        return coordinate_rates(plan, parameters, q, velocity, {})

    return jax.jvp(rate, (q, velocity), (rate(q, velocity), acceleration))[1]
