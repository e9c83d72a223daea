"""A whole mechanism over a batch of trajectories, by the method that the settings name."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from .lanes.batch import solve_in_lanes
from .paper.batch import solve_as_published
from .parameter_vector import Design, Reference, design_of
from .plan import Plan
from .settings import Settings
from .start_and_limits import Given, Solved

# For each trajectory: a `q`, or some coordinates by name.
Outset = Float[jax.Array, "*batch coordinates"] | dict[str, Float[jax.Array, "*batch"]] | None


class Job(NamedTuple):
    """The static part of a call."""

    plan: Plan
    settings: Settings
    batch_axes: int  # how many leading axes count separate trajectories
    given: Given = Given.NOTHING


def solve(
    job: Job, parameters: Mapping[str, Any], actives: jax.Array, reference: Reference, given: Outset
) -> Solved:
    return _solve(job, design_of(parameters, actives.dtype), actives, reference, given)


@partial(jax.jit, static_argnums=0)
def _solve(
    job: Job, design: Design, actives: jax.Array, reference: Reference, given: Outset
) -> Solved:
    shape, dtype, names = actives.shape[:-1], actives.dtype, job.plan.structure.names
    if 0 in shape:
        empty = (jnp.zeros(shape, d) for d in (jnp.int8, dtype, dtype, jnp.int16))
        return Solved(jnp.zeros((*shape, len(names)), dtype), *empty)
    batch = shape[: job.batch_axes]
    if isinstance(given, dict):
        values = (given.get(name, x) for name, x in zip(names, reference.home, strict=True))
        given = jnp.stack([jnp.broadcast_to(x, batch).astype(dtype) for x in values], axis=-1)
    rows = (reference.home if given is None else given.astype(dtype)).reshape(-1, len(names))
    actives = actives.reshape(math.prod(batch), math.prod(shape[len(batch) :]), actives.shape[-1])
    method = solve_in_lanes if job.settings.method == "tuned" else solve_as_published
    q, *others = method(job.plan, job.settings, design, reference, rows, job.given, actives)
    return Solved(q.reshape(*shape, len(names)), *(x.reshape(shape) for x in others))
