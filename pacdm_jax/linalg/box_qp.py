"""Small box-constrained quadratic programs, in operations that a lane supports: no pivoting."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ..arrays import Number, matvec
from ..kernel.control_flow import while_loop

Vector = Float[jax.Array, " n"]
Matrix = Float[jax.Array, "n n"]
Mask = Bool[jax.Array, " n"]

_MAX_ITERATIONS = 6


def restricted(matrix: Matrix, free: Mask) -> Matrix:
    """With the identity's rows and columns for the entries that are not free."""
    return jnp.where(free[:, None] & free[None], matrix, np.eye(len(free), dtype=matrix.dtype))


def solve_symmetric(matrix: Matrix, side: Vector, least: Number) -> Vector:
    """By LDL^T. Pivots lose their signs and are at least `least`, for a descent direction."""
    rows, solution = [], side[:0]
    for _ in range(len(side)):
        inverse, row = 1 / jnp.maximum(jnp.abs(matrix[0, 0]), least), matrix[0, 1:]
        rows.append((row * inverse, side[0] * inverse))
        matrix = matrix[1:, 1:] - rows[-1][0][:, None] * row[None]
        side = side[1:] - row * rows[-1][1]
    for row, value in reversed(rows):
        solution = jnp.concatenate([(value - (row * solution).sum())[None], solution])
    return solution


def nearer_bound(x: Vector, lower: Vector, upper: Vector) -> Vector:
    return jnp.where(x - lower < upper - x, lower, upper)


def solve_box_qp(
    matrix: Matrix, slope: Vector, lower: Vector, upper: Vector, pinned: Mask, least: Number
) -> tuple[Vector, Mask]:
    """The minimiser and its active bounds, by a primal-dual active-set method from `pinned`."""

    def iterate(state: tuple) -> tuple:
        left, step, pinned = state
        bound = nearer_bound(step, lower, upper)
        reduced = slope + matvec(matrix, jnp.where(pinned, bound, 0.0))
        free = solve_symmetric(restricted(matrix, ~pinned), jnp.where(pinned, 0.0, -reduced), least)
        gradient, step = reduced + matvec(matrix, free), jnp.where(pinned, bound, free)
        outward = jnp.where(bound == lower, gradient > 0, gradient < 0)
        now = jnp.where(pinned, outward, (step < lower) | (step > upper))
        return jnp.where((now != pinned).any(), left - 1, 0), step, now

    first = jnp.int32(_MAX_ITERATIONS), jnp.zeros_like(slope), pinned
    _, step, pinned = while_loop(lambda state: state[0] > 0, iterate, first)
    return jnp.clip(step, lower, upper), pinned
