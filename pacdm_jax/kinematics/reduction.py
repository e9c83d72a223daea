"""The paper's kinematic reduction."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from ..arrays import columns
from ..solve.arguments import in_dtype, vectors
from ..solve.implicit import Columns, rates
from ..solve.mechanism import Mechanism
from ..solve.plan import Plan, plan_of
from ..solve.sharding import on_each_device


def jacobian(
    mechanism: Mechanism, q: Float[ArrayLike, "*batch coordinates"]
) -> Float[jax.Array, "*batch coordinates active"]:
    """E = dq/d(active) at an assembled, regular `q`. Its passive rows are the paper's D-psi."""
    q = vectors(q, mechanism.coordinates, "q")
    static = plan_of(mechanism.structure), mechanism.active
    return on_each_device(unit_rates, static, mechanism.parameters, (q,), q.ndim - 1)


@partial(jax.jit, static_argnums=(0, 1))
def unit_rates(
    plan: Plan,
    drives: tuple[str, ...],
    parameters: Mapping[str, Any],
    q: Float[jax.Array, "*batch coordinates"],
) -> Float[jax.Array, "*batch coordinates drives"]:
    """The columns of E for some of the active coordinates."""
    causes: list[tuple[dict, dict]] = [({name: jnp.ones((), q.dtype)}, {}) for name in drives]
    found = rates(plan, _by_name(plan.structure.names, q), in_dtype(parameters, q.dtype), causes)
    return jnp.stack(found, axis=-1) if found else jnp.zeros((*q.shape, 0), q.dtype)


@partial(jax.jit, static_argnums=0)
def coordinate_rates(
    plan: Plan,
    parameters: Mapping[str, Any],
    q: Float[jax.Array, "*batch coordinates"],
    active_rates: Float[jax.Array, "*batch active"],
    parameter_rates: Mapping[str, Any],
) -> Float[jax.Array, "*batch coordinates"]:
    """How the assembled `q` moves with the active coordinates and some of the parameters."""
    cause = _by_name(plan.structure.active, active_rates), in_dtype(parameter_rates, q.dtype)
    return rates(plan, _by_name(plan.structure.names, q), in_dtype(parameters, q.dtype), [cause])[0]


def _by_name(names: tuple[str, ...], vector: Float[jax.Array, "*batch n"]) -> Columns:
    return dict(zip(names, columns(vector), strict=True))
