"""Where a frame is."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ..arrays import columns
from ..closure.transforms import IDENTITY, coordinate_symbol, local_transform
from ..model.factors import Path
from ..model.names import require_known
from ..scalar.expression import Scalar, evaluate
from ..scalar.fuse import fuse
from ..solve.arguments import design, vectors
from ..solve.mechanism import Mechanism
from ..solve.sharding import on_each_device


def pose(
    mechanism: Mechanism, q: Float[ArrayLike, "*batch coordinates"], frame: str
) -> Float[jax.Array, "*batch 4 4"]:
    """T_world_frame, for any of `mechanism.frames`."""
    paths = dict(mechanism.structure.frames)
    require_known([frame], paths, "frame", "pose")
    q = vectors(q, mechanism.coordinates, "q")
    static = paths[frame], mechanism.coordinates
    return on_each_device(_pose, static, mechanism.parameters, (q,), q.ndim - 1)


@lru_cache(maxsize=256)
def _entries(path: Path, names: tuple[str, ...]) -> list[Scalar]:
    values = {name: coordinate_symbol(place) for place, name in enumerate(names)}
    rotation, origin = IDENTITY, np.zeros(3).astype(object)
    for factor in path:
        turn, offset = local_transform(factor, values)
        rotation, origin = rotation @ turn, origin + rotation @ offset
    return [*np.column_stack([rotation, origin]).flat, 0.0, 0.0, 0.0, 1.0]


@partial(jax.jit, static_argnums=(0, 1))
def _pose(
    path: Path, names: tuple[str, ...], parameters: Mapping[str, Any], q: jax.Array
) -> jax.Array:
    def product(entries: list, parameters: dict) -> list:
        values = {str(coordinate_symbol(place)): x for place, x in enumerate(entries)}
        return [
            jnp.asarray(x, q.dtype) for x in evaluate(_entries(path, names), parameters | values)
        ]

    entries = fuse(product)(columns(q), design(parameters, q.dtype))
    return jnp.stack(entries, axis=-1).reshape(*q.shape[:-1], 4, 4)
