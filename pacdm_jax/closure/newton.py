"""One Newton step on a system's unrolled equations, with its residuals and branch indicator."""

from functools import lru_cache
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import AnyArray, Number, columns, named, stacked
from ..kernel.expression import Expression, Scalar, symbol
from ..linalg.sparse_elimination import Factorization
from ..model.structure import System
from .unrolled import Unrolled, unroll

_DAMPING = "\0damping"


class BranchIndicator(NamedTuple):
    """Of a passive block. Two that are close have no singular configuration between them."""

    pivots: Float[AnyArray, " pivots"]  # those that vary, with the determinants' signs
    # The block's inverse, applied to a fixed vector. It grows along whichever direction is
    # becoming singular, and reverses on the far side, also when two do so at once.
    probe: Float[AnyArray, " probe"]


class NewtonStep(NamedTuple):
    """Residuals and the passive block are scaled."""

    change: Float[AnyArray, " passive"]  # in metres or radians
    squared_residual: Float[AnyArray, ""]  # as far as the passive coordinates can remove it
    squared_gaps: Float[AnyArray, " elements"]
    indicator: BranchIndicator
    defect: Float[AnyArray, " defects"]  # d0, if none was given


class Newton:
    """It uses every row, in the sense of least squares, so no selection of them can go singular."""

    def __init__(self, system: System, rows: tuple[int, ...], defected: bool) -> None:
        self._unrolled = unrolled = unroll(system, defected)
        factors = factorization(unrolled, rows)
        varying = [[p for p in block if isinstance(p[2], Expression)] for block in factors.pivots]
        owners = {pivot: unrolled.owners[row] for block in varying for row, _, pivot in block}
        self.pivot_owners = list(owners.values())  # as places among the elements
        # With more rows than unknowns a pivot is a length, and has no sign to change.
        self.redundant = sum(map(bool, unrolled.block)) > len(rows)

        opposite, damping = [-x for x in unrolled.residual], symbol(_DAMPING) if defected else 0.0
        unknowns = factors.solve(opposite, damping)
        removed = [
            sum(x * unknowns[j] for j, x in row.items()) if self.redundant else residual
            for row, residual in zip(unrolled.block, unrolled.residual, strict=True)
            if row
        ]
        self.expressions: Any = NewtonStep(
            unrolled.increments(unknowns),
            [sum(x * x for x in removed)],
            unrolled.squared_gaps,
            BranchIndicator([*owners], self._probe(factors, varying)),
            [*unrolled.defects.values()],
        )
        self._traced = jax.jit(self._evaluate)

    def __call__(
        self,
        q: Float[jax.Array, " n"],
        design: Float[jax.Array, " parameters"],
        defect: Float[jax.Array, " defects"] | None = None,
        damping: Number | None = None,
    ) -> NewtonStep:
        """The last two are for the defected equations."""
        system = self._unrolled.system
        chex.assert_shape([q, design], [(len(system.names),), (len(system.parameters),)])
        return self._traced(q, design, defect, damping)

    def zeros(self, dtype: Any) -> NewtonStep:
        """Zeros, in the shape of a step."""
        return _each_list(lambda scalars: jnp.zeros(len(scalars), dtype), self.expressions)

    def _evaluate(self, q: jax.Array, design: jax.Array, defect: Any, damping: Any) -> NewtonStep:
        unrolled = self._unrolled
        values = named(unrolled.system.parameters, design)
        if defect is not None:
            values |= named(map(repr, unrolled.defects), defect)
        scalars, tree = jax.tree.flatten(self.expressions)
        found = unrolled.evaluate(scalars, columns(q), values | {_DAMPING: damping})
        step = _each_list(lambda x: stacked(x, q.dtype), jax.tree.unflatten(tree, found))
        return step._replace(squared_residual=step.squared_residual.reshape(()))

    def _probe(self, factors: Factorization, varying: list[list[tuple]]) -> list[Scalar]:
        # Constant pivots cannot vanish, and a square block with one other shows all in that.
        probed = [x for block in varying if len(block) > 1 or self.redundant for x in block]
        count, random, probe = len(self._unrolled.block), np.random.default_rng(0), []
        rows = range(count) if self.redundant else [row for row, _, _ in probed]
        for _ in range(1 + self.redundant):  # with no signs to go by, one could miss a direction
            fixed = [0.0] * count
            for row in rows:
                fixed[row] = random.uniform(0.5, 1) * float(random.choice([-1, 1]))
            response = factors.solve(fixed)
            probe += [response[column] for _, column, _ in probed]
        return probe


def _each_list(function: Any, tree: Any) -> Any:
    return jax.tree.map(function, tree, is_leaf=lambda x: isinstance(x, list))


@lru_cache(maxsize=128)
def factorization(unrolled: Unrolled, rows: tuple[int, ...]) -> Factorization:
    """Of the passive block. `rows` are independent somewhere, and only show its structure."""
    return Factorization(unrolled.block, rows)


@lru_cache(maxsize=128)
def newton_for(system: System, rows: tuple[int, ...], defected: bool = False) -> Newton:
    return Newton(system, rows, defected)
