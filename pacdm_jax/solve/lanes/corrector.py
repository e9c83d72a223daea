"""The corrector: one Newton iteration, and the tests that it converged and kept its branch."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...arrays import Flag, Integer, Number, named, picked, select
from ...closure.newton import BranchIndicator, NewtonStep, newton_for
from ...kernel.fuse import evaluated
from ...linalg.norms import fast_max, label_of_max, max_abs, max_entry, norm
from ...model.structure import System
from ..parameter_vector import Design
from ..plan import Plan
from ..precision import ISOLATION, POLISH, allowed_gap, attainable, least_rcond

Inputs = Float[jax.Array, " inputs"]
Passive = Float[jax.Array, " passive"]

# The most that a step may change the passive block.
_PIVOT_CHANGE = 0.45  # a change of sign is at least 1
_PROBE_CHANGE = 0.6

CONTRACTION = 0.5  # the most that a Newton step may be of the one before


class LaneSystem:
    """A system in one lane. `settings` has the fields of `Settings`, as numbers of the lane."""

    def __init__(
        self, plan: Plan, system: System, design: Design, reference: Design, settings: Any
    ) -> None:
        rows = plan.rows[plan.systems.index(system)]
        own = [*map(plan.parameters.index, system.parameters)]
        self.system, self.settings, self.dtype = system, settings, design.dtype
        self.newton, self.defected = newton_for(system, rows), newton_for(system, rows, True)
        self.design, self.reference = picked(design, own), picked(reference, own)
        self.parameters = named(system.parameters, self.design)
        # These make lengths into fractions of the system's size.
        scales = [1.0 / system.size if c.unit == "length" else 1.0 for c in system.coordinates]
        both = evaluated(scales, self.parameters, self.dtype)
        self.input_scales, self.scales = jnp.split(both, [len(system.inputs)])
        thresholds = settings.rank_tolerance, settings.selection_rcond, settings.corrector_rcond
        self.least_rcond = jnp.maximum(jnp.stack(thresholds).max(), least_rcond(self.dtype))
        self.elements = [plan.structure.elements.index(x) for x in system.elements]
        self.passive_places = plan.structure.places(c.name for c in system.passive).tolist()
        self.input_places = plan.structure.places(c.name for c in system.inputs).tolist()


class Trial(NamedTuple):
    step: NewtonStep
    passive: Passive  # after the correction
    length: Number  # of the correction
    travel: Number  # of the passive coordinates, since the last point on the branch
    squared_gap: Number
    rcond: Number  # an estimate
    change: Number  # of the passive block or coordinates: over 1, it may have left the branch
    shrinkage: Number  # the most by which a pivot has been divided, and at least 1
    regular: Flag
    isolated: Flag  # the correction is small beside the distance to any other root
    solved: Flag  # as far as the passive coordinates can
    closed: Flag


def correct(
    problem: LaneSystem,
    inputs: Inputs,
    guess: Passive,
    design: Design,
    last: Passive,
    before: BranchIndicator,
) -> Trial:
    """Newton's step from `guess`, compared with the last point on the branch and its indicator.

    The correction itself is not checked. Being small beside `rcond`, it can only shrink the
    residual.
    """
    system, settings = problem.system, problem.settings
    step = problem.newton(jnp.concatenate([inputs, guess]), design)
    passive, length = guess + step.change, norm(step.change * problem.scales)
    travel = max_abs((passive - last) * problem.scales)
    rcond, squared_gap = estimated_rcond(step.indicator), max_entry(step.squared_gaps)

    (pivots, probe), one = step.indicator, jnp.ones((), problem.dtype)
    ratios = before.pivots * (1 / pivots)
    shrinkage = max_entry(ratios, one)
    pivot_change = fast_max(shrinkage - 1, 1 + max_entry(-ratios, -one))
    inverse_size = (
        max_abs(probe, one * 1e-3) if problem.newton.redundant else _inverse_size(step.indicator)
    )
    probe_change = max_abs(probe - before.probe) / inverse_size
    change = fast_max(pivot_change * (1 / _PIVOT_CHANGE), probe_change * (1 / _PROBE_CHANGE))

    magnitude = max_abs(guess * problem.scales)
    wanted, rounding = (attainable(x, magnitude) for x in (settings.tolerance, 0.0))
    polished = (length <= POLISH * wanted) | (step.squared_residual <= jnp.square(rounding))
    return Trial(
        step,
        passive,
        length,
        travel,
        squared_gap,
        rcond,
        fast_max(change, travel * (1 / settings.max_step)),
        shrinkage,
        # A NaN anywhere reaches the length, which is a sum.
        regular=(rcond > problem.least_rcond) & (length < np.inf),
        isolated=length <= (0.5 * ISOLATION) * rcond,
        solved=(step.squared_residual <= jnp.square(wanted)) & polished,
        closed=squared_gap <= jnp.square(allowed_gap(system, settings, magnitude)),
    )


def estimated_rcond(indicator: BranchIndicator) -> Number:
    one = jnp.ones((), indicator.pivots.dtype)
    return 1 / (_inverse_size(indicator) * max_abs(indicator.pivots, one))


def _inverse_size(indicator: BranchIndicator) -> Number:
    one = jnp.ones((), indicator.pivots.dtype)
    return max_abs(jnp.concatenate([1 / indicator.pivots, indicator.probe]), one)


def most_open(problem: LaneSystem, step: NewtonStep) -> Integer:
    """The element's place in the mechanism."""
    return label_of_max(step.squared_gaps, problem.elements)


def fault_location(problem: LaneSystem, step: NewtonStep, is_open: Flag) -> Integer:
    """The element that is most open, or else most singular."""
    owners = [problem.elements[i] for i in problem.newton.pivot_owners]
    singular = label_of_max(-jnp.abs(step.indicator.pivots), owners or problem.elements)
    return select(is_open, most_open(problem, step), singular)
