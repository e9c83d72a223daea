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
from jaxtyping import Float

from ...arrays import Flag, Integer, select
from ...kernel.control_flow import update_if, while_loop
from ...kernel.tables import TableRef
from ..precision import least_rcond
from ..solution import is_ok
from ..start_and_limits import Solved, StartFrom
from .tracking import Lane, Progress, SampleRange


class Segmentation(NamedTuple):
    samples: Any  # in a trajectory
    segments: Any
    length: Any  # of a segment
    share: Any  # how many segments a lane takes; if several, it checks them
    lanes: Any  # for a trajectory


class Outputs(NamedTuple):
    results: Solved
    records: Any  # two rows for each segment: the progress before it, and after


def run_segments(
    lane: Lane, split: Segmentation, trajectory: Integer, number: Integer, outputs: Outputs
) -> None:
    """Run one of a trajectory's lanes. An iteration fills a row of the records."""
    checking, records = split.share > 1, 2 * split.segments * trajectory
    first = number * split.share
    last = jnp.minimum(first + split.share, split.segments)

    def iterate(state: tuple[Integer, Progress, Outputs]) -> tuple[Integer, Progress, Outputs]:
        half, progress, outputs = state
        segment, before = lax.div(half, np.int32(2)), (half & 1) == 0
        begin = lane.first + segment * split.length
        end = lane.first + jnp.minimum((segment + 1) * split.length, split.samples)

        def check(_: tuple) -> tuple[Progress, Flag]:
            true, assumed = (_read(outputs.records, records + half + i, progress) for i in (-1, 0))
            # A sample that fails holds the values of the one before, which were not to be had.
            good = is_ok(outputs.results.status.read(begin)).all()
            return true, good & _same(lane, true, assumed)

        progress, confirmed = update_if(checking & before, check, (progress, jnp.array(False)))
        # A guess belongs to the first sample, so the way to any other leads through that.
        row = jnp.where(lane.start_from == StartFrom.GUESS.value, lane.first, begin - 1)
        row = jnp.where(checking, begin, row)
        approach = SampleRange(row, begin - 1, begin, begin, jnp.array(False))
        samples = select(before, approach, SampleRange(begin, begin, begin, end, checking))
        progress, results = lane.track(progress, samples, outputs.results)
        pending = progress.pending_reacquired & (checking | ~before)
        progress = progress._replace(pending_reacquired=pending)

        def record(table: TableRef) -> TableRef:
            return table.write(records + half, _flattened(progress, lane.rules.start.dtype))

        table = update_if((split.segments > 1) & ~confirmed, record, outputs.records)
        return half + 1 + confirmed.astype(jnp.int32), progress, Outputs(results, table)

    half = jnp.where(checking, 2 * first + 2, jnp.maximum(2 * first, 1))
    while_loop(lambda state: state[0] < 2 * last, iterate, (half, lane.initial_progress(), outputs))


def _flattened(progress: Progress, dtype: Any) -> Float[jax.Array, " width"]:
    return jnp.concatenate([jnp.ravel(x).astype(dtype) for x in jax.tree.leaves(progress)])


def _read(records: TableRef, row: Integer, like: Progress) -> Progress:
    leaves, tree = jax.tree.flatten(like)
    parts = jnp.split(records.read(row), np.cumsum([x.size for x in leaves])[:-1])
    shaped = (part.reshape(x.shape).astype(x.dtype) for part, x in zip(parts, leaves, strict=True))
    return jax.tree.unflatten(tree, shaped)


def _same(lane: Lane, a: Progress, b: Progress) -> Flag:
    """If their points are too near to be different roots."""
    alike = [a.pending_reacquired == b.pending_reacquired]
    for problem, one, other in zip(lane.problems, a.branches, b.branches, strict=True):
        for x, y in ((one.last, other.last), (one.origin, other.origin)):
            distance = jnp.abs((x.passive - y.passive) * problem.scales)
            near = (distance <= least_rcond(problem.dtype) / 2).all()
            alike += [near, (x.inputs == y.inputs).all(), x.kind == y.kind]
    return reduce(lax.bitwise_and, alike)
