"""`shortfall`: the least closure gap of the samples that failed, which has a gradient."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from ..arrays import safe_sqrt, select
from ..closure.transforms import labels
from ..closure.unrolled import unroll
from ..kernel.expression import Scalar, symbol
from ..kernel.fuse import compute
from ..kinematics.arguments import active_at_home
from ..linalg.sparse_elimination import Factorization, Row
from ..model.structure import System
from ..solve.arguments import in_dtype, require_coordinates
from ..solve.mechanism import Mechanism
from ..solve.plan import Plan, plan_of
from ..solve.precision import epsilon
from ..solve.solution import Solution

_ITERATIONS = 24
_PROBES = 12
_WEIGHT, _FLOOR = "\0weight", "\0floor"  # of the damping, under names that no parameter has


def shortfall(mechanism: Mechanism, solution: Solution) -> Float[jax.Array, "*batch"]:
    """The least gap to which each failed sample's loops can close, as a fraction of their size.

    A failed sample has no derivative, but this has: add it to a loss, and the gradient leads to
    designs that reach more of the motion. It is zero wherever the loops can close, even if the
    sample failed for a joint limit or is cut off from its branch.
    """
    if not isinstance(solution, Solution):
        raise TypeError("`solution` must be the whole result of `assemble` or `track`, not its `q`")
    require_coordinates(solution, mechanism.structure, "solution")
    q, parameters = solution.q, in_dtype(mechanism.parameters, solution.q.dtype)
    return jnp.where(solution.ok, 0.0, _least_gaps(plan_of(mechanism.structure), parameters, q))


def gaps_along_path(
    mechanism: Mechanism,
    actives: Float[jax.Array, "*batch samples active"],
    q: Float[jax.Array, "*batch samples coordinates"],
    ok: Bool[jax.Array, "*batch samples"],
) -> Float[jax.Array, "*batch samples"]:
    """The widest `shortfall` on the way to each sample, from the last good one or from home.

    A sample can be cut off although its own loops close. What cuts it off is on that way.
    """
    structure, axis = mechanism.structure, ok.ndim - 1
    places, parameters = structure.places(structure.active), in_dtype(mechanism.parameters, q.dtype)
    last = lax.cummax(jnp.where(ok, lax.broadcasted_iota(jnp.int32, ok.shape, axis), -1), axis)
    home = jnp.broadcast_to(active_at_home(structure, q.dtype), actives.shape)
    held = jnp.take_along_axis(actives, last[..., None].clip(0), axis)
    starts = jnp.where(last[..., None] < 0, home, held)

    def probe(left: jax.Array) -> jax.Array:
        # From home, the solver changes the geometry first, and then moves.
        lag = jnp.where(last < 0, jnp.maximum(2 * left - 1, 0.0), 0.0)
        left = jnp.where(last < 0, jnp.minimum(2 * left, 1.0), left)[..., None]
        there = {k: parameters[k] + lag * (x - parameters[k]) for k, x in structure.parameters}
        between = q.at[..., places].set(actives + left * (starts - actives), unique_indices=True)
        return _least_gaps(plan_of(structure), there, between)

    return jax.vmap(probe)(np.arange(_PROBES, dtype=q.dtype) / _PROBES).max(axis=0)


@partial(jax.jit, static_argnums=0)
def _least_gaps(
    plan: Plan, parameters: Mapping[str, Any], q: Float[jax.Array, "*batch coordinates"]
) -> Float[jax.Array, "*batch"]:
    total = jnp.zeros(q.shape[:-1], q.dtype)
    for system in plan.systems:
        own, count = q[..., plan.structure.places(system.names)], len(system.inputs)
        # At their best the passive values change the gap only in second order, so they are frozen.
        passive = _least_squares_pose(system, *lax.stop_gradient((own, parameters)))
        closest = jnp.concatenate([own[..., :count], passive], axis=-1)
        squared = _computed(_expressions(system)[0], system, closest, parameters)
        # Loops that do close, on a branch that is cut off, leave only rounding, which has no slope.
        total += jnp.where(squared > (epsilon(q.dtype) ** 0.5 + 2 * system.gap) ** 2, squared, 0.0)
    return safe_sqrt(total)


def _least_squares_pose(
    system: System, q: Float[jax.Array, "*batch n"], parameters: Mapping[str, Any]
) -> Float[jax.Array, "*batch passive"]:
    """The passive values that leave the least gap, by Levenberg-Marquardt."""
    inputs, passive = jnp.split(q, [len(system.inputs)], axis=-1)
    floor = jnp.asarray(epsilon(q.dtype) ** 0.5, q.dtype)

    def iterate(_: int, state: tuple) -> tuple:
        best, least, step, weight = state
        trial, damping = best + step, {_WEIGHT: weight[..., 0], _FLOOR: floor}
        there = jnp.concatenate([inputs, trial], axis=-1)
        found = _computed(_expressions(system), system, there, {**parameters, **damping})
        onward = trial, found[..., :1], found[..., 1:], weight / 2
        return select(found[..., :1] < least, onward, (best, least, step / 2, weight * 4))

    one = jnp.ones_like(passive[..., :1])
    start = passive, jnp.inf * one, jnp.zeros_like(passive), one
    return lax.fori_loop(0, _ITERATIONS, iterate, start)[0]


def _computed(scalars: Any, system: System, q: jax.Array, others: Mapping[str, Any]) -> jax.Array:
    """Each of the other values is one for all samples, or one for each."""
    varied: dict = {(name,): x[..., None] for name, x in others.items() if jnp.ndim(x)}
    shared = {name: x for name, x in others.items() if not jnp.ndim(x)}
    return compute(scalars, {labels(system.names): q, **varied}, shared)


@lru_cache(maxsize=64)
def _expressions(system: System) -> list[Scalar]:
    """The squared gap, and then a damped Gauss-Newton step of each passive coordinate."""
    unrolled = unroll(system)
    squared: Any = sum(unrolled.squared_gaps)
    # The block is singular at the least gap, where the curvature is of the order of the gap.
    damping = symbol(_WEIGHT) * np.sqrt(squared) + symbol(_FLOOR)
    normal: list[Row] = [{j: damping} for j in range(len(system.passive))]
    side: list[Scalar] = [0.0] * len(normal)
    for row, residual in zip(unrolled.block, unrolled.residual, strict=True):
        for i, entry in row.items():
            side[i] -= entry * residual
            normal[i].update({j: normal[i].get(j, 0.0) + entry * x for j, x in row.items()})
    return [squared, *unrolled.increments(Factorization(normal, range(len(normal))).solve(side))]
