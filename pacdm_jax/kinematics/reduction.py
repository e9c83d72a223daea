"""The paper's kinematic reduction: the Jacobian E from active coordinates to all, and rates."""

from collections.abc import Iterable, Mapping
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..closure.transforms import labels, symbolic
from ..kernel.expression import Scalar
from ..solve.arguments import Configuration
from ..solve.derivatives import rates, second_rates
from ..solve.mechanism import Mechanism
from ..solve.plan import Plan, plan_of
from .batches import checked_inputs, evaluate_at, input_symbols, map_expressions


def jacobian(
    mechanism: Mechanism, q: Configuration
) -> Float[jax.Array, "*batch coordinates active"]:
    """E = dq/d(active) at an assembled, regular `q`. Its passive rows are the paper's D-psi."""
    static = (plan_of(mechanism.structure),)
    return map_expressions(reduction, static, mechanism, checked_inputs(mechanism, q))


@lru_cache(maxsize=64)
def reduction(plan: Plan) -> np.ndarray:
    """E, as expressions. Most entries are plain zeros, which cost nothing in what uses them."""
    found = [rates(plan, {name: 1.0}) for name in plan.structure.active]
    return np.array(found, dtype=object).reshape(-1, len(plan.structure.names)).T


def driven_rates(plan: Plan, parameter_rates: Mapping[str, Any] | None = None) -> np.ndarray:
    """E times the input "velocity", without forming E."""
    active = plan.structure.active
    velocity = input_symbols("velocity", len(active))
    return rates(plan, dict(zip(active, velocity, strict=True)), parameter_rates)


def driven_accelerations(plan: Plan, acceleration: Iterable[Scalar] | None = None) -> np.ndarray:
    """Of every coordinate, given those of the active ones: by default the input "acceleration"."""
    active = plan.structure.active
    given = input_symbols("acceleration", len(active)) if acceleration is None else acceleration
    return second_rates(plan, driven_rates(plan), dict(zip(active, given, strict=True)))


@partial(jax.jit, static_argnums=0)
def coordinate_rates(
    plan: Plan,
    parameters: Mapping[str, Any],
    q: Float[jax.Array, "*batch coordinates"],
    active_rates: Float[jax.Array, "*batch active"],
    parameter_rates: Mapping[str, Any],
) -> Float[jax.Array, "*batch coordinates"]:
    """How the assembled `q` moves with the active coordinates and some of the parameters."""
    symbols = dict(zip(parameter_rates, symbolic(parameter_rates, "rate"), strict=True))
    values = dict(zip(labels(parameter_rates, "rate"), parameter_rates.values(), strict=True))
    scalars, inputs = driven_rates(plan, symbols), {"q": q, "velocity": active_rates}
    return evaluate_at(scalars, plan.structure.names, {**parameters, **values}, inputs)
