"""Predictor-corrector continuation along a straight line in the inputs and the design.

Each step is predicted by a secant and corrected by Newton. It is accepted only if tests show that
it kept its branch, and is shortened otherwise. So steps shrink towards a singularity. At a fold (a
turning point) the passive rates diverge. At a crossing (a bifurcation) the steps stall, and a short
jump along the secant lands on the smooth branch.
"""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...arrays import Flag, Integer, Number, first_of, select
from ...closure.newton import BranchIndicator
from ...kernel.control_flow import update_if, while_loop
from ...linalg.norms import fast_max, max_abs
from ..angle_wrapping import needs_wrapping, periodic, wrap_balls
from ..parameter_vector import design_distance
from ..precision import epsilon, least_rcond, nearly_closed
from ..solution import Status
from ..start_and_limits import code
from .corrector import CONTRACTION, Inputs, LaneSystem, Passive, Trial, correct, fault_location

_MAX_JUMPS = 6  # each 4 times the last
_MAX_DEVIATION = 0.25  # the most that a jump may land from its prediction, for its length
_RUNNING = np.int32(-1)


class PointKind(IntEnum):
    """Where a point comes from, and so how far it can be trusted."""

    GUESS = 0
    REFERENCE = 1  # assembled, but for the reference design
    GIVEN = 2  # said to be assembled
    FOLLOWED = 3  # reached by continuation from the trajectory's start
    ACQUIRED = 4  # or from where a homotopy ended, maybe on another branch


class PathPoint(NamedTuple):
    inputs: Inputs
    passive: Passive
    kind: Integer


class Attempt(NamedTuple):
    """At a sample. If it failed, only the last three mean anything."""

    passive: Passive
    indicator: BranchIndicator
    rcond: Number
    status: Integer
    gap: Number
    location: Integer  # the place of the element or the coordinate at fault

    @classmethod
    def empty(cls, problem: LaneSystem, passive: Passive, status: jax.Array) -> "Attempt":
        indicator, one = problem.newton.zeros(problem.dtype).indicator, jnp.ones((), problem.dtype)
        return cls(passive, indicator, one, status, one, jnp.int32(problem.elements[0]))


class _Secant(NamedTuple):
    slope: Passive  # for the whole line
    length: Number  # over which it was measured
    travel: Number  # of the passive coordinates, in the last step
    rate: Number  # of the inputs against that travel, which a fold turns negative
    decline: Number  # of that rate
    diverging: Number  # for how many steps it has looked like a fold


class _State(NamedTuple):
    last: Attempt  # the last point that is known to be on the branch
    progress: Number  # its place on the line, from 0 to 1
    secant: _Secant
    stride: Number  # from there to the point being corrected; 0 while that is itself being checked
    guess: Passive
    correction: Number  # the length of the one before
    jumps: Number  # tried from this point; 0 while ordinary steps succeed
    steps: Number


def follow(
    problem: LaneSystem, start: PathPoint, inputs: Inputs, wanted: Flag
) -> tuple[Attempt, Flag]:
    """Move from `start` to `inputs` and the lane's design. Also returns if `start` was valid."""
    system, settings, dtype = problem.system, problem.settings, problem.dtype
    zero, one, infinity = (jnp.asarray(x, dtype) for x in (0, 1, np.inf))
    design = select(start.kind == PointKind.REFERENCE.value, problem.reference, problem.design)
    change = (inputs - start.inputs) * problem.input_scales
    distance = max_abs(change, design_distance(system, design, problem.design))

    def iterate(state: _State) -> _State:
        if system.passive_balls:
            state = update_if(needs_wrapping(system, state.last.passive), wrapped, state)
        at_end = state.stride >= 1 - state.progress
        progress = select(at_end, one, state.progress + state.stride)
        between = (
            a + progress * (b - a) for a, b in ((start.inputs, inputs), (design, problem.design))
        )
        here, shape = select(at_end, (inputs, problem.design), tuple(between))
        trial = correct(problem, here, state.guess, shape, state.last.passive, state.last.indicator)
        return _control_step(problem, state, trial, progress, distance)

    def wrapped(state: _State) -> _State:
        """A wrapped rotation vector has another branch indicator, so it is checked afresh."""
        passive = wrap_balls(system, state.last.passive)
        last = state.last._replace(passive=passive)
        return state._replace(last=last, secant=unknown, stride=zero, guess=passive, jumps=zero)

    # A crank that must turn this far would use up the steps: there is no need to take them.
    turns = max_abs(jnp.where(periodic(system.inputs), change, 0.0))
    skipped = ~wanted | (turns > settings.max_step * settings.max_substeps)
    status = jnp.where(skipped, code(Status.NO_CONVERGENCE), _RUNNING)
    unknown = _Secant(jnp.zeros_like(start.passive), *[zero] * 5)
    last = Attempt.empty(problem, start.passive, status)
    first = _State(last, zero, unknown, zero, start.passive, infinity, zero, zero)
    end = while_loop(lambda state: state.last.status < 0, iterate, first)
    return end.last, skipped | (end.steps > 1)


