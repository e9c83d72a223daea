"""Manipulability and conditioning: differentiable measures of the distance from singularities."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import safe_sqrt
from ..closure.transforms import labels
from ..closure.unrolled import unroll
from ..kernel.expression import derivatives
from ..linalg.lapack import one_by_one
from ..linalg.rank import reciprocal_condition
from ..model.factors import Path
from ..model.structure import System
from ..solve.arguments import Configuration
from ..solve.mechanism import Mechanism
from ..solve.plan import Plan, plan_of
from .arguments import path_to, twist_rows
from .batches import Inputs, checked_inputs, evaluate_at, map_samples
from .reduction import reduction
from .velocities import twists


def manipulability(
    mechanism: Mechanism, q: Configuration, frame: str, *, axes: Sequence[str] = "xyz"
) -> Float[jax.Array, "*batch"]:
    """Yoshikawa's measure: the product of the singular values of some rows of `frame_jacobian`.

    `axes` names the rows, from "rx", "ry", "rz", "x", "y" and "z". A planar arm wants "xy".
    """
    chosen, path = twist_rows(axes, "axes"), path_to(mechanism.structure, frame)
    static = plan_of(mechanism.structure), path, chosen
    return map_samples(_manipulability, static, mechanism, checked_inputs(mechanism, q))


def _manipulability(
    plan: Plan, path: Path, chosen: tuple[int, ...], parameters: Mapping[str, Any], inputs: Inputs
) -> Float[jax.Array, "*batch"]:
    """The volume that the rows span, by Gram-Schmidt. Where it is zero, so is its derivative."""
    matrix = twists(plan, path, reduction)[list(chosen)]
    wide = matrix if len(chosen) <= matrix.shape[1] else matrix.T
    rows = evaluate_at(wide, plan.structure.names, parameters, inputs)
    volume = jnp.ones(rows.shape[:-2], rows.dtype)
    for _ in range(rows.shape[-2]):
        first, rest = rows[..., :1, :], rows[..., 1:, :]
        squared = (first * first).sum(-1, keepdims=True)
        along = (rest * first).sum(-1, keepdims=True) / jnp.where(squared == 0, 1.0, squared)
        rows, volume = rest - along * first, volume * safe_sqrt(squared)[..., 0, 0]
    return volume


def conditioning(mechanism: Mechanism, q: Configuration) -> Float[jax.Array, "*batch"]:
    """The distance from a singularity, from 0 to 1: the least `rcond` that `analyze` would give.

    Unlike `Solution.rcond` it is exact and has a derivative, at the price of an SVD a sample.
    """
    static = (plan_of(mechanism.structure),)
    return map_samples(_conditioning, static, mechanism, checked_inputs(mechanism, q))


def _conditioning(plan: Plan, parameters: Mapping[str, Any], inputs: Inputs) -> jax.Array:
    structure, least = plan.structure, jnp.ones(inputs["q"].shape[:-1], inputs["q"].dtype)
    rcond = jnp.vectorize(partial(one_by_one, reciprocal_condition), signature="(r,p)->()")
    for system in (structure.system([i]) for i in range(len(structure.modules))):
        block = evaluate_at(_passive_block(system), structure.names, parameters, inputs)
        least = jnp.minimum(least, rcond(block))
    return least


def _passive_block(system: System) -> np.ndarray:
    """Scaled, and without the rows that are always zero. At closure it is the paper's, turned."""
    residual, names = unroll(system).residual, labels(c.name for c in system.passive)
    units = (system.size if c.unit == "length" else 1.0 for c in system.passive)
    columns = [derivatives(residual, {name: unit}) for name, unit in zip(names, units, strict=True)]
    return np.array([row for row in zip(*columns, strict=True) if any(row)], dtype=object)
