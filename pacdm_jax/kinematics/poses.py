"""Where a frame is."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ..model.factors import Path
from ..solve.arguments import in_dtype, vectors
from ..solve.mechanism import Mechanism
from ..solve.sharding import on_each_device
from .arguments import path_to
from .chains import compute, places


def pose(
    mechanism: Mechanism, q: Float[ArrayLike, "*batch coordinates"], frame: str
) -> Float[jax.Array, "*batch 4 4"]:
    """T_world_frame, for any of `mechanism.frames`."""
    path = path_to(mechanism.structure, frame)
    q = vectors(q, mechanism.coordinates, "q")
    static = path, mechanism.coordinates
    return on_each_device(end_pose, static, mechanism.parameters, (q,), q.ndim - 1)


@partial(jax.jit, static_argnums=(0, 1))
def end_pose(
    path: Path,
    names: tuple[str, ...],
    parameters: Mapping[str, Any],
    q: Float[jax.Array, "*batch coordinates"],
) -> Float[jax.Array, "*batch 4 4"]:
    scalars = [*np.column_stack(places(path, names)[-1]).flat, 0.0, 0.0, 0.0, 1.0]
    entries = compute(scalars, q, in_dtype(parameters, q.dtype))
    return jnp.stack(entries, axis=-1).reshape(*q.shape[:-1], 4, 4)
