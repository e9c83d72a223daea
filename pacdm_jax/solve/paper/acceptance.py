"""The paper's acceptance checks, row selection and reduction, where a corrector has arrived."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from ...arrays import Flag, Integer, Number, matmul, matvec, named
from ...closure.equations import ClosureEquations
from ...linalg.rank import inverse_and_rcond, reciprocal_condition, select_rows
from ...model.structure import System
from ..angle_wrapping import wrap_balls
from ..parameter_vector import Design
from ..precision import ISOLATION, allowed_gap, attainable, least_rcond
from ..settings import Settings

Vector = Float[jax.Array, " n"]  # a system's coordinates: its inputs, and then the passive ones


class Iterate(NamedTuple):
    """A system's coordinates, with its scaled raw residual and Jacobian there."""

    q: Vector
    residual: Float[jax.Array, " rows"]
    jacobian: Float[jax.Array, "rows n"]

    @classmethod
    def unevaluated(cls, system: System, q: Vector) -> "Iterate":
        """Worse than any real one, so that a loop's first iteration can do the first evaluation."""
        rows = sum(element.rows for element in system.elements)
        return cls(q, jnp.full(rows, 1e9, q.dtype), jnp.zeros((rows, len(q)), q.dtype))


class CheckedPoint(NamedTuple):
    """A configuration that has been through the acceptance checks. All but `q` is scaled."""

    q: Vector
    block: Float[jax.Array, "rows passive"]  # the raw passive block
    rows: Int[jax.Array, " passive"]  # S, selected afresh
    reduction: Float[jax.Array, "passive inputs"]  # D-psi
    gap: Number
    rcond: Number
    location: Integer  # the element that is most open, or else most singular
    closed: Flag
    regular: Flag  # and closed

    @classmethod
    def unchecked(cls, system: System, q: Vector) -> "CheckedPoint":
        block = passive_part(system, Iterate.unevaluated(system, q).jacobian)
        count = len(system.passive)
        rows = jnp.arange(count, dtype=jnp.int32)
        reduction = jnp.zeros((count, len(system.inputs)), q.dtype)
        one, no = jnp.ones((), q.dtype), jnp.array(False)
        return cls(q, block, rows, reduction, one, one, jnp.int32(0), no, no)


def check_point(equations: ClosureEquations, iterate: Iterate, settings: Settings) -> CheckedPoint:
    """The paper's acceptance checks, row selection and reduction, and one more Newton step.

    That step is nearly free, and takes a residual of 1e-9 to rounding.
    """
    system = equations.system
    q, residual, jacobian = iterate
    block = passive_part(system, jacobian)
    rows = select_rows(block).astype(jnp.int32)
    inverse, selected_rcond = inverse_and_rcond(block[rows])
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
    location = jnp.where(closed, dependent, gaps.argmax()).astype(jnp.int32)
    q = moved(equations, q, jnp.where(regular, step, 0.0))
    return CheckedPoint(q, block, rows, reduction, gaps.max(), rcond, location, closed, regular)


def passive_part(system: System, array: Float[jax.Array, "... n"]) -> Float[jax.Array, "... p"]:
    return array[..., len(system.inputs) :]


def passive_magnitude(equations: ClosureEquations, q: Vector) -> Number:
    return jnp.abs(passive_part(equations.system, q / equations.units)).max()


def moved(equations: ClosureEquations, q: Vector, step: Float[jax.Array, " passive"]) -> Vector:
    """`q` after a scaled step of its passive coordinates."""
    return q + jnp.pad(step, (len(equations.system.inputs), 0)) * equations.units


def with_inputs(q: Vector, inputs: Float[jax.Array, " i"]) -> Vector:
    return jnp.concatenate([inputs, q[len(inputs) :]])


def within_limits(equations: ClosureEquations, q: Vector) -> Vector:
    """The passive coordinates clipped. Inputs are not ours to move, whatever their limits."""
    clipped = jnp.clip(q, equations.lower, equations.upper)
    return with_inputs(clipped, q[: len(equations.system.inputs)])


def with_wrapped_balls(system: System, q: Vector) -> Vector:
    count = len(system.inputs)
    return jnp.concatenate([q[:count], wrap_balls(system, q[count:])])


def equations_for(system: System, design: Design) -> ClosureEquations:
    return ClosureEquations(system, named(system.parameters, design), design)
