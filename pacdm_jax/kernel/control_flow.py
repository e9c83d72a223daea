"""Control flow that also works under `vmap` and `shard_map`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from ..arrays import Flag, varying

T = TypeVar("T")


def while_loop(condition: Callable[[T], Any], body: Callable[[T], T], start: T) -> T:
    return lax.while_loop(condition, lambda state: varying(body(state)), varying(start))


def repeat(count: int, body: Callable[[jax.Array, T], T], start: T) -> T:
    return lax.fori_loop(
        jnp.int32(0), jnp.int32(count), lambda i, state: varying(body(i, state)), varying(start)
    )


def update_if(condition: Flag, function: Callable[[T], T], value: T) -> T:
    """`lax.cond`, except that under `vmap` it still costs nothing unless some lane needs it."""
    return while_loop(
        lambda state: state[0],
        lambda state: (jnp.array(False), function(state[1])),
        (condition, value),
    )[1]


def run_if(condition: Flag, function: Callable[[jax.Array], T], x: jax.Array, otherwise: T) -> T:
    """`function(x)` only if `condition` holds."""

    def once(state: tuple[jax.Array, T]) -> tuple[jax.Array, T]:
        # XLA hoists what does not depend on a loop's state, even out of a loop that never runs.
        return jnp.array(False), function(jnp.where(state[0], x, 0.0))

    return while_loop(lambda state: state[0], once, (condition, otherwise))[1]
