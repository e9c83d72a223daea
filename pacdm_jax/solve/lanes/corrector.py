"""One Newton correction of a system, and the evidence that it has stayed on its branch."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from ...arrays import columns, first_of, picked
from ...closure.newton import Signature, Step, newton_for
from ...model.structure import System
from ..parameter_vector import Design, for_design
from ..plan import Plan
from ..precision import ISOLATION, POLISH, allowed_gap, attainable, least_rcond

Number = Float[jax.Array, ""]
Flag = Bool[jax.Array, ""]
Inputs = Float[jax.Array, " inputs"]
Passive = Float[jax.Array, " passive"]

# The most that a step may change the passive block.
_PIVOT_CHANGE = 0.45  # a change of sign is at least 1
_PROBE_CHANGE = 0.6

CONTRACTION = 0.5  # the most that a Newton step may be of the one before


class Problem:
    """A system in one lane. `settings` has the fields of `Settings`, as numbers of the lane."""

    def __init__(
        self, plan: Plan, system: System, design: Design, reference: Design, settings: Any
    ) -> None:
        rows = plan.rows[plan.systems.index(system)]
        own = [*map(plan.parameters.index, system.parameters)]
        self.system, self.settings, self.dtype = system, settings, design.dtype
        self.newton, self.defected = newton_for(system, rows), newton_for(system, rows, True)
        self.design, self.reference = picked(design, own), picked(reference, own)
        # These make lengths into fractions of the system's size.
        self.input_scales, self.scales = (
            self.evaluated([1.0 / system.size if c.unit == "length" else 1.0 for c in part])
            for part in (system.inputs, system.passive)
        )
        thresholds = settings.rank_tolerance, settings.selection_rcond, settings.corrector_rcond
        self.least_rcond = jnp.maximum(jnp.stack(thresholds).max(), least_rcond(self.dtype))
        self.elements = [plan.structure.elements.index(x) for x in system.elements]
        self.passive_places = plan.structure.places(c.name for c in system.passive).tolist()
        self.input_places = plan.structure.places(c.name for c in system.inputs).tolist()

    def evaluated(self, scalars: list) -> Float[jax.Array, " n"]:
        return for_design(scalars, self.system.parameters, self.design)


class Trial(NamedTuple):
    step: Step
    passive: Passive  # after the correction
    length: Number  # of the correction
    travel: Number  # of the passive coordinates, since the last point on the branch
    squared_gap: Number
    rcond: Number  # an estimate
    change: Number  # the evidence that it has left the branch: 1 is the most allowed
    shrinkage: Number  # the most by which a pivot has been divided, and at least 1
    regular: Flag
    isolated: Flag  # the correction is small beside the distance to any other root
    solved: Flag  # as far as the passive coordinates can
    closed: Flag


def correct(
    problem: Problem,
    inputs: Inputs,
    guess: Passive,
    design: Design,
    last: Passive,
    before: Signature,
) -> Trial:
    """Newton's step from `guess`, judged against the last point on the branch and its signature.

    The correction itself is not checked. Being small beside `rcond`, it can only shrink the
    residual.
    """
    system, settings = problem.system, problem.settings
    step = problem.newton(jnp.concatenate([inputs, guess]), design)
    passive, length = guess + step.change, norm(step.change * problem.scales)
    travel = largest((passive - last) * problem.scales)
    rcond, squared_gap = estimated_rcond(step.signature), greatest(step.squared_gaps)

    (pivots, probe), one = step.signature, jnp.ones((), problem.dtype)
    ratios = before.pivots * (1 / pivots)
    shrinkage = greatest(ratios, one)
    pivot_change = larger(shrinkage - 1, 1 + greatest(-ratios, -one))
    inverse_size = (
        largest(probe, one * 1e-3) if problem.newton.redundant else _inverse_size(step.signature)
    )
    probe_change = largest(probe - before.probe) / inverse_size
    change = larger(pivot_change * (1 / _PIVOT_CHANGE), probe_change * (1 / _PROBE_CHANGE))

    magnitude = largest(guess * problem.scales)
    wanted, rounding = (attainable(x, magnitude) for x in (settings.tolerance, 0.0))
    polished = (length <= POLISH * wanted) | (step.squared_residual <= jnp.square(rounding))
    return Trial(
        step,
        passive,
        length,
        travel,
        squared_gap,
        rcond,
        larger(change, travel * (1 / settings.max_step)),
        shrinkage,
        # A NaN anywhere reaches the length, which is a sum.
        regular=(rcond > problem.least_rcond) & (length < np.inf),
        isolated=length <= (0.5 * ISOLATION) * rcond,
        solved=(step.squared_residual <= jnp.square(wanted)) & polished,
        closed=squared_gap <= jnp.square(allowed_gap(system, settings, magnitude)),
    )


def estimated_rcond(signature: Signature) -> Number:
    one = jnp.ones((), signature.pivots.dtype)
    return 1 / (_inverse_size(signature) * largest(signature.pivots, one))


def _inverse_size(signature: Signature) -> Number:
    one = jnp.ones((), signature.pivots.dtype)
    return largest(jnp.concatenate([1 / signature.pivots, signature.probe]), one)


def most_open(problem: Problem, step: Step) -> Int[jax.Array, ""]:
    """The element's place in the mechanism."""
    return name_of_greatest(step.squared_gaps, problem.elements)


def most_singular(problem: Problem, step: Step) -> Int[jax.Array, ""]:
    owners = [problem.elements[i] for i in problem.newton.pivot_owners]
    return name_of_greatest(-jnp.abs(step.signature.pivots), owners or problem.elements)


def name_of_greatest(values: Float[jax.Array, " n"], names: list[int]) -> Int[jax.Array, ""]:
    cases = zip(columns(values == values.max(initial=-np.inf)), map(np.int32, names), strict=False)
    return first_of(*cases, otherwise=jnp.int32(names[0]))


def norm(x: Float[jax.Array, " n"]) -> Number:
    return jnp.sqrt((x * x).sum())


def larger(a: jax.Array, b: jax.Array) -> jax.Array:
    """One instruction, where `maximum` takes four to pass a NaN on. This may drop one."""
    return lax.select(lax.gt(a, b), a, b)


def greatest(x: Float[jax.Array, " n"], at_least: Number | None = None) -> Number:
    values = columns(x) + ([] if at_least is None else [at_least])
    while len(values) > 1:  # pairwise, since one long chain would leave the processor waiting
        values = [reduce(larger, values[i : i + 2]) for i in range(0, len(values), 2)]
    return values[0] if values else jnp.zeros((), x.dtype)


def largest(x: Float[jax.Array, " n"], at_least: Number | None = None) -> Number:
    """The greatest magnitude."""
    return greatest(lax.abs(x), at_least)
