"""The paper's kinematic reduction."""

from collections.abc import Iterable, Mapping
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from ..closure.transforms import labels, symbolic
from ..kernel.expression import Scalar
from ..solve.arguments import vectors
from ..solve.derivatives import rates, second_rates
from ..solve.mechanism import Mechanism
from ..solve.plan import Plan, plan_of
from ..solve.sharding import on_each_device
from .chains import at_samples, entries


def jacobian(
    mechanism: Mechanism, q: Float[ArrayLike, "*batch coordinates"]
) -> Float[jax.Array, "*batch coordinates active"]:
    """E = dq/d(active) at an assembled, regular `q`. Its passive rows are the paper's D-psi."""
    q = vectors(q, mechanism.coordinates, "q")
    static = (plan_of(mechanism.structure),)
    return on_each_device(_jacobian, static, mechanism.parameters, (q,), q.ndim - 1)


@partial(jax.jit, static_argnums=0)
def _jacobian(plan: Plan, parameters: Mapping[str, Any], q: jax.Array) -> jax.Array:
    return at_samples(reduction(plan), plan.structure.names, parameters, q)


@lru_cache(maxsize=64)
def reduction(plan: Plan) -> np.ndarray:
    """E, as expressions. Most entries are plain zeros, which cost nothing in what uses them."""
    found = [rates(plan, {name: 1.0}) for name in plan.structure.active]
    return np.array(found, dtype=object).reshape(-1, len(plan.structure.names)).T


def driven_rates(plan: Plan, kind: str, resizing: Mapping[str, Any] | None = None) -> np.ndarray:
    """E times the `entries` of this kind, without forming E."""
    active = plan.structure.active
    return rates(plan, dict(zip(active, entries(kind, len(active)), strict=True)), resizing)


def driven_accelerations(plan: Plan, acceleration: Iterable[Scalar]) -> np.ndarray:
    """Of every coordinate, given those of the active ones and the `entries` of "velocity"."""
    driven = dict(zip(plan.structure.active, acceleration, strict=True))
    return second_rates(plan, driven_rates(plan, "velocity"), driven)


@partial(jax.jit, static_argnums=0)
def coordinate_rates(
    plan: Plan,
    parameters: Mapping[str, Any],
    q: Float[jax.Array, "*batch coordinates"],
    active_rates: Float[jax.Array, "*batch active"],
    parameter_rates: Mapping[str, Any],
) -> Float[jax.Array, "*batch coordinates"]:
    """How the assembled `q` moves with the active coordinates and some of the parameters."""
    resizing = dict(zip(parameter_rates, symbolic(parameter_rates, "growth"), strict=True))
    growth = dict(zip(labels(parameter_rates, "growth"), parameter_rates.values(), strict=True))
    scalars = driven_rates(plan, "velocity", resizing)
    return at_samples(
        scalars, plan.structure.names, {**parameters, **growth}, q, velocity=active_rates
    )
