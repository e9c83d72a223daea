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

from ...arrays import first_of, select
from ...kernel.expression import evaluate
from ...kinematics.chains import entries
from ...model.structure import Structure
from ...solve.api import assemble
from ...solve.arguments import in_dtype
from ...solve.mechanism import Mechanism
from ...solve.precision import epsilon
from ...solve.settings import Settings
from ...solve.solution import Status
from ..arguments import Case, Samples
from ..impedances import shortening
from .crossings import bridge

Active = Float[jax.Array, " active"]
Coordinates = Float[jax.Array, " coordinates"]
Time = Float[jax.Array, ""]


class State(NamedTuple):
    position: Active
    velocity: Active
    start: Coordinates  # the last closed pose, from which stages are solved. Its rate is zero
    travel: Coordinates  # the integral of each joint's speed over this step, to judge it by
    # A status and a culprit, or zeros. As a rate, which is all that a stage can hand back, they say
    # why the stage failed. In the state they say why the motion stopped.
    fault: Float[jax.Array, " 2"]


class Options(NamedTuple):
    settings: Settings
    tolerance: float
    max_steps: int
    forward_mode: bool


class Problem(eqx.Module):
    case: Case = eqx.field(static=True)
    options: Options = eqx.field(static=True)
    mechanism: Mechanism
    forces: Callable[[Time, Coordinates, Active], Active]
    constants: Samples  # gravity and the loads
    duration: Time


def rates(time: Any, state: State, problem: Problem) -> State:
    mechanism, settings, start = problem.mechanism, problem.options.settings, state.start
    solved = assemble(mechanism, state.position, start=start, settings=settings)
    across = bridge(mechanism, state.position, start, solved, units(mechanism.structure), settings)
    # Below this `rcond`, no digit of an acceleration is left.
    sound = solved.ok & (solved.rcond > epsilon(start.dtype) ** (1 / 3)) & ~across.holds
    q = jnp.where(sound, solved.q, start)
    here = jnp.where(across.holds, across.middle, q)
    given = {"velocity": state.velocity, "forces": _forces(problem, time, here, state)}
    acceleration, speeds = across.interpolated(
        lambda poses: _motion(problem, given | {"q": poses}), _motion(problem, given | {"q": q})
    )

    folding = solved.ok | (solved.status == Status.OUT_OF_REACH.value)
    status = jnp.where(folding, Status.SINGULAR.value, solved.status)
    unsolved = jnp.stack([x.astype(q.dtype) for x in (status, solved._culprit)])
    finite = jnp.isfinite(acceleration).all()
    fault = first_of(
        (~sound & ~across.holds, unsolved),
        (~finite, np.array([Status.NOT_FINITE.value, 0], q.dtype)),
        otherwise=jnp.zeros_like(unsolved),
    )
    acceleration = jnp.where(finite, acceleration, 0.0)
    return State(state.velocity, acceleration, jnp.zeros_like(start), speeds, fault)


def _forces(problem: Problem, time: Time, q: Coordinates, state: State) -> Active:
    """The caller deals in the shortest rotation vectors, wherever in a step they are swapped."""
    seen = renewed(problem.case, state._replace(start=q))
    forces = problem.forces(time, seen.start, seen.velocity)
    active = problem.mechanism.active
    return jax.vjp(lambda x: _shortened(problem.case, active, x), state.position)[1](forces)[0]


def _motion(problem: Problem, samples: Samples) -> tuple[jax.Array, jax.Array]:
    """The accelerations and speeds. Where they are NaN, derivatives are taken of a sound case."""
    structure, dtype = problem.mechanism.structure, samples["q"].dtype
    given = in_dtype(problem.mechanism.parameters, dtype), problem.constants | samples
    trial, _ = _accelerations_and_speeds(problem.case, *lax.stop_gradient(given))
    finite = jnp.isfinite(trial).all()
    at_rest = jax.tree.map(jnp.zeros_like, given[1])
    at_rest["q"] += np.broadcast_to(np.array(structure.home, dtype), samples["q"].shape)
    sound = in_dtype(dict(structure.parameters), dtype), at_rest
    accelerations, speeds = _accelerations_and_speeds(problem.case, *select(finite, given, sound))
    return jnp.where(finite, accelerations, np.nan), speeds


@jax.jit(static_argnums=0)
def _accelerations_and_speeds(case: Case, parameters: Any, samples: Samples) -> tuple:
    equations, forces = case.equations, entries("forces", samples["forces"].shape[-1])
    scalars = equations.accelerations(forces, case.loaded), equations.speeds()
    return case.at(scalars, parameters, samples)


def renewed(case: Case, state: State) -> State:
    """The same motion, with no driven rotation vector over half a turn: a whole one is singular."""
    structure = case.equations.plan.structure
    position, velocity = jax.jvp(
        lambda x: _shortened(case, structure.active, x), (state.position,), (state.velocity,)
    )
    start = _shortened(case, structure.names, state.start)
    return state._replace(position=position, velocity=velocity, start=start)


def _shortened(case: Case, names: tuple[str, ...], values: jax.Array) -> jax.Array:
    for ball in case.equations.graph.balls:
        if set(ball.coordinates) <= set(case.equations.plan.structure.active):
            vector = values[own := np.array([*map(names.index, ball.coordinates)])]
            values = values.at[own].set(vector * shortening((vector * vector).sum()))
    return values


@lru_cache(maxsize=256)
def units(structure: Structure) -> Float[np.ndarray, " coordinates"]:
    """In which errors are measured: a radian, and for a length the size of its loops or a metre."""
    found = np.ones(len(structure.names))
    for system in structure.systems:
        lengths = [name for name in system.names if system.is_length(name)]
        (found[structure.places(lengths)],) = evaluate([system.size], dict(structure.parameters))
    return found
