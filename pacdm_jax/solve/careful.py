"""The careful tier: one system, one sample at a time, with every means that there is."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float, Int

from ..arrays import select
from ..closure.equations import Equations
from ..model.structure import System
from .continuation import Parameters, follow
from .homotopy import acquire
from .point import Point, nearest_turn, passive_part, with_inputs
from .settings import Settings
from .solution import Status

T = TypeVar("T")


class Anchor(NamedTuple):
    """Where the way to the next sample starts."""

    q: Float[jax.Array, "*batch n"]
    parameters: Parameters  # the design for which `q` is assembled
    assembled: Bool[jax.Array, "*batch"]  # if not, `q` is a guess


class Samples(NamedTuple):
    """One system's results. The passive values of a failed sample mean nothing."""

    passive: Float[jax.Array, "*batch passive"]
    gap: Float[jax.Array, "*batch"]
    rcond: Float[jax.Array, "*batch"]
    status: Int[jax.Array, "*batch"]
    culprit: Int[jax.Array, "*batch"]  # an element's place in the system

    @classmethod
    def at(cls, system: System, point: Point, status: Any) -> "Samples":
        passive, status = passive_part(system, point.q), jnp.asarray(status).astype(jnp.int8)
        return cls(passive, point.gap, point.rcond, status, point.culprit.astype(jnp.int16))

    @classmethod
    def zeros(cls, system: System, shape: tuple[int, ...], dtype: Any) -> "Samples":
        passive = jnp.zeros((*shape, len(system.passive)), dtype)
        return cls(passive, *(jnp.zeros(shape, d) for d in (dtype, dtype, jnp.int8, jnp.int16)))

    @property
    def ok(self) -> Bool[jax.Array, "*batch"]:
        return self.status <= int(Status.REACQUIRED)


def run_if(condition: Bool[jax.Array, ""], function: Callable[[], T], otherwise: T) -> T:
    """`lax.cond`, except that under `vmap` it still costs nothing unless some lane needs it."""
    return lax.while_loop(
        lambda state: state[0], lambda _: (jnp.array(False), function()), (condition, otherwise)
    )[1]


def from_guess(
    system: System,
    guess: Float[jax.Array, " n"],
    parameters: Parameters,
    persist: Bool[jax.Array, ""],
    settings: Settings,
) -> Samples:
    """Defect homotopy at the guess's inputs. With `persist`, restarts follow a failure."""
    equations = Equations(system, parameters, guess)
    point, restarted = acquire(equations, guess, jnp.where(persist, settings.restarts, 0), settings)
    at_limit = (point.q <= equations.lower) | (point.q >= equations.upper)
    at_limit = passive_part(system, at_limit) & settings.limits
    outcomes = {
        Status.REACQUIRED: point.regular & restarted,
        Status.OK: point.regular,
        Status.SINGULAR: point.closed,
        Status.JOINT_LIMIT: at_limit.any(),
        # A minimum of the residual that is no root has a singular block.
        Status.OUT_OF_REACH: point.rcond < 0.02,
    }
    status = jnp.select([*outcomes.values()], [*map(int, outcomes)], int(Status.NO_CONVERGENCE))
    culprit = jnp.where(status == Status.JOINT_LIMIT.value, at_limit.argmax().astype(jnp.int32), point.culprit)
    return Samples.at(system, point._replace(culprit=culprit), status)


def advance(
    system: System,
    anchor: Anchor,
    origin: Anchor,
    inputs: Float[jax.Array, " inputs"],
    parameters: Parameters,
    settings: Settings,
) -> Samples:
    """The sample at `inputs`, coming from `anchor` on a trajectory that began at `origin`.

    If the straight line from the anchor is blocked, the branch is acquired afresh: along the
    line from the origin, or failing that by homotopy from the anchor.
    """
    target = with_inputs(anchor.q, inputs)
    untried = Samples.at(system, Point.unjudged(system, target), Status.NO_CONVERGENCE.value)

    def blocked(sample: Samples) -> Bool[jax.Array, ""]:
        # A singular sample is on the branch. Looking further could only find another one.
        return ~sample.ok & (sample.status != Status.SINGULAR.value) & settings.reacquire

    def afresh(sample: Samples, otherwise: Samples) -> Samples:
        found = sample._replace(status=jnp.int8(Status.REACQUIRED.value))
        singular = sample.status == Status.SINGULAR.value
        return select(sample.ok, found, select(singular, sample, otherwise))

    sample, lined = untried, anchor.assembled & (settings.method != "homotopy")
    if settings.method != "homotopy":
        # Whole turns of an input may be what leads through the obstacle.
        shortest = nearest_turn(system, target, origin.q)[: len(inputs)]
        detour = origin.assembled & ((origin.q != anchor.q).any() | (shortest != inputs).any())

        def line(state: tuple[Samples, jax.Array]) -> tuple[Samples, jax.Array]:
            before, tries = state
            start, end = select(tries == 0, (anchor, inputs), (origin, shortest))
            point, status = follow(system, start.q, start.parameters, end, parameters, settings)
            gap = jnp.abs((end - point.q[: len(end)]) / Equations(system, parameters, end).units[: len(end)])
            point = point._replace(gap=jnp.maximum(point.gap, gap.max(initial=0.0)))
            turned = point._replace(q=nearest_turn(system, point.q, anchor.q))
            second = afresh(Samples.at(system, turned, status), before)
            return select(tries == 0, Samples.at(system, point, status), second), tries + 1

        def another(state: tuple[Samples, jax.Array]) -> Bool[jax.Array, ""]:
            return lined & ((state[1] == 0) | ((state[1] == 1) & blocked(state[0]) & detour))

        sample, _ = lax.while_loop(another, line, (untried, jnp.int32(0)))

    def by_homotopy() -> Samples:
        found = from_guess(system, target, parameters, ~anchor.assembled, settings)
        return select(lined, afresh(found, sample), found)

    return run_if(~lined | blocked(sample), by_homotopy, sample)


def track_carefully(
    system: System,
    start: Anchor,
    inputs: Float[jax.Array, "samples inputs"],
    wanted: Bool[jax.Array, " samples"],
    parameters: Parameters,
    settings: Settings,
) -> Samples:
    def step(anchor: Anchor, sample: tuple[jax.Array, jax.Array]) -> tuple[Anchor, Samples]:
        inputs, wanted = sample
        skipped = Samples.at(system, Point.unjudged(system, anchor.q), Status.NOT_FINITE.value)
        result = run_if(
            wanted, lambda: advance(system, anchor, start, inputs, parameters, settings), skipped
        )
        reached = Anchor(jnp.concatenate([inputs, result.passive]), parameters, jnp.array(True))
        return select(result.ok, reached, anchor), result

    return lax.scan(step, start, (inputs, wanted))[1]
