"""Velocities, accelerations and twists, from those of the active coordinates."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ..model.factors import Path
from ..solve.arguments import design, vectors
from ..solve.implicit import rates
from ..solve.mechanism import Mechanism
from ..solve.plan import Plan, plan_of
from .chains import by_symbol, compute, path_to, symbolic, unit_twists
from .reduction import jacobian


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
    path = path_to(mechanism.structure, frame, "twist")
    q, velocity = _alongside(mechanism, q, velocity=velocity)
    rate = velocities(mechanism, q, velocity)[..., None]
    return end_twists(path, mechanism.coordinates, mechanism.parameters, q, rate)[..., 0]


def frame_jacobian(
    mechanism: Mechanism, q: Float[ArrayLike, "*batch coordinates"], frame: str
) -> Float[jax.Array, "*batch 6 active"]:
    """The `twist` of a frame at unit velocity of each active coordinate."""
    path = path_to(mechanism.structure, frame, "frame_jacobian")
    q = vectors(q, mechanism.coordinates, "q")
    return end_twists(path, mechanism.coordinates, mechanism.parameters, q, jacobian(mechanism, q))


@partial(jax.jit, static_argnums=0)
def coordinate_rates(
    plan: Plan,
    parameters: Mapping[str, Any],
    q: Float[jax.Array, "*batch coordinates"],
    active_rates: Float[jax.Array, "*batch active"],
    parameter_rates: Mapping[str, Any],
) -> Float[jax.Array, "*batch coordinates"]:
    """How the assembled `q` moves with the active coordinates and some of the parameters."""
    structure = plan.structure
    columns = {name: q[..., i] for i, name in enumerate(structure.names)}
    driving = {name: active_rates[..., i] for i, name in enumerate(structure.active)}
    cause = driving, design(parameter_rates, q.dtype)
    return rates(plan, columns, design(parameters, q.dtype), [cause])[0]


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
    values = design(parameters, q.dtype) | by_symbol(motions.mT, " rate")
    return jnp.stack(compute(list(sum(terms, np.zeros(6))), q[..., None, :], values), axis=-2)


def broadcast_batches(**arrays: jax.Array) -> list[jax.Array]:
    """Vectors, all with the same batch axes."""
    try:
        batch = np.broadcast_shapes(*(x.shape[:-1] for x in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"`{name}` has {list(x.shape[:-1])}" for name, x in arrays.items())
        raise ValueError(f"the batch shapes do not broadcast: {shapes}") from None
    return [jnp.broadcast_to(x, (*batch, x.shape[-1])) for x in arrays.values()]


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
