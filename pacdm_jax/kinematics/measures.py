"""Differentiable measures of how well a mechanism moves."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ..arrays import safe_sqrt
from ..closure.transforms import labels
from ..closure.unrolled import unroll
from ..kernel.expression import derivatives
from ..linalg.lapack import one_by_one
from ..linalg.rank import reciprocal_condition
from ..model.structure import System
from ..solve.arguments import vectors
from ..solve.mechanism import Mechanism
from ..solve.plan import Plan, plan_of
from .arguments import twist_rows
from .chains import at_samples
from .motion import frame_jacobian


def manipulability(
    mechanism: Mechanism,
    q: Float[ArrayLike, "*batch coordinates"],
    frame: str,
    *,
    axes: Sequence[str] = "xyz",
) -> Float[jax.Array, "*batch"]:
    """Yoshikawa's measure: the product of the singular values of some rows of `frame_jacobian`.

    `axes` names the rows, from "rx", "ry", "rz", "x", "y" and "z". A planar arm wants "xy".
    """
    chosen = twist_rows(axes, "axes")
    rows = frame_jacobian(mechanism, q, frame)[..., list(chosen), :]
    return _volume(rows if len(chosen) <= len(mechanism.active) else rows.mT)


@jax.jit
def _volume(rows: Float[jax.Array, "*batch m n"]) -> Float[jax.Array, "*batch"]:
    """That which the rows span, by Gram-Schmidt. Where it is zero, so is its derivative."""
    volume = jnp.ones(rows.shape[:-2], rows.dtype)
    for _ in range(rows.shape[-2]):
        first, rest = rows[..., :1, :], rows[..., 1:, :]
        squared = (first * first).sum(-1, keepdims=True)
        along = (rest * first).sum(-1, keepdims=True) / jnp.where(squared == 0, 1.0, squared)
        rows, volume = rest - along * first, volume * safe_sqrt(squared)[..., 0, 0]
    return volume


def conditioning(
    mechanism: Mechanism, q: Float[ArrayLike, "*batch coordinates"]
) -> Float[jax.Array, "*batch"]:
    """The distance from a singularity, from 0 to 1: the least `rcond` that `analyze` would give.

    Unlike `Solution.rcond` it is exact and has a derivative, at the price of an SVD a sample.
    """
    q = vectors(q, mechanism.coordinates, "q")
    return _conditioning(plan_of(mechanism.structure), mechanism.parameters, q)


@partial(jax.jit, static_argnums=0)
def _conditioning(plan: Plan, parameters: Mapping[str, Any], q: jax.Array) -> jax.Array:
    structure, least = plan.structure, jnp.ones(q.shape[:-1], q.dtype)
    rcond = jnp.vectorize(partial(one_by_one, reciprocal_condition), signature="(r,p)->()")
    for system in (structure.system([i]) for i in range(len(structure.modules))):
        block = at_samples(_passive_block(system), structure.names, parameters, q)
        least = jnp.minimum(least, rcond(block))
    return least


def _passive_block(system: System) -> np.ndarray:
    """Scaled, and without the rows that are always zero. At closure it is the paper's, turned."""
    residual, names = unroll(system).residual, labels(c.name for c in system.passive)
    units = (system.size if c.unit == "length" else 1.0 for c in system.passive)
    columns = [derivatives(residual, {name: unit}) for name, unit in zip(names, units, strict=True)]
    return np.array([row for row in zip(*columns, strict=True) if any(row)], dtype=object)
