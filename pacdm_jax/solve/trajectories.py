"""A whole mechanism over a batch of trajectories: which tier runs, and when it is compiled."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..arrays import is_traced, select
from ..model.structure import Structure
from .batching import merge_batches
from .careful import track_carefully
from .holding import hold_last_good, pass_on_reacquisitions
from .limits import past_limits, screened
from .plan import Plan
from .samples import Samples, joined, unsolved
from .segments import track_in_segments
from .settings import Settings
from .solution import Status, is_ok
from .starts import Built, Guess, Outset, set_out
from .stretches import Solver


class Job(NamedTuple):
    """The static part of a call."""

    plan: Plan
    settings: Settings
    batch_axes: int  # how many leading axes count separate trajectories
    careful: bool = True  # if not, a sample that the tuned tier declines fails


class Solved(NamedTuple):
    q: Float[jax.Array, "*batch coordinates"]
    status: Int[jax.Array, "*batch"]
    residual: Float[jax.Array, "*batch"]
    rcond: Float[jax.Array, "*batch"]
    culprit: Int[jax.Array, "*batch"]


def solve(
    job: Job, parameters: Mapping[str, Any], actives: jax.Array, built: Built, guess: Guess
) -> Solved:
    """The careful tier takes most of the time to compile, and most calls never use it.

    So where the results are at hand to look at, a system gets it only after declining a sample.
    """
    plan, shape, dtype = job.plan, actives.shape[:-1], actives.dtype
    if 0 in shape:
        empty = (jnp.zeros(shape, d) for d in (jnp.int8, dtype, dtype, jnp.int16))
        return Solved(jnp.zeros((*shape, len(plan.structure.names)), dtype), *empty)
    outset = set_out(plan, job.settings, shape[: job.batch_axes], parameters, actives, built, guess)
    if is_traced((outset, actives)):
        solver = Solver(plan, job.settings, (job.careful,) * len(plan.systems))
        return _solve_traced(solver, outset, actives)[0]
    careful = np.zeros(len(plan.systems), bool)
    while True:
        solver = Solver(plan, job.settings, tuple(careful.tolist()))
        solved, declined = _solve_eagerly(solver, outset, actives)
        if not (job.careful and np.asarray(declined).any()):
            return solved
        careful |= np.asarray(declined)
        del solved


def _solve(
    solver: Solver, outset: Outset, actives: Float[jax.Array, "*batch active"]
) -> tuple[Solved, Bool[jax.Array, " systems"]]:
    shape, size = actives.shape[:-1], len(outset.sound)
    actives = actives.reshape(size, math.prod(shape) // size, actives.shape[-1])
    solved, declined = merge_batches(partial(_trajectories, solver))(outset, actives)
    return jax.tree.map(lambda x: x.reshape((*shape, *x.shape[2:])), solved), declined.any(axis=0)


_solve_traced = jax.jit(_solve, static_argnums=0)
# XLA keeps to 256-bit vectors unless asked, and only the outermost jit can ask.
_solve_eagerly = jax.jit(
    _solve, static_argnums=0, compiler_options={"xla_cpu_prefer_vector_width": 512}
)


def _trajectories(
    solver: Solver, outset: Outset, actives: Float[jax.Array, "batch samples active"]
) -> tuple[Solved, Bool[jax.Array, "batch systems"]]:
    plan, settings, structure = solver.plan, solver.settings, solver.plan.structure
    status, culprit = screened(plan, settings, actives, outset.design, outset.sound)
    tried, q = status == 0, _with_actives(structure, outset.resting, actives)
    found, declined = _track(solver, outset, q, tried)
    if outset.first is not None:
        found = jax.tree.map(lambda every, one: every.at[:, 0].set(one), found, outset.first)
    status, culprit = select(tried, (found.status, found.culprit), (status, culprit))

    passive = structure.passive
    past, limited = past_limits(
        plan, settings, passive, found.q, structure.places(passive), outset.design
    )
    past &= is_ok(status)
    status = jnp.where(past, jnp.int8(Status.JOINT_LIMIT.value), status)
    ok = is_ok(status)
    # The tuned tier alone never reacquires, and is spared compiling this.
    if any(solver.careful) or settings.method != "tuned" or outset.first is not None:
        status = pass_on_reacquisitions(status, found.reacquired)
    solved = Solved(
        hold_last_good(found.q, ok, outset.resting, np.isin(structure.names, structure.active)),
        status,
        jnp.where(tried & jnp.isfinite(found.gap), found.gap, 1.0),
        jnp.where(ok, found.rcond, 0.0),
        jnp.where(past, limited, culprit),
    )
    return solved, declined


def _track(
    solver: Solver,
    outset: Outset,
    q: Float[jax.Array, "batch samples coordinates"],
    wanted: Bool[jax.Array, "batch samples"],
) -> tuple[Samples, Bool[jax.Array, "batch systems"]]:
    """Fill in the passive columns of `q`, but for a first sample that a guess has given."""
    plan, shape = solver.plan, wanted.shape
    declined = jnp.zeros((len(q), len(plan.systems)), bool)
    if outset.first is not None:
        wanted = wanted.at[:, 0].set(False)
    if not plan.systems or (outset.first is not None and shape[1] == 1):
        return unsolved(q), declined
    if solver.settings.method == "tuned":
        table = unsolved(q.reshape(wanted.size, -1))
        table, declined = track_in_segments(solver, outset.starts, wanted, table)
        return jax.tree.map(lambda x: x.reshape((*shape, *x.shape[1:])), table), declined
    parts = [
        jax.vmap(partial(track_carefully, system, settings=solver.settings))(
            start.anchor, q[..., plan.structure.places(system.names)], wanted, start.design
        )
        for system, start in zip(plan.systems, outset.starts, strict=True)
    ]
    return joined(plan.structure, q, parts), declined


def _with_actives(
    structure: Structure,
    resting: Float[jax.Array, "batch coordinates"],
    actives: Float[jax.Array, "batch samples active"],
) -> Float[jax.Array, "batch samples coordinates"]:
    q = jnp.broadcast_to(resting[:, None], (*actives.shape[:2], resting.shape[1]))
    # XLA transposes the whole table for a gather, and makes a pass for each part of a stack.
    for i, place in enumerate(structure.places(structure.active)):
        q = jnp.where(jnp.arange(q.shape[2])[None, None] == int(place), actives[..., i : i + 1], q)
    return q
