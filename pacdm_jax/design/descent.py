"""One step towards a constrained minimum, with Optimistix's trust region and BFGS update.

Optimistix has no constraints. So each step is kept within the bounds, and the rest hold by an
augmented Lagrangian, which is linearised within its penalty. Everything here is scaled to about 1.
"""

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import lineax as lx
import optimistix as optx
from jax import lax
from jaxtyping import Bool, Float, Int

from ..arrays import matmul, select
from ..kinematics.box import least_in_box, nearer
from ..solve.precision import epsilon
from .result import Stop

Vector = Float[jax.Array, " variables"]
Matrix = Float[jax.Array, "variables variables"]
Number = Float[jax.Array, ""]
Quadratic: TypeAlias = Any  # `optx.FunctionInfo.EvalGradHessian`, which type checkers cannot name

RUNNING = -1
_MAX_STEP = 0.25
_MAX_PENALTY = 1e10
_HALVINGS = 32
_PASSES = 16  # over the linearised constraints, to learn which of them a step will meet
_BFGS: Any = optx.BFGS(rtol=0.0, atol=0.0, use_inverse=False)


class _Forecast(NamedTuple):
    value: Number
    change: Number  # that the model expects of the step

    def as_min(self) -> Number:
        return self.value


class _Search(optx.ClassicalTrustRegion):
    """The trust region, for a model that is quadratic only in pieces."""

    def predict_reduction(self, y_diff: Any, f_info: Any) -> Number:
        return f_info.change


class Terms(NamedTuple):
    """Values as vectors, or their derivatives as matrices. Any of them may have no rows."""

    squares: jax.Array  # half the sum of their squares is part of the cost
    plain: jax.Array  # and so is their sum
    inequalities: jax.Array  # at least zero
    equalities: jax.Array


class Point(NamedTuple):
    y: Vector
    values: Terms
    slopes: Terms


class State(NamedTuple):
    point: Point  # the best so far
    trial: Vector  # what to evaluate next
    curvature: Matrix  # of the Lagrangian, but for what Gauss-Newton knows
    multipliers: Float[jax.Array, " constraints"]
    penalty: Number
    defect: Number  # how far the constraints were from settled when the multipliers last moved
    step_size: Number  # the reciprocal of the damping
    blocked: Bool[jax.Array, ""]  # the last step that was refused left the designs that work
    stop: Int[jax.Array, ""]


def feasibility(dtype: jnp.dtype) -> float:
    """The violation that counts as none."""
    return epsilon(dtype) ** 0.6


def begin(point: Point, bounds: tuple[Vector, Vector]) -> State:
    values, one = point.values, jnp.ones((), point.y.dtype)
    state = State(
        point=point,
        trial=point.y,
        curvature=jnp.eye(len(point.y), dtype=one.dtype) * (0.1 if len(values.plain) else 0.0),
        multipliers=jnp.zeros_like(jnp.concatenate([values.inequalities, values.equalities])),
        penalty=100 * one,
        defect=jnp.inf * one,
        step_size=10 * one,
        blocked=jnp.array(False),
        stop=jnp.where(_finite(point), jnp.int32(RUNNING), jnp.int32(Stop.NOT_FINITE.value)),
    )
    return state._replace(trial=_proposal(state, bounds))


def advance(
    state: State, there: Point, works: jax.Array, bounds: tuple[Vector, Vector], tolerance: float
) -> State:
    """Accept or refuse the trial, which has been evaluated as `there`, and propose the next."""
    here, works = state.point, works & _finite(there)
    old, new = _model(state, here).f, jnp.where(works, _model(state, there).f, jnp.inf)
    forecast = _Forecast(old, _expected(state, there.y - here.y) - old)
    search: Any = _Search(high_cutoff=0.5, high_constant=5.0)
    region = type(search.init(here.y, forecast))(state.step_size)
    step_size, accepted, _, _ = search.step(
        jnp.array(False), here.y, there.y, forecast, optx.FunctionInfo.Eval(new), region
    )
    accepted &= new <= old
    step_size = jnp.where(accepted, jnp.minimum(step_size, 1e14), state.step_size / 8)
    moved = state._replace(point=there, curvature=_updated(state, there))
    onward = select(accepted, moved, state)._replace(
        step_size=step_size, blocked=jnp.where(accepted, state.blocked, ~works)
    )
    onward = _settle(onward, bounds, tolerance)
    onward = onward._replace(trial=_proposal(onward, bounds))
    return select(state.stop == RUNNING, onward, state)


def _finite(point: Point) -> jax.Array:
    return jnp.array([jnp.isfinite(x).all() for x in jax.tree.leaves(point)]).all()


def _constraint_forces(state: State, point: Point) -> tuple[jax.Array, jax.Array]:
    """What the multipliers would become at a point, and the slopes of their constraints."""
    values, slopes = (jnp.concatenate(terms[2:]) for terms in (point.values, point.slopes))
    forces = state.multipliers - state.penalty * values
    slack = (jnp.arange(len(forces)) < len(point.values.inequalities)) & (forces < 0)
    return jnp.where(slack, 0.0, forces), slopes


def _model(state: State, point: Point) -> Quadratic:
    """The augmented Lagrangian about a point, as a quadratic."""
    (squares, plain, *_), slopes = point.values, point.slopes
    forces, normals = _constraint_forces(state, point)
    stored = jnp.sum((forces - state.multipliers) * (forces + state.multipliers)) / state.penalty
    binding = jnp.where(forces[:, None] != 0, normals, 0.0)
    hessian = matmul(slopes.squares.T, slopes.squares) + state.penalty * matmul(binding.T, binding)
    return _quadratic(
        plain.sum() + (jnp.sum(squares**2) + stored) / 2,
        slopes.plain.sum(0) + matmul(squares, slopes.squares) - matmul(forces, normals),
        hessian + state.curvature,
    )


