"""Launching the lanes on a batch of trajectories: the tables that they read and write.

Sizes and settings are read at run time, so a mechanism has one kernel for each dtype.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from ...arrays import columns
from ...closure.newton import newton_for
from ...kernel.launch import kernel_for, row
from ..parameter_vector import Design, Reference
from ..plan import Plan
from ..settings import Settings, as_row, from_row
from ..start_and_limits import SampleRules, Solved, SolveSpec
from .corrector import LaneSystem
from .segments import Outputs, Segmentation, run_segments
from .tracking import Lane

_CHECKED_AT_ONCE = 64  # times as many segments in each launch that checks them


class _Tables(NamedTuple):
    sizes: Any  # a `Segmentation`, and a `StartFrom`
    settings: Any
    design: Any
    reference: Reference
    initial: Any  # a row for each trajectory
    actives: Any  # and for each sample


def solve_in_lanes(
    spec: SolveSpec,
    design: Design,
    reference: Reference,
    initial: Float[jax.Array, "#batch coordinates"],
    actives: Float[jax.Array, "batch samples active"],
) -> Solved:
    """The results have a row for each sample."""
    plan, settings, _, start_from = spec
    (batch, samples, width), dtype = actives.shape, actives.dtype
    segments, length = _segments(settings, batch, samples)
    shared = jax.tree.map(lambda x: x[None], (as_row(settings, dtype), design, reference))
    tables = *shared, initial, actives.reshape(batch * samples, width)
    q, number = row(initial.shape[1], dtype), row(1, dtype)
    results = Solved(q, row(1, jnp.int8), number, number, row(1, jnp.int16))
    rows = Outputs(results, row(_record_width(plan), dtype))
    outputs = Outputs(Solved(*[batch * samples] * 5), 2 * segments * batch if segments > 1 else 0)
    shares = [1]
    while shares[-1] < segments:
        shares.append(shares[-1] * _CHECKED_AT_ONCE)
    for share in shares:
        split = Segmentation(samples, segments, length, share, -(-segments // share))
        inputs = _Tables._make((np.array([[*split, start_from]], np.int32), *tables))
        passes = 1 + length // 8 if share == 1 else 1  # the fast path is a small part of the code
        kernel, lanes = kernel_for(_run, plan, inputs, rows), batch * split.lanes
        outputs = kernel(lanes, inputs, outputs, passes=passes, native=settings.native)
    return outputs.results


def _segments(settings: Settings, batch: int, samples: int) -> tuple[int, int]:
    """How many segments, and how long. The number of threads has no say, so answers never vary."""
    on_cpu = jax.default_backend() == "cpu"
    lanes = settings.lanes or (256 if on_cpu else 32_768)
    # Reaching a segment's start costs as much as some tens of samples.
    shortest = 512 if on_cpu and not settings.lanes else 64
    count = max(1, min(lanes // batch, samples // shortest))
    count -= count % 16 if count > 16 else 0  # whole vectors
    length = -(-samples // count)
    return -(-samples // length), length


def _record_width(plan: Plan) -> int:
    """The numbers in a `Progress`: each system's two points and branch indicator, and a flag."""
    steps = (newton_for(*x).expressions for x in zip(plan.systems, plan.rows, strict=True))
    indicators = sum(len(part) for step in steps for part in step.indicator)
    return sum(2 * (len(system.names) + 1) for system in plan.systems) + indicators + 1


def _run(plan: Plan, number: jax.Array, inputs: _Tables, outputs: Outputs) -> None:
    only = np.int32(0)
    *sizes, start_from = columns(inputs.sizes.read(only))
    split, settings = Segmentation(*sizes), from_row(inputs.settings.read(only))
    trajectory = lax.div(number, split.lanes)
    reference = Reference(*(table.read(only) for table in inputs.reference))
    design, initial = inputs.design.read(only), inputs.initial.read(trajectory)
    rules = SampleRules(plan, settings.limits, design, reference.home, initial, start_from)
    systems = [LaneSystem(plan, x, design, reference.design, settings) for x in plan.systems]
    lane = Lane(systems, rules, settings, start_from, inputs.actives, trajectory * split.samples)
    run_segments(lane, split, trajectory, number - trajectory * split.lanes, outputs)
