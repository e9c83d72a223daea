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
from .continuation import Parameters
from .newton import Newton, expressions, largest, newton
from .point import LONGEST_BALL
from .precision import ISOLATION, allowed_gap, attainable, epsilon
from .settings import Settings

# The evidence, each as the most that a step may show.
_PIVOT_CHANGE = 0.45  # a change of sign is at least 1
_PROBE_CHANGE = 0.6
_CONTRACTION = 0.5

_STEEP = 12.0  # passive over input motion, in a short step that may be nearing a fold
_PATIENCE = 10  # Newton steps without a gain, after which a search ends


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
    effort: Any  # evaluations for this sample, or since a search last gained
    mode: Any
    culprit: Any

    @classmethod
    def at(
        cls, system: System, rows: tuple[int, ...], q: list, reshaping: Any, mode: Any
    ) -> "Lane":
        zero, count = jnp.zeros_like(q[0]), len(system.inputs)
        zeros, pivots = [zero] * len(rows), [zero] * len(expressions(system, rows).pivots)
        return cls(
            *(q[count:], zero + 1e9, zero, q[:count], zero + reshaping, pivots, zeros),
            *(zeros, zeros, zero),
            *(q[count:], zero + 1, zero + 1e9, zero, mode, zero),
        )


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


def step(
    system: System,
    rows: tuple[int, ...],
    settings: Settings,
    lane: Lane,
    sample: list,
    design: Parameters,
    backward: Parameters,
    wanted: Any,
) -> tuple[Lane, Any]:
    """One evaluation on the way to the inputs `sample`. Also returns if the lane arrived.

    The anchor's design is `design + lane.reshaping * backward`. It is reshaped before it moves.
    """
    zero, eps = jnp.zeros_like(lane.gap), epsilon(lane.gap.dtype)
    settling, tracking, searching = (wanted & (lane.mode == float(m)) for m in list(Mode)[:3])
    scales = _inverse_units(system, design, zero)
    input_scales, scales = scales[: len(sample)], scales[len(sample) :]

    shaped = lane.reshaping == 0
    way = _where(shaped, _minus(sample, lane.inputs), [zero] * len(sample))
    distance = largest(_times(way, input_scales), lane.reshaping)
    share = _where(tracking, lax.min(lane.share, settings.max_step / distance), zero)
    whole = ((share == 1) & shaped) | searching
    inputs = _where(whole, sample, _along(lane.inputs, share, way))
    reshaping = _where(searching, zero, lane.reshaping * (1 - share))
    parameters = {name: x + reshaping * backward[name] for name, x in design.items()}
    found = newton(system, rows, inputs + lane.trial, parameters)

    length = largest(_times(found.step, scales), zero)
    corrected = _along(lane.trial, lax.min(zero + 1, settings.max_step / length), found.step)
    change = _minus(corrected, lane.passive)
    travel = largest(_times(change, scales), zero)
    gap, culprit = _widest(found.squared_gaps)
    rcond, strain = _conditioning(found, lane)
    strain = lax.max(strain, travel * (1 / settings.max_step))

    # The last correction is applied without being checked. Being small beside `rcond`, it can
    # only shrink the residual.
    magnitude = largest(_times(corrected, scales), zero)
    tolerance = attainable(settings.tolerance, magnitude)
    isolated = length <= 0.5 * ISOLATION * rcond
    solved = found.squared_residual <= tolerance * tolerance
    closed = gap <= allowed_gap(system, settings, magnitude)
    least = max(
        eps ** (1 / 3), settings.rank_tolerance, settings.selection_rcond, settings.corrector_rcond
    )
    plain = (rcond > least) & _balls_are_short(system, corrected)
    similar = tracking & plain & (strain <= 1)

    arrived = similar & whole & isolated & solved & closed
    nearer = similar & ~whole & isolated
    settled = settling & plain & isolated
    accepted = arrived | nearer | settled
    correcting = (similar | settling) & ~accepted & (length < _CONTRACTION * lane.last_step)
    refused = tracking & ~accepted & ~correcting

    # The next trial: cubic extrapolation over samples, or a secant within one.
    growth = jnp.clip(0.75 / strain, 0.5, 2.0)
    onward = lax.min(zero + 1, growth * share / (1 - share))
    bend = _minus(change, lane.slope)
    first, second, third = (_where(arrived & (lane.known >= k), zero + 1, zero) for k in range(3))
    first = _where(nearer, onward * (1 - share) / share, first)
    ahead = _along(
        _along(_along(corrected, first, change), second, bend), third, _minus(bend, lane.bend)
    )
    trial = _where(accepted, ahead, _where(correcting | searching, corrected, lane.passive))
    # A refused extrapolation gets a second try from the anchor before the step is shortened.
    shorter = share * _where(lane.known > 0, zero + 1, _where(strain < 2, zero + 0.5, zero + 0.25))
    next_share = _where(
        nearer, onward, _where(refused, shorter, _where(correcting, share, zero + 1))
    )
    known = _where(arrived, lane.known + 1, _where(correcting | settled, lane.known, zero))
    known = _where(nearer | ((lane.known < 0) & ~arrived), zero - 1, known)

    # Steps that shrink while the passive coordinates race ahead are nearing a fold.
    stride = share * distance
    folding = nearer & (travel > _STEEP * stride) & (travel < 0.03) & (share < 0.1)
    folding &= not system.gap  # with rounded geometry, the selected rows have folds of their own
    stuck = (refused | nearer) & (share < 0.1) & ~(stride > max(1e-6, 1e3 * eps))
    sighted = gap <= max(1e-6, 1e3 * eps) + 10 * system.gap
    gained = searching & (gap < 0.97 * lane.gap)
    declined = (
        stuck
        | (settling & ~settled & ~correcting)
        | (searching & sighted)
        | (tracking & (lane.effort > settings.max_substeps))
    )
    mode = lane.mode
    for condition, new in (
        (settled, Mode.TRACKING),
        (searching & ~gained & (lane.effort >= _PATIENCE), Mode.OUT_OF_REACH),
        (declined, Mode.DECLINED),
        (folding, Mode.SEARCHING),
    ):
        mode = _where(condition, zero + float(new), mode)

    return Lane(
        passive=_where(accepted, corrected, lane.passive),
        gap=_where(folding, zero + 1e9, _where(accepted | gained, gap, lane.gap)),
        rcond=rcond,
        inputs=_where(accepted, inputs, lane.inputs),
        reshaping=_where(accepted, reshaping, lane.reshaping),
        pivots=_where(accepted, found.pivots, lane.pivots),
        probe=_where(accepted, found.probe, lane.probe),
        slope=_where(arrived, change, lane.slope),
        bend=_where(arrived, bend, lane.bend),
        known=known,
        trial=trial,
        share=next_share,
        last_step=_where(correcting, length, zero + 1e9),
        effort=_where(arrived | folding | gained | ~wanted, zero, lane.effort + 1),
        mode=mode,
        culprit=_where(gained, culprit, lane.culprit),
    ), arrived


def _inverse_units(system: System, parameters: Parameters, zero: jax.Array) -> list:
    (scale,) = evaluate([1.0 / system.size], parameters)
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
    q = [None] * len(system.inputs) + passive
    squares = [sum(q[i] * q[i] for i in ball) for ball in system.passive_balls]
    return largest(squares, jnp.zeros_like(passive[0])) <= LONGEST_BALL**2