def _quadratic(value: Number, gradient: Vector, hessian: Matrix) -> Quadratic:
    shape = jax.ShapeDtypeStruct(gradient.shape, gradient.dtype)
    operator = lx.PyTreeLinearOperator(hessian, shape, lx.positive_semidefinite_tag)
    return optx.FunctionInfo.EvalGradHessian(value, gradient, operator)


def _updated(state: State, there: Point) -> Matrix:
    """The curvature after a step. Least squares does without."""
    here = state.point
    if not len(here.values.plain):
        return state.curvature
    (forces, normals), (_, old_normals) = (_constraint_forces(state, x) for x in (there, here))
    change = (there.slopes.plain - here.slopes.plain).sum(0) - matmul(forces, normals - old_normals)
    # The update has a threshold, which a unit step keeps clear of.
    length = jnp.linalg.norm(there.y - here.y) + jnp.finfo(change.dtype).tiny
    step, change = (there.y - here.y) / length, change / length
    # Powell's damping keeps it positive where the Lagrangian is not convex.
    expected = matmul(state.curvature, step)
    known, found = matmul(step, expected), matmul(step, change)
    share = jnp.where(found < 0.2 * known, 0.8 * known / (known - found), 1.0)
    change, zero = share * change + (1 - share) * expected, jnp.zeros_like(step)
    before, after = (
        _quadratic(known, zero, state.curvature),
        optx.FunctionInfo.EvalGrad(known, change),
    )
    updated = _BFGS.update_hessian(zero, step, before, after, None)[0].hessian.as_matrix()
    return jnp.where(length > epsilon(step.dtype) ** 0.5, updated, state.curvature)


def _extrapolated(point: Point, step: Vector) -> Point:
    values = jax.tree.map(lambda x, slope: x + matmul(slope, step), point.values, point.slopes)
    return Point(point.y + step, values, point.slopes)


def _expected(state: State, step: Vector) -> Number:
    """The augmented Lagrangian after a step, if every term were linear."""
    bent = matmul(step, matmul(state.curvature, step)) / 2
    return _model(state, _extrapolated(state.point, step)).f + bent


def _proposal(state: State, bounds: tuple[Vector, Vector]) -> Vector:
    """The least of `_expected` with damping, within the bounds."""
    start, (lower, upper) = state.point.y, bounds
    damping = jnp.eye(len(start), dtype=start.dtype) / state.step_size

    def slope_and_hessian(y: Vector) -> tuple[Vector, Matrix]:
        model = _model(state, _extrapolated(state.point, y - start))
        slope = model.grad + matmul(state.curvature + damping, y - start)
        return slope, model.hessian.as_matrix() + damping

    def newton(y: Vector) -> Vector:
        slope, hessian = slope_and_hessian(y)
        hessian += jnp.diag(8 * epsilon(y.dtype) * jnp.diag(hessian))
        pinned = ((y <= lower) & (slope > 0)) | ((y >= upper) & (slope < 0))
        step, pinned = least_in_box(hessian, slope, lower - y, upper - y, pinned)
        return jnp.where(pinned, nearer(y + step, lower, upper), y + step)

    def improve(_: int, y: Vector) -> Vector:
        """Towards Newton's point, until a constraint that it did not know of turns the slope."""
        goal = newton(y)

        def halve(_: int, ends: tuple) -> tuple:
            middle = (ends[0] + ends[1]) / 2
            falling = matmul(slope_and_hessian(middle)[0], goal - y) < 0
            return select(falling, (middle, ends[1]), (ends[0], middle))

        # The far end is past that constraint, so the next pass knows of it.
        return lax.fori_loop(0, _HALVINGS, halve, (y, goal))[1]

    y = lax.fori_loop(0, _PASSES, improve, start) if len(state.multipliers) else newton(start)
    share = _MAX_STEP / jnp.abs(y - start).max()
    return jnp.clip(jnp.where(share < 1, start + share * (y - start), y), lower, upper)


def _settle(state: State, bounds: tuple[Vector, Vector], tolerance: float) -> State:
    """Once steps have become small: stop if the constraints hold, or else press them harder."""
    forces, _ = _constraint_forces(state, state.point)
    defect = jnp.abs(forces - state.multipliers).max(initial=0.0) / state.penalty
    length = jnp.abs(_proposal(state, bounds) - state.point.y).max()
    holds = defect <= feasibility(length.dtype)
    small = length <= jnp.where(holds, tolerance, jnp.minimum(0.1 * defect, 1e-3))
    pressed = state._replace(
        multipliers=forces,
        penalty=state.penalty * jnp.where(defect > 0.25 * state.defect, 10, 1).astype(defect.dtype),
        defect=defect,
        step_size=jnp.maximum(state.step_size, 1.0),
    )
    values = state.point.values
    broken = jnp.concatenate([-values.inequalities, jnp.abs(values.equalities)]).max(initial=0.0)
    ended = small & (holds | (state.penalty > _MAX_PENALTY))
    # Near a minimum the model is sound, and the damping stays light.
    blocked = state.blocked & (state.step_size < 1e-2)
    outcomes = {
        Stop.INFEASIBLE: ended & (broken > feasibility(length.dtype)),
        Stop.BLOCKED: ended & blocked,
        Stop.CONVERGED: ended,
    }
    stop = jnp.select([*outcomes.values()], [*map(int, outcomes)], RUNNING).astype(jnp.int32)
    return select(small & ~ended, pressed, state)._replace(stop=stop)
