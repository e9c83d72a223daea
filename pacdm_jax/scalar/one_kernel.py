"""Compiling a function of small arrays into one CPU kernel.

XLA otherwise dispatches each of its loops separately, which takes far longer than the arithmetic:
the crane's closure equations take 33 microseconds that way, and 5.5 as one kernel.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` must be plain arithmetic and loops on one dtype, with no LAPACK call."""

    @partial(jax.jit, static_argnums=(0, 1))
    def unpacking(tree: Any, shapes: tuple, packed: jax.Array) -> Any:
        parts = jnp.split(packed, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        return function(*tree.unflatten(map(jnp.reshape, parts, shapes)))

    def call(*arguments: Any) -> Any:
        # XLA aborts the process if such a kernel has an unused argument, so there is only one.
        leaves, tree = jax.tree.flatten(arguments)
        plain = partial(unpacking, tree, tuple(map(jnp.shape, leaves)))

        def on_cpu(packed: jax.Array) -> Any:
            with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
                return plain(packed)

        packed = jnp.concatenate([jnp.ravel(leaf) for leaf in leaves])
        return jax.lax.platform_dependent(packed, cpu=on_cpu, default=plain)

    return call
