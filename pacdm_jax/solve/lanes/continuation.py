"""Following one branch along a straight line in the inputs and the design.

Each step is predicted by a secant and corrected by Newton. It is kept only on evidence that it
stayed on the branch, and is shortened otherwise. So steps shrink towards a singularity. At a fold
the passive coordinates race ahead as they do. Where two branches cross, the steps stall, and a
short leap along the secant lands on the smooth branch.
"""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from ...arrays import first_of, select
from ...closure.newton import Signature
from ...kernel.loops import update_if, while_loop
from ..angle_wrapping import has_long_ball, periodic, shorten_balls
from ..parameter_vector import design_distance
from ..precision import epsilon, least_rcond, nearly_closed
from ..solution import Status
from ..start_and_limits import code
from .corrector import (
    CONTRACTION,
    Flag,
    Inputs,
    Number,
    Passive,
    Problem,
    Trial,
    correct,
    larger,
    largest,
    most_open,
    most_singular,
)

_LEAPS = 6  # each 4 times the last
_BEND = 0.25  # the most that a leap may land from its prediction, for its length
_UNDER_WAY = np.int32(-1)


class Kind(IntEnum):
    """How far a point can be trusted."""

    GUESS = 0
    REFERENCE = 1  # assembled, but for the reference design
    GIVEN = 2  # said to be assembled
    FOLLOWED = 3  # reached by continuation from the trajectory's start
    ACQUIRED = 4  # or from where a homotopy ended, maybe on another branch


class Point(NamedTuple):
    inputs: Inputs
    passive: Passive
    kind: Int[jax.Array, ""]


class Result(NamedTuple):
    """Of an attempt at a sample. If it failed, only the last three mean anything."""

    passive: Passive
    signature: Signature
    rcond: Number
    status: Int[jax.Array, ""]
    gap: Number
    culprit: Int[jax.Array, ""]

    @classmethod
    def blank(cls, problem: Problem, passive: Passive, status: jax.Array) -> "Result":
        signature, one = problem.newton.blank(problem.dtype).signature, jnp.ones((), problem.dtype)
        return cls(passive, signature, one, status, one, jnp.int32(problem.elements[0]))


class _Secant(NamedTuple):
    slope: Passive  # for the whole line
    length: Number  # over which it was measured
    travel: Number  # of the passive coordinates, in the last step
    rate: Number  # of the inputs against that travel, which a fold turns negative
    decline: Number  # of that rate
    racing: Number  # for how many steps it has looked like a fold


class _State(NamedTuple):
    last: Result  # the last point that is known to be on the branch
    progress: Number  # its place on the line, from 0 to 1
    secant: _Secant
    stride: Number  # from there to the point being corrected; 0 while it is itself being judged
    guess: Passive
    correction: Number  # the length of the one before
    leaps: Number  # tried from this point; 0 while ordinary steps succeed
    steps: Number


def follow(problem: Problem, start: Point, inputs: Inputs, wanted: Flag) -> tuple[Result, Flag]:
    """Move from `start` to `inputs` and the lane's design. Also returns if it could set out."""
    system, settings, dtype = problem.system, problem.settings, problem.dtype
    zero, one, infinity = (jnp.asarray(x, dtype) for x in (0, 1, np.inf))
    design = select(start.kind == Kind.REFERENCE.value, problem.reference, problem.design)
    way = (inputs - start.inputs) * problem.input_scales
    distance = largest(way, design_distance(system, design, problem.design))

    def trip(state: _State) -> _State:
        if system.passive_balls:
            state = update_if(has_long_ball(system, state.last.passive), shortened, state)
        whole = state.stride >= 1 - state.progress
        progress = select(whole, one, state.progress + state.stride)
        between = (
            a + progress * (b - a) for a, b in ((start.inputs, inputs), (design, problem.design))
        )
        here, shape = select(whole, (inputs, problem.design), tuple(between))
        trial = correct(problem, here, state.guess, shape, state.last.passive, state.last.signature)
        return _steer(problem, state, trial, progress, distance)

    def shortened(state: _State) -> _State:
        """The other spelling of a ball has another signature, so it is judged afresh."""
        passive = shorten_balls(system, state.last.passive)
        last = state.last._replace(passive=passive)
        return state._replace(last=last, secant=unknown, stride=zero, guess=passive, leaps=zero)

    # A crank that must turn this far would use up the steps: there is no need to take them.
    turns = largest(jnp.where(periodic(system.inputs), way, 0.0))
    hopeless = ~wanted | (turns > settings.max_step * settings.max_substeps)
    status = jnp.where(hopeless, code(Status.NO_CONVERGENCE), _UNDER_WAY)
    unknown = _Secant(jnp.zeros_like(start.passive), *[zero] * 5)
    last = Result.blank(problem, start.passive, status)
    first = _State(last, zero, unknown, zero, start.passive, infinity, zero, zero)
    end = while_loop(lambda state: state.last.status < 0, trip, first)
    return end.last, hopeless | (end.steps > 1)


