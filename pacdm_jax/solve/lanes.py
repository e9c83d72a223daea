"""Many trajectories of one system, side by side in the lanes of the tuned tier.

Lanes do not wait for each other: each has its own place in its trajectory. A sample that a lane
declines goes to the careful tier, in a loop that usually makes no trip.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from ..arrays import select
from ..model.structure import System
from ..scalar.fuse import fuse
from .careful import Anchor, Samples, advance
from .continuation import Parameters
from .settings import Settings
from .solution import Status
from .tuned import Lane, Mode, step

WIDTH = 256


class _Results(NamedTuple):
    """For every sample of every trajectory, in one long list."""

    values: Float[jax.Array, "all columns"]  # the passive coordinates, the gap and rcond
    status: Int[jax.Array, " all"]
    culprit: Int[jax.Array, " all"]


class _Block(NamedTuple):
    state: Float[jax.Array, "scalars lanes"]  # a stacked `Lane`
    place: Int[jax.Array, " lanes"]  # of the sample under way
    good: Int[jax.Array, " lanes"]  # of the last one solved, or -1
    results: _Results


def track_in_lanes(
    system: System,
    rows: tuple[int, ...],
    start: Anchor,
    origin: Anchor,
    inputs: Float[jax.Array, "batch samples inputs"],
    wanted: Bool[jax.Array, "batch samples"],
    parameters: Parameters,
    settings: Settings,
) -> Samples:
    """Every argument has a leading batch axis. Samples that are not wanted are left as zeros."""
    (batch, length), dtype = wanted.shape, inputs.dtype
    total, count, columns = batch * length, len(system.inputs), len(rows) + 2
    inputs, wanted = inputs.reshape(total, count), wanted.reshape(total)
    blocks = -(-batch // WIDTH)
    width = -(-batch // blocks)
    layout = jax.tree.structure(jax.eval_shape(lambda: Lane.at(system, rows, [*start.q.T], 0.0)))

    def unstack(state: Float[jax.Array, "scalars lanes"]) -> Lane:
        return layout.unflatten([lax.index_in_dim(state, i, keepdims=False) for i in range(len(state))])

    def run_block(number: jax.Array, results: _Results) -> _Results:
        own = number * width + jnp.arange(width, dtype=jnp.int32)
        end = jnp.where(own < batch, (own + 1) * length, 0)
        first, source, design = jax.tree.map(
            lambda x: x.at[own].get(mode="clip"), (start, origin, parameters)
        )

        def anchors(good: Int[jax.Array, " lanes"], results: _Results) -> Anchor:
            q = jnp.concatenate([inputs[good], results.values[good, :-2]], axis=-1)
            last = Anchor(q, design, jnp.ones(width, bool))
            return jax.vmap(select)(good >= 0, last, first)

        def fresh_lanes(anchor: Anchor) -> Float[jax.Array, "scalars lanes"]:
            ready = anchor.assembled
            for name, value in design.items():
                ready &= anchor.parameters[name] == value
            mode = jnp.where(ready, float(Mode.SETTLING), float(Mode.SEARCHING)).astype(dtype)
            return jnp.stack(jax.tree.leaves(Lane.at(system, rows, [*anchor.q.T], mode)))

        def stopped(block: _Block) -> Bool[jax.Array, " lanes"]:
            return unstack(block.state).mode >= float(Mode.DECLINED)

        def trip(block: _Block) -> _Block:
            state, place, good, results = block
            sample, solve = (x.at[place].get(mode="clip") for x in (inputs, wanted))
            solve &= place < end
            lane, arrived = fuse(partial(step, system, rows, settings))(
                unstack(state), [*sample.T], design, solve
            )
            state = jnp.stack(jax.tree.leaves(lane))
            written = jnp.where(arrived, place, total)
            values = results.values.at[written].set(state[:columns].T, mode="drop")
            onward = arrived | (~solve & (place < end))
            return _Block(
                state,
                place + onward.astype(place.dtype),
                jnp.where(arrived, place, good),
                results._replace(values=values),
            )

        def rescue(block: _Block) -> _Block:
            """Settle the samples at which lanes have stopped, and set those lanes going again."""
            lanes, waiting = unstack(block.state), stopped(block)
            anchor = anchors(block.good, block.results)
            out_of_reach = Samples(
                jnp.zeros((width, len(rows)), dtype),
                lanes.gap,
                lanes.rcond,
                jnp.full(width, Status.OUT_OF_REACH.value, jnp.int8),
                lanes.culprit.astype(jnp.int16),
            )

            def carefully(state: tuple[jax.Array, Samples]) -> tuple[jax.Array, Samples]:
                declined, samples = state
                i = declined.argmax()
                here, began, sized = jax.tree.map(lambda x: x[i], (anchor, source, design))
                sample = advance(system, here, began, inputs[block.place[i]], sized, settings)
                return declined.at[i].set(False), _put(samples, i, sample)

            declined = lanes.mode == float(Mode.DECLINED)
            _, samples = lax.while_loop(lambda s: s[0].any(), carefully, (declined, out_of_reach))
            values = jnp.column_stack([samples.passive, samples.gap, samples.rcond])
            found = _Results(values, samples.status, samples.culprit)
            results = _put(block.results, jnp.where(waiting, block.place, total), found)
            good = jnp.where(waiting & samples.ok, block.place, block.good)
            state = jnp.where(waiting[None], fresh_lanes(anchors(good, results)), block.state)
            return _Block(state, block.place + waiting.astype(jnp.int32), good, results)

        def unfinished(block: _Block) -> Bool[jax.Array, ""]:
            return (block.place < end).any()

        def run_until_stopped(block: _Block) -> _Block:
            block = lax.while_loop(lambda b: unfinished(b) & ~stopped(b).any(), trip, block)
            return rescue(block)

        block = _Block(fresh_lanes(first), own * length, jnp.full(width, -1, jnp.int32), results)
        return lax.while_loop(unfinished, run_until_stopped, block).results

    empty = _Results(
        jnp.zeros((total, columns), dtype), jnp.zeros(total, jnp.int8), jnp.zeros(total, jnp.int16)
    )
    results = lax.fori_loop(np.int32(0), np.int32(blocks), run_block, empty)
    values, status, culprit = (x.reshape(batch, length, *x.shape[1:]) for x in results)
    return Samples(values[..., :-2], values[..., -2], values[..., -1], status, culprit)


def _put(into: Any, place: jax.Array, values: Any) -> Any:
    return jax.tree.map(lambda x, value: x.at[place].set(value, mode="drop"), into, values)
