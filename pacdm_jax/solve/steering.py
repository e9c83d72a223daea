"""What a lane of the tuned tier makes of a trial: keep it, correct it, shorten the step or stop."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from ..model.structure import System
from .precision import epsilon
from .settings import Settings
from .trial import Trial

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


class Verdict(NamedTuple):
    arrived: Any
    accepted: Any  # as a foothold
    continued: Any  # the next guess follows from this trial, and not from the foothold
    weight: Any  # of the first difference in that guess


def steer(
    system: System, settings: Settings, trial: Trial, lane: Control, wanted: Any, shaped: Any
) -> tuple[Control, Verdict]:
    """`shaped`: if the foothold already has the goal's design."""
    settling, tracking, searching = (wanted & (lane.mode == float(m)) for m in list(Mode)[:3])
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
    onward = first_of(1.0, (secant == growth, growth * share / (1 - share)))
    # A trial that went only somewhat too far still shows the way. A refused extrapolation gets
    # a second try from the foothold before the step is shortened.
    overshot = refused & (lane.known <= 0) & trial.plain & (trial.strain < 2)
    clipping = jnp.maximum(1.0, trial.length * (1 / settings.max_step))
    shorter = share * first_of(0.25, (lane.known > 0, 1.0), (overshot, _RETREAT / clipping))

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
        mode=first_of(
            lane.mode,
            (arrived, Mode.ARRIVED),
            (folding, Mode.SEARCHING),
            (mismatched | (sighted & final), Mode.OUT_OF_REACH),
            (unclear | (tracking & (lane.effort > 4 * settings.max_substeps)), Mode.DECLINED),
            (searching & ~gained & (lane.effort >= _PATIENCE), Mode.OUT_OF_REACH),
            (settled, Mode.TRACKING),
        ),
        share=first_of(1.0, (nearer, onward), (refused, shorter), (correcting & tracking, share)),
        known=first_of(
            0.0,
            (arrived, lane.known + 1),
            (nearer | (lane.known < 0), -1.0),
            (correcting | settled, lane.known),
        ),
        last_step=first_of(_FAR, (correcting, trial.length)),
        flattest=first_of(
            lane.flattest, (arrived, _FAR), (nearer, lax.min(steepness, lane.flattest))
        ),
        effort=first_of(lane.effort + 1, (arrived | folding | gained, 0.0)),
        gap=first_of(lane.gap, (folding, _FAR), (there | gained, trial.gap)),
        rcond=trial.rcond,
        culprit=first_of(lane.culprit, (there | gained, trial.culprit)),
    )
    weight = first_of(
        0.0, (nearer, secant), (overshot, _RETREAT - 1), (arrived & (lane.known >= 0), 1.0)
    )
    continued = accepted | correcting | overshot | searching
    return control, Verdict(arrived, accepted, continued, weight)


def first_of(otherwise: Any, *cases: tuple[Any, Any]) -> Any:
    """The value of the first case whose condition holds."""
    for condition, value in reversed(cases):
        otherwise = jnp.where(
            condition, float(value) if isinstance(value, Mode) else value, otherwise
        )
    return otherwise
