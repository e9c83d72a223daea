"""Wrapping hinge angles and rotation vectors by whole turns, which leave a pose the same."""

from collections.abc import Sequence
from math import pi, tau
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ..arrays import Flag, columns, namespace, stacked
from ..model.structure import Coordinate, System

Values = Float[jax.Array, " n"]

# A rotation vector is singular at a whole turn. Past this length it is wrapped.
_LONGEST_BALL = 1.5 * pi


def periodic(coordinates: Sequence[Coordinate]) -> Bool[np.ndarray, " n"]:
    return np.array([coordinate.periodic for coordinate in coordinates], bool)


def nearest_turn(coordinates: Sequence[Coordinate], values: Values, near: Values) -> Values:
    """The same pose, with each hinge within half a turn of `near`."""
    return values - jnp.where(periodic(coordinates), tau * jnp.rint((values - near) / tau), 0.0)


def detours(coordinates: Sequence[Coordinate], inputs: Values, start: Values) -> list[Values]:
    """Where lines from `start` may end to give the pose of `inputs`, the shortest first.

    The others take one or both of the two hinges that turn farthest the other way round, if no
    limit is in their way.
    """
    ends = [nearest_turn(coordinates, inputs, start)]
    free = periodic(coordinates) & np.array([not c.limited for c in coordinates], bool)
    weights = 1 + np.linspace(0, 1e-3, len(free), dtype=inputs.dtype)  # to break ties
    turn = jnp.where(free, (ends[0] - start) * weights, 0.0)
    for _ in range(min(free.sum(), 2)):
        farthest = (jnp.abs(turn) == jnp.abs(turn).max()) & (turn != 0)
        ends += [jnp.where(farthest, jnp.where(turn > 0, x - tau, x + tau), x) for x in ends]
        turn = jnp.where(farthest, 0.0, turn)
    return ends


def guess_within(
    coordinates: Sequence[Coordinate], guess: Values, lower: Values, upper: Values
) -> Values:
    """A guess within limits: by whole turns if that helps, and then by clipping."""
    outside = jnp.isfinite(upper - lower) & ((guess < lower) | (guess > upper))
    middle = jnp.where(outside, (lower + upper) / 2, guess)
    return jnp.clip(nearest_turn(coordinates, guess, middle), lower, upper)


def wrap_factor(squared: Any, longest: float = pi) -> Any:
    """The factor that wraps a rotation vector of this squared length, if it is over `longest`."""
    xp = namespace(squared)
    angle = xp.sqrt(xp.where(squared > longest**2, squared, 1.0))
    return 1 - tau * xp.rint(angle / tau) / angle


def needs_wrapping(system: System, passive: Values) -> Flag:
    squares = [squared for _, squared in _balls(system, columns(passive))]
    return (stacked(squares, passive.dtype) > _LONGEST_BALL**2).any()


def wrap_balls(system: System, passive: Values) -> Values:
    """The same pose, with long rotation vectors turned the other way round."""
    values = columns(passive)
    for places, squared in _balls(system, values):
        scale = wrap_factor(squared, _LONGEST_BALL)
        for place in places:
            values[place] *= scale
    return stacked(values, passive.dtype)


def _balls(system: System, passive: list) -> list[tuple[list[int], Any]]:
    """Each one's places among the passive coordinates, and its squared angle."""
    balls = ([place - len(system.inputs) for place in ball] for ball in system.passive_balls)
    return [([x, y, z], sum(passive[i] * passive[i] for i in (x, y, z))) for x, y, z in balls]
