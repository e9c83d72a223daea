"""Acquiring a branch from a rough guess: the paper's defect homotopy, in a lane."""

from math import pi
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...arrays import first_of, select
from ...closure.newton import Signature
from ...kernel.loops import while_loop
from ..angle_wrapping import guess_within, nearest_turn, shorten_balls
from ..precision import attainable
from ..solution import Status
from ..start_and_limits import code
from .continuation import Result
from .corrector import (
    Flag,
    Inputs,
    Number,
    Passive,
    Problem,
    estimated_rcond,
    largest,
    most_open,
    name_of_greatest,
)

_MOST_STEPS = 2_000  # it could otherwise creep along at the least step
_PATIENCE = 6  # corrections without a gain, after which a direct search ends
_NEARLY_SINGULAR = 0.1  # as the block becomes on the way to a fold


class _Corrector(NamedTuple):
    """At one value of lambda."""

    guess: Passive
    damping: Number
    squared_residual: Number  # the least so far
    iterations: Number
    idle: Number  # of those, since the last gain


class _State(NamedTuple):
    last: Passive  # the last point on the path
    signature: Signature
    progress: Number  # lambda, there
    defect: Float[jax.Array, " defects"]  # d0
    stride: Number  # in lambda; 0 while d0 is being taken
    corrector: _Corrector
    steps: Number
    rcond: Number  # the least met
    culprit: Int[jax.Array, ""]
    going: Flag


def acquire(
    problem: Problem, inputs: Inputs, guess: Passive, direct: Flag, restart: Number
) -> Result:
    """Close the loops at `inputs`, roughly: `follow` must judge what this calls OK.

    With `direct`, the whole defect is removed at once, so that no fold can stop it. From the
    second `restart` on, it starts from ever farther around the guess.
    """
    system, settings, dtype = problem.system, problem.settings, problem.dtype
    zero, one, infinity = (jnp.asarray(x, dtype) for x in (0, 1, np.inf))
    lower = jnp.where(
        settings.limits, problem.evaluated([c.lower for c in system.passive]), -np.inf
    )
    upper = jnp.where(settings.limits, problem.evaluated([c.upper for c in system.passive]), np.inf)
    guess = guess_within(system.passive, guess, lower, upper)

    def bounded(passive: Passive) -> Passive:
        limited = np.array([c.limited for c in system.passive])
        return shorten_balls(system, jnp.where(limited, jnp.clip(passive, lower, upper), passive))

    def corrector_from(passive: Passive) -> _Corrector:
        return _Corrector(passive, settings.damping, infinity, zero, zero)

    def trip(state: _State) -> _State:
        corrector = state.corrector
        taking, target = state.stride == 0, state.progress + state.stride
        target = select(target > 1 - settings.homotopy_min_step / 2, one, target)
        q = jnp.concatenate([inputs, corrector.guess])
        step = problem.defected(q, problem.design, (1 - target) * state.defect, corrector.damping)
        length, rcond = largest(step.change * problem.scales), estimated_rcond(step.signature)
        # Far from a root, a full step can cross several turns.
        corrected = bounded(corrector.guess + step.change * (1 / jnp.maximum(length, 1.0)))

        tolerance = attainable(
            settings.homotopy_tolerance, largest(corrector.guess * problem.scales)
        )
        converged = step.squared_residual <= jnp.square(tolerance)
        gained = step.squared_residual < 0.95 * corrector.squared_residual
        idle = jnp.where(gained, 0.0, corrector.idle + 1)
        correcting = ~taking & ~converged & (idle <= jnp.where(direct, _PATIENCE, zero))
        correcting &= (length > settings.stagnation_step) & (
            corrector.iterations < settings.homotopy_iterations
        )

        (pivots, probe), before = step.signature, state.signature
        oriented = (pivots * before.pivots > 0).all() & ((probe * before.probe).sum() >= 0)
        short = largest((corrector.guess - state.last) * problem.scales) <= 2 * settings.max_step
        regular = rcond > problem.least_rcond
        on_path = short & select(regular, oriented, target == 1)  # `follow` names a singular end
        accepted = select(taking, regular, converged & (direct | on_path))

        longer = jnp.minimum(state.stride / settings.homotopy_reduction, settings.homotopy_step)
        shorter = (target - state.progress) * settings.homotopy_reduction
        stride = first_of(
            (correcting, state.stride),
            (accepted, select(taking, settings.homotopy_step, longer)),
            otherwise=jnp.where(direct, 0.0, shorter),
        )
        there = corrector.guess, step.signature, target
        last, signature, progress = select(accepted, there, state[:3])
        factor = select(gained, 1 / settings.damping_factor, settings.damping_factor)
        damping = jnp.clip(corrector.damping * factor, settings.min_damping, settings.max_damping)
        least = select(gained, step.squared_residual, corrector.squared_residual)
        going = (
            (progress < 1) & (stride >= settings.homotopy_min_step) & (state.steps < _MOST_STEPS)
        )
        onward = _Corrector(corrected, damping, least, corrector.iterations + 1, idle)
        return _State(
            last,
            signature,
            progress,
            select(taking, step.defect, state.defect),
            stride,
            select(correcting | ~going, onward, corrector_from(last)),
            select(correcting, state.steps, state.steps + 1),
            select(rcond > state.rcond, state.rcond, rcond),
            most_open(problem, step),
            going,
        )

    start = bounded(guess + _nudge(len(guess), restart) / problem.scales)
    blank = problem.defected.blank(dtype)
    path = start, blank.signature, zero, blank.defect, select(direct, one, zero)
    first = _State(*path, corrector_from(start), zero, one, jnp.int32(0), jnp.array(True))
    end = while_loop(lambda state: state.going, trip, first)

    turned = nearest_turn(system.passive, end.last, guess)
    passive = jnp.where(direct & (turned >= lower) & (turned <= upper), turned, end.last)
    at_limit = (end.corrector.guess <= lower) | (end.corrector.guess >= upper)
    status = first_of(
        (end.progress == 1, code(Status.OK)),
        (at_limit.any(), code(Status.JOINT_LIMIT)),
        (~(end.rcond > _NEARLY_SINGULAR), code(Status.OUT_OF_REACH)),
        otherwise=code(Status.NO_CONVERGENCE),
    )
    limited = name_of_greatest(at_limit.astype(dtype), problem.passive_places)
    # What is left of the defect is how far the loops are from closing.
    gap = select(
        direct, jnp.sqrt(end.corrector.squared_residual), (1 - end.progress) * largest(end.defect)
    )
    result = Result.blank(problem, passive, status)
    return result._replace(gap=gap, culprit=select(at_limit.any(), limited, end.culprit))


def _nudge(size: int, restart: Number) -> Passive:
    """Multiples of irrational numbers, less their whole parts, serve as random ones."""
    seeds = np.random.default_rng(0).uniform(0, 1, size).astype(restart.dtype)
    turns = (restart * restart + 3 * restart) * seeds
    spread = jnp.where(restart > 1, jnp.minimum(0.05 * restart * restart, pi), 0.0)
    return 2 * spread * (turns - jnp.rint(turns))
