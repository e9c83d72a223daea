"""Checking the frames and batches that callers pass in."""

import jax
import jax.numpy as jnp
import numpy as np

from ..model.factors import Path
from ..model.names import require_known
from ..model.structure import Structure


def path_to(structure: Structure, frame: str, argument: str = "frame") -> Path:
    paths = dict(structure.frames)
    require_known([frame], paths, "frame", argument)
    return paths[frame]


def broadcast_batches(**arrays: jax.Array) -> list[jax.Array]:
    """Vectors, all with the same batch axes."""
    try:
        batch = np.broadcast_shapes(*(x.shape[:-1] for x in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"`{name}` has {list(x.shape[:-1])}" for name, x in arrays.items())
        raise ValueError(f"the batch shapes do not broadcast: {shapes}") from None
    return [jnp.broadcast_to(x, (*batch, x.shape[-1])) for x in arrays.values()]
