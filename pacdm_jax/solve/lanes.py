"""Many trajectories of one system, side by side in the lanes of the tuned tier.

Lanes do not wait for each other: each has its own place in its trajectory. A sample that a lane
declines goes to the careful tier, in a loop that usually makes no trip.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..arrays import select
from ..model.structure import System
from .careful import Anchor, Samples, advance
from .designs import Design, design_distance
from .loops import repeat, update_if, while_loop
from .settings import Settings
from .solution import Status
from .trial import Goal
from .tuned import Lanes, Mode, step

# The status of a declined sample when the careful tier is left out. It outranks every other.
DECLINED = 127


class _Block(NamedTuple):
    lanes: Lanes
    place: Int[jax.Array, " lanes"]  # of the sample under way
    good: Int[jax.Array, " lanes"]  # of the last one solved, or -1
    results: Samples  # of all trajectories, in one long list; `q` is flat too


def lane_count(settings: Settings) -> int:
    """Enough for a CPU's loop overhead not to show while its caches hold them, or to fill a GPU."""
    return settings.lanes or (264 if jax.default_backend() == "cpu" else 32_768)


def track_in_lanes(
    system: System,
    rows: tuple[int, ...],
    settings: Settings,
    careful: bool,
    columns: Int[np.ndarray, " n"],
    start: Anchor,
    origin: Anchor,
    q: Float[jax.Array, "batch samples coordinates"],
    wanted: Bool[jax.Array, "batch samples"],
    design: Design,
) -> Samples:
    """Solve the wanted samples in place in `q`, which has the system's coordinates in `columns`."""
    batch, length, stride = q.shape
    total, count, wanted = batch * length, len(system.inputs), wanted.reshape(-1)

    def cells(place: Int[jax.Array, " lanes"], columns: np.ndarray) -> Int[jax.Array, " n*lanes"]:
        # Flat and built from parts, which XLA copies whole; it would index a table cell by cell.
        return jnp.concatenate([place[:0], *(stride * place + int(column) for column in columns)])

    def read(flat: jax.Array, place: jax.Array, columns: np.ndarray) -> Float[jax.Array, "n lanes"]:
        found = flat.at[cells(place, columns)].get(mode="clip", wrap_negative_indices=False)
        return found.reshape(len(columns), len(place))

    def write(results: Samples, place: jax.Array, passive: jax.Array, **others: Any) -> Samples:
        def put(into: jax.Array, at: jax.Array, values: jax.Array) -> jax.Array:
            return into.at[at].set(values, mode="drop", wrap_negative_indices=False)

        return results._replace(
            q=put(results.q, cells(place, columns[count:]), passive.reshape(-1)),
            **{name: put(getattr(results, name), place, x) for name, x in others.items()},
        )

    blocks = -(-batch // lane_count(settings))
    width = -(-batch // blocks)
    if width > 32:  # rows of the state that lie a power of two apart would evict one another
        width = 8 * (-(-width // 8) | 1)

    def run_block(number: jax.Array, results: Samples) -> Samples:
        own = number * width + jnp.arange(width, dtype=jnp.int32)
        end = jnp.where(own < batch, (own + 1) * length, 0)
        first, source, sized = jax.tree.map(
            lambda x: x.at[own].get(mode="clip"), (start, origin, design)
        )
        span = design_distance(system, first.design, sized)
        backward = (first.design - sized) / jnp.where(span > 0, span, 1.0)[:, None]
        geometry = sized.T, backward.T

        def anchors(good: Int[jax.Array, " lanes"], results: Samples) -> Anchor:
            last = Anchor(read(results.q, good, columns).T, sized, jnp.ones(width, bool))
            return jax.vmap(select)(good >= 0, last, first)

        def fresh_lanes(anchor: Anchor) -> Lanes:
            mode = jnp.where(anchor.assembled, float(Mode.SETTLING), float(Mode.SEARCHING))
            reshaping = design_distance(system, anchor.design, sized)
            return Lanes.at(system, rows, anchor.q.T, reshaping, mode)

        def stopped(block: _Block) -> Bool[jax.Array, " lanes"]:
            return block.lanes.control.mode >= float(Mode.DECLINED)

        def trip(_: jax.Array, block: _Block) -> _Block:
            lanes, place, good, results = block
            goal = Goal(read(results.q, place, columns[:count]), *geometry)
            solve = wanted.at[place].get(mode="clip", wrap_negative_indices=False) & (place < end)
            lanes, arrived = step(system, rows, settings, lanes, goal, solve)
            written, control = jnp.where(arrived, place, total), lanes.control
            passive = lanes.foothold.passive
            results = write(results, written, passive, gap=control.gap, rcond=control.rcond)
            onward = arrived | (~solve & (place < end))
            good = jnp.where(arrived, place, good)
            return _Block(lanes, place + onward.astype(place.dtype), good, results)

        def rescue(block: _Block) -> _Block:
            """Settle the samples at which lanes have stopped, and set those lanes going again."""
            lanes, waiting = block.lanes.control, stopped(block)
            anchor = anchors(block.good, block.results)
            inputs = read(block.results.q, block.place, columns[:count])
            samples = Samples(
                anchor.q,
                lanes.gap,
                lanes.rcond,
                jnp.full(width, Status.OUT_OF_REACH.value, jnp.int8),
                lanes.culprit.astype(jnp.int16),
            )

            def carefully(state: tuple[jax.Array, Samples]) -> tuple[jax.Array, Samples]:
                declined, samples = state
                i = declined.argmax()
                here, began, one = jax.tree.map(lambda x: x[i], (anchor, source, sized))
                sample = advance(system, here, began, inputs[:, i], one, settings)
                return declined.at[i].set(False), jax.tree.map(
                    lambda x, y: x.at[i].set(y), samples, sample
                )

            declined = lanes.mode == float(Mode.DECLINED)
            if careful:
                samples = while_loop(lambda s: s[0].any(), carefully, (declined, samples))[1]
            else:
                samples = samples._replace(status=jnp.where(declined, DECLINED, samples.status))
            found = samples._asdict()
            passive = found.pop("q")[:, count:].T
            results = write(block.results, jnp.where(waiting, block.place, total), passive, **found)
            good = jnp.where(waiting & samples.ok, block.place, block.good)
            state = select(waiting[None], fresh_lanes(anchors(good, results)), block.lanes)
            return _Block(state, block.place + waiting.astype(jnp.int32), good, results)

        def run(block: _Block) -> _Block:
            # Looking for stopped lanes costs a good part of a trip, and rescuing them several.
            block = repeat(16 if length > 64 else 3, trip, block)
            return update_if(stopped(block).any(), rescue, block)

        block = _Block(fresh_lanes(first), own * length, jnp.full(width, -1, jnp.int32), results)
        return while_loop(lambda block: (block.place < end).any(), run, block).results

    blank = jax.tree.map(jnp.ravel, Samples.blank(q))
    results = repeat(blocks, run_block, blank)
    return Samples(results.q.reshape(q.shape), *(x.reshape(batch, length) for x in results[1:]))
