"""The paper's defect homotopy: assembly from a rough guess, with restarts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...arrays import Flag, Integer, Number, matvec, select
from ...closure.equations import ClosureEquations
from ...kernel.control_flow import while_loop
from ...linalg.rank import reciprocal_condition, select_rows
from ..angle_wrapping import guess_within, nearest_turn
from ..precision import allowed_gap, attainable, least_rcond
from ..settings import Settings
from .acceptance import (
    CheckedPoint,
    Iterate,
    Vector,
    check_point,
    moved,
    passive_magnitude,
    passive_part,
    with_inputs,
    with_wrapped_balls,
)
from .corrector import correct_with_damping

_MAX_TRIALS = 2_000  # of one homotopy; it could otherwise creep along at the least step


class _State(NamedTuple):
    iterate: Iterate
    progress: Number  # lambda
    step: Number
    trials: Integer


def _trace(
    equations: ClosureEquations, guess: Vector, direct: Flag, s: Settings
) -> tuple[Iterate, Flag]:
    """Remove the guess's defect step by step. Returns where it ended, and if that was lambda = 1.

    With `direct`, it takes one unchecked step on all rows instead, which no fold can stop.
    """
    system, dtype = equations.system, guess.dtype
    defect, _ = equations.scaled(guess)  # d0
    start = Iterate(guess, *equations.scaled(guess, defect))
    block = passive_part(system, start.jacobian)
    rows = select_rows(block)  # S0, fixed for the whole run
    selected = jnp.zeros(len(defect), bool).at[rows].set(True) | direct
    orientation = jnp.linalg.slogdet(block[rows]).sign
    threshold = max(s.selection_rcond, s.rank_tolerance, least_rcond(dtype))

    # An overconstrained loop cannot absorb its defect: the rows left out close only at the end.
    left_out = defect - matvec(block, jnp.linalg.solve(block[rows], defect[rows]))
    magnitude = passive_magnitude(equations, guess)
    raw_tolerance = allowed_gap(system, s, magnitude)
    absorbs = jnp.abs(left_out).max() <= raw_tolerance
    tolerance = attainable(s.homotopy_tolerance, magnitude)

    def advance(state: _State) -> _State:
        progress = state.progress + state.step
        progress = jnp.where(progress > 1 - s.homotopy_min_step / 2, 1.0, progress)
        # At the end it goes on to rounding, which is what shows up a double root.
        goal = jnp.where(progress == 1, 0.0, tolerance)
        trial = correct_with_damping(
            equations, state.iterate.q, (1 - progress) * defect, selected, goal, s
        )
        square = passive_part(system, trial.jacobian)[rows]
        travel = jnp.abs((trial.q - state.iterate.q) / equations.units).max()
        rcond = reciprocal_condition(square)
        regular = (rcond > threshold) & (jnp.linalg.slogdet(square).sign == orientation)
        singular_end = (progress == 1) & (rcond < 4 * threshold)  # for `check_point` to name
        accepted = direct | (
            (jnp.abs(trial.residual[rows]).max() <= tolerance)
            & ((jnp.abs(trial.residual).max() <= raw_tolerance) | ~absorbs)
            & (regular | singular_end)
            & (travel <= 2 * s.max_step)
        )
        longer = jnp.minimum(state.step / s.homotopy_reduction, s.homotopy_step)
        shorter = (progress - state.progress) * s.homotopy_reduction
        return select(
            accepted,
            _State(trial, progress, longer, state.trials + 1),
            state._replace(step=shorter, trials=state.trials + 1),
        )

    def running(state: _State) -> Flag:
        alive = (state.step >= s.homotopy_min_step) & (state.trials < _MAX_TRIALS)
        return alive & (state.progress < 1)

    regular_start = reciprocal_condition(block[rows]) > threshold
    step = jnp.where(direct, 1.0, jnp.where(regular_start, s.homotopy_step, 0.0)).astype(dtype)
    end = while_loop(running, advance, _State(start, jnp.zeros((), dtype), step, jnp.int32(0)))
    arrived = end.progress == 1
    # Short of the end, what is left of the defect is how far the loops are from closing.
    residual = jnp.where(arrived, end.iterate.residual, (1 - end.progress) * defect)
    return end.iterate._replace(residual=residual), arrived


def acquire(
    equations: ClosureEquations, guess: Vector, restarts: Integer | int, settings: Settings
) -> tuple[CheckedPoint, Flag]:
    """Close the loops at the guess's inputs. Also returns if that took a restart.

    When the homotopy meets a fold or cannot start, each restart minimises the residual directly,
    from the guess and then from ever farther around it.
    """
    system, inputs = equations.system, guess[: len(equations.system.inputs)]
    if settings.limits:
        within = guess_within(system.coordinates, guess, equations.lower, equations.upper)
        guess = with_inputs(within, inputs)
    spread = np.minimum(0.05 * 2.0 ** np.arange(settings.restarts + 1), np.pi)
    spread[:2] = 0
    shape = len(spread), len(system.passive)
    draws = np.random.default_rng(0).uniform(-1, 1, shape)
    perturbations = jnp.asarray(spread[:, None] * draws, guess.dtype)

    def attempt(state: tuple[CheckedPoint, jax.Array]) -> tuple[CheckedPoint, jax.Array]:
        best, count = state
        start = with_wrapped_balls(system, moved(equations, guess, perturbations[count]))
        end, arrived = _trace(equations, start, count > 0, settings)
        point = check_point(equations, end, settings)
        point = point._replace(closed=point.closed & arrived, regular=point.regular & arrived)
        return select(point.closed | (point.gap < best.gap) | (count == 0), point, best), count + 1

    nothing = CheckedPoint.unchecked(system, guess)
    point, count = while_loop(
        lambda state: ~state[0].closed & (state[1] <= restarts), attempt, (nothing, jnp.int32(0))
    )
    turned = nearest_turn(system.coordinates, point.q, guess)
    outside = (turned < equations.lower) | (turned > equations.upper)
    keep = (count == 1) | (outside & settings.limits)
    return point._replace(q=with_wrapped_balls(system, jnp.where(keep, point.q, turned))), count > 1
