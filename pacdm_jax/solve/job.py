"""The boundary with `jit`: what a solve compiles, and for what."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import AnyArray
from ..model.structure import Structure
from .arguments import design
from .lanes import DECLINED
from .plan import Plan
from .settings import Settings
from .trajectories import Reference, Solved, solve


class Job(NamedTuple):
    """The static part of a call."""

    plan: Plan
    settings: Settings
    batch: tuple[int, ...]  # the leading axes that count separate trajectories


class Built(NamedTuple):
    """A structure's home and reference design, as two arrays that are cheap to pass."""

    home: Float[AnyArray, " coordinates"]
    values: Float[AnyArray, " parameters"]  # in the order of their names

    @classmethod
    def of(cls, structure: Structure) -> "Built":
        return cls(np.array(structure.home), np.array([x for _, x in sorted(structure.parameters)]))

    def reference(self, names: Iterable[str], dtype: Any) -> Reference:
        home, values = (jnp.asarray(x).astype(dtype) for x in self)
        return Reference(home, dict(zip(sorted(names), values, strict=True)))


def run(job: Job, *arguments: Any) -> Solved:
    """Solve for `(parameters, actives, built, guess)`.

    The careful tier takes most of the time to compile, and most calls never use it. So where the
    results are at hand to look at, it is compiled only once the tuned tier declines a sample.
    """
    if job.settings.method == "tuned" and not _traced(arguments):
        solved = _compiled(job, False, *arguments)
        if not _traced(solved) and DECLINED not in np.asarray(solved.status):
            return solved
    return _compiled(job, True, *arguments)


def _traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


@partial(jax.jit, static_argnums=(0, 1))
def _compiled(
    job: Job,
    careful: bool,
    parameters: Mapping[str, Any],
    actives: jax.Array,
    built: Built,
    guess: jax.Array | dict[str, jax.Array] | None,
) -> Solved:
    shape, dtype, names = actives.shape[:-1], actives.dtype, job.plan.structure.names
    if 0 in shape:
        empty = (jnp.zeros(shape, d) for d in (jnp.int8, dtype, dtype, jnp.int16))
        return Solved(jnp.zeros((*shape, len(names)), dtype), *empty)
    size, reference = math.prod(job.batch), built.reference(parameters, dtype)
    if isinstance(guess, dict):
        columns = dict(zip(names, reference.home, strict=True)) | guess
        guess = jnp.stack(
            [jnp.broadcast_to(x, job.batch).astype(dtype) for x in columns.values()], -1
        )
    if guess is not None:
        guess = jnp.broadcast_to(guess.astype(dtype), (*job.batch, len(names))).reshape(size, -1)
    actives = actives.reshape(size, math.prod(shape) // size, actives.shape[-1])
    solved = solve(
        job.plan, job.settings, careful, design(parameters, dtype), actives, reference, guess
    )
    return jax.tree.map(lambda x: x.reshape((*shape, *x.shape[2:])), solved)
