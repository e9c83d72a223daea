"""The paper's correctors of the passive coordinates: direct Newton, and damped Gauss-Newton."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from ...arrays import Flag, Integer, Number, matmul, matvec, select
from ...closure.equations import ClosureEquations
from ...kernel.control_flow import while_loop
from ..precision import POLISH, attainable, epsilon
from ..settings import Settings
from .acceptance import Iterate, Vector, moved, passive_magnitude, passive_part, within_limits

# An accepted damped step that gains less than this is at a fold, or at a minimum that is no root.
_LEAST_GAIN = 1e-3


def _normal_equations(
    block: Float[jax.Array, "rows p"], residual: Float[jax.Array, " rows"], damping: Number | float
) -> tuple[Float[jax.Array, "p p"], Float[jax.Array, " p"]]:
    """The two sides of the damped Gauss-Newton problem."""
    normal = matmul(block.T, block) + damping * jnp.eye(block.shape[1], dtype=block.dtype)
    return normal, matvec(block.T, residual)


class _Direct(NamedTuple):
    best: Iterate
    step: Float[jax.Array, " passive"]
    first_step: Float[jax.Array, " passive"]
    iterations: Integer
    failures: Integer  # since the last step that helped
    done: Flag


def correct_directly(
    equations: ClosureEquations,
    q: Vector,
    rows: Int[jax.Array, " passive"],
    accuracy: Number,
    moving: Flag,
    settings: Settings,
) -> tuple[Iterate, Float[jax.Array, " passive"]]:
    """Newton on the retained rows, with a line search and then one damped step as fallback.

    It stops once the residual is within tolerance and the step is under `accuracy`. Unless
    `moving`, it only evaluates. Returns the best iterate, and the first step, by which the caller
    measures the contraction.
    """
    system = equations.system
    tolerance = attainable(settings.tolerance, passive_magnitude(equations, q))
    accuracy = jnp.minimum(accuracy, POLISH * tolerance)

    def iterate(state: _Direct) -> _Direct:
        q = moved(equations, state.best.q, state.step)
        trial = Iterate(q, *equations.scaled(q))
        better = jnp.linalg.norm(trial.residual[rows]) < jnp.linalg.norm(state.best.residual[rows])
        best = select(better, trial, state.best)
        failures = jnp.where(better, 0, state.failures + 1)

        block, residual = passive_part(system, best.jacobian)[rows], best.residual[rows]
        fall_back = failures > settings.line_search_iterations
        damped = _normal_equations(block, residual, settings.fallback_damping)
        solved = -jnp.linalg.solve(*select(fall_back, damped, (block, residual)))
        step = jnp.where(better | fall_back, solved, state.step / 2)

        length, iterations = jnp.abs(step).max(), state.iterations + better.astype(jnp.int32)
        within = jnp.abs(residual).max() <= tolerance
        done = (
            ~moving
            | (within & ((length <= accuracy) | ~better))
            | (length <= settings.negligible_step)
            | (iterations > settings.iterations)
            | (failures > settings.line_search_iterations + 1)
        )
        first_step = jnp.where(state.iterations == 0, step, state.first_step)
        return _Direct(best, step, first_step, iterations, failures, done)

    zero, count = jnp.zeros(len(rows), q.dtype), jnp.int32(0)
    start = _Direct(Iterate.unevaluated(system, q), zero, zero, count, count, jnp.array(False))
    end = while_loop(lambda state: ~state.done, iterate, start)
    return end.best, end.first_step


class _Damped(NamedTuple):
    best: Iterate
    step: Float[jax.Array, " passive"]
    damping: Number
    iterations: Integer
    done: Flag


def correct_with_damping(
    equations: ClosureEquations,
    q: Vector,
    defect: Float[jax.Array, " rows"],
    selected: Bool[jax.Array, " rows"],
    tolerance: Number,
    settings: Settings,
) -> Iterate:
    """Damped Gauss-Newton on the selected rows of the defected residual, within the bounds."""
    system = equations.system

    def cost(iterate: Iterate) -> Number:
        return jnp.linalg.norm(jnp.where(selected, iterate.residual, 0.0))

    def iterate(state: _Damped) -> _Damped:
        q = moved(equations, state.best.q, state.step)
        if settings.limits:
            q = within_limits(equations, q)
        trial = Iterate(q, *equations.scaled(q, defect))
        better = cost(trial) < cost(state.best)
        best = select(better, trial, state.best)
        factor = jnp.where(better, 1 / settings.damping_factor, settings.damping_factor)
        damping = jnp.where(state.iterations == 0, state.damping, state.damping * factor)
        damping = jnp.clip(damping, settings.min_damping, settings.max_damping)

        residual = jnp.where(selected, best.residual, 0.0)
        block = jnp.where(selected[:, None], passive_part(system, best.jacobian), 0.0)
        step = -jnp.linalg.solve(*_normal_equations(block, residual, damping))
        length = jnp.abs(step).max()
        done = (
            (jnp.abs(residual).max() <= tolerance)
            | (length <= max(settings.stagnation_step, epsilon(q.dtype)))
            | (better & (cost(trial) > (1 - _LEAST_GAIN) * cost(state.best)))
            | (state.iterations >= settings.homotopy_iterations)
        )
        # Far from a root, a full step can cross several turns.
        return _Damped(best, step / jnp.maximum(length, 1.0), damping, state.iterations + 1, done)

    start = _Damped(
        Iterate.unevaluated(system, q),
        jnp.zeros(len(system.passive), q.dtype),
        jnp.asarray(settings.damping, q.dtype),
        jnp.int32(0),
        jnp.array(False),
    )
    return while_loop(lambda state: ~state.done, iterate, start).best
