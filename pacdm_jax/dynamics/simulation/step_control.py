"""Step-size control: whether a step of a simulation is accepted, rejected, or ends the motion."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...arrays import Number, first_of, stacked
from ...kernel.fuse import evaluated
from ...solve.arguments import in_dtype
from ...solve.parameter_vector import design_of
from ...solve.precision import epsilon
from ...solve.solution import Status
from ...solve.start_and_limits import Limits
from .ode import OdeProblem, OdeState, units

_ORDER = 8  # errors go as this power of the step, and other measures are made to do so too
_TRAVEL_TOLERANCE = 1e-3  # relative, of a joint's travel in one step
_KNOTS = 2  # of a cam, in one step: then no piece of it lies between two stages


class TrialStep(NamedTuple):
    before: OdeState
    after: OdeState
    error: OdeState  # the method's estimate
    stages: OdeState  # each one's rate times the step, from the step's start to its end
    step: Number


def step_error(problem: OdeProblem, attempt: TrialStep) -> tuple[Number, Float[jax.Array, " 2"]]:
    """The step's error as a share of what is allowed, and the fault if the motion stops here."""
    structure, (_, after, error, stages, step) = problem.mechanism.structure, attempt
    unit, rounding = units(structure).astype(step.dtype), epsilon(step.dtype)
    active, travel = unit[structure.places(structure.active)], jnp.abs(stages.travel).max(0)

    moved = _scaled_max(stages.position, active)
    speeds = active * (moved / step + 1 / problem.duration)
    inexact = jnp.maximum(_scaled_max(error.position, active), _scaled_max(error.velocity, speeds))
    # At a fold the drives turn back smoothly, but the passive velocities would jump. This sees
    # that at any tolerance, down to a travel that rounding blurs there.
    passive = structure.places(structure.passive)
    allowed = _TRAVEL_TOLERANCE * travel + 0.1 * rounding**0.5 * unit
    rough = _scaled_max(error.travel[passive], allowed[passive])
    overlong = _skip_ratio(problem, travel, unit)
    overlong = jnp.where(_may_pass_a_limit(problem, attempt), jnp.maximum(overlong, 2), overlong)
    share = jnp.stack([inexact / problem.options.tolerance, rough, overlong**_ORDER]).max()

    worst = jnp.rint(stages.fault[stages.fault[:, 0].argmax()] / step)
    failed, shortest = worst[0] > 0, step <= 2 * shortest_step(problem)
    unmoved = moved < 256 * rounding * (1 + _scaled_max(after.position, active))
    fault = first_of(
        (failed & (shortest | unmoved), worst),
        ((rough > 1) & shortest, np.array([Status.SINGULAR.value, 0], step.dtype)),
        otherwise=jnp.zeros_like(worst),
    )
    return jnp.where(failed | jnp.isnan(share), np.inf, share), fault


def shortest_step(problem: OdeProblem) -> Number:
    """A few roundings of the time. It is taken whatever its error, as over a force's jump."""
    return 8 * epsilon(problem.duration.dtype) * problem.duration


def _skip_ratio(problem: OdeProblem, travel: jax.Array, unit: np.ndarray) -> Number:
    """Over 1 if the stages could all miss a cam's lobe, or a slack spring that is drawn taut."""
    structure, graph = problem.mechanism.structure, problem.case.equations.graph
    shares, parameters = [], in_dtype(problem.mechanism.parameters, travel.dtype)
    for cam in (coupling for coupling in graph.couplings if coupling.knots):
        names, weights = zip(*cam.leader, strict=True)
        gearing = jnp.abs(evaluated(weights, parameters, travel.dtype))
        longest = float(_KNOTS * np.diff(cam.knots).min())
        shares.append((gearing * travel[structure.places(names)]).sum() / longest)
    if any(part.rest[0] != part.rest[1] and part.stiffness != 0 for part in graph.impedances):
        shares.append(_scaled_max(travel, unit) / (problem.options.settings.max_step / 4))
    return stacked(shares, travel.dtype).max(initial=0.0)


def _may_pass_a_limit(problem: OdeProblem, attempt: TrialStep) -> jax.Array:
    """A coordinate that turns back in the step goes no farther than where its end tangents meet."""
    first, last = attempt.stages.travel[0], attempt.stages.travel[-1]
    turns, change = first * last < 0, attempt.after.travel
    meeting = jnp.clip((change - last) / jnp.where(turns, first - last, 1.0), 0, 1)
    farthest = attempt.before.start + jnp.where(turns, first * meeting, 0.0)
    plan, applied = problem.case.equations.plan, problem.options.settings.limits
    design = jnp.asarray(design_of(problem.mechanism.parameters, first.dtype))
    return Limits(plan, plan.structure.names, design, applied).violated(farthest)[0]


def _scaled_max(x: jax.Array, unit: Any) -> Number:
    return (jnp.abs(x) / jnp.broadcast_to(unit, x.shape)).max(initial=0.0)
