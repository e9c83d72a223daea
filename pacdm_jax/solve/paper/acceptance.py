"""Judging a configuration that a corrector has arrived at."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from ...arrays import matmul, matvec
from ...closure.equations import ClosureEquations
from ...linalg.rank import reciprocal_condition, select_rows
from ...model.structure import System
from ..angle_wrapping import shorten_balls
from ..parameter_vector import Design, named
from ..precision import ISOLATION, allowed_gap, attainable, least_rcond
from ..settings import Settings


class Iterate(NamedTuple):
    """A system's coordinates, with its scaled raw residual and Jacobian there."""

    q: Float[jax.Array, " n"]
    residual: Float[jax.Array, " rows"]
    jacobian: Float[jax.Array, "rows n"]

    @classmethod
    def unevaluated(cls, system: System, q: Float[jax.Array, " n"]) -> "Iterate":
        """Worse than any real one, so that a loop's first trip can do the first evaluation."""
        rows = sum(element.rows for element in system.elements)
        return cls(q, jnp.full(rows, 1e9, q.dtype), jnp.zeros((rows, len(q)), q.dtype))


class Point(NamedTuple):
    """A configuration that has been judged. All but `q` is scaled."""

    q: Float[jax.Array, " n"]
    block: Float[jax.Array, "rows passive"]  # the raw passive block
    rows: Int[jax.Array, " passive"]  # S, selected afresh
    reduction: Float[jax.Array, "passive inputs"]  # D-psi
    gap: Float[jax.Array, ""]
    rcond: Float[jax.Array, ""]
    culprit: Int[jax.Array, ""]  # the element that is most open, or else most singular
    closed: Bool[jax.Array, ""]
    regular: Bool[jax.Array, ""]  # and closed

    @classmethod
    def unjudged(cls, system: System, q: Float[jax.Array, " n"]) -> "Point":
        block = passive_part(system, Iterate.unevaluated(system, q).jacobian)
        count = len(system.passive)
        rows = jnp.arange(count, dtype=jnp.int32)
        reduction = jnp.zeros((count, len(system.inputs)), q.dtype)
        one, no = jnp.ones((), q.dtype), jnp.array(False)
        return cls(q, block, rows, reduction, one, one, jnp.int32(0), no, no)


def judge(equations: ClosureEquations, iterate: Iterate, settings: Settings) -> Point:
    """The paper's acceptance checks, row selection and reduction, and one more Newton step.

    That step is nearly free, and takes a residual of 1e-9 to rounding.
    """
    system = equations.system
    q, residual, jacobian = iterate
    block = passive_part(system, jacobian)
    rows = select_rows(block).astype(jnp.int32)
    inverse, selected_rcond = invert(block[rows])
    step = -matvec(inverse, residual[rows])
    reduction = -matmul(inverse, jacobian[rows, : len(system.inputs)])

    length, left = jnp.abs(step).max(), residual
    if system.gap:  # rounded geometry cannot close: share what is left among all the rows
        orthogonal, triangle = jnp.linalg.qr(block)
        step = -jax.scipy.linalg.solve_triangular(triangle, matvec(orthogonal.T, residual))
        length = jnp.fmin(length, jnp.abs(step).max())
        left = jnp.where(length <= system.gap**0.5, residual + matvec(block, step), residual)

    gaps, magnitude = equations.gaps(left), passive_magnitude(equations, q)
    tolerance = attainable(max(settings.selected_tolerance, settings.tolerance), magnitude)
    closed = (gaps.max() <= allowed_gap(system, settings, magnitude)) & (
        jnp.abs(residual[rows]).max() <= tolerance + system.gap
    )
    rcond = reciprocal_condition(block)
    regular = (
        closed
        & (rcond > max(settings.rank_tolerance, least_rcond(q.dtype)))
        & (selected_rcond > settings.selection_rcond)
        & (length <= ISOLATION * rcond)
    )
    # Near a singularity, the inverse is largest along the rows that have become dependent.
    dependent = jnp.asarray(equations.owners)[rows[jnp.abs(inverse).max(axis=0).argmax()]]
    culprit = jnp.where(closed, dependent, gaps.argmax()).astype(jnp.int32)
    q = moved(equations, q, jnp.where(regular, step, 0.0))
    return Point(q, block, rows, reduction, gaps.max(), rcond, culprit, closed, regular)


def invert(square: Float[jax.Array, "p p"]) -> tuple[Float[jax.Array, "p p"], Float[jax.Array, ""]]:
    """The inverse, and the reciprocal condition number in the 1-norm: NaN or 0 if singular."""
    inverse = jnp.linalg.inv(square)
    return inverse, 1 / (jnp.linalg.norm(square, 1) * jnp.linalg.norm(inverse, 1))


def passive_part(system: System, array: Float[jax.Array, "... n"]) -> Float[jax.Array, "... p"]:
    return array[..., len(system.inputs) :]


def passive_magnitude(
    equations: ClosureEquations, q: Float[jax.Array, " n"]
) -> Float[jax.Array, ""]:
    return jnp.abs(passive_part(equations.system, q / equations.units)).max()


def moved(
    equations: ClosureEquations, q: Float[jax.Array, " n"], step: Float[jax.Array, " passive"]
) -> Float[jax.Array, " n"]:
    """`q` after a scaled step of its passive coordinates."""
    return q + jnp.pad(step, (len(equations.system.inputs), 0)) * equations.units


def with_inputs(
    q: Float[jax.Array, " n"], inputs: Float[jax.Array, " i"]
) -> Float[jax.Array, " n"]:
    return jnp.concatenate([inputs, q[len(inputs) :]])


def within_limits(equations: ClosureEquations, q: Float[jax.Array, " n"]) -> Float[jax.Array, " n"]:
    """The passive coordinates clipped. Inputs are not ours to move, whatever their limits."""
    clipped = jnp.clip(q, equations.lower, equations.upper)
    return with_inputs(clipped, q[: len(equations.system.inputs)])


def with_short_balls(system: System, q: Float[jax.Array, " n"]) -> Float[jax.Array, " n"]:
    return jnp.concatenate(
        [q[: len(system.inputs)], shorten_balls(system, passive_part(system, q))]
    )


def equations_for(system: System, design: Design) -> ClosureEquations:
    return ClosureEquations(system, named(system.parameters, design), design)
