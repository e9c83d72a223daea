"""Small dense problems, in steps that a lane can take: no pivoting, and no library."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ..kernel.loops import while_loop

Vector = Float[jax.Array, " n"]
Matrix = Float[jax.Array, "n n"]
Mask = Bool[jax.Array, " n"]

_PASSES = 6


def product(a: Float[jax.Array, "i j"], b: Float[jax.Array, "j k"]) -> Float[jax.Array, "i k"]:
    return (a[:, :, None] * b[None]).sum(1)


def restricted(matrix: Matrix, free: Mask) -> Matrix:
    """With the identity's rows and columns for the entries that are not free."""
    return jnp.where(free[:, None] & free[None], matrix, np.eye(len(free), dtype=matrix.dtype))


def solve_symmetric(matrix: Matrix, side: Vector, least: Float[jax.Array, ""]) -> Vector:
    """By LDL^T. Pivots lose their signs and are at least `least`, so a step goes downhill."""
    rows, solution = [], side[:0]
    for _ in range(len(side)):
        inverse, row = 1 / jnp.maximum(jnp.abs(matrix[0, 0]), least), matrix[0, 1:]
        rows.append((row * inverse, side[0] * inverse))
        matrix = matrix[1:, 1:] - rows[-1][0][:, None] * row[None]
        side = side[1:] - row * rows[-1][1]
    for row, value in reversed(rows):
        solution = jnp.concatenate([(value - (row * solution).sum())[None], solution])
    return solution


def nearer(x: Vector, lower: Vector, upper: Vector) -> Vector:
    return jnp.where(x - lower < upper - x, lower, upper)


def least_in_box(
    matrix: Matrix,
    slope: Vector,
    lower: Vector,
    upper: Vector,
    pinned: Mask,
    least: Float[jax.Array, ""],
) -> tuple[Vector, Mask]:
    """A quadratic's best step, and the entries that a bound holds, by exchanges from a guess."""

    def exchange(state: tuple) -> tuple:
        left, step, pinned = state
        edge = nearer(step, lower, upper)
        pushed = slope + (matrix * jnp.where(pinned, edge, 0.0)[None]).sum(1)
        free = solve_symmetric(restricted(matrix, ~pinned), jnp.where(pinned, 0.0, -pushed), least)
        push, step = pushed + (matrix * free[None]).sum(1), jnp.where(pinned, edge, free)
        outward = jnp.where(edge == lower, push > 0, push < 0)
        now = jnp.where(pinned, outward, (step < lower) | (step > upper))
        return jnp.where((now != pinned).any(), left - 1, 0), step, now

    first = jnp.int32(_PASSES), jnp.zeros_like(slope), pinned
    _, step, pinned = while_loop(lambda state: state[0] > 0, exchange, first)
    return jnp.clip(step, lower, upper), pinned
