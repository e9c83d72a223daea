"""What both solvers share: initial values, joint limits, and what a failed sample holds."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..arrays import AnyArray, Flag, Integer, columns, first_of, named, picked, placed, select
from ..kernel.fuse import evaluated
from ..model.structure import Coordinate
from .parameter_vector import Design
from .plan import Plan
from .precision import epsilon
from .settings import Settings
from .solution import Status, is_ok

Coordinates = Float[jax.Array, " coordinates"]
Active = Float[jax.Array, " active"]


class StartFrom(IntEnum):
    """What each trajectory starts from: the arguments `guess` and `start`, or neither."""

    HOME = 0
    GUESS = 1
    START = 2


class SolveSpec(NamedTuple):
    """The static part of a call."""

    plan: Plan
    settings: Settings
    batch_axes: int  # how many leading axes count separate trajectories
    start_from: StartFrom


class Solved(NamedTuple):
    """The arrays of a `Solution`, or in a lane the tables of them."""

    q: Float[AnyArray, "*batch coordinates"]
    status: Int[AnyArray, "*batch"]
    residual: Float[AnyArray, "*batch"]
    rcond: Float[AnyArray, "*batch"]
    # Of a failure: an element's place, or at a limit a coordinate's.
    location: Int[AnyArray, "*batch"]


def bounds(
    coordinates: Sequence[Coordinate], parameters: Mapping[str, Any], dtype: Any, apply: Any
) -> tuple[Float[jax.Array, " n"], Float[jax.Array, " n"]]:
    """The lower and upper joint limits, which are infinite unless they `apply`."""
    lower = evaluated([c.lower for c in coordinates], parameters, dtype)
    upper = evaluated([c.upper for c in coordinates], parameters, dtype)
    return jnp.where(apply, lower, -np.inf), jnp.where(apply, upper, np.inf)


class Limits:
    """Those of some coordinates. They never alter a motion: a sample that is past one fails."""

    def __init__(self, plan: Plan, names: Sequence[str], design: Design, apply: Any) -> None:
        coordinates = (plan.structure.coordinates[place] for place in plan.structure.places(names))
        limited = [c for c in coordinates if c.limited]
        self._places = plan.structure.places(c.name for c in limited)
        lower, upper = bounds(limited, named(plan.parameters, design), design.dtype, apply)
        # A joint that rests on its limit is not past it by a rounding error.
        rounding, scale = 64 * epsilon(design.dtype), jnp.minimum(upper - lower, 1.0)
        self._lower = lower - rounding * (jnp.abs(lower) + scale)
        self._upper = upper + rounding * (jnp.abs(upper) + scale)

    def violated(self, q: Coordinates) -> tuple[Flag, Integer]:
        """If any is past its limit, and the place in `q` of the first."""
        values = picked(q, self._places)
        past = (values < self._lower) | (values > self._upper)
        cases = zip(columns(past), self._places, strict=True)
        return past.any(), first_of(*cases, otherwise=jnp.int32(0))


class SampleRules:
    """For one trajectory. The checks give a `Status`, and the location of a failure."""

    def __init__(
        self,
        plan: Plan,
        limits: Any,
        design: Design,
        home: Coordinates,
        initial: Coordinates,
        start_from: Any,
    ) -> None:
        structure = plan.structure
        self._active = structure.places(structure.active)
        passive = np.array([name in structure.passive for name in structure.names])
        guessed = passive & (start_from == StartFrom.GUESS.value)  # of a guess, only these count
        q = jnp.where(guessed | (start_from == StartFrom.START.value), initial, home)
        finite = jnp.isfinite(q).all()
        self.start = jnp.where(finite, q, home)  # the `q` before the first sample
        self._finite = finite & jnp.isfinite(design).all()
        self._active_limits = Limits(plan, structure.active, design, limits)
        self.passive_limits = Limits(plan, structure.passive, design, limits)

    def check_drives(self, active: Active) -> tuple[Coordinates, Integer, Integer]:
        """Before a sample is solved. Its first result is `start` with these active values."""
        q = placed(self.start, self._active, active)
        past, location = self._active_limits.violated(q)
        finite = self._finite & jnp.isfinite(active).all()
        cases = (~finite, code(Status.NOT_FINITE)), (past, code(Status.JOINT_LIMIT))
        return q, first_of(*cases, otherwise=code(Status.OK)), location

    def check_solved(
        self, q: Coordinates, status: Integer, location: Integer
    ) -> tuple[Integer, Integer]:
        past, limited = self.passive_limits.violated(q)
        return select(is_ok(status) & past, (code(Status.JOINT_LIMIT), limited), (status, location))

    def reported(self, q: Coordinates, ok: Flag, before: Coordinates) -> Coordinates:
        """A failed sample holds the values `before` it, except for its finite active ones."""
        active = np.isin(range(len(q)), self._active)
        return jnp.where(ok | (active & jnp.isfinite(q)), q, before)


def code(value: IntEnum) -> Int[AnyArray, ""]:
    """As a scalar that keeps its type in a loop's state."""
    return np.int32(value.value)
