"""From a call's arguments to its `Solution`, on whichever devices hold the batch."""

import math
from collections.abc import Mapping
from typing import Any

import jax

from ..arrays import is_traced, varying
from ..model.structure import Structure
from .arguments import checked_outset, vectors, warn_of_held
from .derivatives import differentiable_solve
from .parameter_vector import Reference
from .plan import plan_of
from .settings import Settings, require_settings
from .sharding import on_each_device
from .solution import Solution
from .start_and_limits import Given, Solved
from .trajectories import Job, solve

_MOST_VALUES = 2**30  # they are indexed in 32 bits


def solution(
    structure: Structure,
    parameters: Mapping[str, Any],
    actives: jax.Array,
    batch: tuple,
    settings: Settings,
    guess: Any = None,
    start: Any = None,
) -> Solution:
    """`batch` is the shape of the leading axes that count separate trajectories."""
    require_settings(settings)
    if math.prod(actives.shape[:-1]) * len(structure.names) > _MOST_VALUES:
        raise ValueError(f"one call returns at most {_MOST_VALUES:,} values; split the batch")
    kind, given = Given.NOTHING, None
    if guess is not None and start is not None:
        raise ValueError(
            "give `guess`, which may be rough, or `start`, which is assembled; not both"
        )
    if guess is not None:
        kind, given = Given.GUESS, checked_outset(structure, guess, batch, "guess")
        warn_of_held(structure, given)
    if start is not None:
        start = vectors(start, structure.names, "start")
        kind, given = Given.START, checked_outset(structure, start, batch, "start")
    job = Job(plan_of(structure), settings, len(batch), kind)
    shared = parameters, Reference.of(structure, actives.dtype)
    solved = on_each_device(_on_one_device, (job,), shared, (actives, given), len(batch))
    return Solution._of(structure, solved)


def _on_one_device(job: Job, shared: tuple, actives: jax.Array, given: Any) -> Solved:
    parameters, reference = shared
    # The derivative rule takes longer to call than a small solve takes to run.
    function = differentiable_solve if is_traced((parameters, actives, given)) else solve
    return function(job, varying(parameters), actives, reference, given)
