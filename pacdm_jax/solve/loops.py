"""Control flow that also works under `vmap` and `shard_map`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool

from ..arrays import varying

T = TypeVar("T")


def while_loop(condition: Callable[[T], Any], body: Callable[[T], T], start: T) -> T:
    return lax.while_loop(condition, lambda state: varying(body(state)), varying(start))


def repeat(count: int, body: Callable[[jax.Array, T], T], start: T) -> T:
    return lax.fori_loop(
        jnp.int32(0), jnp.int32(count), lambda i, state: varying(body(i, state)), varying(start)
    )


def update_if(condition: Bool[jax.Array, ""], function: Callable[[T], T], value: T) -> T:
    """`lax.cond`, except that under `vmap` it still costs nothing unless some lane needs it."""
    return while_loop(
        lambda state: state[0],
        lambda state: (jnp.array(False), function(state[1])),
        (condition, value),
    )[1]


def run_if(condition: Bool[jax.Array, ""], function: Callable[[], T], otherwise: T) -> T:
    return update_if(condition, lambda _: function(), otherwise)
