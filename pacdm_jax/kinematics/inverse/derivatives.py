"""Derivatives of inverse kinematics, by the implicit function theorem."""

from functools import partial

import jax
import jax.numpy as jnp

from ...arrays import matmul, select
from ...kernel.fuse import fuse
from ...linalg import lapack
from ...solve.precision import epsilon
from ...solve.start_and_limits import Coordinates
from ..reduction import coordinate_rates
from .targets import Drives, IkQuery, IkTask


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def with_derivative(
    task: IkTask, limits: bool, queries: IkQuery, q: jax.Array, ok: jax.Array
) -> jax.Array:
    """`q`, which meets the targets, with the derivative that follows from its doing so."""
    return q


@with_derivative.defjvp
def _(task: IkTask, limits: bool, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    q = with_derivative(task, limits, *primals)
    return q, _rates(task, limits, primals[0], tangents[0], q, primals[2])


@partial(jax.jit, static_argnums=(0, 1))
def _rates(
    task: IkTask, limits: bool, queries: IkQuery, change: IkQuery, q: jax.Array, ok: jax.Array
) -> jax.Array:
    """Along the first axis of `q`, `ok`, and the targets and rests."""

    def sample(query: IkQuery, rate: IkQuery, q: Coordinates, ok: jax.Array) -> Coordinates:
        # A failed sample is differentiated with targets that it meets, and with zero rates.
        query = query._replace(targets=jnp.where(ok, query.targets, task.targets_at(q, query)))
        rate = select(ok, rate, jax.tree.map(jnp.zeros_like, rate))
        return jnp.where(ok, _rate(task, limits, query, rate, q), 0.0)

    each = IkQuery(None, 0, 0, None)  # type: ignore[arg-type]
    return jax.vmap(sample, (each, each, 0, 0))(queries, change, q, ok)


def _rate(task: IkTask, limits: bool, query: IkQuery, change: IkQuery, q: jax.Array) -> Coordinates:
    """The rate that keeps the targets met, and the displacement from rest at its least."""
    bounds, bound_rates = jax.jvp(lambda x: jnp.stack(task.limits(x, limits)), (query,), (change,))
    on_bounds = (task.values(q)[None] == bounds) & task.redundant
    pinned, count = on_bounds.any(axis=0), len(task.drives)
    # The drift is the motion with every free drive fixed.
    bound_rate: Drives = jnp.where(on_bounds, bound_rates, 0.0).sum(0)
    active_rates = change.rest.at[jnp.array(task.columns)].set(bound_rate, unique_indices=True)
    drift = coordinate_rates(task.plan, query.parameters, q, active_rates, change.parameters)
    error_rate = jax.jvp(fuse(task.error), (q, query), (drift, change))[1]

    jacobian, jacobian_rate = jax.linearize(fuse(task.jacobian), q, query)
    reduction = fuse(task.reduction)(q, query)
    jacobian = jnp.where(pinned[None], 0.0, jacobian)
    inverse = lapack.pseudo_inverse(jacobian, epsilon(q.dtype) ** 0.5)
    step = -matmul(inverse, error_rate)
    if task.redundant:
        multipliers = -matmul(task.displacement(q, query), inverse)

        def gradient_rate(rate: Coordinates, change: IkQuery) -> Drives:
            """The change in the gradient of the Lagrangian."""
            displaced = jax.jvp(task.displacement, (q, query), (rate, change))[1]
            return displaced + matmul(multipliers, jacobian_rate(rate, change))

        identity, zeros = jnp.eye(count, dtype=q.dtype), jax.tree.map(jnp.zeros_like, change)
        null_space = jnp.where(pinned[None], 0.0, identity - matmul(inverse, jacobian))
        curvature = jax.vmap(gradient_rate, (1, None), 1)(reduction, zeros)
        gradient = gradient_rate(drift, change) + matmul(curvature, step)
        hessian = matmul(null_space, matmul(curvature, null_space)) + identity - null_space
        step -= matmul(lapack.inverse(hessian), matmul(null_space, gradient))
    return drift + matmul(reduction, step)
