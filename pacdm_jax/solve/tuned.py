"""The tuned tier: what the lanes do with one evaluation of the unrolled equations.

A lane follows one trajectory. It extrapolates to the next sample, corrects by Newton, keeps the
result on evidence that it is on the same branch, and subdivides otherwise. Whatever is not clear
it declines. All of it is arithmetic without branches, so many lanes run as one vector.
"""

from enum import IntEnum
from functools import partial
from itertools import accumulate
from operator import sub
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from ..arrays import select
from ..model.structure import System
from ..scalar.fuse import fuse
from .newton import expressions
from .precision import epsilon
from .settings import Settings
from .trial import Foothold, Goal, try_step

Rows = Float[jax.Array, "rows lanes"]

_CONTRACTION = 0.5  # the most that a Newton step may be of the one before
_PATIENCE = 10  # Newton steps without a gain, after which a search ends
_FAR = 1e9


class Mode(IntEnum):
    SETTLING = 0  # evaluating the foothold
    TRACKING = 1
    SEARCHING = 2  # for any closure at all, beyond a fold
    DECLINED = 3
    OUT_OF_REACH = 4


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


class Lanes(NamedTuple):
    foothold: Foothold  # the last point known to be on the branch
    guess: Rows  # the passive values to try next
    differences: list[Rows]  # backward, of the passive values over the last samples
    scalars: Rows  # a stacked `Control`

    @classmethod
    def at(
        cls, system: System, rows: tuple[int, ...], q: Rows, reshaping: jax.Array, mode: jax.Array
    ) -> "Lanes":
        inputs, passive = jnp.split(q, [len(system.inputs)])
        found = expressions(system, rows)
        marks = jnp.zeros((len(found.pivots) + len(found.probe), len(mode)), q.dtype)
        # Each order doubles the rounding in a prediction. The fifth predicts a motion of 1 Hz,
        # sampled at 1 kHz, within tolerance.
        order = 5 if q.dtype == jnp.float64 else 2
        return cls(
            Foothold(passive, inputs, reshaping[None], marks),
            passive,
            [jnp.zeros_like(passive)] * (order - 1),
            jnp.stack([jnp.broadcast_to(x, mode.shape).astype(q.dtype) for x in Control(mode)]),
        )

    @property
    def control(self) -> Control:
        return Control(*unstack(self.scalars))


class _Verdict(NamedTuple):
    arrived: Any
    accepted: Any  # as a foothold
    continued: Any  # the next guess follows from this trial, and not from the foothold
    weight: Any  # of the first difference in that guess


def unstack(array: Rows) -> list[Float[jax.Array, " lanes"]]:
    return [lax.index_in_dim(array, i, keepdims=False) for i in range(len(array))]


def step(
    system: System,
    rows: tuple[int, ...],
    settings: Settings,
    lanes: Lanes,
    goal: Goal,
    wanted: Bool[jax.Array, " lanes"],
) -> tuple[Lanes, Bool[jax.Array, " lanes"]]:
    """One evaluation on the way to `goal`. Also returns which lanes arrived."""
    here, before = lanes.foothold, lanes.control
    scalars = jax.tree.map(unstack, (here, goal, lanes.guess))
    found, control, verdict = fuse(partial(_step, system, rows, settings))(*scalars, before, wanted)

    # What treats every coordinate alike is cheaper on whole arrays.
    there = Foothold(
        *(jnp.stack(new) if new else old for new, old in zip(found, here, strict=True))
    )
    arrived, accepted, continued, weight = (x[None] for x in verdict)
    differences = list(accumulate(lanes.differences, sub, initial=there.passive - here.passive))
    guess = there.passive + weight * differences[0]
    for order, difference in enumerate(differences[1:], start=1):
        guess += jnp.where(arrived & (before.known[None] >= order), difference, 0.0)
    return Lanes(
        select(accepted, there, here),
        jnp.where(continued, guess, here.passive),
        select(arrived, differences[:-1], lanes.differences),
        jnp.stack(control),
    ), verdict.arrived


def _step(
    system: System,
    rows: tuple[int, ...],
    settings: Settings,
    here: Foothold,
    goal: Goal,
    guess: list,
    lane: Control,
    wanted: Any,
) -> tuple[Foothold, Control, _Verdict]:
    settling, tracking, searching = (wanted & (lane.mode == float(m)) for m in list(Mode)[:3])
    share = jnp.where(tracking, lane.share, 0.0)
    trial = try_step(system, rows, settings, here, goal, guess, share, searching)
    share = trial.share

    similar = tracking & trial.plain & (trial.strain <= 1)
    there = similar & trial.isolated & trial.whole & trial.solved
    arrived = there & (trial.gap <= trial.allowed)
    nearer = similar & trial.isolated & ~trial.whole
    settled = settling & trial.plain & trial.isolated
    accepted = arrived | nearer | settled
    correcting = (similar | settling) & ~accepted & (trial.length < _CONTRACTION * lane.last_step)
    refused = tracking & ~accepted & ~correcting

    onward = jnp.minimum(1.0, jnp.clip(0.75 / trial.strain, 0.5, 2.0) * share / (1 - share))
    secant = onward * (1 - share) / share
    # A refused extrapolation gets a second try from the foothold before the step is shortened.
    shorter = _first(share / 4, (lane.known > 0, share), (trial.strain < 2, share / 2))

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
    final = (lane.known < 0) & (here.reshaping[0] == 0) & (not settings.reacquire)
    # The rows that were left out stay open, by more than a poor selection could explain.
    mismatched = there & (trial.gap * trial.rcond > 3 * trial.allowed)
    unclear = stuck | sighted | (there & ~arrived) | (settling & ~settled & ~correcting)

    control = Control(
        mode=_first(
            lane.mode,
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
        effort=_first(lane.effort + 1, (arrived | folding | gained | ~wanted, 0.0)),
        gap=_first(lane.gap, (folding, _FAR), (there | gained, trial.gap)),
        rcond=trial.rcond,
        culprit=_first(lane.culprit, (there | gained, trial.culprit)),
    )
    weight = _first(0.0, (nearer, secant), (arrived & (lane.known >= 0), 1.0))
    return (
        trial.point,
        control,
        _Verdict(arrived, accepted, accepted | correcting | searching, weight),
    )


def _first(otherwise: Any, *cases: tuple[Any, Any]) -> Any:
    """The value of the first case whose condition holds."""
    for condition, value in reversed(cases):
        otherwise = jnp.where(
            condition, float(value) if isinstance(value, Mode) else value, otherwise
        )
    return otherwise
