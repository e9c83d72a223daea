"""Validating frames, axes and starting points, and broadcasting batch axes."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..model.factors import Path
from ..model.names import require_distinct, require_known
from ..model.structure import Structure
from ..solve.arguments import PerDrive, per_drive

_AXES = ("rx", "ry", "rz", "x", "y", "z")


def path_to(structure: Structure, frame: str, argument: str = "frame") -> Path:
    paths = dict(structure.frames)
    require_known([frame], paths, "frame", argument)
    return paths[frame]


def active_at_home(structure: Structure, dtype: Any = float) -> Float[np.ndarray, " active"]:
    return np.array(structure.home, dtype)[structure.places(structure.active)]


def checked_near(near: PerDrive | None, structure: Structure) -> Float[jax.Array, "*batch active"]:
    """Where a search starts."""
    given = active_at_home(structure) if near is None else near
    return per_drive(given, structure, "near", rest={})


def twist_rows(axes: Sequence[str], argument: str) -> tuple[int, ...]:
    """The rows of a twist that have these names. A string is one name, or one for each letter."""
    axes = [axes] if isinstance(axes, str) and axes in _AXES else axes
    require_known(axes, _AXES, "axis", argument)
    require_distinct(axes, argument)
    if not axes:
        raise ValueError(f"{argument}: name at least one")
    return tuple(map(_AXES.index, axes))


def spatial(vector: Float[jax.Array, "*batch _"]) -> Float[jax.Array, "*batch _"]:
    """With a zero for z, if it has only x and y."""
    return jnp.insert(vector, 2, 0, axis=-1) if vector.shape[-1] == 2 else vector


def batch_shape(**arrays: jax.Array) -> tuple[int, ...]:
    """That to which the batch axes of these vectors broadcast."""
    try:
        return np.broadcast_shapes(*(x.shape[:-1] for x in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"`{name}` has {list(x.shape[:-1])}" for name, x in arrays.items())
        raise ValueError(f"the batch shapes do not broadcast: {shapes}") from None


def broadcast_batches(**arrays: jax.Array) -> list[jax.Array]:
    """Vectors, all with the same batch axes."""
    batch = batch_shape(**arrays)
    return [jnp.broadcast_to(x, (*batch, x.shape[-1])) for x in arrays.values()]
