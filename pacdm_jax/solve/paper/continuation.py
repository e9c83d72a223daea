"""Following one branch along a straight line in the inputs and the parameters.

Each step is the paper's predictor-corrector. It is kept only on evidence that it stayed on the
branch, and is shortened otherwise, so the result does not depend on how long the line is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from ...arrays import matmul, matvec, select
from ...kernel.loops import while_loop
from ...model.structure import System
from ..angle_wrapping import periodic
from ..parameter_vector import Design, design_distance
from ..precision import ISOLATION, least_rcond
from ..settings import Settings
from ..solution import Status
from .acceptance import (
    Point,
    equations_for,
    invert,
    judge,
    moved,
    passive_part,
    with_inputs,
    with_short_balls,
)
from .corrector import correct_directly

Number = Float[jax.Array, ""]

# The evidence, each as the most that a step may show.
_CHANGE = 0.45  # of the passive block: at 1, a singularity lies between the two ends
_CONTRACTION = 0.35  # of the corrector's later steps against its first
_BEND = 0.25  # of the tangent, in a leap

_LEAPS = 6  # each 4 times the last


class _State(NamedTuple):
    point: Point  # if it is not regular, the next trial stands still and judges it
    design: Design
    reach: Number  # the length of the next step
    leaps: Int[jax.Array, ""]  # tried from this point; 0 while ordinary steps succeed
    trials: Int[jax.Array, ""]
    status: Int[jax.Array, ""]  # negative while under way


class _Trial(NamedTuple):
    point: Point
    design: Design
    length: Number
    whole: Bool[jax.Array, ""]  # it went to the end of the line
    strain: Number  # the evidence against it: 1 is the most allowed
    straight: Bool[jax.Array, ""]  # it went on as the tangent pointed


def follow(
    system: System,
    start: Point,
    design: Design,
    inputs: Float[jax.Array, " inputs"],
    new_design: Design,
    settings: Settings,
) -> tuple[Point, Int[jax.Array, ""]]:
    """Move an assembly to new inputs and design. Returns where it got, and a `Status`.

    Steps shrink towards a singularity until they stall. Where two branches cross, a short leap
    along the tangent then lands on the smooth one. At a fold, no leap lands anywhere.
    """
    dtype = start.q.dtype
    resolution = least_rcond(dtype)

    def step(state: _State) -> _State:
        moving, leaping = state.point.regular, state.leaps > 0
        reach = jnp.where(leaping, resolution * 4.0 ** state.leaps.astype(dtype), state.reach)
        trial = _try(system, state.point, state.design, inputs, new_design, reach, settings)
        evident = jnp.where(leaping, trial.straight, trial.strain <= 1)
        accepted = trial.point.regular & (evident | ~moving)

        growth = jnp.clip(jnp.nan_to_num(0.7 / trial.strain), 0.25, jnp.where(accepted, 2.0, 0.5))
        reach = jnp.where(moving, trial.length * growth, state.reach)
        stalled = jnp.where(leaping, ~accepted, ~(reach >= resolution))
        leaps = jnp.where(stalled, state.leaps + 1, 0)
        given_up = ~accepted & (~moving | (leaping & (trial.whole | (leaps > _LEAPS))))
        outcomes = {
            Status.OK: accepted & trial.whole,
            Status.SINGULAR: given_up & trial.whole & trial.point.closed,
            Status.OUT_OF_REACH: given_up,
            Status.NO_CONVERGENCE: state.trials >= settings.max_substeps,
        }
        status = jnp.select([*outcomes.values()], [*map(int, outcomes)], -1).astype(jnp.int32)

        # A ball that is shortened gets another Jacobian, so it must be judged again.
        q = with_short_balls(system, trial.point.q)
        there = trial.point._replace(q=q, regular=(q == trial.point.q).all())
        here = state.point._replace(culprit=there.culprit)
        point, reached = select(accepted, (there, trial.design), (here, state.design))
        return _State(point, reached, reach, leaps, state.trials + 1, status)

    zero, reach = jnp.int32(0), jnp.asarray(settings.max_step, dtype)
    # A crank that must turn this far would use up the steps: there is no need to take them.
    turns = jnp.where(periodic(system.inputs), inputs - start.q[: len(inputs)], 0.0)
    hopeless = jnp.abs(turns).max(initial=0.0) > settings.max_step * settings.max_substeps
    status = jnp.where(hopeless, Status.NO_CONVERGENCE.value, zero - 1)
    end = while_loop(
        lambda state: state.status < 0, step, _State(start, design, reach, zero, zero, status)
    )
    return end.point, end.status


def _try(
    system: System,
    here: Point,
    design: Design,
    inputs: Float[jax.Array, " inputs"],
    new_design: Design,
    reach: Number,
    settings: Settings,
) -> _Trial:
    """Predict by D-psi, correct on the retained rows, and weigh the evidence."""
    count, before = len(system.inputs), equations_for(system, design)
    direction = (inputs - here.q[:count]) / before.units[:count]
    velocity = jnp.where(here.regular, matvec(here.reduction, direction), 0.0)
    reshaping = design_distance(system, design, new_design)
    distance = _length(jnp.hstack([direction, velocity, reshaping]))
    share = jnp.where(here.regular, jnp.minimum(reach, settings.max_step) / distance, 0.0)
    share = jnp.minimum(share, 1.0)

    def toward(old: jax.Array, new: jax.Array) -> jax.Array:
        return jnp.where(share == 1, new, old + share * (new - old))

    design = toward(design, new_design)
    equations = equations_for(system, design)
    predicted = with_inputs(moved(before, here.q, share * velocity), toward(here.q[:count], inputs))
    accuracy = 0.1 * ISOLATION * here.rcond
    iterate, first_step = correct_directly(
        equations, predicted, here.rows, accuracy, here.regular, settings
    )
    there = judge(equations, iterate, settings)

    inverse, retained_rcond = invert(there.block[here.rows])
    correction = passive_part(system, (iterate.q - predicted) / equations.units)
    strains = [
        _spectral_radius(matmul(inverse, (here.block - there.block)[here.rows])) / _CHANGE,
        _length(correction - first_step) / (_CONTRACTION * _length(first_step) + 2 * accuracy),
        _length(correction + share * velocity) / (1.5 * settings.max_step),
        settings.corrector_rcond / retained_rcond,
    ]
    straight = (_length(correction) <= _BEND * share * distance) & (
        _length(matvec(there.reduction, direction) - velocity) <= _BEND * distance
    )
    return _Trial(there, design, share * distance, share == 1, jnp.array(strains).max(), straight)


def _length(x: Float[jax.Array, " n"]) -> Number:
    return jnp.abs(x).max()


def _spectral_radius(matrix: Float[jax.Array, "p p"]) -> Number:
    """A close upper bound. Unlike a norm, it does not depend on how the unknowns are scaled."""
    for _ in range(3):
        matrix = matmul(matrix, matrix)
    return jnp.linalg.norm(matrix) ** (1 / 8)
