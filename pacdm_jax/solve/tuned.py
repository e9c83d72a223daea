"""The tuned tier: what one lane does with one evaluation of the unrolled equations.

A lane follows one trajectory. It extrapolates to the next sample, corrects by Newton, keeps the
result on evidence that it is on the same branch, and subdivides otherwise. Whatever is not clear
it declines. All of it is scalar arithmetic without branches, so many lanes run as one vector.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..model.structure import System
from ..scalar.expression import evaluate
from .newton import Newton, expressions, largest, newton
from .point import LONGEST_BALL
from .precision import ISOLATION, allowed_gap, attainable, epsilon
from .settings import Settings

# The evidence, each as the most that a step may show.
_PIVOT_CHANGE = 0.45  # a change of sign is at least 1
_PROBE_CHANGE = 0.6
_CONTRACTION = 0.5

_PATIENCE = 10  # Newton steps without a gain, after which a search ends
_FAR = 1e9


class Mode(IntEnum):
    SETTLING = 0  # evaluating the anchor
    TRACKING = 1
    SEARCHING = 2  # for any closure at all, beyond a fold
    DECLINED = 3
    OUT_OF_REACH = 4


class Lane(NamedTuple):
    """Scalars of one dtype, and lists of them."""

    # The anchor: the last point known to be on the branch.
    passive: list
    gap: Any  # while searching, the least so far
    rcond: Any
    inputs: list
    reshaping: Any  # how far its design is from the wanted one
    pivots: list
    probe: list
    # Backward differences of the passive values over the last samples, and how many are known:
    # -1 in a subdivided step, whose last part says nothing about the next sample.
    slope: list
    bend: list
    known: Any
    # The step under way.
    trial: list
    share: Any  # of the way from the anchor to the sample
    last_step: Any
    flattest: Any  # the least ratio of passive to input motion, over this sample's steps
    effort: Any  # evaluations for this sample, or since a search last gained
    mode: Any
    culprit: Any

    @classmethod
    def at(
        cls, system: System, rows: tuple[int, ...], q: list, reshaping: Any, mode: Any
    ) -> "Lane":
        zero, count = jnp.zeros_like(q[0]), len(system.inputs)
        zeros, pivots = [zero] * len(rows), [zero] * len(expressions(system, rows).pivots)
        far = zero + _FAR
        return cls(
            passive=q[count:], gap=far, rcond=zero, inputs=q[:count], reshaping=zero + reshaping,
            pivots=pivots, probe=zeros, slope=zeros, bend=zeros, known=zero, trial=q[count:],
            share=zero + 1, last_step=far, flattest=far, effort=zero, mode=mode, culprit=zero,
        )  # fmt: skip


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    if isinstance(if_true, list):
        return [lax.select(condition, a, b) for a, b in zip(if_true, if_false, strict=True)]
    return jnp.where(condition, if_true, if_false)


def _minus(a: list, b: list) -> list:
    return list(map(lax.sub, a, b))


def _times(a: list, b: list) -> list:
    return list(map(lax.mul, a, b))


def _along(start: list, amount: Any, direction: list) -> list:
    return [lax.add(x, lax.mul(amount, d)) for x, d in zip(start, direction, strict=True)]


class _Trial(NamedTuple):
    """One evaluation, and its Newton correction."""

    found: Newton
    share: Any
    stride: Any  # how far the inputs or the design are from the anchor's
    whole: Any  # if it is at the sample
    inputs: list
    reshaping: Any
    corrected: list
    length: Any  # of the correction
    change: list  # from the anchor
    travel: Any  # the length of that
    gap: Any
    culprit: Any
    rcond: Any
    strain: Any  # the evidence that it has left the branch: 1 is the most allowed
    plain: Any  # if it is far from anything that the careful tier should judge
    isolated: Any
    solved: Any  # on the selected rows
    allowed: Any  # the widest gap that counts as closed


def step(
    system: System,
    rows: tuple[int, ...],
    settings: Settings,
    lane: Lane,
    sample: list,
    design: list,
    backward: list,
    wanted: Any,
) -> tuple[Lane, Any]:
    """One evaluation on the way to the inputs `sample`. Also returns if the lane arrived.

    The anchor's design is `design + lane.reshaping * backward`. It is reshaped before it moves.
    """
    zero = jnp.zeros_like(lane.gap)
    settling, tracking, searching = (wanted & (lane.mode == float(m)) for m in list(Mode)[:3])
    trial = _evaluate(system, rows, settings, lane, sample, design, backward, tracking, searching)
    share = trial.share

    similar = tracking & trial.plain & (trial.strain <= 1)
    there = similar & trial.isolated & trial.whole & trial.solved
    arrived = there & (trial.gap <= trial.allowed)
    # The rows that were left out stay open, by more than a poor selection could explain.
    mismatched = there & (trial.gap * trial.rcond > 3 * trial.allowed)
    nearer = similar & trial.isolated & ~trial.whole
    settled = settling & trial.plain & trial.isolated
    accepted = arrived | nearer | settled
    correcting = (similar | settling) & ~accepted & (trial.length < _CONTRACTION * lane.last_step)
    refused = tracking & ~accepted & ~correcting

    # The next trial: cubic extrapolation over samples, or a secant within one.
    onward = lax.min(zero + 1, jnp.clip(0.75 / trial.strain, 0.5, 2.0) * share / (1 - share))
    weights = [_where(arrived & (lane.known >= k), zero + 1, zero) for k in range(3)]
    weights[0] = _where(nearer, onward * (1 - share) / share, weights[0])
    bend, ahead = _minus(trial.change, lane.slope), trial.corrected
    for weight, difference in zip(
        weights, (trial.change, bend, _minus(bend, lane.bend)), strict=True
    ):
        ahead = _along(ahead, weight, difference)
    # A refused extrapolation gets a second try from the anchor before the step is shortened.
    shrink = _where(lane.known > 0, zero + 1, _where(trial.strain < 2, zero + 0.5, zero + 0.25))
    known = _where(arrived, lane.known + 1, _where(correcting | settled, lane.known, zero))

    # Steps that shrink while the passive coordinates race ahead are nearing a fold. A search
    # beyond it settles the matter, unless it may find only a branch that is not wanted: then the
    # fold must be certain. With rounded geometry, the selected rows have folds of their own.
    steepness = trial.travel / trial.stride
    if settings.reacquire:
        folding = (steepness > 12) & (trial.travel < 0.03) & (share < 0.1)
    else:
        folding = (steepness > 20 * lane.flattest) & (trial.travel < 3e-3) & (share < 0.01)
    folding &= nearer & (system.gap == 0)
    fine = max(1e-6, 1e3 * epsilon(zero.dtype))
    stuck = (refused | nearer) & (share < 0.1) & ~(trial.stride > fine)
    sighted = searching & (trial.gap <= fine + 10 * system.gap)
    gained = searching & ~sighted & (trial.gap < 0.97 * lane.gap)
    final = (lane.known < 0) & (lane.reshaping == 0) & (not settings.reacquire)

    mode = lane.mode
    for condition, new in (
        (settled, Mode.TRACKING),
        (searching & ~gained & (lane.effort >= _PATIENCE), Mode.OUT_OF_REACH),
        (sighted & final, Mode.OUT_OF_REACH),
        (sighted & ~final, Mode.DECLINED),
        (stuck | (settling & ~settled & ~correcting), Mode.DECLINED),
        (tracking & (lane.effort > 4 * settings.max_substeps), Mode.DECLINED),
        (there & ~arrived, Mode.DECLINED),
        (mismatched, Mode.OUT_OF_REACH),
        (folding, Mode.SEARCHING),
    ):
        mode = _where(condition, zero + float(new), mode)

    return Lane(
        passive=_where(accepted, trial.corrected, lane.passive),
        gap=_where(folding, zero + _FAR, _where(there | gained, trial.gap, lane.gap)),
        rcond=trial.rcond,
        inputs=_where(accepted, trial.inputs, lane.inputs),
        reshaping=_where(accepted, trial.reshaping, lane.reshaping),
        pivots=_where(accepted, trial.found.pivots, lane.pivots),
        probe=_where(accepted, trial.found.probe, lane.probe),
        slope=_where(arrived, trial.change, lane.slope),
        bend=_where(arrived, bend, lane.bend),
        known=_where(nearer | ((lane.known < 0) & ~arrived), zero - 1, known),
        trial=_where(
            accepted, ahead, _where(correcting | searching, trial.corrected, lane.passive)
        ),
        share=_where(
            nearer,
            onward,
            _where(refused, share * shrink, _where(correcting & tracking, share, zero + 1)),
        ),
        last_step=_where(correcting, trial.length, zero + _FAR),
        flattest=_where(
            arrived, zero + _FAR, _where(nearer, lax.min(steepness, lane.flattest), lane.flattest)
        ),
        effort=_where(arrived | folding | gained | ~wanted, zero, lane.effort + 1),
        mode=mode,
        culprit=_where(there | gained, trial.culprit, lane.culprit),
    ), arrived


def _evaluate(
    system: System,
    rows: tuple[int, ...],
    settings: Settings,
    lane: Lane,
    sample: list,
    design: list,
    backward: list,
    tracking: Any,
    searching: Any,
) -> _Trial:
    zero = jnp.zeros_like(lane.gap)
    scales = _inverse_units(system, design, zero)
    input_scales, scales = scales[: len(sample)], scales[len(sample) :]

    shaped = lane.reshaping == 0
    way = _where(shaped, _minus(sample, lane.inputs), [zero] * len(sample))
    distance = largest(_times(way, input_scales), lane.reshaping)
    share = _where(tracking, lax.min(lane.share, settings.max_step / distance), zero)
    whole = ((share == 1) & shaped) | searching
    inputs = _where(whole, sample, _along(lane.inputs, share, way))
    reshaping = _where(searching, zero, lane.reshaping * (1 - share))
    parameters = dict(zip(system.parameters, _along(design, reshaping, backward), strict=True))
    found = newton(system, rows, inputs + lane.trial, parameters)

    # The last correction is applied without being checked. Being small beside `rcond`, it can
    # only shrink the residual.
    length = largest(_times(found.step, scales), zero)
    corrected = _along(lane.trial, lax.min(zero + 1, settings.max_step / length), found.step)
    change = _minus(corrected, lane.passive)
    travel = largest(_times(change, scales), zero)
    gap, culprit = _widest(found.squared_gaps)
    rcond, strain = _conditioning(found, lane)

    magnitude = largest(_times(corrected, scales), zero)
    tolerance = attainable(settings.tolerance, magnitude)
    thresholds = settings.rank_tolerance, settings.selection_rcond, settings.corrector_rcond
    return _Trial(
        *(found, share, share * distance, whole, inputs, reshaping, corrected, length, change),
        *(travel, gap, culprit, rcond),
        strain=lax.max(strain, travel * (1 / settings.max_step)),
        plain=(rcond > max(epsilon(zero.dtype) ** (1 / 3), *thresholds))
        & _balls_are_short(system, corrected),
        isolated=length <= 0.5 * ISOLATION * rcond,
        solved=found.squared_residual <= tolerance * tolerance,
        allowed=allowed_gap(system, settings, magnitude),
    )


def _inverse_units(system: System, design: list, zero: jax.Array) -> list:
    (scale,) = evaluate([1.0 / system.size], dict(zip(system.parameters, design, strict=True)))
    return [zero + scale if c.unit == "length" else jnp.ones_like(zero) for c in system.coordinates]


def _conditioning(found: Newton, lane: Lane) -> tuple[jax.Array, jax.Array]:
    """An estimate of `rcond`, and how far the block is from the anchor's: 1 is the most allowed."""
    one = jnp.ones_like(lane.gap)
    inverse_norm = largest(found.inverse_pivots + found.probe, one)
    rcond = 1 / (inverse_norm * largest(found.pivots, one))
    pivot_change = largest([x - 1 for x in _times(lane.pivots, found.inverse_pivots)], 0 * one)
    probe_change = largest(_minus(found.probe, lane.probe), 0 * one) / inverse_norm
    return rcond, lax.max(pivot_change * (1 / _PIVOT_CHANGE), probe_change * (1 / _PROBE_CHANGE))


def _widest(squared_gaps: list) -> tuple[jax.Array, jax.Array]:
    widest, place = squared_gaps[0], jnp.zeros_like(squared_gaps[0])
    for i, other in enumerate(squared_gaps[1:], start=1):
        widest, place = lax.max(widest, other), _where(other > widest, float(i), place)
    return lax.sqrt(widest), place


def _balls_are_short(system: System, passive: list) -> Any:
    vectors = ([passive[i - len(system.inputs)] for i in ball] for ball in system.passive_balls)
    squares = [x * x + y * y + z * z for x, y, z in vectors]
    return largest(squares, jnp.zeros_like(passive[0])) <= LONGEST_BALL**2
