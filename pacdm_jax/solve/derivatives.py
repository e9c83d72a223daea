"""Velocities, accelerations and derivatives of a solve, by the implicit function theorem."""

from collections.abc import Callable, Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import named, select
from ..closure.newton import factorization
from ..closure.transforms import labels, symbolic
from ..closure.unrolled import unroll
from ..kernel.expression import Scalar, derivatives, substituted
from ..kernel.fuse import evaluated, fuse
from .arguments import in_dtype
from .parameter_vector import Parameters, Reference
from .plan import Plan
from .solution import is_ok
from .start_and_limits import Solved


def rates(
    plan: Plan, moving: Mapping[str, Scalar], d_parameters: Mapping[str, Scalar] | None = None
) -> np.ndarray:
    """The rate of every coordinate at an assembled `q`, as expressions in it.

    Given are those of some active or held coordinates, and of some parameters. The passive ones
    follow as -R_p^-1 times the residual's rate due to these.
    """
    given = {**dict(zip(labels(moving), moving.values(), strict=True)), **(d_parameters or {})}
    return _passive_rates(plan, moving, lambda residual: derivatives(residual, given))


def second_rates(plan: Plan, first: np.ndarray, driven: Mapping[str, Scalar]) -> np.ndarray:
    """The acceleration of every coordinate, given all their `rates` and some accelerations."""
    names = plan.structure.names
    # Symbols stand in for the rates, so that the solve that gave them is not differentiated.
    moving = dict(zip(labels(names), np.where(first != 0, symbolic(names, "d"), 0.0), strict=True))
    changing = moving | dict(zip(labels(driven, "d"), driven.values(), strict=True))
    actual = dict(zip(labels(names, "d"), first, strict=True))
    return _passive_rates(
        plan, driven, lambda x: substituted(derivatives(derivatives(x, moving), changing), actual)
    )


def _passive_rates(plan: Plan, given: Mapping[str, Scalar], drift: Callable) -> np.ndarray:
    """The given values, and passive ones that cancel the `drift` of each system's residual."""
    found = dict.fromkeys(plan.structure.names, 0.0) | dict(given)
    for system, rows in zip(plan.systems, plan.rows, strict=True):
        unrolled = unroll(system)
        unknowns = factorization(unrolled, rows).solve([-x for x in drift(unrolled.residual)])
        found |= zip((c.name for c in system.passive), unrolled.increments(unknowns), strict=True)
    return np.array([*found.values()], dtype=object)


@partial(jax.jit, static_argnums=0)
def solution_tangent(
    plan: Plan,
    solved: Solved,
    parameters: Parameters,
    reference: Reference,
    d_parameters: Parameters,
    d_active: Float[jax.Array, "*batch active"] | None,
    d_start: Float[jax.Array, "*#batch coordinates"] | None,
) -> Float[jax.Array, "*batch coordinates"]:
    """That of `q`, given those of the parameters, the active values and the start."""
    structure, dtype = plan.structure, solved.q.dtype
    d_start = None if d_start is None else d_start.astype(dtype)

    def sample(q: jax.Array, status: jax.Array, designs: tuple, tangents: tuple) -> jax.Array:
        (parameters, reference), (d_parameters, d_active, d_start) = designs, tangents
        ok, moving = is_ok(status[0]), {} if d_active is None else named(structure.active, d_active)
        if d_start is not None:
            every = named(structure.names, d_start).items()
            moving |= {name: x for name, x in every if name in structure.held}
        # A failed sample is differentiated at the reference design's home. Nothing is infinite
        # there, so masking the result leaves true zeros in reverse mode too.
        at_home = reference.home, named(plan.parameters, reference.design)
        q, values = select(ok, (q, parameters), at_home)
        values |= named(labels(structure.names), q)
        symbols = []
        for kind, given in (("rate", moving), ("parameter rate", d_parameters)):
            values |= zip(labels(given, kind), given.values(), strict=True)
            symbols.append(dict(zip(given, symbolic(given, kind), strict=True)))
        return jnp.where(ok, evaluated(rates(plan, *symbols), values, dtype), 0.0)

    designs = in_dtype(parameters, dtype), reference
    tangents = in_dtype(d_parameters, dtype), d_active, d_start
    return fuse(sample)(solved.q, solved.status[..., None], designs, tangents)
