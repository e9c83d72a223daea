"""Joint limits. They never bend a motion: a sample that is past one fails."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..model.structure import Structure
from ..scalar.expression import evaluate
from .designs import Parameters
from .precision import epsilon
from .settings import Settings


def past_limits(
    structure: Structure,
    names: Sequence[str],
    values: Float[jax.Array, "batch samples columns"],
    columns: Sequence[int] | np.ndarray,
    parameters: Parameters,
    settings: Settings,
) -> tuple[Bool[jax.Array, "batch samples"], Int[jax.Array, "batch samples"]]:
    """Where any of the named coordinates is past a limit, and the place in `q` of the first."""
    past, culprit = jnp.zeros(values.shape[:2], bool), jnp.zeros(values.shape[:2], jnp.int16)
    for place, column in zip(structure.places(names)[::-1], columns[::-1], strict=True):
        bounds = structure.coordinates[place].lower, structure.coordinates[place].upper
        if settings.limits and bounds != (-np.inf, np.inf):
            x = values[..., column]
            lower, upper = evaluate(bounds, {k: v[:, None] for k, v in parameters.items()})
            # A joint that rests on its limit is not past it by a rounding error.
            margin = 64 * epsilon(x.dtype) * (jnp.abs(x) + jnp.minimum(upper - lower, 1.0))
            here = (x < lower - margin) | (x > upper + margin)
            past, culprit = past | here, jnp.where(here, jnp.int16(place), culprit)
    return past, culprit
