"""Solving a few long trajectories in parallel over time.

Each is cut into segments that run side by side. A segment reaches the sample before its own
straight from the trajectory's start, on speculation. Where that is not what its predecessor
found, it is run again from what the predecessor found. So the answers are those of solving in
sequence, and at worst they take as many steps.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float, Int

from ..arrays import select
from ..model.structure import System
from .designs import equations_for
from .lanes import lane_count, track_in_lanes
from .loops import while_loop
from .precision import ISOLATION
from .samples import Samples, Start
from .stretches import Outcome, Solver, Stretches, anchored

_SHORTEST = 64  # samples in a segment: reaching its start takes some tens of evaluations


class _Pass(NamedTuple):
    table: Samples
    outcome: Outcome
    used: list[Start]  # from which each segment was run, or will be
    pending: Bool[jax.Array, " stretches"]
    speculating: Bool[jax.Array, ""]  # the first pass solves only the sample before each segment


def track_in_segments(
    solver: Solver, starts: list[Start], wanted: Bool[jax.Array, "batch samples"], table: Samples
) -> tuple[Samples, Bool[jax.Array, "batch systems"]]:
    """Solve the wanted samples of a flat table. Also returns which systems left some declined."""
    batch, samples = wanted.shape
    count = max(1, min(lane_count(solver.settings) // batch, samples // _SHORTEST))
    length = -(-samples // count)
    edges = jnp.minimum(length * jnp.arange(count + 1, dtype=jnp.int32), samples)[None]
    edges += samples * jnp.arange(batch, dtype=jnp.int32)[:, None]
    begin, end = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    track = partial(track_in_lanes, solver, wanted=wanted.reshape(-1))
    if count == 1:
        table, outcome = track(Stretches(begin, end, starts), table=table)
        return table, outcome.declined
    starts = jax.tree.map(lambda x: jnp.repeat(x, count, axis=0), starts)

    def earlier(good: Int[jax.Array, "stretches systems"]) -> Int[jax.Array, "stretches systems"]:
        latest = lax.cummax(good.reshape(batch, count, -1), axis=1)
        return jnp.roll(latest, 1, axis=1).at[:, 0].set(-1).reshape(good.shape)

    def run(state: _Pass) -> _Pass:
        table, outcome, used, pending, speculating = state
        stale = jnp.repeat(pending.reshape(batch, count), length, axis=1)[:, :samples].ravel()
        status, reacquired = jnp.where(stale, 0, table.status), table.reacquired & ~stale
        table = table._replace(status=status, reacquired=reacquired)
        sample_before = jnp.where(begin % samples > 0, begin - 1, begin), begin
        ranges = select(speculating, sample_before, (begin, jnp.where(pending, end, begin)))
        table, found = track(Stretches(ranges[0], ranges[1], used), table=table)
        outcome = jax.vmap(select)(pending, found, outcome)

        good = jnp.where(speculating, outcome.good, earlier(outcome.good))
        true = anchored(solver.plan, starts, table, good)
        rcond = jnp.where(good >= 0, table.rcond.at[good].get(mode="clip"), 0.0)
        same = reduce(jnp.logical_and, map(_same, solver.plan.systems, true, used, rcond.T))
        pending = speculating | ~same
        used = jax.vmap(select)(pending, true, used)
        return _Pass(table, outcome, used, pending, jnp.array(False))

    nothing = Outcome.untouched(batch * count, len(starts))
    first = _Pass(table, nothing, starts, jnp.ones(batch * count, bool), jnp.array(True))
    last = while_loop(lambda state: state.pending.any(), run, first)
    return last.table, last.outcome.declined.reshape(batch, count, -1).any(axis=1)


def _same(
    system: System, a: Start, b: Start, rcond: Float[jax.Array, " stretches"]
) -> Bool[jax.Array, " stretches"]:
    """If two anchors are too near to be different roots."""
    units = jax.vmap(lambda design: equations_for(system, design).units)(a.design)
    apart = jnp.abs((a.anchor.q - b.anchor.q) / units).max(axis=-1)
    return (a.anchor.q == b.anchor.q).all(axis=-1) | (apart <= ISOLATION * rcond)
