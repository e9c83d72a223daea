"""Making `vmap` widen the batch that a function already has."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap


def merge_batches(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function whose arguments and results all have one leading batch axis.

    Under a plain `vmap` each copy would keep lanes of its own, and every `lax.cond` in it would
    run both branches.
    """
    merged = custom_vmap(function)

    @merged.def_vmap
    def _(size: int, batched: list, *arguments: Any) -> tuple[Any, Any]:
        def merge(is_batched: bool, x: jax.Array) -> jax.Array:
            x = x if is_batched else jnp.broadcast_to(x, (size, *x.shape))
            return x.reshape(size * x.shape[1], *x.shape[2:])

        results = merged(*jax.tree.map(merge, tuple(batched), arguments))
        results = jax.tree.map(lambda x: x.reshape(size, len(x) // size, *x.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    return merged
