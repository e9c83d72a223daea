"""Derivatives of a solve, by the implicit function theorem."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float

from ..closure.elimination import Factorization
from ..closure.unrolled import unroll
from ..model.structure import System
from ..scalar.expression import symbol
from ..scalar.fuse import fuse
from .continuation import Parameters
from .plan import Plan
from .settings import Settings
from .solution import Status
from .trajectories import Reference, Solved, solve

Columns = dict[str, Float[jax.Array, "*batch"]]


@lru_cache(maxsize=64)
def _factorization(system: System, rows: tuple[int, ...]) -> Factorization:
    # It uses every row, so it holds wherever the passive block is regular, not only the selection.
    return Factorization(unroll(system).block, rows)


def _passive_rates(
    system: System, rows: tuple[int, ...], q: list, parameters: Parameters, causes: dict[int, tuple]
) -> dict[int, list]:
    """-R_p^-1 times the rate at which each cause opens the loops."""
    unrolled, named = unroll(system), dict(zip(system.names, q, strict=True))

    def arrays(values: list) -> list:
        return [jnp.asarray(value, q[0].dtype) for value in values]

    def residual(moved: Columns, resized: Parameters) -> list:
        values = [*(named | moved).values()]
        return arrays(unrolled.evaluate(unrolled.residual, values, parameters | resized))

    openings, responses = {}, []
    for number, cause in causes.items():
        primals = _among(named, [*cause[0]]), _among(parameters, [*cause[1]])
        names = [f"\0rate {number} {row}" for row in range(len(unrolled.residual))]
        openings.update(zip(names, jax.jvp(residual, primals, cause)[1], strict=True))
        unknowns = _factorization(system, rows).solve([-symbol(name) for name in names])
        responses += unrolled.increments(unknowns)
    values = iter(arrays(unrolled.evaluate(responses, q, parameters | openings)))
    return {number: [next(values) for _ in rows] for number in causes}


def rates(
    plan: Plan, q: Columns, parameters: Columns, causes: Sequence[tuple[Columns, Columns]]
) -> list[Float[jax.Array, "*batch coordinates"]]:
    """The rate of every coordinate at the assembled `q`, for each of the causes.

    A cause holds the rates of some active coordinates, and those of some parameters. All share
    one factorization.
    """
    found = [dict(active) for active, _ in causes]
    for system, rows in zip(plan.systems, plan.rows, strict=True):
        own = [
            (_among(active, system.names), _among(dimensions, system.parameters))
            for active, dimensions in causes
        ]
        moving = {i: cause for i, cause in enumerate(own) if any(cause)}
        if moving:
            passive = fuse(partial(_passive_rates, system, rows))(
                [q[name] for name in system.names], _among(parameters, system.parameters), moving
            )
            for i, values in passive.items():
                found[i].update(zip((c.name for c in system.passive), values, strict=True))
    shape = jnp.broadcast_shapes(*(x.shape for x in jax.tree.leaves((q, found))))
    zero = jnp.zeros((), next(iter(q.values())).dtype)
    return [
        jnp.stack([jnp.broadcast_to(known.get(name, zero), shape) for name in q], axis=-1)
        for known in found
    ]


def _among(values: Columns, names: Sequence[str]) -> Columns:
    return {name: values[name] for name in names if name in values}


differentiable_solve = jax.custom_jvp(solve, nondiff_argnums=(0, 1))


@partial(differentiable_solve.defjvp, symbolic_zeros=True)
def _(plan: Plan, settings: Settings, primals: tuple, tangents: tuple) -> tuple[Solved, Solved]:
    # Calling the solve itself, and not its insides, gives derivatives of every order.
    solved: Solved = differentiable_solve(plan, settings, *primals)
    parameters, reference = primals[0], Reference(*primals[2])
    parameter_rates, active_rates = tangents[:2]
    structure, ok = plan.structure, solved.status <= Status.REACQUIRED.value

    # A failed sample is differentiated at home, where nothing is infinite, and with zero rates.
    def masked(value: Any, otherwise: Any = 0.0) -> jax.Array:
        return jnp.where(ok, value, otherwise)

    cause = (
        {}
        if isinstance(active_rates, SymbolicZero)
        else {k: masked(active_rates[..., i]) for i, k in enumerate(structure.active)},
        {k: masked(x) for k, x in parameter_rates.items() if not isinstance(x, SymbolicZero)},
    )
    (q_rate,) = rates(
        plan,
        {k: masked(solved.q[..., i], reference.home[i]) for i, k in enumerate(structure.names)},
        {k: masked(value, reference.parameters[k]) for k, value in parameters.items()},
        [cause],
    )
    still = jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), solved)
    return solved, still._replace(q=q_rate)