def _steer(
    problem: Problem, state: _State, trial: Trial, progress: Number, distance: Number
) -> _State:
    """Correct the trial further, or else keep or refuse it and choose the next."""
    settings, last, secant = problem.settings, state.last, state.secant
    resolution = jnp.asarray(least_rcond(problem.dtype), problem.dtype)
    judging, leaping = state.stride == 0, state.leaps > 0
    whole = (progress == 1) | (distance == 0)

    def landed(_: Flag) -> Flag:
        bend = trial.passive - (last.passive + state.stride * secant.slope)
        length = state.stride * largest(secant.slope * problem.scales, distance)
        return largest(bend * problem.scales) <= _BEND * larger(length, resolution)

    near = trial.squared_gap <= jnp.square(nearly_closed(problem.system, settings, problem.dtype))
    evident = update_if(
        leaping, landed, select(judging, near | (state.steps > 0), trial.change <= 1)
    )
    # A point that once passed must not fail by rounding when it is judged again, nor for want of a
    # first step from it.
    lenient = (trial.rcond > problem.least_rcond / 2) & ~whole & (secant.length == 0)
    regular = trial.regular | lenient
    converged = regular & trial.isolated & (trial.solved | ~whole)
    passable = (trial.rcond > problem.least_rcond / 2) & (trial.length <= trial.rcond / 4)
    accepted = evident & select(judging & ~whole, passable, converged)

    # Towards a double root, steps only just halve.
    slower = jnp.where(
        judging | leaping, 1.2 * CONTRACTION, jnp.asarray(CONTRACTION, problem.dtype)
    )
    contracting = (trial.length < slower * state.correction) & (trial.length <= settings.max_step)
    singular = whole & trial.closed & ~trial.regular
    correcting = ~accepted & (evident | leaping) & contracting & ~singular & (trial.length > 0)
    correcting &= regular | leaping

    def move_on(state: _State) -> _State:
        return _next_step(problem, state, trial, progress, distance, accepted, whole)

    guess = select(correcting, trial.passive, state.guess)
    return update_if(~correcting, move_on, state._replace(guess=guess, correction=trial.length))


