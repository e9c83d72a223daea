"""What becomes of a sample at which a lane of the tuned tier has stopped."""

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from ..model.structure import System
from .careful import advance
from .loops import while_loop
from .packing import Packed
from .samples import Samples, Start, joined
from .settings import Settings
from .solution import Status, is_ok
from .steering import Control, Mode
from .stretches import Outcome, Solver, anchored

# The status of a declined sample when the careful tier is left out. It outranks every other.
_DECLINED = 127


def rescue(
    solver: Solver,
    starts: list[Start],
    lanes: list[Packed],
    place: Int[jax.Array, " lanes"],
    stopped: Bool[jax.Array, " lanes"],
    before: Outcome,
    table: Samples,
) -> tuple[Samples, Outcome]:
    """Settle the stopped lanes' samples, with the careful tier for the systems that have it."""
    plan, q = solver.plan, table.q.at[place].get(mode="clip")
    starts, parts = anchored(plan, starts, table, before.good), []
    for system, careful, start, own in zip(
        plan.systems, solver.careful, starts, lanes, strict=True
    ):
        part = _findings(own, q[:, plan.structure.places(c.name for c in system.inputs)], stopped)
        parts.append(_carefully(system, solver.settings, start, part) if careful else part)

    written, found = jnp.where(stopped, place, len(table.q)), joined(plan.structure, q, parts)
    table = jax.tree.map(lambda x, y: x.at[written].set(y, mode="drop"), table, found)
    status = jnp.stack([part.status for part in parts], axis=1)
    good = jnp.where(stopped[:, None] & is_ok(status), place[:, None], before.good)
    return table, Outcome(good, before.declined | (status == _DECLINED))


def _findings(
    lanes: Packed, inputs: Float[jax.Array, "lanes inputs"], stopped: Bool[jax.Array, " lanes"]
) -> Samples:
    control = Control(*lanes.part(lambda lane: lane.control))
    status = jnp.where(control.mode == float(Mode.DECLINED), _DECLINED, Status.OUT_OF_REACH.value)
    return Samples(
        jnp.concatenate([inputs, lanes.part(lambda lane: lane.foothold.passive).T], axis=1),
        control.gap,
        control.rcond,
        jnp.where(stopped & (control.mode > float(Mode.ARRIVED)), status, 0).astype(jnp.int8),
        control.culprit.astype(jnp.int16),
    )


def _carefully(system: System, settings: Settings, starts: Start, samples: Samples) -> Samples:
    """Solve the declined samples, one at a time."""

    def solve_one(samples: Samples) -> Samples:
        i = (samples.status == _DECLINED).argmax()
        anchor, origin, design = jax.tree.map(lambda x: x[i], starts)
        found = advance(
            system, anchor, origin, samples.q[i, : len(system.inputs)], design, settings
        )
        return jax.tree.map(lambda x, y: x.at[i].set(y), samples, found)

    return while_loop(lambda samples: (samples.status == _DECLINED).any(), solve_one, samples)
