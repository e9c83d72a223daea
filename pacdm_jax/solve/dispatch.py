"""From a call's arguments to its `Solution`: the choice of solver, and the derivative rule."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float

from ..arrays import is_traced, varying
from ..model.structure import Structure
from .arguments import checked_q, checked_start, warn_of_held
from .derivatives import solution_tangent
from .lanes.batch import solve_in_lanes
from .paper.batch import solve_as_published
from .parameter_vector import Design, Reference, design_of
from .plan import plan_of
from .settings import Settings, require_settings
from .sharding import on_each_device
from .solution import Solution
from .start_and_limits import Solved, SolveSpec, StartFrom

# For each trajectory: a `q`, or some coordinates by name.
Initial = Float[jax.Array, "*batch coordinates"] | dict[str, Float[jax.Array, "*batch"]] | None

_MAX_VALUES = 2**30  # they are indexed in 32 bits


def solution(
    structure: Structure,
    parameters: Mapping[str, Any],
    actives: jax.Array,
    batch: tuple,
    settings: Settings,
    guess: Any = None,
    start: Any = None,
) -> Solution:
    """`batch` is the shape of the leading axes that count separate trajectories."""
    require_settings(settings)
    if math.prod(actives.shape[:-1]) * len(structure.names) > _MAX_VALUES:
        raise ValueError(f"one call returns at most {_MAX_VALUES:,} values; split the batch")
    start_from, initial = StartFrom.HOME, None
    if guess is not None and start is not None:
        raise ValueError(
            "give `guess`, which may be rough, or `start`, which is assembled; not both"
        )
    if guess is not None:
        start_from, initial = StartFrom.GUESS, checked_start(structure, guess, batch, "guess")
        warn_of_held(structure, initial)
    if start is not None:
        start = checked_q(start, structure, "start")
        start_from, initial = StartFrom.START, checked_start(structure, start, batch, "start")
    spec = SolveSpec(plan_of(structure), settings, len(batch), start_from)
    shared = parameters, Reference.of(structure, actives.dtype)
    solved = on_each_device(_on_one_device, (spec,), shared, (actives, initial), len(batch))
    return Solution._of(structure, solved)


def _on_one_device(spec: SolveSpec, shared: tuple, actives: jax.Array, initial: Any) -> Solved:
    parameters, reference = shared
    # The derivative rule takes longer to call than a small solve takes to run.
    function = _differentiable_solve if is_traced((parameters, actives, initial)) else _solve
    return function(spec, varying(parameters), actives, reference, initial)


def _solve(
    spec: SolveSpec, parameters: Mapping, actives: jax.Array, reference: Reference, initial: Initial
) -> Solved:
    return _compiled(spec, design_of(parameters, actives.dtype), actives, reference, initial)


@partial(jax.jit, static_argnums=0)
def _compiled(
    spec: SolveSpec, design: Design, actives: jax.Array, reference: Reference, initial: Initial
) -> Solved:
    shape, dtype, names = actives.shape[:-1], actives.dtype, spec.plan.structure.names
    if 0 in shape:
        empty = (jnp.zeros(shape, d) for d in (jnp.int8, dtype, dtype, jnp.int16))
        return Solved(jnp.zeros((*shape, len(names)), dtype), *empty)
    batch = shape[: spec.batch_axes]
    if isinstance(initial, dict):
        values = (initial.get(name, x) for name, x in zip(names, reference.home, strict=True))
        initial = jnp.stack([jnp.broadcast_to(x, batch).astype(dtype) for x in values], axis=-1)
    rows = (reference.home if initial is None else initial.astype(dtype)).reshape(-1, len(names))
    actives = actives.reshape(math.prod(batch), math.prod(shape[len(batch) :]), actives.shape[-1])
    method = solve_in_lanes if spec.settings.method == "tuned" else solve_as_published
    q, *others = method(spec, design, reference, rows, actives)
    return Solved(q.reshape(*shape, len(names)), *(x.reshape(shape) for x in others))


_differentiable_solve = jax.custom_jvp(_solve, nondiff_argnums=(0,))


@partial(_differentiable_solve.defjvp, symbolic_zeros=True)
def _(spec: SolveSpec, primals: tuple, tangents: tuple) -> tuple[Solved, Solved]:
    # Calling the solve itself, and not its insides, gives derivatives of every order.
    solved: Solved = _differentiable_solve(spec, *primals)
    (parameters, actives, reference, _), (d_parameters, d_active, _, d_start) = primals, tangents
    d_parameters = {name: x for name, x in d_parameters.items() if not isinstance(x, SymbolicZero)}
    d_active = None if isinstance(d_active, SymbolicZero) else d_active
    # Of a start, only the held values bear on the answer.
    if spec.start_from != StartFrom.START or isinstance(d_start, SymbolicZero):
        d_start = None
    elif d_start.ndim < actives.ndim:
        d_start = d_start[..., None, :]
    tangents = d_parameters, d_active, d_start
    d_q = solution_tangent(spec.plan, solved, parameters, reference, *tangents)
    zeros = jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), solved)
    return solved, zeros._replace(q=d_q)
