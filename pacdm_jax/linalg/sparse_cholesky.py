"""Sparse Cholesky factors and sparse products, unrolled into scalar expressions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import namespace
from ..kernel.expression import Scalar, apply, stepwise

_ROUNDING = 64  # epsilons of its diagonal entry, under which a pivot is only rounding


class Cholesky:
    """L D L^T, in minimum-degree order. Where the matrix is singular, results are NaN."""

    def __init__(self, matrix: np.ndarray) -> None:
        size = len(matrix)
        # Only the upper triangle is used, so the lower is never computed.
        left = {
            i: {j: x for j in range(size) if (x := matrix[min(i, j), max(i, j)]) != 0}
            for i in range(size)
        }
        self._columns: list[tuple[int, Scalar, dict[int, Scalar]]] = []
        while left:
            k = min(left, key=lambda i: len(left[i]))
            row = left.pop(k)
            pivot = row.pop(k, 0.0)
            pivot *= apply(_one_or_nan, pivot, matrix[k, k])
            column = {i: x / pivot for i, x in row.items()}
            for i in row:
                del left[i][k]
                for j in (j for j in row if j >= i):
                    left[i][j] = left[j][i] = left[i].get(j, 0.0) - column[i] * row[j]
            self._columns.append((k, pivot, column))

    def solve(self, right_side: Sequence[Scalar] | np.ndarray) -> np.ndarray:
        x = np.array(right_side, dtype=object)
        for k, _, column in self._columns:
            for i, multiplier in column.items():
                x[i] -= multiplier * x[k]
        for k, pivot, column in reversed(self._columns):
            x[k] = x[k] / pivot - sum((multiplier * x[i] for i, multiplier in column.items()), 0.0)
        return x


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`a @ b`, in time that goes with the entries of `a` that are not zero."""
    result = np.zeros((len(a), *b.shape[1:])).astype(object)
    for i, k in np.argwhere(a != 0):
        result[i] += b[k] * a[i, k]
    return result


@stepwise
def _one_or_nan(pivot: Any, diagonal: Any) -> Any:
    xp = namespace(pivot, diagonal)
    dtype = xp.result_type(pivot, diagonal)
    positive = pivot > _ROUNDING * float(np.finfo(dtype).eps) * diagonal
    return xp.where(positive, np.ones((), dtype), np.nan)
