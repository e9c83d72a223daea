"""A whole mechanism over a batch: each system on its own, and then limits and failures."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from ...arrays import select, varying
from ...model.structure import Structure
from ..parameter_vector import Design, Reference
from ..plan import Plan
from ..settings import Settings
from ..solution import Status, is_ok
from ..start_and_limits import Coordinates, Given, Limits, Solved, screened, starting_values
from .tracking import Sample, Tracker


def solve_as_published(
    plan: Plan,
    settings: Settings,
    design: Design,
    reference: Reference,
    given: Float[jax.Array, "#batch coordinates"],
    kind: Given,
    actives: Float[jax.Array, "batch samples active"],
) -> Solved:
    given = jnp.broadcast_to(given, (len(actives), given.shape[1]))
    return jax.vmap(partial(_trajectory, plan, settings, design, reference, kind))(given, actives)


def _trajectory(
    plan: Plan,
    settings: Settings,
    design: Design,
    reference: Reference,
    kind: Given,
    given: Coordinates,
    actives: Float[jax.Array, "samples active"],
) -> Solved:
    structure = plan.structure
    resting, sound = starting_values(structure, reference.home, given, kind)
    limits = partial(Limits, plan, design=design, apply=settings.limits)
    sound &= jnp.isfinite(design).all()
    status, culprit = jax.vmap(partial(screened, limits(structure.active), sound=sound))(actives)
    tried, untold = is_ok(status), jnp.zeros(len(actives), bool)
    q = jnp.tile(resting[None], (len(actives), 1))
    q = q.at[:, structure.places(structure.active)].set(actives)
    gap, rcond = jnp.zeros(len(q), q.dtype), jnp.ones(len(q), q.dtype)

    for system in plan.systems:  # a sample is as good as its worst
        places = structure.places(system.names)
        own = [*map(plan.parameters.index, system.parameters)]
        old, new = (x[np.array(own, int)] for x in (reference.design, design))
        tracker, count = Tracker(system, new, settings, kind), len(system.inputs)
        found = tracker.track(resting[places], old, q[:, places[:count]], tried)
        passive = places[count:]
        worse = tried & (found.status > status)
        blamed = _in_mechanism(structure, system.elements, passive, found)
        status, culprit = select(worse, (found.status, blamed), (status, culprit))
        untold |= tried & (found.status == Status.REACQUIRED.value)
        gap, rcond = jnp.maximum(gap, found.point.gap), jnp.minimum(rcond, found.point.rcond)
        q = q.at[:, passive].set(found.point.q[:, count:])

    past, limited = jax.vmap(limits(structure.passive).passed)(
        q[:, structure.places(structure.passive)]
    )
    status, culprit = select(
        past & is_ok(status), (Status.JOINT_LIMIT.value, limited), (status, culprit)
    )
    good = is_ok(status)
    q, told = _handed_on(structure, resting, q, good, untold)
    status = jnp.where(told, Status.REACQUIRED.value, status).astype(jnp.int8)
    gap = jnp.where(tried & jnp.isfinite(gap), gap, 1.0)
    return Solved(q, status, gap, jnp.where(good, rcond, 0.0), culprit.astype(jnp.int16))


def _in_mechanism(
    structure: Structure, elements: tuple, passive: np.ndarray, found: Sample
) -> Int[jax.Array, " samples"]:
    """The culprits' places among the mechanism's coordinates or elements, not the system's."""
    limited, opened = (
        jnp.asarray(places, jnp.int32).at[found.point.culprit].get(mode="clip")
        for places in (passive, [*map(structure.elements.index, elements)])
    )
    return jnp.where(found.status == Status.JOINT_LIMIT.value, limited, opened)


def _handed_on(
    structure: Structure,
    resting: Coordinates,
    q: Float[jax.Array, "samples coordinates"],
    good: Bool[jax.Array, " samples"],
    reacquired: Bool[jax.Array, " samples"],
) -> tuple[Float[jax.Array, "samples coordinates"], Bool[jax.Array, " samples"]]:
    """A failed sample holds the values before it, and leaves a change of branch to a good one."""
    active = np.array([name in structure.active for name in structure.names])

    def step(before: tuple, sample: tuple) -> tuple[tuple, tuple]:
        (held, untold), (q, good, reacquired) = before, sample
        q, untold = jnp.where(good | (active & jnp.isfinite(q)), q, held), untold | reacquired
        return (q, untold & ~good), (q, untold & good)

    return lax.scan(step, varying((resting, jnp.array(False))), (q, good, reacquired))[1]
