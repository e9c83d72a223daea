"""Derivatives of a solve, by the implicit function theorem."""

from collections.abc import Callable, Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float

from ..arrays import columns, select
from ..closure.newton import factorization
from ..closure.transforms import labels, symbolic
from ..closure.unrolled import unroll
from ..kernel.expression import Scalar, derivatives, substituted
from ..kernel.fuse import evaluated, fuse
from .arguments import in_dtype
from .parameter_vector import Parameters, Reference, named
from .plan import Plan
from .solution import is_ok
from .start_and_limits import Given, Solved
from .trajectories import Job, solve


def rates(
    plan: Plan, moving: Mapping[str, Scalar], resizing: Mapping[str, Scalar] | None = None
) -> np.ndarray:
    """The rate of every coordinate at an assembled `q`, as expressions in it.

    Given are those of some active or held coordinates, and of some parameters. The passive ones
    follow as -R_p^-1 times the rate at which these open the loops.
    """
    causes = {**dict(zip(labels(moving), moving.values(), strict=True)), **(resizing or {})}
    return _closing(plan, moving, lambda residual: derivatives(residual, causes))


def second_rates(plan: Plan, first: np.ndarray, driven: Mapping[str, Scalar]) -> np.ndarray:
    """The acceleration of every coordinate, given all their `rates` and some accelerations."""
    names = plan.structure.names
    # Symbols stand in for the rates, so that the solve that gave them is not differentiated.
    moving = dict(zip(labels(names), np.where(first != 0, symbolic(names, "d"), 0.0), strict=True))
    changing = moving | dict(zip(labels(driven, "d"), driven.values(), strict=True))
    actual = dict(zip(labels(names, "d"), first, strict=True))
    return _closing(
        plan, driven, lambda x: substituted(derivatives(derivatives(x, moving), changing), actual)
    )


def _closing(plan: Plan, given: Mapping[str, Scalar], opening: Callable) -> np.ndarray:
    """The given values, and passive ones that cancel the `opening` of each system's residual."""
    found = dict.fromkeys(plan.structure.names, 0.0) | dict(given)
    for system, rows in zip(plan.systems, plan.rows, strict=True):
        unrolled = unroll(system)
        unknowns = factorization(unrolled, rows).solve([-x for x in opening(unrolled.residual)])
        found |= zip((c.name for c in system.passive), unrolled.increments(unknowns), strict=True)
    return np.array([*found.values()], dtype=object)


differentiable_solve = jax.custom_jvp(solve, nondiff_argnums=(0,))


@partial(differentiable_solve.defjvp, symbolic_zeros=True)
def _(job: Job, primals: tuple, tangents: tuple) -> tuple[Solved, Solved]:
    # Calling the solve itself, and not its insides, gives derivatives of every order.
    solved: Solved = differentiable_solve(job, *primals)
    (parameters, actives, reference, _), (resizing, driving, _, starting) = primals, tangents
    resizing = {name: x for name, x in resizing.items() if not isinstance(x, SymbolicZero)}
    driving = None if isinstance(driving, SymbolicZero) else driving
    # Of a start, only the held values bear on the answer.
    if job.given != Given.START or isinstance(starting, SymbolicZero):
        starting = None
    elif starting.ndim < actives.ndim:
        starting = starting[..., None, :]
    q_rate = _rate_of_solved(job.plan, solved, parameters, reference, resizing, driving, starting)
    still = jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), solved)
    return solved, still._replace(q=q_rate)


@partial(jax.jit, static_argnums=0)
def _rate_of_solved(
    plan: Plan,
    solved: Solved,
    parameters: Parameters,
    reference: Reference,
    resizing: Parameters,
    driving: Float[jax.Array, "*batch active"] | None,
    starting: Float[jax.Array, "*#batch coordinates"] | None,
) -> Float[jax.Array, "*batch coordinates"]:
    structure, dtype = plan.structure, solved.q.dtype
    starting = None if starting is None else starting.astype(dtype)

    def sample(q: jax.Array, status: jax.Array, designs: tuple, causes: tuple) -> jax.Array:
        (parameters, reference) = designs
        (resizing, driving, starting) = causes
        ok = is_ok(status[0])
        moving = (
            {} if driving is None else dict(zip(structure.active, columns(driving), strict=True))
        )
        if starting is not None:
            every = zip(structure.names, columns(starting), strict=True)
            moving |= {name: x for name, x in every if name in structure.held}
        # A failed sample is differentiated at the reference design's home. Nothing is infinite
        # there, so masking the result leaves true zeros in reverse mode too.
        built = reference.home, named(plan.parameters, reference.design)
        q, values = select(ok, (q, parameters), built)
        values |= zip(labels(structure.names), columns(q), strict=True)
        symbols = []
        for kind, given in (("rate", moving), ("growth", resizing)):
            values |= zip(labels(given, kind), given.values(), strict=True)
            symbols.append(dict(zip(given, symbolic(given, kind), strict=True)))
        return jnp.where(ok, evaluated(rates(plan, *symbols), values, dtype), 0.0)

    designs = (in_dtype(parameters, dtype), reference)
    causes = (in_dtype(resizing, dtype), driving, starting)
    return fuse(sample)(solved.q, solved.status[..., None], designs, causes)
