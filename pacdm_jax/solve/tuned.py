"""The tuned tier: what a lane does with one evaluation of a system's unrolled equations.

A lane follows one trajectory. It extrapolates to the next sample, corrects by Newton, keeps the
result on evidence that it is on the same branch, and subdivides otherwise. Whatever is not clear
it declines. All of it is scalar arithmetic without branches, so many lanes run as one vector.
"""

from functools import reduce
from itertools import accumulate
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from ..arrays import select
from ..model.structure import System
from .newton import expressions
from .plan import Plan
from .settings import Settings
from .steering import Control, Mode, first_of, steer
from .trial import Foothold, Goal, try_step


class Lane(NamedTuple):
    """How far one system has come along one trajectory."""

    foothold: Foothold  # the last point known to be on the branch
    guess: list  # the passive values to try next
    differences: list[list]  # for each passive value, backward over the last samples
    control: Control

    @classmethod
    def at(
        cls, system: System, rows: tuple[int, ...], order: int, mode: Any, reshaping: Any, *q: Any
    ) -> "Lane":
        inputs, passive = [*q[: len(system.inputs)]], [*q[len(system.inputs) :]]
        found = expressions(system, rows)
        marks = [0.0] * (len(found.pivots) + len(found.probe))
        differences = [[0.0] * (order - 1) for _ in passive]
        return cls(Foothold(passive, inputs, reshaping, marks), passive, differences, Control(mode))


def prediction_order(samples: int, dtype: Any) -> int:
    """Each order doubles the rounding, and needs one more sample before it.

    The fifth predicts a motion of 1 Hz, sampled at 1 kHz, within tolerance.
    """
    return max(1, min(samples - 1, 5 if dtype == jnp.float64 else 2))


def step_together(
    plan: Plan, settings: Settings, lanes: list[Lane], goals: list[Goal], wanted: Any
) -> tuple[list[Lane], Any, Any, Any]:
    """One evaluation of each system. They go on to the next sample once all have arrived.

    Also returns if they have, and their widest gap and least rcond.
    """
    each = zip(plan.systems, plan.rows, lanes, goals, strict=True)
    lanes = [_step(system, rows, settings, lane, goal, wanted) for system, rows, lane, goal in each]
    controls = [lane.control for lane in lanes]
    arrived = reduce(lax.bitwise_and, (x.mode == float(Mode.ARRIVED) for x in controls))
    released = [x._replace(mode=first_of(x.mode, (arrived, Mode.TRACKING))) for x in controls]
    return (
        [lane._replace(control=x) for lane, x in zip(lanes, released, strict=True)],
        arrived,
        reduce(lax.max, (x.gap for x in controls)),
        reduce(lax.min, (x.rcond for x in controls)),
    )


def _step(
    system: System, rows: tuple[int, ...], settings: Settings, lane: Lane, goal: Goal, wanted: Any
) -> Lane:
    """One evaluation on the way to `goal`. A lane that is not wanted, or has stopped, waits."""
    here, before = lane.foothold, lane.control
    working = wanted & (before.mode < float(Mode.ARRIVED))
    share = jnp.where(before.mode == float(Mode.TRACKING), before.share, 0.0)
    jump = before.mode == float(Mode.SEARCHING)
    trial = try_step(system, rows, settings, here, goal, lane.guess, share, jump)
    control, verdict = steer(system, settings, trial, before, wanted, here.reshaping == 0)

    orders = range(1, len(lane.differences[0]) + 1)
    weights = [verdict.weight]
    weights += [(verdict.arrived & (before.known >= k)).astype(share.dtype) for k in orders]
    guesses, differences = [], []
    for old, new, guess, past in zip(
        here.passive, trial.point.passive, lane.guess, lane.differences, strict=True
    ):
        latest = list(accumulate(past, lax.sub, initial=lax.sub(new, old)))
        ahead = reduce(lax.add, map(lax.mul, weights, latest), new)
        guesses.append(lax.select(verdict.continued, ahead, lax.select(working, old, guess)))
        differences.append(select(verdict.arrived, latest[:-1], past))
    foothold = select(verdict.accepted, trial.point, here)
    return Lane(foothold, guesses, differences, select(working, control, before))
