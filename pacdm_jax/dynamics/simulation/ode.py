"""The equations of motion as an integrator sees them: the state of a trajectory, and its rate."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from ...arrays import Number, first_of, named, select
from ...kernel.expression import evaluate
from ...kinematics.batches import Inputs
from ...model.structure import Structure
from ...solve.api import assemble
from ...solve.arguments import in_dtype
from ...solve.mechanism import Mechanism
from ...solve.parameter_vector import Reference
from ...solve.precision import epsilon
from ...solve.settings import Settings
from ...solve.solution import Status
from ...solve.start_and_limits import Active, Coordinates
from ..arguments import LoadCase
from ..impedances import wrap_factor
from .crossings import stencil_across


class OdeState(NamedTuple):
    position: Active
    velocity: Active
    start: Coordinates  # the last closed pose, from which stages are solved. Its rate is zero
    travel: Coordinates  # the integral of each joint's speed over this step, for step control
    # A status and its location, or zeros. As a rate, which is all that a stage can hand back, they
    # say why the stage failed. In the state they say why the motion stopped.
    fault: Float[jax.Array, " 2"]


class OdeOptions(NamedTuple):
    settings: Settings
    tolerance: float
    max_steps: int
    forward_mode: bool


class OdeProblem(eqx.Module):
    case: LoadCase = eqx.field(static=True)
    options: OdeOptions = eqx.field(static=True)
    mechanism: Mechanism
    forces: Callable[[Number, Coordinates, Active], Active]
    constants: Inputs  # gravity and the loads
    duration: Number


def rates(time: Any, state: OdeState, problem: OdeProblem) -> OdeState:
    mechanism, settings, start = problem.mechanism, problem.options.settings, state.start
    solved = assemble(mechanism, state.position, start=start, settings=settings)
    unit = units(mechanism.structure)
    stencil = stencil_across(mechanism, state.position, start, solved, unit, settings)
    # Below this `rcond`, no digit of an acceleration is left.
    regular = solved.ok & (solved.rcond > epsilon(start.dtype) ** (1 / 3)) & ~stencil.valid
    q = jnp.where(regular, solved.q, start)
    here = jnp.where(stencil.valid, stencil.middle, q)
    given = {"velocity": state.velocity, "forces": _forces(problem, time, here, state)}
    acceleration, speeds = stencil.interpolated(
        lambda poses: _motion(problem, given | {"q": poses}), _motion(problem, given | {"q": q})
    )

    folding = solved.ok | (solved.status == Status.OUT_OF_REACH.value)
    status = jnp.where(folding, Status.SINGULAR.value, solved.status)
    unsolved = jnp.stack([x.astype(q.dtype) for x in (status, solved._location)])
    finite = jnp.isfinite(acceleration).all()
    fault = first_of(
        (~regular & ~stencil.valid, unsolved),
        (~finite, np.array([Status.NOT_FINITE.value, 0], q.dtype)),
        otherwise=jnp.zeros_like(unsolved),
    )
    acceleration = jnp.where(finite, acceleration, 0.0)
    return OdeState(state.velocity, acceleration, jnp.zeros_like(start), speeds, fault)


def _forces(problem: OdeProblem, time: Number, q: Coordinates, state: OdeState) -> Active:
    """The caller deals in the shortest rotation vectors, wherever in a step they are wrapped."""
    seen = wrapped(problem.case, state._replace(start=q))
    forces = problem.forces(time, seen.start, seen.velocity)
    active = problem.mechanism.active
    return jax.vjp(lambda x: _shortened(problem.case, active, x), state.position)[1](forces)[0]


def _motion(problem: OdeProblem, samples: Inputs) -> tuple[jax.Array, jax.Array]:
    """The accelerations and speeds. Where they are NaN, derivatives are taken at rest at home."""
    structure, dtype = problem.mechanism.structure, samples["q"].dtype
    given = in_dtype(problem.mechanism.parameters, dtype), problem.constants | samples
    trial, _ = _accelerations_and_speeds(problem.case, *lax.stop_gradient(given))
    finite = jnp.isfinite(trial).all()
    home, design = Reference.of(structure, dtype)
    at_rest = jax.tree.map(jnp.zeros_like, given[1])
    at_rest["q"] = jnp.broadcast_to(home, samples["q"].shape)
    safe = named(sorted(given[0]), design), at_rest
    accelerations, speeds = _accelerations_and_speeds(problem.case, *select(finite, given, safe))
    return jnp.where(finite, accelerations, np.nan), speeds


@jax.jit(static_argnums=0)
def _accelerations_and_speeds(case: LoadCase, parameters: Any, samples: Inputs) -> tuple:
    scalars = case.equations.accelerations(case.loaded), case.equations.speeds()
    return case.at(scalars, parameters, samples)


def wrapped(case: LoadCase, state: OdeState) -> OdeState:
    """The same motion, with no driven rotation vector over half a turn: a whole one is singular."""
    structure = case.equations.plan.structure
    position, velocity = jax.jvp(
        lambda x: _shortened(case, structure.active, x), (state.position,), (state.velocity,)
    )
    start = _shortened(case, structure.names, state.start)
    return state._replace(position=position, velocity=velocity, start=start)


def _shortened(case: LoadCase, names: tuple[str, ...], values: jax.Array) -> jax.Array:
    for ball in case.equations.graph.balls:
        if set(ball.coordinates) <= set(case.equations.plan.structure.active):
            vector = values[own := np.array([*map(names.index, ball.coordinates)])]
            values = values.at[own].set(vector * wrap_factor((vector * vector).sum()))
    return values


@lru_cache(maxsize=256)
def units(structure: Structure) -> Float[np.ndarray, " coordinates"]:
    """In which errors are measured: a radian, and for a length the size of its loops or a metre."""
    found = np.ones(len(structure.names))
    for system in structure.systems:
        lengths = [name for name in system.names if system.is_length(name)]
        (found[structure.places(lengths)],) = evaluate([system.size], dict(structure.parameters))
    return found
