"""`assemble` and `track`."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
from jaxtyping import ArrayLike, Float

from ..arrays import varying
from .arguments import checked_guess, vectors
from .implicit import differentiable_solve
from .plan import plan_of
from .settings import Settings, require_settings
from .sharding import on_each_device
from .solution import Solution
from .starts import Built
from .trajectories import Job, Solved

if TYPE_CHECKING:
    from .mechanism import Mechanism

Guess: TypeAlias = Float[ArrayLike, "*#batch coordinates"] | Mapping[str, ArrayLike] | None

_DEFAULTS = Settings()
_MOST_VALUES = 2**30  # they are indexed in 32 bits


def assemble(
    mechanism: "Mechanism",
    active: Float[ArrayLike, "*batch active"] | Sequence,
    guess: Guess = None,
    *,
    settings: Settings = _DEFAULTS,
) -> Solution:
    """Find every coordinate for given active ones, for each pose of a batch on its own.

    Args:
        mechanism: what to solve.
        active: values in the order of `mechanism.active`. Their dtype sets the precision.
        guess: a rough `q`, or a mapping from names to values, with the rest from home. Defect
            homotopy runs from it. Without one, the answer is that reached by moving from home.
        settings: the method and its tolerances.
    """
    active = vectors(active, mechanism.active, "active")
    return _solve(mechanism, active, active.shape[:-1], guess, settings)


def track(
    mechanism: "Mechanism",
    actives: Float[ArrayLike, "*batch samples active"] | Sequence,
    guess: Guess = None,
    *,
    settings: Settings = _DEFAULTS,
) -> Solution:
    """Find every coordinate along trajectories, staying on one assembly branch.

    Between two samples the active coordinates move on a straight line, and the result is what
    infinitely small steps would give. The first sample is found as by `assemble`, whose other
    arguments these are; `guess` is one for each trajectory, or one for all.
    """
    actives = vectors(actives, mechanism.active, "actives", ["samples"])
    return _solve(mechanism, actives, actives.shape[:-2], guess, settings)


def _solve(
    mechanism: "Mechanism", actives: jax.Array, batch: tuple, guess: Guess, settings: Settings
) -> Solution:
    require_settings(settings)
    structure = mechanism.structure
    if math.prod(actives.shape[:-1]) * len(structure.names) > _MOST_VALUES:
        raise ValueError(f"one call returns at most {_MOST_VALUES:,} values; split the batch")
    if guess is not None:
        guess = checked_guess(structure, guess, batch)
    job = Job(plan_of(structure), settings, len(batch))
    shared = mechanism.parameters, Built.of(structure)
    solved = on_each_device(_on_one_device, (job,), shared, (actives, guess), len(batch))
    return Solution._of(structure, solved)


def _on_one_device(job: Job, shared: tuple, actives: jax.Array, guess: Any) -> Solved:
    parameters, built = shared
    return differentiable_solve(job, varying(parameters), actives, built, guess)
