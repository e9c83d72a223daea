"""How far a design is from reaching the samples that failed."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from ..arrays import matmul
from ..closure.equations import Equations
from ..model.structure import System
from ..solve.arguments import design, vectors
from ..solve.mechanism import Mechanism
from ..solve.plan import Plan, plan_of
from ..solve.precision import epsilon
from ..solve.solution import Solution

_ITERATIONS = 12


def shortfall(mechanism: Mechanism, solution: Solution) -> Float[jax.Array, "*batch"]:
    """The least gap to which each failed sample's loops can close, as a fraction of their size.

    It is zero where the sample is `ok`. A failed sample has no derivative, but this has: add it
    to a loss, and the gradient leads to designs that reach more of the motion.
    """
    q = vectors(solution.q, mechanism.coordinates, "solution.q")
    return least_gaps(plan_of(mechanism.structure), mechanism.parameters, q, solution.ok)


@partial(jax.jit, static_argnums=0)
def least_gaps(
    plan: Plan,
    parameters: Mapping[str, Any],
    q: Float[jax.Array, "*batch coordinates"],
    ok: Bool[jax.Array, "*batch"],
) -> Float[jax.Array, "*batch"]:
    parameters = design(parameters, q.dtype)

    def at_sample(q: jax.Array) -> jax.Array:
        own = ((system, q[plan.structure.places(system.names)]) for system in plan.systems)
        return sum((_squared_gap(*part, parameters) for part in own), jnp.zeros((), q.dtype))

    squared = jnp.vectorize(at_sample, signature="(n)->()")(q)
    gaping = ~ok & (squared > 0)
    return jnp.where(gaping, jnp.sqrt(jnp.where(gaping, squared, 1.0)), 0.0)


def _squared_gap(
    system: System, q: Float[jax.Array, " n"], parameters: Mapping[str, Any]
) -> Float[jax.Array, ""]:
    count, still = len(system.inputs), Equations(system, lax.stop_gradient(parameters), q)

    def relax(_: int, q: jax.Array) -> jax.Array:
        residual, jacobian = still.scaled(q)
        block = jacobian[:, count:]
        # The block is singular at the least gap, where the curvature is about the gap itself.
        damping = jnp.linalg.norm(residual) + epsilon(q.dtype) ** 0.5
        normal = matmul(block.T, block) + damping * jnp.eye(block.shape[1], dtype=q.dtype)
        step = jnp.linalg.solve(normal, matmul(residual, block))
        return q.at[count:].add(-step * still.units[count:])

    # At their best the passive values change the gap only in second order, so they can stand.
    passive = lax.fori_loop(0, _ITERATIONS, relax, lax.stop_gradient(q))[count:]
    residual, _ = Equations(system, parameters, q).scaled(jnp.concatenate([q[:count], passive]))
    return jnp.sum(residual**2)
