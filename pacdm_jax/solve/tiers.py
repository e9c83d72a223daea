"""Tracking one system: which tier runs, and when it is compiled."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from ..arrays import is_traced
from ..model.structure import System
from .batching import merge_batches
from .careful import Anchor, Samples, track_carefully
from .designs import Design
from .lanes import DECLINED, lane_count, track_in_lanes
from .segments import segment_count, track_in_segments
from .settings import Settings


class Task(NamedTuple):
    system: System
    rows: tuple[int, ...]
    columns: tuple[int, ...]  # of its coordinates in the mechanism's `q`
    settings: Settings


def track_system(
    task: Task,
    careful: bool,
    q: Float[jax.Array, "batch samples coordinates"],
    wanted: Bool[jax.Array, "batch samples"],
    start: Anchor,
    design: Design,
) -> Samples:
    """Fill in the system's passive columns of `q`, which is used up.

    The careful tier takes most of the time to compile, and most calls never use it. So where the
    results are at hand to look at, it is compiled only once the tuned tier declines a sample.
    """
    if is_traced((q, wanted, start, design)):
        return _track(task, careful, q, wanted, start, design)
    if task.settings.method == "tuned":
        found = _track_in_place(task, False, q, wanted, start, design)
        if not careful or DECLINED not in np.asarray(found.status):
            return found
        q = found.q
    return _track_in_place(task, True, q, wanted, start, design)


def _tiers(
    task: Task,
    careful: bool,
    q: jax.Array,
    wanted: jax.Array,
    start: Anchor,
    design: Design,
) -> Samples:
    system, settings, columns = task.system, task.settings, np.array(task.columns, np.int32)
    in_lanes = partial(track_in_lanes, system, task.rows, settings, careful)
    if settings.method != "tuned":
        track = partial(track_carefully, system, settings=settings)
        found = jax.vmap(track)(start, q[..., columns], wanted, design)
    elif (count := segment_count(len(q), q.shape[1], lane_count(settings))) > 1:
        track = partial(in_lanes, np.arange(len(columns), dtype=np.int32))
        found = track_in_segments(track, count, system, start, q[..., columns], wanted, design)
    else:
        return in_lanes(columns, start, start, q, wanted, design)
    passive = slice(len(system.inputs), None)
    return found._replace(q=q.at[..., columns[passive]].set(found.q[..., passive]))


@partial(jax.jit, static_argnums=(0, 1))
def _track(task: Task, careful: bool, *arguments: jax.Array) -> Samples:
    return merge_batches(partial(_tiers, task, careful))(*arguments)


# XLA keeps to 256-bit vectors unless asked, and only the outermost jit can ask.
_track_in_place = jax.jit(
    _tiers,
    static_argnums=(0, 1),
    donate_argnums=2,
    compiler_options={"xla_cpu_prefer_vector_width": 512},
)