def _control_step(
    problem: LaneSystem, state: _State, trial: Trial, progress: Number, distance: Number
) -> _State:
    """Correct the trial further, or else accept or reject it and choose the next."""
    settings, last, secant = problem.settings, state.last, state.secant
    resolution = jnp.asarray(least_rcond(problem.dtype), problem.dtype)
    checking, jumping = state.stride == 0, state.jumps > 0
    at_end = (progress == 1) | (distance == 0)

    def landed(_: Flag) -> Flag:
        deviation = trial.passive - (last.passive + state.stride * secant.slope)
        length = state.stride * max_abs(secant.slope * problem.scales, distance)
        return max_abs(deviation * problem.scales) <= _MAX_DEVIATION * fast_max(length, resolution)

    near = trial.squared_gap <= jnp.square(nearly_closed(problem.system, settings, problem.dtype))
    on_branch = update_if(
        jumping, landed, select(checking, near | (state.steps > 0), trial.change <= 1)
    )
    # A point that once passed must not fail by rounding when it is checked again, nor for want of a
    # first step from it.
    nearly_regular = trial.rcond > problem.least_rcond / 2
    lenient = nearly_regular & ~at_end & (secant.length == 0)
    regular = trial.regular | lenient
    converged = regular & trial.isolated & (trial.solved | ~at_end)
    passable = nearly_regular & (trial.length <= trial.rcond / 4)
    accepted = on_branch & select(checking & ~at_end, passable, converged)

    # Towards a double root, steps only just halve.
    usual = jnp.asarray(CONTRACTION, problem.dtype)
    ratio = jnp.where(checking | jumping, 1.2 * CONTRACTION, usual)
    contracting = (trial.length < ratio * state.correction) & (trial.length <= settings.max_step)
    singular = at_end & trial.closed & ~trial.regular
    correcting = ~accepted & (on_branch | jumping) & contracting & ~singular & (trial.length > 0)
    correcting &= regular | jumping

    def next_step(state: _State) -> _State:
        return _next_step(problem, state, trial, progress, distance, accepted, at_end)

    guess = select(correcting, trial.passive, state.guess)
    return update_if(~correcting, next_step, state._replace(guess=guess, correction=trial.length))


