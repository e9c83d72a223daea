"""Checking and converting what callers pass in."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ..model.names import listed, require_known
from ..model.structure import Structure


def real_array(value: Any, argument: str) -> Float[jax.Array, "..."]:
    """In float32 or float64, as given. Integers and Python numbers get JAX's default."""
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise TypeError(f"`{argument}` must be an array of numbers: {error}") from None
    if jnp.isdtype(array.dtype, "integral"):
        return array.astype(float)
    if array.dtype not in (np.float32, np.float64):
        raise TypeError(f"`{argument}` must be float32 or float64; got {array.dtype}")
    return array.astype(array.dtype)  # without a weak type, which would be traced afresh


def vectors(
    value: ArrayLike | Sequence, names: Sequence[str], argument: str, axes: Sequence[str] = ()
) -> Float[jax.Array, "*batch n"]:
    """An array whose last axis has an entry for each name, after at least these other `axes`."""
    array = real_array(value, argument)
    if array.ndim <= len(axes) or array.shape[-1] != len(names):
        shape = ", ".join(["...", *axes, str(len(names))])
        raise ValueError(
            f"`{argument}` must have shape [{shape}], the last axis being {listed(names)};"
            f" got {list(array.shape)}"
        )
    return array


def design(parameters: Mapping[str, Any], dtype: Any) -> dict[str, Float[jax.Array, ""]]:
    """A mechanism's parameters in this dtype. Call it under `jit`, where casting is free."""
    for name, value in parameters.items():
        if jnp.ndim(value):
            raise ValueError(
                f"parameter {name!r} must be a scalar; got shape {jnp.shape(value)}."
                " Use jax.vmap for a batch of designs."
            )
    return {name: jnp.asarray(value).astype(dtype) for name, value in parameters.items()}


def full_guess(
    structure: Structure, guess: ArrayLike | Mapping[str, ArrayLike], batch: tuple, dtype: Any
) -> Float[jax.Array, "*batch coordinates"]:
    if isinstance(guess, Mapping):
        require_known(guess, structure.names, "coordinate", "guess")
        values = dict(zip(structure.names, structure.home, strict=True)) | dict(guess)
        columns = [real_array(x, f"guess[{name!r}]").astype(dtype) for name, x in values.items()]
    else:
        columns = list(jnp.moveaxis(vectors(guess, structure.names, "guess").astype(dtype), -1, 0))
    for column in columns:
        fits = zip(column.shape[::-1], batch[::-1], strict=False)
        if column.ndim > len(batch) or any(n not in (1, m) for n, m in fits):
            raise ValueError(
                f"`guess` has batch shape {list(column.shape)}, which does not broadcast to that"
                f" of the active values, {list(batch)}"
            )
    return jnp.stack([jnp.broadcast_to(column, batch) for column in columns], axis=-1)
