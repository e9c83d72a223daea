"""Numerical rank, row selection and conditioning."""

import jax.scipy.linalg
import numpy as np
import scipy.linalg
from jaxtyping import Float, Int

from ..arrays import AnyArray, namespace


def rank(matrix: Float[AnyArray, "rows columns"], tolerance: float) -> Int[AnyArray, ""]:
    """The number of singular values above `tolerance` times the largest."""
    values = namespace(matrix).linalg.svd(matrix, compute_uv=False)
    return (values > tolerance * values.max(initial=0.0)).sum()


def select_rows(passive_block: Float[AnyArray, "rows passive"]) -> Int[AnyArray, " passive"]:
    """S: a row for each passive coordinate, by pivoted QR of the transpose, in rising order."""
    xp = namespace(passive_block)
    linalg = scipy.linalg if xp is np else jax.scipy.linalg
    pivots = linalg.qr(passive_block.T, mode="r", pivoting=True)[-1]
    return xp.sort(pivots[: passive_block.shape[1]])


def reciprocal_condition(block: Float[AnyArray, "rows passive"]) -> Float[AnyArray, ""]:
    """The least singular value over the largest, or over 1 where that is more.

    In scaled units a sound entry is about 1, so a block that is small all over is singular too.
    """
    xp = namespace(block)
    values = xp.linalg.svd(block, compute_uv=False)
    return values[-1] / xp.maximum(values[0], 1.0)
