"""Numerical rank, row selection and conditioning."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Float, Int

from ..arrays import AnyArray, matvec, namespace, varying


def rank(matrix: Float[AnyArray, "rows columns"], tolerance: float) -> Int[AnyArray, ""]:
    """The number of singular values above `tolerance` times the largest."""
    values = namespace(matrix).linalg.svd(matrix, compute_uv=False)
    return (values > tolerance * values.max(initial=0.0)).sum()


def select_rows(passive_block: Float[AnyArray, "rows passive"]) -> Int[AnyArray, " passive"]:
    """S: a row for each passive coordinate, by pivoted QR of the transpose, in rising order."""
    count = passive_block.shape[1]
    if isinstance(passive_block, np.ndarray):
        return np.sort(scipy.linalg.qr(passive_block.T, mode="r", pivoting=True)[-1][:count])

    # By Gram-Schmidt, as JAX's own pivoted QR leaves a GPU for the host, and cannot be exported.
    def take_longest(state: tuple, _: None) -> tuple[tuple, jax.Array]:
        rows, taken = state
        squares = jnp.where(taken, -1.0, (rows * rows).sum(-1))
        best = squares.argmax()
        shares = matvec(rows, rows[best]) / jnp.maximum(squares[best], jnp.finfo(rows.dtype).tiny)
        return (rows - shares[:, None] * rows[best][None], taken.at[best].set(True)), best

    start = varying((passive_block, jnp.zeros(len(passive_block), bool)))
    return jnp.sort(jax.lax.scan(take_longest, start, length=count)[1])


def reciprocal_condition(
    block: Float[AnyArray, "*batch rows passive"],
) -> Float[AnyArray, "*batch"]:
    """The least singular value over the largest, or over 1 where that is more.

    In scaled units a sound entry is about 1, so a block that is small all over is singular too.
    """
    xp = namespace(block)
    values = xp.linalg.svd(block, compute_uv=False)
    return values[..., -1] / xp.maximum(values[..., 0], 1.0)
