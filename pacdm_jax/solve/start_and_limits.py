"""What every method settles alike: where a trajectory starts, and which samples are refused."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..arrays import AnyArray, columns, first_of, picked
from ..model.structure import Structure
from .parameter_vector import Design, for_design
from .plan import Plan
from .precision import epsilon
from .solution import Status

Coordinates = Float[jax.Array, " coordinates"]


class Given(IntEnum):
    """What the caller gave for each trajectory to start from."""

    NOTHING = 0
    GUESS = 1
    START = 2


class Solved(NamedTuple):
    """The arrays of a `Solution`, or in a lane the tables of them."""

    q: Float[AnyArray, "*batch coordinates"]
    status: Int[AnyArray, "*batch"]
    residual: Float[AnyArray, "*batch"]
    rcond: Float[AnyArray, "*batch"]
    culprit: Int[AnyArray, "*batch"]  # an element's place, or a coordinate's if it is at a limit


def starting_values(
    structure: Structure, home: Coordinates, given: Coordinates, kind: Any
) -> tuple[Coordinates, Bool[jax.Array, ""]]:
    """The `q` before the first sample, and if it is finite. Of a guess, only passives count."""
    passive = np.array([name in structure.passive for name in structure.names])
    q = jnp.where(
        (passive & (kind == Given.GUESS.value)) | (kind == Given.START.value), given, home
    )
    finite = jnp.isfinite(q).all()
    return jnp.where(finite, q, home), finite


class Limits:
    """Those of some coordinates. They never bend a motion: a sample that is past one fails."""

    def __init__(self, plan: Plan, names: Sequence[str], design: Design, apply: Any) -> None:
        coordinates = [plan.structure.coordinates[place] for place in plan.structure.places(names)]
        self._limited = [i for i, coordinate in enumerate(coordinates) if coordinate.limited]
        limited = [coordinates[i] for i in self._limited]
        self._places = plan.structure.places(c.name for c in limited)
        lower = for_design([c.lower for c in limited], plan.parameters, design)
        upper = for_design([c.upper for c in limited], plan.parameters, design)
        # A joint that rests on its limit is not past it by a rounding error.
        rounding, scale = 64 * epsilon(design.dtype), jnp.minimum(upper - lower, 1.0)
        self._lower = jnp.where(apply, lower - rounding * (jnp.abs(lower) + scale), -np.inf)
        self._upper = jnp.where(apply, upper + rounding * (jnp.abs(upper) + scale), np.inf)

    def passed(
        self, values: Float[jax.Array, " n"]
    ) -> tuple[Bool[jax.Array, ""], Int[jax.Array, ""]]:
        """If any is past its limit, and the place in `q` of the first."""
        values = picked(values, self._limited)
        past = (values < self._lower) | (values > self._upper)
        cases = zip(columns(past), self._places, strict=True)
        return past.any(), first_of(*cases, otherwise=jnp.int32(0))


def screened(
    limits: Limits, active: Float[jax.Array, " active"], sound: Bool[jax.Array, ""]
) -> tuple[Int[jax.Array, ""], Int[jax.Array, ""]]:
    """The status and culprit of a sample that fails before it is solved, or else OK."""
    past, culprit = limits.passed(active)
    finite = sound & jnp.isfinite(active).all()
    cases = (~finite, code(Status.NOT_FINITE)), (past, code(Status.JOINT_LIMIT))
    return first_of(*cases, otherwise=code(Status.OK)), culprit


def code(value: IntEnum) -> Int[AnyArray, ""]:
    """As a scalar that keeps its type in a loop's state."""
    return np.int32(value.value)
