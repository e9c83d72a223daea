"""The tuned tier: what a lane does with one evaluation of a system's unrolled equations.

A lane follows one trajectory. It extrapolates to the next sample, corrects by Newton, keeps the
result on evidence that it is on the same branch, and subdivides otherwise. Whatever is not clear
it declines. All of it is scalar arithmetic without branches, so many lanes run as one vector.
"""

from enum import IntEnum
from functools import partial, reduce
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..model.structure import System
from .newton import expressions
from .plan import Plan
from .precision import epsilon
from .settings import Settings
from .trial import Foothold, Goal, Trial, try_step

_CONTRACTION = 0.5  # the most that a Newton step may be of the one before
_PATIENCE = 10  # Newton steps without a gain, after which a search ends
_RETREAT = 0.7  # how much is kept of a step that overshot
_FAR = 1e9


class Mode(IntEnum):
    SETTLING = 0  # evaluating the foothold
    TRACKING = 1
    SEARCHING = 2  # for any closure at all, beyond a fold
    ARRIVED = 3
    DECLINED = 4
    OUT_OF_REACH = 5


class Control(NamedTuple):
    """A lane's scalars. All are floats, so that they stack."""

    mode: Any = 0.0
    share: Any = 1.0  # of the way to the sample, for the next trial
    known: Any = 0.0  # how many differences hold; -1 in a subdivided step, which tells nothing
    last_step: Any = _FAR
    flattest: Any = _FAR  # the least ratio of passive to input motion, over this sample's steps
    effort: Any = 0.0  # evaluations for this sample, or since a search last gained
    gap: Any = _FAR  # at the sample; while searching, the least so far
    rcond: Any = 0.0
    culprit: Any = 0.0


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


class _Verdict(NamedTuple):
    arrived: Any
    accepted: Any  # as a foothold
    continued: Any  # the next guess follows from this trial, and not from the foothold
    weight: Any  # of the first difference in that guess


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
    released = [x._replace(mode=_first(x.mode, (arrived, Mode.TRACKING))) for x in controls]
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
    settling, tracking, searching = [
        wanted & (before.mode == float(mode)) for mode in list(Mode)[:3]
    ]
    share = jnp.where(tracking, before.share, 0.0)
    trial = try_step(system, rows, settings, here, goal, lane.guess, share, searching)
    control, verdict = _judge(
        system, settings, trial, before, here.reshaping == 0, settling, tracking, searching
    )

    orders = range(1, len(lane.differences[0]) + 1)
    weights = [verdict.weight]
    weights += [_first(0.0, (verdict.arrived & (before.known >= k), 1.0)) for k in orders]
    guesses, differences = [], []
    for old, new, guess, past in zip(
        here.passive, trial.point.passive, lane.guess, lane.differences, strict=True
    ):
        latest = list(accumulate(past, lax.sub, initial=lax.sub(new, old)))
        ahead = reduce(lax.add, map(lax.mul, weights, latest), new)
        guesses.append(lax.select(verdict.continued, ahead, lax.select(working, old, guess)))
        differences.append(_pick(verdict.arrived, latest[:-1], past))
    foothold = _pick(verdict.accepted, trial.point, here)
    return Lane(foothold, guesses, differences, _pick(working, control, before))


