"""A design: a mechanism's or a system's parameters as one vector, in the order of their names."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import AnyArray, Number, named
from ..kernel.fuse import evaluated
from ..model.structure import Structure, System
from .arguments import in_dtype

Parameters: TypeAlias = dict[str, Float[jax.Array, "*batch"]]
Design: TypeAlias = Float[AnyArray, " parameters"]

_PLAIN = np.ndarray, np.generic, float


class Reference(NamedTuple):
    """A design, and an assembly of it from which motions start."""

    home: Float[AnyArray, " coordinates"]
    design: Design

    @classmethod
    @lru_cache(maxsize=256)
    def of(cls, structure: Structure, dtype: Any) -> "Reference":
        arrays = np.array(structure.home, dtype), design_of(dict(structure.parameters), dtype)
        # Copying them at each call would take longer than solving one pose.
        with jax.core.eval_context():
            return cls(*map(jnp.asarray, arrays))


def design_of(parameters: Mapping[str, Any], dtype: Any) -> Design:
    """In NumPy if it can be, since each array that is passed to `jit` costs microseconds."""
    values = [parameters[name] for name in sorted(parameters)]
    if all(isinstance(x, _PLAIN) and not getattr(x, "ndim", 0) for x in values):
        return np.fromiter(values, dtype, len(values))
    return _stack(dict(parameters), np.dtype(dtype))


@jax.jit(static_argnums=1)
def _stack(parameters: Parameters, dtype: np.dtype) -> Design:
    return jnp.stack([x for _, x in sorted(in_dtype(parameters, dtype).items())])


def design_distance(system: System, old: Design, new: Design) -> Number:
    """The largest change of a parameter, relative to itself or to the system's size."""
    size = evaluated([system.size], named(system.parameters, old), old.dtype)
    return (jnp.abs(new - old) / jnp.maximum(jnp.abs(old), size)).max(initial=0.0)
