"""The paper's defect homotopy in a lane: assembly from a rough guess, with restarts."""

from math import pi
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...arrays import Flag, Integer, Number, first_of, select
from ...closure.newton import BranchIndicator
from ...kernel.control_flow import while_loop
from ...linalg.norms import label_of_max, max_abs
from ..angle_wrapping import guess_within, nearest_turn, wrap_balls
from ..precision import attainable
from ..solution import Status
from ..start_and_limits import bounds, code
from .continuation import Attempt
from .corrector import Inputs, LaneSystem, Passive, estimated_rcond, most_open

_MAX_STEPS = 2_000  # it could otherwise creep along at the least step
_PATIENCE = 6  # corrections without a gain, after which a direct search ends
_NEARLY_SINGULAR = 0.1  # as the block becomes on the way to a fold


class _Corrector(NamedTuple):
    """At one value of lambda."""

    guess: Passive
    damping: Number
    squared_residual: Number  # the least so far
    iterations: Number
    stalls: Number  # of those, since the last gain


class _State(NamedTuple):
    last: Passive  # the last point on the path
    indicator: BranchIndicator
    progress: Number  # lambda, there
    defect: Float[jax.Array, " defects"]  # d0
    stride: Number  # in lambda; 0 while d0 is being taken
    corrector: _Corrector
    steps: Number
    rcond: Number  # the least met
    location: Integer
    running: Flag


def acquire(
    problem: LaneSystem, inputs: Inputs, guess: Passive, direct: Flag, restart: Number
) -> Attempt:
    """Close the loops at `inputs`, roughly: `follow` must check what this calls OK.

    With `direct`, the whole defect is removed at once, so that no fold can stop it. From the
    second `restart` on, it starts from ever farther around the guess.
    """
    system, settings, dtype = problem.system, problem.settings, problem.dtype
    zero, one, infinity = (jnp.asarray(x, dtype) for x in (0, 1, np.inf))
    lower, upper = bounds(system.passive, problem.parameters, dtype, settings.limits)
    guess = guess_within(system.passive, guess, lower, upper)

    def bounded(passive: Passive) -> Passive:
        limited = np.array([c.limited for c in system.passive])
        return wrap_balls(system, jnp.where(limited, jnp.clip(passive, lower, upper), passive))

    def corrector_from(passive: Passive) -> _Corrector:
        return _Corrector(passive, settings.damping, infinity, zero, zero)

    def iterate(state: _State) -> _State:
        corrector = state.corrector
        starting, target = state.stride == 0, state.progress + state.stride
        target = select(target > 1 - settings.homotopy_min_step / 2, one, target)
        q = jnp.concatenate([inputs, corrector.guess])
        step = problem.defected(q, problem.design, (1 - target) * state.defect, corrector.damping)
        length, rcond = max_abs(step.change * problem.scales), estimated_rcond(step.indicator)
        # Far from a root, a full step can cross several turns.
        corrected = bounded(corrector.guess + step.change * (1 / jnp.maximum(length, 1.0)))

        magnitude = max_abs(corrector.guess * problem.scales)
        tolerance = attainable(settings.homotopy_tolerance, magnitude)
        converged = step.squared_residual <= jnp.square(tolerance)
        gained = step.squared_residual < 0.95 * corrector.squared_residual
        stalls = jnp.where(gained, 0.0, corrector.stalls + 1)
        correcting = ~starting & ~converged & (stalls <= jnp.where(direct, _PATIENCE, zero))
        correcting &= length > settings.stagnation_step
        correcting &= corrector.iterations < settings.homotopy_iterations

        (pivots, probe), before = step.indicator, state.indicator
        oriented = (pivots * before.pivots > 0).all() & ((probe * before.probe).sum() >= 0)
        short = max_abs((corrector.guess - state.last) * problem.scales) <= 2 * settings.max_step
        regular = rcond > problem.least_rcond
        on_path = short & select(regular, oriented, target == 1)  # `follow` names a singular end
        accepted = select(starting, regular, converged & (direct | on_path))

        longer = jnp.minimum(state.stride / settings.homotopy_reduction, settings.homotopy_step)
        shorter = (target - state.progress) * settings.homotopy_reduction
        stride = first_of(
            (correcting, state.stride),
            (accepted, select(starting, settings.homotopy_step, longer)),
            otherwise=jnp.where(direct, 0.0, shorter),
        )
        there = corrector.guess, step.indicator, target
        last, indicator, progress = select(accepted, there, state[:3])
        factor = select(gained, 1 / settings.damping_factor, settings.damping_factor)
        damping = jnp.clip(corrector.damping * factor, settings.min_damping, settings.max_damping)
        least = select(gained, step.squared_residual, corrector.squared_residual)
        running = (
            (progress < 1) & (stride >= settings.homotopy_min_step) & (state.steps < _MAX_STEPS)
        )
        onward = _Corrector(corrected, damping, least, corrector.iterations + 1, stalls)
        return _State(
            last,
            indicator,
            progress,
            select(starting, step.defect, state.defect),
            stride,
            select(correcting | ~running, onward, corrector_from(last)),
            select(correcting, state.steps, state.steps + 1),
            select(rcond > state.rcond, state.rcond, rcond),
            most_open(problem, step),
            running,
        )

    start = bounded(guess + _perturbation(len(guess), restart) / problem.scales)
    zeros = problem.defected.zeros(dtype)
    path = start, zeros.indicator, zero, zeros.defect, select(direct, one, zero)
    first = _State(*path, corrector_from(start), zero, one, jnp.int32(0), jnp.array(True))
    end = while_loop(lambda state: state.running, iterate, first)

    turned = nearest_turn(system.passive, end.last, guess)
    passive = jnp.where(direct & (turned >= lower) & (turned <= upper), turned, end.last)
    at_limit = (end.corrector.guess <= lower) | (end.corrector.guess >= upper)
    status = first_of(
        (end.progress == 1, code(Status.OK)),
        (at_limit.any(), code(Status.JOINT_LIMIT)),
        (~(end.rcond > _NEARLY_SINGULAR), code(Status.OUT_OF_REACH)),
        otherwise=code(Status.NO_CONVERGENCE),
    )
    limited = label_of_max(at_limit.astype(dtype), problem.passive_places)
    # What is left of the defect is how far the loops are from closing.
    gap = select(
        direct, jnp.sqrt(end.corrector.squared_residual), (1 - end.progress) * max_abs(end.defect)
    )
    result = Attempt.empty(problem, passive, status)
    return result._replace(gap=gap, location=select(at_limit.any(), limited, end.location))


def _perturbation(size: int, restart: Number) -> Passive:
    """Multiples of irrational numbers, less their whole parts, serve as random ones."""
    seeds = np.random.default_rng(0).uniform(0, 1, size).astype(restart.dtype)
    turns = (restart * restart + 3 * restart) * seeds
    spread = jnp.where(restart > 1, jnp.minimum(0.05 * restart * restart, pi), 0.0)
    return 2 * spread * (turns - jnp.rint(turns))
