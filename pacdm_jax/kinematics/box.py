"""A convex quadratic between bounds."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from ..arrays import matmul

Vector = Float[jax.Array, " n"]
Mask = Bool[jax.Array, " n"]

_PASSES = 6


def nearer(x: Vector, lower: Vector, upper: Vector) -> Vector:
    return jnp.where(x - lower < upper - x, lower, upper)


def least_in_box(
    matrix: Float[jax.Array, "n n"], slope: Vector, lower: Vector, upper: Vector, pinned: Mask
) -> tuple[Vector, Mask]:
    """The best step, and the entries that a bound holds, by a few exchanges from a guess."""
    identity = jnp.eye(len(slope), dtype=slope.dtype)

    def exchange(_: int, state: tuple) -> tuple:
        step, pinned = state
        edge = nearer(step, lower, upper)
        rows = jnp.where(pinned[:, None], identity, matrix)
        step = jnp.where(pinned, edge, jnp.linalg.solve(rows, jnp.where(pinned, edge, -slope)))
        push = slope + matmul(matrix, step)
        outward = jnp.where(edge == lower, push > 0, push < 0)
        return step, jnp.where(pinned, outward, (step < lower) | (step > upper))

    step, pinned = lax.fori_loop(0, _PASSES, exchange, (jnp.zeros_like(slope), pinned))
    return jnp.clip(step, lower, upper), pinned