def _judge(
    system: System,
    settings: Settings,
    trial: Trial,
    lane: Control,
    shaped: Any,
    settling: Any,
    tracking: Any,
    searching: Any,
) -> tuple[Control, _Verdict]:
    share = trial.share
    similar = tracking & trial.plain & (trial.strain <= 1)
    there = similar & trial.isolated & trial.whole & trial.solved
    arrived = there & (trial.gap <= trial.allowed)
    nearer = similar & trial.isolated & ~trial.whole
    settled = settling & trial.plain & trial.isolated
    accepted = arrived | nearer | settled
    correcting = (similar | settling) & ~accepted & (trial.length < _CONTRACTION * lane.last_step)
    correcting &= settling | (trial.length <= settings.max_step)
    refused = tracking & ~accepted & ~correcting

    # Towards a fold, what is left of the way goes as the square of the vanishing pivot.
    growth = jnp.clip(0.75 / (trial.strain * trial.shrinkage * trial.shrinkage), 0.25, 2.0)
    secant = jnp.minimum(growth, (1 - share) / share)
    onward = _first(1.0, (secant == growth, growth * share / (1 - share)))
    # A trial that went only somewhat too far still shows the way. A refused extrapolation gets
    # a second try from the foothold before the step is shortened.
    overshot = refused & (lane.known <= 0) & trial.plain & (trial.strain < 2)
    clipping = jnp.maximum(1.0, trial.length * (1 / settings.max_step))
    shorter = share * _first(0.25, (lane.known > 0, 1.0), (overshot, _RETREAT / clipping))

    # Steps that shrink while the passive coordinates race ahead are nearing a fold. A search
    # beyond it settles the matter, unless it may find only a branch that is not wanted: then the
    # fold must be certain. With rounded geometry, the selected rows have folds of their own.
    steepness = trial.travel / trial.stride
    if settings.reacquire:
        folding = (steepness > 12) & (trial.travel < 0.03) & (share < 0.1)
    else:
        folding = (steepness > 20 * lane.flattest) & (trial.travel < 3e-3) & (share < 0.01)
    folding &= nearer & (system.gap == 0)
    fine = max(1e-6, 1e3 * epsilon(share.dtype))
    stuck = (refused | nearer) & (share < 0.1) & ~(trial.stride > fine)
    sighted = searching & (trial.gap <= fine + 10 * system.gap)
    gained = searching & ~sighted & (trial.gap < 0.97 * lane.gap)
    final = (lane.known < 0) & shaped & (not settings.reacquire)
    # The rows that were left out stay open, by more than a poor selection could explain.
    mismatched = there & (trial.gap * trial.rcond > 3 * trial.allowed)
    unclear = stuck | sighted | (there & ~arrived) | (settling & ~settled & ~correcting)

    control = Control(
        mode=_first(
            lane.mode,
            (arrived, Mode.ARRIVED),
            (folding, Mode.SEARCHING),
            (mismatched | (sighted & final), Mode.OUT_OF_REACH),
            (unclear | (tracking & (lane.effort > 4 * settings.max_substeps)), Mode.DECLINED),
            (searching & ~gained & (lane.effort >= _PATIENCE), Mode.OUT_OF_REACH),
            (settled, Mode.TRACKING),
        ),
        share=_first(1.0, (nearer, onward), (refused, shorter), (correcting & tracking, share)),
        known=_first(
            0.0,
            (arrived, lane.known + 1),
            (nearer | (lane.known < 0), -1.0),
            (correcting | settled, lane.known),
        ),
        last_step=_first(_FAR, (correcting, trial.length)),
        flattest=_first(
            lane.flattest, (arrived, _FAR), (nearer, lax.min(steepness, lane.flattest))
        ),
        effort=_first(lane.effort + 1, (arrived | folding | gained, 0.0)),
        gap=_first(lane.gap, (folding, _FAR), (there | gained, trial.gap)),
        rcond=trial.rcond,
        culprit=_first(lane.culprit, (there | gained, trial.culprit)),
    )
    weight = _first(
        0.0, (nearer, secant), (overshot, _RETREAT - 1), (arrived & (lane.known >= 0), 1.0)
    )
    return control, _Verdict(
        arrived, accepted, accepted | correcting | overshot | searching, weight
    )


def _pick(condition: Any, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(partial(lax.select, condition), if_true, if_false)


def _first(otherwise: Any, *cases: tuple[Any, Any]) -> Any:
    """The value of the first case whose condition holds."""
    for condition, value in reversed(cases):
        otherwise = jnp.where(
            condition, float(value) if isinstance(value, Mode) else value, otherwise
        )
    return otherwise
