"""A problem's outputs as the terms of the descent, in which all is about 1."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from .descent import Point, Terms
from .problem import Outputs


class Units(NamedTuple):
    cost: Float[jax.Array, ""]
    constraints: tuple[dict[str, Float[jax.Array, ""]], ...]


@jax.jit
@jax.vmap
def units_of(values: Outputs, slopes: Outputs) -> Units:
    """What counts as 1 in the cost and in each constraint: how fast it changes at the start."""

    def steepest(slope: jax.Array, value: jax.Array) -> jax.Array:
        rate = jnp.linalg.norm(slope, axis=1).max(initial=0.0)
        size = jnp.abs(value).max(initial=0.0)
        return jnp.where(rate > 1e-6 * size, rate, jnp.where(size > 0, size, 1.0))

    cost = steepest(slopes.cost, values.cost)
    return Units(cost, jax.tree.map(steepest, tuple(slopes[1:]), tuple(values[1:])))


def _one_point(
    squares: bool, units: Units, y: jax.Array, values: Outputs, slopes: Outputs
) -> Point:
    def scaled(outputs: Outputs) -> Terms:
        cost, none = outputs.cost / units.cost, outputs.cost[:0]
        inequalities, equalities = (
            jnp.concatenate([none, *(x / unit[name] for name, x in group.items())])
            for group, unit in zip(outputs[1:], units.constraints, strict=True)
        )
        return Terms(*((cost, none) if squares else (none, cost)), inequalities, equalities)

    value, slope = scaled(values), scaled(slopes)
    if len(y) == slopes.cost.shape[1]:
        return Point(y, value, slope)
    # The largest entry has corners. The least cap on all of them has none.
    slope = jax.tree.map(lambda x: jnp.pad(x, ((0, 0), (0, 1))), slope)
    caps = y[-1:], jnp.eye(len(y), dtype=y.dtype)[-1:]
    capped = (
        x._replace(plain=cap, inequalities=jnp.concatenate([cap - x.plain, x.inequalities]))
        for x, cap in zip((value, slope), caps, strict=True)
    )
    return Point(y, *capped)


@partial(jax.jit, static_argnums=0)
def scaled_points(squares: bool, *each: Any) -> Point:
    """For each start, given its units, variables, values and slopes."""
    return jax.vmap(partial(_one_point, squares))(*each)
