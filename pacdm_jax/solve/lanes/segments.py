"""Solving a few long trajectories in parallel over time.

Each is cut into segments, one for each lane. A lane reaches the sample before its own straight
from the trajectory's start, on speculation, and records what it assumed and how it ended. Later
launches go through the records in order, and solve again any segment whose assumption was wrong.
So the answers are those of solving in sequence.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from ...arrays import select
from ...kernel.loops import update_if, while_loop
from ...kernel.tables import Table
from ..precision import least_rcond
from ..solution import is_ok
from ..start_and_limits import Given, Solved
from .corrector import Flag
from .tracking import Lane, Progress, Span

Count = Int[jax.Array, ""]


class Cuts(NamedTuple):
    samples: Any  # in a trajectory
    segments: Any
    length: Any  # of a segment
    share: Any  # how many segments a lane takes; if several, it checks them
    lanes: Any  # for a trajectory


class Outputs(NamedTuple):
    results: Solved
    records: Any  # two rows for each segment: the progress before it, and after


def run_segments(
    lane: Lane, cuts: Cuts, trajectory: Count, number: Count, outputs: Outputs
) -> None:
    """The work of a trajectory's lane of this number. Each trip fills one row of the records."""
    checking, records = cuts.share > 1, 2 * cuts.segments * trajectory
    first = number * cuts.share
    last = jnp.minimum(first + cuts.share, cuts.segments)

    def trip(state: tuple[Count, Progress, Outputs]) -> tuple[Count, Progress, Outputs]:
        half, progress, outputs = state
        segment, before = lax.div(half, np.int32(2)), (half & 1) == 0
        begin = lane.first + segment * cuts.length
        end = lane.first + jnp.minimum((segment + 1) * cuts.length, cuts.samples)

        def check(_: tuple) -> tuple[Progress, Flag]:
            true, assumed = (_read(outputs.records, records + half + i, progress) for i in (-1, 0))
            # A sample that fails holds the values of the one before, which were not to be had.
            good = is_ok(outputs.results.status.read(begin)).all()
            return true, good & _same(lane, true, assumed)

        progress, holds = update_if(checking & before, check, (progress, jnp.array(False)))
        # A guess belongs to the first sample, so the way to any other leads through that.
        row = jnp.where(lane.given == Given.GUESS.value, lane.first, begin - 1)
        approach = Span(jnp.where(checking, begin, row), begin - 1, begin, begin, jnp.array(False))
        span = select(before, approach, Span(begin, begin, begin, end, checking))
        progress, results = lane.track(progress, span, outputs.results)
        progress = progress._replace(untold=progress.untold & (checking | ~before))

        def record(table: Table) -> Table:
            return table.write(records + half, flattened(progress, lane.resting.dtype))

        table = update_if((cuts.segments > 1) & ~holds, record, outputs.records)
        return half + 1 + holds.astype(jnp.int32), progress, Outputs(results, table)

    half = jnp.where(checking, 2 * first + 2, jnp.maximum(2 * first, 1))
    while_loop(lambda state: state[0] < 2 * last, trip, (half, lane.outset(), outputs))


def flattened(progress: Progress, dtype: Any) -> Float[jax.Array, " width"]:
    return jnp.concatenate([jnp.ravel(x).astype(dtype) for x in jax.tree.leaves(progress)])


def _read(records: Table, row: Count, like: Progress) -> Progress:
    leaves, tree = jax.tree.flatten(like)
    parts = jnp.split(records.read(row), np.cumsum([x.size for x in leaves])[:-1])
    shaped = (part.reshape(x.shape).astype(x.dtype) for part, x in zip(parts, leaves, strict=True))
    return jax.tree.unflatten(tree, shaped)


def _same(lane: Lane, a: Progress, b: Progress) -> Flag:
    """If their points are too near to be different roots."""
    alike = [a.untold == b.untold]
    for problem, one, other in zip(lane.problems, a.branches, b.branches, strict=True):
        for x, y in ((one.last, other.last), (one.origin, other.origin)):
            near = (
                jnp.abs((x.passive - y.passive) * problem.scales) <= least_rcond(problem.dtype) / 2
            )
            alike += [near.all(), (x.inputs == y.inputs).all(), x.kind == y.kind]
    return reduce(lax.bitwise_and, alike)
