"""The paper's kinematic reduction."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from ..solve.arguments import design, vectors
from ..solve.implicit import rates
from ..solve.mechanism import Mechanism
from ..solve.plan import Plan, plan_of
from ..solve.sharding import on_each_device


def jacobian(
    mechanism: Mechanism, q: Float[ArrayLike, "*batch coordinates"]
) -> Float[jax.Array, "*batch coordinates active"]:
    """E = dq/d(active) at an assembled, regular `q`. Its passive rows are the paper's D-psi."""
    q = vectors(q, mechanism.coordinates, "q")
    plan = plan_of(mechanism.structure)
    return on_each_device(_jacobian, (plan,), mechanism.parameters, (q,), q.ndim - 1)


@partial(jax.jit, static_argnums=0)
def _jacobian(plan: Plan, parameters: Mapping[str, Any], q: jax.Array) -> jax.Array:
    structure = plan.structure
    columns = {name: q[..., i] for i, name in enumerate(structure.names)}
    parameters = design(parameters, q.dtype)
    units = [{name: jnp.ones((), q.dtype)} for name in structure.active]
    found = rates(plan, columns, parameters, [(unit, {}) for unit in units])
    return jnp.stack(found, axis=-1) if found else jnp.zeros((*q.shape, 0), q.dtype)
