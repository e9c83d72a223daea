"""Numerical rank, row selection, condition numbers and the spectral radius."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Float, Int

from ..arrays import AnyArray, Number, matmul, matvec, namespace, varying


def rank(matrix: Float[AnyArray, "rows columns"], tolerance: float) -> Int[AnyArray, ""]:
    """The number of singular values above `tolerance` times the largest."""
    values = namespace(matrix).linalg.svd(matrix, compute_uv=False)
    return (values > tolerance * values.max(initial=0.0)).sum()


def select_rows(matrix: Float[AnyArray, "rows n"]) -> Int[AnyArray, " n"]:
    """As many independent rows as columns, by pivoted QR of the transpose, in rising order."""
    count = matrix.shape[1]
    if isinstance(matrix, np.ndarray):
        return np.sort(scipy.linalg.qr(matrix.T, mode="r", pivoting=True)[-1][:count])

    # By Gram-Schmidt, as JAX's own pivoted QR leaves a GPU for the host, and cannot be exported.
    def take_longest(state: tuple, _: None) -> tuple[tuple, jax.Array]:
        rows, taken = state
        squares = jnp.where(taken, -1.0, (rows * rows).sum(-1))
        best = squares.argmax()
        shares = matvec(rows, rows[best]) / jnp.maximum(squares[best], jnp.finfo(rows.dtype).tiny)
        return (rows - shares[:, None] * rows[best][None], taken.at[best].set(True)), best

    start = varying((matrix, jnp.zeros(len(matrix), bool)))
    return jnp.sort(jax.lax.scan(take_longest, start, length=count)[1])


def reciprocal_condition(matrix: Float[AnyArray, "*batch rows n"]) -> Float[AnyArray, "*batch"]:
    """The least singular value over the largest, or over 1 where that is more.

    Entries are scaled to be about 1, so a matrix that is small all over is singular too.
    """
    xp = namespace(matrix)
    values = xp.linalg.svd(matrix, compute_uv=False)
    return values[..., -1] / xp.maximum(values[..., 0], 1.0)


def inverse_and_rcond(square: Float[jax.Array, "n n"]) -> tuple[Float[jax.Array, "n n"], Number]:
    """The reciprocal condition number is in the 1-norm: NaN or 0 if singular."""
    inverse = jnp.linalg.inv(square)
    return inverse, 1 / (jnp.linalg.norm(square, 1) * jnp.linalg.norm(inverse, 1))


def spectral_radius(matrix: Float[jax.Array, "n n"]) -> Number:
    """A close upper bound. Unlike a norm, it does not depend on how the unknowns are scaled."""
    for _ in range(3):
        matrix = matmul(matrix, matrix)
    return jnp.linalg.norm(matrix) ** (1 / 8)
