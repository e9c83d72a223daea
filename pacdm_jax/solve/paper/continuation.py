"""The paper's predictor-corrector continuation, along a line in the inputs and the parameters.

A step is accepted only if tests show that it kept its branch, and is shortened otherwise, so the
result does not depend on how long the line is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ...arrays import Flag, Integer, Number, matmul, matvec, select
from ...kernel.control_flow import while_loop
from ...linalg.rank import inverse_and_rcond, spectral_radius
from ...model.structure import System
from ..angle_wrapping import periodic
from ..parameter_vector import Design, design_distance
from ..precision import ISOLATION, least_rcond
from ..settings import Settings
from ..solution import Status
from .acceptance import (
    CheckedPoint,
    check_point,
    equations_for,
    moved,
    passive_part,
    with_inputs,
    with_wrapped_balls,
)
from .corrector import correct_directly

# The tests that a step kept its branch, each as the most that it may show.
_CHANGE = 0.45  # of the passive block: at 1, a singularity lies between the two ends
_CONTRACTION = 0.35  # of the corrector's later steps against its first
_MAX_DEVIATION = 0.25  # of the tangent, in a jump over a crossing

_MAX_JUMPS = 6  # each 4 times the last


class _State(NamedTuple):
    point: CheckedPoint  # if it is not regular, the next trial stands still and checks it
    design: Design
    stride: Number  # the length of the next step
    jumps: Integer  # tried from this point; 0 while ordinary steps succeed
    trials: Integer
    status: Integer  # negative while under way


class _Trial(NamedTuple):
    point: CheckedPoint
    design: Design
    length: Number
    at_end: Flag  # it went to the end of the line
    ratio: Number  # its worst test, as a fraction of what is allowed
    straight: Flag  # it went on as the tangent pointed


def follow(
    system: System,
    start: CheckedPoint,
    design: Design,
    inputs: Float[jax.Array, " inputs"],
    new_design: Design,
    settings: Settings,
) -> tuple[CheckedPoint, Integer]:
    """Move an assembly to new inputs and design. Returns where it got, and a `Status`.

    Steps shrink towards a singularity until they stall. Where two branches cross, a short jump
    along the tangent then lands on the smooth one. At a fold, no jump lands anywhere.
    """
    dtype = start.q.dtype
    resolution = least_rcond(dtype)

    def step(state: _State) -> _State:
        moving, jumping = state.point.regular, state.jumps > 0
        stride = jnp.where(jumping, resolution * 4.0 ** state.jumps.astype(dtype), state.stride)
        trial = _try_step(system, state.point, state.design, inputs, new_design, stride, settings)
        on_branch = jnp.where(jumping, trial.straight, trial.ratio <= 1)
        accepted = trial.point.regular & (on_branch | ~moving)

        growth = jnp.clip(jnp.nan_to_num(0.7 / trial.ratio), 0.25, jnp.where(accepted, 2.0, 0.5))
        stride = jnp.where(moving, trial.length * growth, state.stride)
        stalled = jnp.where(jumping, ~accepted, ~(stride >= resolution))
        jumps = jnp.where(stalled, state.jumps + 1, 0)
        failed = ~accepted & (~moving | (jumping & (trial.at_end | (jumps > _MAX_JUMPS))))
        outcomes = {
            Status.OK: accepted & trial.at_end,
            Status.SINGULAR: failed & trial.at_end & trial.point.closed,
            Status.OUT_OF_REACH: failed,
            Status.NO_CONVERGENCE: state.trials >= settings.max_substeps,
        }
        status = jnp.select([*outcomes.values()], [*map(int, outcomes)], -1).astype(jnp.int32)

        # A ball that is wrapped gets another Jacobian, so it must be checked again.
        q = with_wrapped_balls(system, trial.point.q)
        there = trial.point._replace(q=q, regular=(q == trial.point.q).all())
        here = state.point._replace(location=there.location)
        point, reached = select(accepted, (there, trial.design), (here, state.design))
        return _State(point, reached, stride, jumps, state.trials + 1, status)

    zero, stride = jnp.int32(0), jnp.asarray(settings.max_step, dtype)
    # A crank that must turn this far would use up the steps: there is no need to take them.
    turns = jnp.where(periodic(system.inputs), inputs - start.q[: len(inputs)], 0.0)
    too_far = jnp.abs(turns).max(initial=0.0) > settings.max_step * settings.max_substeps
    status = jnp.where(too_far, Status.NO_CONVERGENCE.value, zero - 1)
    end = while_loop(
        lambda state: state.status < 0, step, _State(start, design, stride, zero, zero, status)
    )
    return end.point, end.status


def _try_step(
    system: System,
    here: CheckedPoint,
    design: Design,
    inputs: Float[jax.Array, " inputs"],
    new_design: Design,
    stride: Number,
    settings: Settings,
) -> _Trial:
    """Predict by D-psi, correct on the retained rows, and test that the branch was kept."""
    count, before = len(system.inputs), equations_for(system, design)
    direction = (inputs - here.q[:count]) / before.units[:count]
    velocity = jnp.where(here.regular, matvec(here.reduction, direction), 0.0)
    resizing = design_distance(system, design, new_design)
    distance = _length(jnp.hstack([direction, velocity, resizing]))
    share = jnp.where(here.regular, jnp.minimum(stride, settings.max_step) / distance, 0.0)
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
    there = check_point(equations, iterate, settings)

    inverse, retained_rcond = inverse_and_rcond(there.block[here.rows])
    correction = passive_part(system, (iterate.q - predicted) / equations.units)
    ratios = [
        spectral_radius(matmul(inverse, (here.block - there.block)[here.rows])) / _CHANGE,
        _length(correction - first_step) / (_CONTRACTION * _length(first_step) + 2 * accuracy),
        _length(correction + share * velocity) / (1.5 * settings.max_step),
        settings.corrector_rcond / retained_rcond,
    ]
    straight = (_length(correction) <= _MAX_DEVIATION * share * distance) & (
        _length(matvec(there.reduction, direction) - velocity) <= _MAX_DEVIATION * distance
    )
    return _Trial(there, design, share * distance, share == 1, jnp.array(ratios).max(), straight)


def _length(x: Float[jax.Array, " n"]) -> Number:
    return jnp.abs(x).max()
