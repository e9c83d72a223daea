"""`assemble` and `track`."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from .arguments import design, full_guess, vectors
from .implicit import differentiable_solve
from .plan import Plan, plan_of
from .settings import Settings
from .solution import Solution
from .trajectories import Reference, Solved

if TYPE_CHECKING:
    from .mechanism import Mechanism

Guess: TypeAlias = Float[ArrayLike, "*#batch coordinates"] | Mapping[str, ArrayLike] | None

_DEFAULTS = Settings()
_MOST_SAMPLES = 2**30  # they are counted in 32 bits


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
    if not isinstance(settings, Settings):
        raise TypeError(f"`settings` must be a Settings; got {settings!r}")
    if math.prod(actives.shape[:-1]) > _MOST_SAMPLES:
        raise ValueError(f"one call takes at most {_MOST_SAMPLES:,} samples; split the batch")
    structure = mechanism.structure
    if guess is not None:
        guess = full_guess(structure, guess, batch, actives.dtype)
    built = np.array(structure.home), np.array([x for _, x in sorted(structure.parameters)])
    plan = plan_of(structure)
    solved = _compiled(plan, settings, batch, mechanism.parameters, actives, built, guess)
    return Solution(*solved, tuple(element.name for element in structure.elements), structure.names)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _compiled(
    plan: Plan,
    settings: Settings,
    batch: tuple[int, ...],
    parameters: Mapping[str, Any],
    actives: jax.Array,
    built: tuple[jax.Array, jax.Array],
    guess: jax.Array | None,
) -> Solved:
    shape, dtype, count = actives.shape[:-1], actives.dtype, len(plan.structure.names)
    if 0 in shape:
        empty = (jnp.zeros(shape, d) for d in (jnp.int8, dtype, dtype, jnp.int16))
        return Solved(jnp.zeros((*shape, count), dtype), *empty)
    home, values = (x.astype(dtype) for x in built)
    size = math.prod(batch)
    solved = differentiable_solve(
        plan,
        settings,
        design(parameters, dtype),
        actives.reshape(size, math.prod(shape) // size, actives.shape[-1]),
        Reference(home, dict(zip(sorted(parameters), values, strict=True))),
        None if guess is None else guess.reshape(size, count),
    )
    return jax.tree.map(lambda x: x.reshape((*shape, *x.shape[2:])), solved)
