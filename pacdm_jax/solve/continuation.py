"""Following one branch along a straight line in the inputs and the parameters.

Each step is the paper's predictor-corrector. It is kept only on evidence that it stayed on the
branch, and is shortened otherwise, so the result does not depend on how long the line is.
"""

from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float, Int

from ..arrays import matmul, matvec, select
from ..closure.equations import Equations
from ..closure.rank import reciprocal_condition
from ..model.structure import System
from ..scalar.expression import evaluate
from .corrector import correct_directly
from .point import Point, judge, moved, passive_part, shorten_balls, with_inputs
from .precision import ISOLATION, least_rcond
from .settings import Settings
from .solution import Status

Number = Float[jax.Array, ""]
Parameters: TypeAlias = dict[str, Number]

# The evidence, each as the most that a step may show.
_CHANGE = 0.45  # of the passive block: at 1, a singularity lies between the two ends
_CONTRACTION = 0.35  # of the corrector's later steps against its first
_BEND = 0.25  # of the tangent, in a leap

_LEAPS = 6  # each 4 times the last


class _State(NamedTuple):
    point: Point
    parameters: Parameters
    reach: Number  # the length of the next step
    leaps: Int[jax.Array, ""]  # tried from this point; 0 while ordinary steps succeed
    unjudged: Bool[jax.Array, ""]  # then the next trial stands still, to judge the point
    trials: Int[jax.Array, ""]
    status: Int[jax.Array, ""]  # negative while under way
    culprit: Int[jax.Array, ""]


def follow(
    system: System,
    q: Float[jax.Array, " n"],
    parameters: Parameters,
    inputs: Float[jax.Array, " inputs"],
    new_parameters: Parameters,
    settings: Settings,
) -> tuple[Point, Int[jax.Array, ""]]:
    """Move the assembled `q` to new inputs and parameters. Returns where it got, and a `Status`."""
    count, resolution = len(system.inputs), least_rcond(q.dtype)

    def tangent(point: Point, direction: Float[jax.Array, " inputs"]) -> Float[jax.Array, " p"]:
        """D-psi times `direction`."""
        selected = point.jacobian[point.rows]
        return -jnp.linalg.solve(selected[:, count:], matvec(selected[:, :count], direction))

    def step(state: _State) -> _State:
        here, first = state.point, state.unjudged
        before = Equations(system, state.parameters, q)
        direction = (inputs - here.q[:count]) / before.units[:count]
        velocity = jnp.where(first, 0.0, tangent(here, direction))
        reshaping = design_distance(system, state.parameters, new_parameters)
        distance = _length(jnp.hstack([direction, velocity, jnp.asarray(reshaping, q.dtype)]))
        leaping = state.leaps > 0
        reach = jnp.where(leaping, resolution * 4.0 ** state.leaps.astype(q.dtype), state.reach)
        reach = jnp.minimum(reach, settings.max_step)
        share = jnp.where(first, 0.0, jnp.where(distance <= reach, 1.0, reach / distance))

        def toward(old: jax.Array, new: jax.Array) -> jax.Array:
            return jnp.where(share == 1, new, old + share * (new - old))

        parameters = jax.tree.map(toward, state.parameters, new_parameters)
        equations = Equations(system, parameters, q)
        predicted = with_inputs(
            moved(before, here.q, share * velocity), toward(here.q[:count], inputs)
        )
        accuracy, rows = 0.1 * ISOLATION * here.rcond, here.rows
        iterate, first_step = correct_directly(
            equations, predicted, rows, accuracy, ~first, settings
        )
        there = judge(equations, iterate, settings)

        old, new = (passive_part(system, point.jacobian)[rows] for point in (here, there))
        correction = passive_part(system, (there.q - predicted) / equations.units)
        travel = jnp.maximum(share * distance, _length(correction + share * velocity))
        strain = jnp.max(
            jnp.array([
                _change(old, new) / _CHANGE,
                _length(correction - first_step) / (_CONTRACTION * _length(first_step) + accuracy),
                travel / (1.5 * settings.max_step),
            ])
        )  # fmt: skip
        # Where two branches cross, the block does become singular. The smooth one goes straight on.
        straight = (_length(correction) <= _BEND * share * distance) & (
            _length(tangent(there, direction) - velocity) <= _BEND * distance
        )
        retained = reciprocal_condition(new) > settings.corrector_rcond
        accepted = there.regular & (first | (retained & jnp.where(leaping, straight, strain <= 1)))

        growth = jnp.clip(jnp.nan_to_num(0.7 / strain), 0.25, jnp.where(accepted, 2.0, 0.5))
        reach = jnp.where(first, settings.max_step, share * distance * growth.astype(q.dtype))
        stalled = (reach < resolution) & ~(leaping & accepted)
        leaps = jnp.where((leaping & ~accepted) | stalled, state.leaps + 1, 0)
        given_up = ~accepted & (first | (leaping & ((share == 1) | (leaps > _LEAPS))))
        status = jnp.select(
            [
                accepted & (share == 1),
                given_up & (share == 1) & there.closed,
                given_up,
                state.trials >= settings.max_substeps,
            ],
            [*map(int, (Status.OK, Status.SINGULAR, Status.OUT_OF_REACH, Status.NO_CONVERGENCE))],
            -1,
        )
        shortened = shorten_balls(system, there.q)
        unjudged = accepted & (shortened != there.q).any()  # its Jacobian has changed
        point, parameters = select(
            accepted, (there._replace(q=shortened), parameters), (here, state.parameters)
        )
        return _State(
            point,
            parameters,
            reach,
            leaps,
            unjudged,
            state.trials + 1,
            status.astype(jnp.int32),
            there.culprit,
        )

    zero = jnp.int32(0)
    start = _State(
        Point.unjudged(system, q),
        parameters,
        jnp.zeros((), q.dtype),
        zero,
        jnp.array(True),
        zero,
        zero - 1,
        zero,
    )
    end = lax.while_loop(lambda state: state.status < 0, step, start)
    return end.point._replace(culprit=end.culprit), end.status


def design_distance(system: System, old: Parameters, new: Parameters) -> Any:
    """The largest change of a parameter, relative to itself or to the system's size."""
    (size,) = evaluate([system.size], old)
    changes = (jnp.abs(new[k] - x) / jnp.maximum(jnp.abs(x), size) for k, x in old.items())
    return reduce(jnp.maximum, changes, 0.0)


def _length(x: Float[jax.Array, " n"]) -> Number:
    return jnp.abs(x).max()


def _change(old: Float[jax.Array, "p p"], new: Float[jax.Array, "p p"]) -> Number:
    """A close bound on the largest eigenvalue of new^-1 old - I, which no scaling affects."""
    power = jnp.linalg.solve(new, old - new)
    for _ in range(3):
        power = matmul(power, power)
    return jnp.linalg.norm(power) ** (1 / 8)
