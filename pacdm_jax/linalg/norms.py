"""Norms and maxima of small vectors, in few instructions of a lane."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from ..arrays import Integer, Number, columns, first_of


def norm(x: Float[jax.Array, " n"]) -> Number:
    return jnp.sqrt((x * x).sum())


def fast_max(a: jax.Array, b: jax.Array) -> jax.Array:
    """One instruction, where `maximum` takes four to pass a NaN on. This may drop one."""
    return lax.select(lax.gt(a, b), a, b)


def max_entry(x: Float[jax.Array, " n"], at_least: Number | None = None) -> Number:
    values = columns(x) + ([] if at_least is None else [at_least])
    while len(values) > 1:  # pairwise, since one long chain would leave the processor waiting
        values = [reduce(fast_max, values[i : i + 2]) for i in range(0, len(values), 2)]
    return values[0] if values else jnp.zeros((), x.dtype)


def max_abs(x: Float[jax.Array, " n"], at_least: Number | None = None) -> Number:
    return max_entry(lax.abs(x), at_least)


def label_of_max(values: Float[jax.Array, " n"], labels: list[int]) -> Integer:
    """`labels[values.argmax()]`, with no index at run time."""
    cases = zip(columns(values == values.max(initial=-np.inf)), map(np.int32, labels), strict=False)
    return first_of(*cases, otherwise=jnp.int32(labels[0]))