def _next_step(
    problem: LaneSystem,
    state: _State,
    trial: Trial,
    progress: Number,
    distance: Number,
    accepted: Flag,
    at_end: Flag,
) -> _State:
    settings, last, dtype = problem.settings, state.last, problem.dtype
    checking, jumping, resolution = state.stride == 0, state.jumps > 0, least_rcond(dtype)
    one, moved = jnp.ones((), dtype), accepted & ~checking
    there = trial.passive, trial.step.indicator, progress
    passive, indicator, progress = select(accepted, there, (*last[:2], state.progress))
    secant = select(moved, _next_secant(problem, state, trial, distance), state.secant)
    left, speed = 1 - progress, max_abs(secant.slope * problem.scales, distance)

    # Towards a fold, what is left of the way goes as the square of the vanishing pivot.
    growth = jnp.clip(0.75 / (trial.change * jnp.square(trial.shrinkage)), 0.25, 2.0)
    # A trial that went only somewhat too far still shows the way.
    overshot = ~accepted & trial.regular & (trial.change < 4)
    back = 0.8 / fast_max(trial.change, one * 1.15)
    factor = first_of((jumping, one / 2), (accepted, growth), (overshot, back), otherwise=one / 4)
    stride = jnp.minimum(select(checking, one, state.stride * factor), settings.max_step / distance)
    # A jump needs a secant. From right beside a singularity only a shorter step still can give one,
    # and at a fold the inputs move as the square of the passive coordinates.
    shortest = select(secant.length > 0, one, one * resolution / 16) * resolution
    tiny = (stride * speed < shortest) | (stride < 4 * epsilon(dtype) * progress)
    stalled = select(accepted, tiny & (stride < left) & ~checking, tiny | jumping)
    jumps = jnp.where(stalled, select(accepted, one, state.jumps + 1), 0.0)

    def jump_length(_: Number) -> Number:
        longer = select(jumping & ~accepted, 4 * state.stride, 4 * resolution / speed)
        return jnp.minimum(longer, settings.max_step / speed)

    stride = jnp.minimum(update_if(stalled, jump_length, stride), left)
    shortened = last.passive + back * (trial.passive - last.passive)
    guess = select(overshot & ~stalled, shortened, passive + stride * secant.slope)

    arrived = accepted & at_end & ~needs_wrapping(problem.system, passive)
    failed = ~accepted & (checking | (jumping & (at_end | (jumps > _MAX_JUMPS))))
    fold = moved & (secant.diverging >= 2) & (secant.rate < 1 / 12) & (secant.travel < 0.03)
    # A sample so near the fold that it may close within tolerance is singular, not out of reach.
    fold &= left > 10 * state.stride
    fold &= left * distance > resolution**2 + 3 * settings.raw_tolerance

    def stop(last: Attempt) -> Attempt:
        status = first_of(
            (arrived & trial.closed, code(Status.OK)),
            (failed & (at_end | checking) & trial.closed, code(Status.SINGULAR)),
            (failed & checking, code(Status.NO_CONVERGENCE)),
            (arrived | failed | fold, code(Status.OUT_OF_REACH)),  # or redundant rows stay open
            otherwise=code(Status.NO_CONVERGENCE),
        )
        # What is left of the way stands for how far the loops are from closing.
        beyond = jnp.where(status == Status.OUT_OF_REACH.value, left * distance, 0.0)
        gap = fast_max(beyond, jnp.sqrt(trial.squared_gap))
        location = fault_location(problem, trial.step, (arrived | checking) & ~trial.closed)
        return last._replace(rcond=trial.rcond, status=status, gap=gap, location=location)

    ended = arrived | failed | fold | (state.steps > settings.max_substeps)
    last = update_if(ended, stop, last._replace(passive=passive, indicator=indicator))
    return _State(last, progress, secant, stride, guess, one * np.inf, jumps, state.steps + 1)


def _next_secant(problem: LaneSystem, state: _State, trial: Trial, distance: Number) -> _Secant:
    """The secant after a step that was accepted."""
    before, stride, travel = state.secant, state.stride * distance, trial.travel
    # Rounding blurs the shortest steps, which are those before a jump.
    length = fast_max(stride, travel)
    clear = length >= jnp.minimum(before.length, 16 * least_rcond(problem.dtype))
    slope = (trial.passive - state.last.passive) * (1 / state.stride)
    slope, length = select(clear, (slope, length), (before.slope, before.length))

    rate, per_travel = stride / travel, 2 / (travel + before.travel)
    decline = (before.rate - rate) * per_travel
    diverging = (1.1 * rate < before.rate) & (travel < before.travel) & (trial.shrinkage > 1.1)
    # Near a cusp the rate levels off before it is zero. A parabola would just do so at 2, not 6.
    diverging &= decline * decline > 6 * rate * (before.decline - decline) * per_travel
    count = jnp.where(diverging, before.diverging + 1, 0.0)
    return _Secant(slope, length, travel, rate, decline, count)
