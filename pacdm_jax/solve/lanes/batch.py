"""Giving a batch of trajectories to the lanes.

Sizes and settings are read at run time, so a mechanism has one kernel for each dtype.
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from ...arrays import columns
from ...closure.newton import newton_for
from ...kernel.launch import Kernel, row
from ..parameter_vector import Design, Reference
from ..plan import Plan
from ..settings import Settings, as_row, from_row
from ..start_and_limits import Given, Solved
from .segments import Cuts, Outputs, run_segments
from .tracking import Lane

_CHECKED_AT_ONCE = 64  # times as many segments in each launch that checks them


class _Inputs(NamedTuple):
    sizes: Any  # `Cuts`, and what was `Given`
    settings: Any
    design: Any
    reference: Reference
    given: Any  # a row for each trajectory
    actives: Any  # and for each sample


def solve_in_lanes(
    plan: Plan,
    settings: Settings,
    design: Design,
    reference: Reference,
    given: Float[jax.Array, "#batch coordinates"],
    kind: Given,
    actives: Float[jax.Array, "batch samples active"],
) -> Solved:
    """The results have a row for each sample."""
    (batch, samples, width), dtype = actives.shape, actives.dtype
    kernel = _kernel(plan, dtype, jax.config.values["jax_enable_x64"])
    segments, length = _cut(settings, batch, samples)
    rows = design[None], Reference(*(x[None] for x in reference)), given
    outputs = Outputs(Solved(*[batch * samples] * 5), 2 * segments * batch if segments > 1 else 0)
    shares = [1]
    while shares[-1] < segments:
        shares.append(shares[-1] * _CHECKED_AT_ONCE)
    for share in shares:
        cuts = Cuts(samples, segments, length, share, -(-segments // share))
        sizes = np.array([[*cuts, kind]], np.int32)
        inputs = _Inputs(
            sizes, as_row(settings, dtype)[None], *rows, actives.reshape(batch * samples, width)
        )
        passes = 1 + length // 8 if share == 1 else 1  # a smooth trip is a small part of the code
        outputs = kernel(batch * cuts.lanes, inputs, outputs, passes=passes, native=settings.native)
    return outputs.results


def _cut(settings: Settings, batch: int, samples: int) -> tuple[int, int]:
    """How many segments, and how long. The number of threads has no say, so answers never vary."""
    on_cpu = jax.default_backend() == "cpu"
    lanes = settings.lanes or (256 if on_cpu else 32_768)
    # Reaching a segment's start costs as much as some tens of samples.
    shortest = 512 if on_cpu and not settings.lanes else 64
    count = max(1, min(lanes // batch, samples // shortest))
    count -= count % 16 if count > 16 else 0  # whole vectors
    length = -(-samples // count)
    return -(-samples // length), length


@lru_cache(maxsize=64)
def _kernel(plan: Plan, dtype: np.dtype, x64: bool) -> Kernel[Outputs]:
    """`x64` bears on what is traced."""
    reals = partial(row, dtype=dtype)
    q, design = reals(len(plan.structure.names)), reals(len(plan.parameters))
    sizes, active = row(len(Cuts._fields) + 1, jnp.int32), reals(len(plan.structure.active))
    inputs = _Inputs(
        sizes, reals(len(as_row(Settings(), dtype))), design, Reference(q, design), q, active
    )
    results = Solved(q, row(1, jnp.int8), reals(1), reals(1), row(1, jnp.int16))
    return Kernel(partial(_run, plan), inputs, Outputs(results, reals(_record_width(plan))))


def _record_width(plan: Plan) -> int:
    """The numbers in a `Progress`: each system's two points and its signature, and a flag."""
    steps = (newton_for(*x).blank(float) for x in zip(plan.systems, plan.rows, strict=True))
    signatures = sum(len(part) for step in steps for part in step.signature)
    return sum(2 * (len(system.names) + 1) for system in plan.systems) + signatures + 1


def _run(plan: Plan, number: jax.Array, inputs: _Inputs, outputs: Outputs) -> None:
    only = np.int32(0)
    *sizes, kind = columns(inputs.sizes.read(only))
    cuts, settings = Cuts(*sizes), from_row(inputs.settings.read(only))
    trajectory = lax.div(number, cuts.lanes)
    reference = Reference(*(table.read(only) for table in inputs.reference))
    given, first = (inputs.given.read(trajectory), kind), trajectory * cuts.samples
    lane = Lane(plan, settings, inputs.design.read(only), reference, given, inputs.actives, first)
    run_segments(lane, cuts, trajectory, number - trajectory * cuts.lanes, outputs)
