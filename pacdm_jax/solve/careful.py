"""The careful tier: one system, one sample at a time, with every means that there is."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from ..arrays import select, varying
from ..model.structure import System
from .continuation import follow
from .designs import Design, design_distance, equations_for
from .homotopy import acquire
from .loops import run_if, while_loop
from .point import Point, nearest_turn, passive_part, with_inputs
from .samples import Anchor, Samples
from .settings import Settings
from .solution import Status

_NEARLY_SINGULAR = 0.02  # as the block is at a minimum of the residual that is no root


def from_guess(
    system: System,
    guess: Float[jax.Array, " n"],
    design: Design,
    persist: Bool[jax.Array, ""],
    settings: Settings,
) -> Samples:
    """Defect homotopy at the guess's inputs. With `persist`, restarts follow a failure."""
    equations = equations_for(system, design)
    point, restarted = acquire(equations, guess, jnp.where(persist, settings.restarts, 0), settings)
    at_limit = (point.q <= equations.lower) | (point.q >= equations.upper)
    at_limit = passive_part(system, at_limit) & settings.limits
    outcomes = {
        Status.REACQUIRED: point.regular & restarted,
        Status.OK: point.regular,
        Status.SINGULAR: point.closed,
        Status.JOINT_LIMIT: at_limit.any(),
        Status.OUT_OF_REACH: point.rcond < _NEARLY_SINGULAR,
    }
    status = jnp.select([*outcomes.values()], [*map(int, outcomes)], int(Status.NO_CONVERGENCE))
    culprit = jnp.where(
        status == Status.JOINT_LIMIT.value, at_limit.argmax().astype(jnp.int32), point.culprit
    )
    return Samples.at(point._replace(culprit=culprit), status)


def advance(
    system: System,
    anchor: Anchor,
    origin: Anchor,
    inputs: Float[jax.Array, " inputs"],
    design: Design,
    settings: Settings,
) -> Samples:
    """The sample at `inputs`, coming from `anchor` on a trajectory that began at `origin`.

    If no line leads there, the branch is acquired afresh by homotopy from the anchor.
    """
    target = with_inputs(anchor.q, inputs)
    if settings.method == "homotopy":
        return from_guess(system, target, design, ~anchor.assembled, settings)
    sample = _along_lines(system, anchor, origin, inputs, design, settings)

    def by_homotopy(guess: jax.Array) -> Samples:
        found = from_guess(system, guess, design, ~anchor.assembled, settings)
        return select(anchor.assembled, _afresh(found, sample), found)

    return run_if(~anchor.assembled | _blocked(sample, settings), by_homotopy, target, sample)


def _along_lines(
    system: System,
    anchor: Anchor,
    origin: Anchor,
    inputs: Float[jax.Array, " inputs"],
    design: Design,
    settings: Settings,
) -> Samples:
    """Follow up to three lines, in a loop so that `follow` is compiled once.

    0. If the anchor is for another design, reshape it where it stands.
    1. Go to the inputs, and to the design too if that failed.
    2. If that is blocked, start again from the origin, without whole turns of the inputs.
    """
    count = len(inputs)
    units = equations_for(system, design).units[:count]
    shortest = nearest_turn(system, with_inputs(origin.q, inputs), origin.q)[:count]
    detour = origin.assembled & ((origin.q != anchor.q).any() | (shortest != inputs).any())

    def attempt(state: tuple[jax.Array, Anchor, Samples]) -> tuple[jax.Array, Anchor, Samples]:
        line, start, before = state
        end = jnp.select([line == 0, line == 1], [start.q[:count], inputs], shortest)
        here = Point.unjudged(system, start.q)
        point, status = follow(system, here, start.design, end, design, settings)
        # What is left of the way stands for how far the loops are from closing.
        gap = jnp.maximum(point.gap, jnp.abs((end - point.q[:count]) / units).max(initial=0.0))
        turned = with_inputs(nearest_turn(system, point.q, anchor.q), inputs)
        q = jnp.where(line == 2, turned, point.q)
        sample = Samples.at(point._replace(q=q, gap=gap), status)
        reshaped = select(sample.ok, Anchor(q, design, start.assembled), start)
        start = select(line == 0, reshaped, origin)
        return line + 1, start, select(line == 2, _afresh(sample, before), sample)

    def another(state: tuple[jax.Array, Anchor, Samples]) -> Bool[jax.Array, ""]:
        line, _, sample = state
        return anchor.assembled & ((line < 2) | ((line == 2) & detour & _blocked(sample, settings)))

    first = jnp.int32(design_distance(system, anchor.design, design) == 0)
    untried = Samples.blank(anchor.q)
    return while_loop(another, attempt, (first, anchor, untried))[2]


def _blocked(sample: Samples, settings: Settings) -> Bool[jax.Array, ""]:
    # A singular sample is on the branch. Looking further could only find another one.
    return ~sample.ok & (sample.status != Status.SINGULAR.value) & settings.reacquire


def _afresh(sample: Samples, otherwise: Samples) -> Samples:
    found = sample._replace(status=jnp.int8(Status.REACQUIRED.value))
    singular = sample.status == Status.SINGULAR.value
    return select(sample.ok, found, select(singular, sample, otherwise))


def track_carefully(
    system: System,
    start: Anchor,
    q: Float[jax.Array, "samples n"],
    wanted: Bool[jax.Array, " samples"],
    design: Design,
    settings: Settings,
) -> Samples:
    """The paper's continuation: each sample is predicted from the last, with its rows and D-psi."""

    def step(state: tuple[Anchor, Point], sample: tuple) -> tuple[tuple[Anchor, Point], Samples]:
        (anchor, last), inputs, wanted = state, sample[0][: len(system.inputs)], sample[1]
        point, status = last, jnp.int32(Status.NO_CONVERGENCE.value)
        if settings.method != "homotopy":
            ready = anchor.assembled & (design_distance(system, anchor.design, design) == 0)
            onward = partial(follow, system, last, design, new_design=design, settings=settings)
            point, status = run_if(wanted & ready, onward, inputs, (point, status))
        followed = Samples.at(point, status)
        rescue = partial(advance, system, anchor, start, design=design, settings=settings)
        result = run_if(wanted & ~followed.ok, rescue, inputs, followed)
        point = select(followed.ok, point, Point.unjudged(system, result.q))
        reached = Anchor(result.q, design, result.ok), point
        return varying(select(result.ok, reached, state)), result

    return lax.scan(step, varying((start, Point.unjudged(system, start.q))), (q, wanted))[1]
