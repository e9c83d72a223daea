"""The paper's solver over a batch: each system on its own, and then limits and failures."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from ...arrays import select, varying
from ...model.structure import Structure
from ..parameter_vector import Design, Reference
from ..solution import Status, is_ok
from ..start_and_limits import Coordinates, SampleRules, Solved, SolveSpec
from .tracking import Sample, SystemTracker


def solve_as_published(
    spec: SolveSpec,
    design: Design,
    reference: Reference,
    initial: Float[jax.Array, "#batch coordinates"],
    actives: Float[jax.Array, "batch samples active"],
) -> Solved:
    initial = jnp.broadcast_to(initial, (len(actives), initial.shape[1]))
    return jax.vmap(partial(_trajectory, spec, design, reference))(initial, actives)


def _trajectory(
    spec: SolveSpec,
    design: Design,
    reference: Reference,
    initial: Coordinates,
    actives: Float[jax.Array, "samples active"],
) -> Solved:
    (plan, settings, _, start_from), structure = spec, spec.plan.structure
    rules = SampleRules(plan, settings.limits, design, reference.home, initial, start_from)
    q, status, location = jax.vmap(rules.check_drives)(actives)
    tried, reacquired = is_ok(status), jnp.zeros(len(actives), bool)
    gap, rcond = jnp.zeros(len(q), q.dtype), jnp.ones(len(q), q.dtype)

    for system in plan.systems:  # a sample is as good as its worst
        places = structure.places(system.names)
        own = [*map(plan.parameters.index, system.parameters)]
        old, new = (x[np.array(own, int)] for x in (reference.design, design))
        tracker, count = SystemTracker(system, new, settings, start_from), len(system.inputs)
        found = tracker.track(rules.start[places], old, q[:, places[:count]], tried)
        passive = places[count:]
        worse = tried & (found.status > status)
        at_fault = _in_mechanism(structure, system.elements, passive, found)
        status, location = select(worse, (found.status, at_fault), (status, location))
        reacquired |= tried & (found.status == Status.REACQUIRED.value)
        gap, rcond = jnp.maximum(gap, found.point.gap), jnp.minimum(rcond, found.point.rcond)
        q = q.at[:, passive].set(found.point.q[:, count:])

    def report(before: tuple, sample: tuple) -> tuple[tuple, tuple]:
        """A failed sample holds the values before it, and leaves REACQUIRED to a good one."""
        (held, pending), (q, good, reacquired) = before, sample
        q, pending = rules.reported(q, good, held), pending | reacquired
        return (q, pending & ~good), (q, pending & good)

    status, location = jax.vmap(rules.check_solved)(q, status, location)
    good, first = is_ok(status), varying((rules.start, jnp.array(False)))
    q, reacquired = lax.scan(report, first, (q, good, reacquired))[1]
    status = jnp.where(reacquired, Status.REACQUIRED.value, status).astype(jnp.int8)
    gap = jnp.where(tried & jnp.isfinite(gap), gap, 1.0)
    return Solved(q, status, gap, jnp.where(good, rcond, 0.0), location.astype(jnp.int16))


def _in_mechanism(
    structure: Structure, elements: tuple, passive: np.ndarray, found: Sample
) -> Int[jax.Array, " samples"]:
    """The failures' places among the mechanism's coordinates or elements, not the system's."""
    limited, opened = (
        jnp.asarray(places, jnp.int32).at[found.point.location].get(mode="clip")
        for places in (passive, [*map(structure.elements.index, elements)])
    )
    return jnp.where(found.status == Status.JOINT_LIMIT.value, limited, opened)
