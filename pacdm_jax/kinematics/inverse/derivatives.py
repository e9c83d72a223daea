"""Derivatives of inverse kinematics, by the implicit function theorem."""

from functools import partial

import jax
import jax.numpy as jnp

from ...arrays import matmul, select
from ...kernel.fuse import fuse
from ...linalg import lapack
from ...solve.precision import epsilon
from ..reduction import coordinate_rates
from .targets import Aim, Drives, Q, Query


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def differentiable(
    aim: Aim, limits: bool, queries: Query, q: jax.Array, ok: jax.Array
) -> jax.Array:
    """`q`, which meets the targets, with the derivative that follows from its doing so."""
    return q


@differentiable.defjvp
def _(aim: Aim, limits: bool, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    q = differentiable(aim, limits, *primals)
    return q, _rates(aim, limits, primals[0], tangents[0], q, primals[2])


@partial(jax.jit, static_argnums=(0, 1))
def _rates(
    aim: Aim, limits: bool, queries: Query, change: Query, q: jax.Array, ok: jax.Array
) -> jax.Array:
    """Along the first axis of `q`, `ok`, and the targets and rests."""

    def sample(query: Query, rate: Query, q: Q, ok: jax.Array) -> Q:
        # A failed sample is differentiated with targets that it meets, and with zero rates.
        query = query._replace(targets=jnp.where(ok, query.targets, aim.met(q, query)))
        rate = select(ok, rate, jax.tree.map(jnp.zeros_like, rate))
        return jnp.where(ok, _rate(aim, limits, query, rate, q), 0.0)

    each = Query(None, 0, 0, None)  # type: ignore[arg-type]
    return jax.vmap(sample, (each, each, 0, 0))(queries, change, q, ok)


def _rate(aim: Aim, limits: bool, query: Query, change: Query, q: Q) -> Q:
    """The rate that keeps the targets met, and the displacement from rest at its least."""
    bounds, bound_rates = jax.jvp(lambda x: jnp.stack(aim.limits(x, limits)), (query,), (change,))
    on_bounds = (aim.values(q)[None] == bounds) & aim.redundant
    pinned, count = on_bounds.any(axis=0), len(aim.drives)
    # The drift is the motion with every free drive standing still.
    carried: Drives = jnp.where(on_bounds, bound_rates, 0.0).sum(0)
    active_rates = change.rest.at[jnp.array(aim.columns)].set(carried, unique_indices=True)
    drift = coordinate_rates(aim.plan, query.parameters, q, active_rates, change.parameters)
    opening = jax.jvp(fuse(aim.error), (q, query), (drift, change))[1]

    jacobian, bend = jax.linearize(fuse(aim.jacobian), q, query)
    reduction = fuse(aim.reduction)(q, query)
    jacobian = jnp.where(pinned[None], 0.0, jacobian)
    inverse = lapack.pseudo_inverse(jacobian, epsilon(q.dtype) ** 0.5)
    step = -matmul(inverse, opening)
    if aim.redundant:
        multipliers = -matmul(aim.displacement(q, query), inverse)

        def pull(rate: Q, change: Query) -> Drives:
            """The change in the gradient of the Lagrangian."""
            displaced = jax.jvp(aim.displacement, (q, query), (rate, change))[1]
            return displaced + matmul(multipliers, bend(rate, change))

        identity, still = jnp.eye(count, dtype=q.dtype), jax.tree.map(jnp.zeros_like, change)
        spare = jnp.where(pinned[None], 0.0, identity - matmul(inverse, jacobian))
        curvature = jax.vmap(pull, (1, None), 1)(reduction, still)
        pushed = pull(drift, change) + matmul(curvature, step)
        stiffness = matmul(spare, matmul(curvature, spare)) + identity - spare
        step -= matmul(lapack.inverse(stiffness), matmul(spare, pushed))
    return drift + matmul(reduction, step)
