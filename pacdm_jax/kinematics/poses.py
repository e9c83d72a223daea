"""Where a frame is."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ..arrays import columns
from ..closure.transforms import coordinate_symbol
from ..model.factors import Path
from ..scalar.expression import evaluate
from ..scalar.fuse import fuse
from ..solve.arguments import design, vectors
from ..solve.mechanism import Mechanism
from ..solve.sharding import on_each_device
from .chains import path_to, places


def pose(
    mechanism: Mechanism, q: Float[ArrayLike, "*batch coordinates"], frame: str
) -> Float[jax.Array, "*batch 4 4"]:
    """T_world_frame, for any of `mechanism.frames`."""
    path = path_to(mechanism.structure, frame, "pose")
    q = vectors(q, mechanism.coordinates, "q")
    static = path, mechanism.coordinates
    return on_each_device(_pose, static, mechanism.parameters, (q,), q.ndim - 1)


@partial(jax.jit, static_argnums=(0, 1))
def _pose(
    path: Path, names: tuple[str, ...], parameters: Mapping[str, Any], q: jax.Array
) -> jax.Array:
    scalars = [*np.column_stack(places(path, names)[-1]).flat, 0.0, 0.0, 0.0, 1.0]

    def product(entries: list, parameters: dict) -> list:
        values = {str(coordinate_symbol(place)): x for place, x in enumerate(entries)}
        return [jnp.asarray(x, q.dtype) for x in evaluate(scalars, parameters | values)]

    entries = fuse(product)(columns(q), design(parameters, q.dtype))
    return jnp.stack(entries, axis=-1).reshape(*q.shape[:-1], 4, 4)
