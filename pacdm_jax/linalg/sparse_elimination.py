"""Sparse Gaussian elimination and QR, by diagonal blocks, unrolled into scalar expressions.

The order is fixed once from the sparsity pattern, so no pivot may be one that can vanish while
the matrix is regular. A constant entry is such a pivot; elsewhere a reflection makes one.
"""

from collections.abc import Callable, Sequence
from graphlib import TopologicalSorter
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from ..arrays import namespace
from ..kernel.expression import Expression, Scalar, apply, stepwise

Row: TypeAlias = dict[int, Scalar]  # column -> entry, without the zeros
Column: TypeAlias = dict[int, Scalar]  # row -> entry

_SAFE_PIVOT = 0.5  # entries are scaled to be about 1


class Factorization:
    """Of a matrix whose `selected` rows are square and regular. Any others must agree with them.

    If there are no others, the pivots vary continuously with the matrix, and one changes sign
    whenever the determinant of a diagonal block does.
    """

    def __init__(self, rows: Sequence[Row], selected: Sequence[int]) -> None:
        self._rows = rows
        self._blocks = [_Block(rows, *block) for block in _diagonal_blocks(rows, selected)]
        # For each diagonal block: the row, the column and the value of each pivot.
        self.pivots = [
            [(i, column, row[column]) for i, column, row in block.triangle]
            for block in self._blocks
        ]

    def solve(self, right_side: Sequence[Scalar], damping: Scalar = 0.0) -> list[Scalar]:
        """`damping` adds to each varying pivot's square, which bounds the result."""
        known: Row = {}
        for block in self._blocks:
            side = {i: right_side[i] - _dot(self._rows[i], known) for i in block.rows}
            for operation in block.operations:
                operation(side)
            for i, column, row in reversed(block.triangle):
                pivot, rest = row[column], side[i] - _dot(row, known)
                damped = damping != 0 and isinstance(pivot, Expression)
                known[column] = rest * (pivot / (pivot * pivot + damping) if damped else 1 / pivot)
        return [known[column] for column in range(len(known))]


class _Block:
    """One diagonal block, made triangular by row operations that keep its determinant."""

    def __init__(self, matrix: Sequence[Row], rows: list[int], columns: list[int]) -> None:
        self.rows = rows
        self.operations: list[Callable[[Column], None]] = []
        self.triangle: list[tuple[int, int, Row]] = []
        left = {j: {i: matrix[i][j] for i in rows if j in matrix[i]} for j in columns}
        while left:
            column, row, constant = _cheapest_pivot(left)
            entries = left.pop(column)
            pivot = entries[row]
            if len(entries) > 1:
                turn = _rotation if len(entries) == 2 else _reflection
                operation, pivot = (_subtraction if constant else turn)(entries, row)
                self.operations.append(operation)
                for other in left.values():
                    operation(other)
            finished = {j: other.pop(row) for j, other in left.items() if row in other}
            self.triangle.append((row, column, {column: pivot, **finished}))
            left = {j: {i: x for i, x in other.items() if x != 0} for j, other in left.items()}


def _cheapest_pivot(columns: dict[int, Column]) -> tuple[int, int, bool]:
    """The column and row that cost least work to clear, and if that entry is a safe constant."""
    patterns: dict[int, set[int]] = {}
    for j, column in columns.items():
        for i in column:
            patterns.setdefault(i, set()).add(j)
    options = []
    for j, column in columns.items():
        touched = set().union(*(patterns[i] for i in column))
        options.append((3 * (len(column) - 1) * (len(touched) + 2), j, min(column), False))
        options += [
            ((len(column) - 1) * len(patterns[i]), j, i, True)
            for i, entry in column.items()
            if not isinstance(entry, Expression) and abs(entry) >= _SAFE_PIVOT
        ]
    return min(options)[1:]


def _subtraction(entries: Column, row: int) -> tuple[Callable[[Column], None], Scalar]:
    """Gaussian elimination of `entries` by the one in `row`, and the pivot."""
    multipliers = {i: entry / entries[row] for i, entry in entries.items() if i != row}

    def subtract(column: Column) -> None:
        if row in column:
            for i, multiplier in multipliers.items():
                column[i] = column.get(i, 0.0) - multiplier * column[row]

    return subtract, entries[row]


def _rotation(entries: Column, row: int) -> tuple[Callable[[Column], None], Scalar]:
    """Givens' rotation of two `entries` onto `row`: what `_reflection` does, in fewer steps."""
    norm = np.sqrt(_dot(entries, entries))
    (other,) = entries.keys() - {row}
    cosine, sine = entries[row] / norm, entries[other] / norm

    def rotate(column: Column) -> None:
        if row in column or other in column:
            a, b = column.get(row, 0.0), column.get(other, 0.0)
            column[row], column[other] = cosine * a + sine * b, cosine * b - sine * a

    return rotate, norm


def _reflection(entries: Column, row: int) -> tuple[Callable[[Column], None], Scalar]:
    """Householder's reflection of `entries` onto `row`, and the pivot: their positive norm."""
    norm = np.sqrt(_dot(entries, entries))
    sign = apply(_sign, entries[row])
    normal = entries | {row: entries[row] + sign * norm}
    weight = 1.0 / (sign * norm * normal[row])
    spare = next(i for i in entries if i != row)

    def reflect(column: Column) -> None:
        if column.keys().isdisjoint(normal):
            return
        along = weight * _dot(normal, column)
        for i, entry in normal.items():
            column[i] = column.get(i, 0.0) - along * entry
        # These two flips make the pivot positive and the reflection a rotation.
        column[row] *= -sign
        column[spare] *= sign

    return reflect, norm


@stepwise
def _sign(x: Any) -> Any:
    xp = namespace(x)
    return xp.where(x < 0, -xp.ones_like(x), xp.ones_like(x))


def _dot(a: Row, b: Row) -> Any:
    return sum((entry * b[i] for i, entry in a.items() if i in b), 0.0)


def _diagonal_blocks(
    rows: Sequence[Row], selected: Sequence[int]
) -> list[tuple[list[int], list[int]]]:
    """The rows and columns of each block of the block-triangular form, in solving order."""
    pattern = np.array([[j in rows[i] for j in range(len(selected))] for i in selected])
    needs = pattern[maximum_bipartite_matching(csr_array(pattern), perm_type="row")]
    _, labels = connected_components(csr_array(needs), connection="strong")
    dependencies = {
        label: set(labels[needs[labels == label].any(axis=0)]) - {label} for label in set(labels)
    }
    order = list(TopologicalSorter(dependencies).static_order())
    # A row belongs to the last block that it touches.
    last = [max((order.index(labels[j]) for j in row), default=None) for row in rows]
    return [
        (
            [i for i, own in enumerate(last) if own == place],
            np.flatnonzero(labels == label).tolist(),
        )
        for place, label in enumerate(order)
    ]