def _next_step(
    problem: Problem,
    state: _State,
    trial: Trial,
    progress: Number,
    distance: Number,
    accepted: Flag,
    whole: Flag,
) -> _State:
    settings, last, dtype = problem.settings, state.last, problem.dtype
    judging, leaping, resolution = state.stride == 0, state.leaps > 0, least_rcond(dtype)
    one, moved = jnp.ones((), dtype), accepted & ~judging
    there = trial.passive, trial.step.signature, progress
    passive, signature, progress = select(accepted, there, (*last[:2], state.progress))
    secant = select(moved, _measured(problem, state, trial, distance), state.secant)
    left, speed = 1 - progress, largest(secant.slope * problem.scales, distance)

    # Towards a fold, what is left of the way goes as the square of the vanishing pivot.
    growth = jnp.clip(0.75 / (trial.change * jnp.square(trial.shrinkage)), 0.25, 2.0)
    # A trial that went only somewhat too far still shows the way.
    overshot = ~accepted & trial.regular & (trial.change < 4)
    retreat = 0.8 / larger(trial.change, one * 1.15)
    factor = first_of(
        (leaping, one / 2), (accepted, growth), (overshot, retreat), otherwise=one / 4
    )
    stride = jnp.minimum(select(judging, one, state.stride * factor), settings.max_step / distance)
    # A leap needs a secant. From right beside a singularity only a shorter step still can give one,
    # and at a fold the inputs move as the square of the passive coordinates.
    shortest = select(secant.length > 0, one, one * resolution / 16) * resolution
    tiny = (stride * speed < shortest) | (stride < 4 * epsilon(dtype) * progress)
    stalled = select(accepted, tiny & (stride < left) & ~judging, tiny | leaping)
    leaps = jnp.where(stalled, select(accepted, one, state.leaps + 1), 0.0)

    def leap(_: Number) -> Number:
        longer = select(leaping & ~accepted, 4 * state.stride, 4 * resolution / speed)
        return jnp.minimum(longer, settings.max_step / speed)

    stride = jnp.minimum(update_if(stalled, leap, stride), left)
    shortened = last.passive + retreat * (trial.passive - last.passive)
    guess = select(overshot & ~stalled, shortened, passive + stride * secant.slope)

    arrived = accepted & whole & ~has_long_ball(problem.system, passive)
    given_up = ~accepted & (judging | (leaping & (whole | (leaps > _LEAPS))))
    fold = moved & (secant.racing >= 2) & (secant.rate < 1 / 12) & (secant.travel < 0.03)
    # A sample so near the fold that it may close within tolerance is singular, not out of reach.
    fold &= (left > 10 * state.stride) & (
        left * distance > resolution**2 + 3 * settings.raw_tolerance
    )

    def stop(last: Result) -> Result:
        status = first_of(
            (arrived & trial.closed, code(Status.OK)),
            (given_up & (whole | judging) & trial.closed, code(Status.SINGULAR)),
            (given_up & judging, code(Status.NO_CONVERGENCE)),
            (arrived | given_up | fold, code(Status.OUT_OF_REACH)),  # or redundant rows stay open
            otherwise=code(Status.NO_CONVERGENCE),
        )
        # What is left of the way stands for how far the loops are from closing.
        beyond = jnp.where(status == Status.OUT_OF_REACH.value, left * distance, 0.0)
        gap = larger(beyond, jnp.sqrt(trial.squared_gap))
        blamed = (blame(problem, trial.step) for blame in (most_open, most_singular))
        culprit = select((arrived | judging) & ~trial.closed, *blamed)
        return last._replace(rcond=trial.rcond, status=status, gap=gap, culprit=culprit)

    ended = arrived | given_up | fold | (state.steps > settings.max_substeps)
    last = update_if(ended, stop, last._replace(passive=passive, signature=signature))
    return _State(last, progress, secant, stride, guess, one * np.inf, leaps, state.steps + 1)


def _measured(problem: Problem, state: _State, trial: Trial, distance: Number) -> _Secant:
    """The secant after a step that was kept."""
    before, stride, travel = state.secant, state.stride * distance, trial.travel
    # Rounding blurs the shortest steps, which are those before a leap.
    length = larger(stride, travel)
    clear = length >= jnp.minimum(before.length, 16 * least_rcond(problem.dtype))
    slope = (trial.passive - state.last.passive) * (1 / state.stride)
    slope, length = select(clear, (slope, length), (before.slope, before.length))

    rate, per_travel = stride / travel, 2 / (travel + before.travel)
    decline = (before.rate - rate) * per_travel
    racing = (1.1 * rate < before.rate) & (travel < before.travel) & (trial.shrinkage > 1.1)
    # Near a cusp the rate levels off before it is zero. A parabola would just do so at 2, not 6.
    racing &= decline * decline > 6 * rate * (before.decline - decline) * per_travel
    return _Secant(slope, length, travel, rate, decline, jnp.where(racing, before.racing + 1, 0.0))
