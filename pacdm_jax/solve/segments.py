"""Solving a few long trajectories in parallel over time.

Each is cut into segments that run side by side. A segment reaches the sample before its own
straight from the trajectory's start, on speculation. Where that is not what its predecessor
found, it is run again from what the predecessor found. So the answers are those of solving in
sequence, and at worst they take as many steps.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from ..arrays import select
from ..model.structure import System
from .careful import Anchor, Samples
from .designs import Design, equations_for
from .loops import while_loop
from .precision import ISOLATION

SHORTEST = 64  # samples in a segment: reaching its start takes some tens of evaluations


def segment_count(batch: int, samples: int, lanes: int) -> int:
    """Half the lanes are enough: cutting costs a copy, and each segment a way in."""
    return max(1, min(lanes // (2 * batch), samples // SHORTEST))


def track_in_segments(
    track: Callable[[Anchor, Anchor, jax.Array, jax.Array, Design], Samples],
    count: int,
    system: System,
    start: Anchor,
    q: Float[jax.Array, "batch samples n"],
    wanted: Bool[jax.Array, "batch samples"],
    design: Design,
) -> Samples:
    """`track(start, origin, q, wanted, design)`, in `count` segments a trajectory."""
    batch, samples = wanted.shape
    length = -(-samples // count)
    places = jnp.arange(count)[:, None] * length + jnp.arange(-1, length)[None]
    inside, places = (places >= 0) & (places < samples), places.clip(0, samples - 1)
    q = q[:, places].reshape(batch * count, length + 1, -1)
    wanted = (wanted[:, places] & inside[None]).reshape(batch * count, length + 1)
    origin, design = jax.tree.map(lambda x: jnp.repeat(x, count, axis=0), (start, design))
    own = jnp.arange(length + 1)[None] > 0
    units = jax.vmap(lambda one: equations_for(system, one).units)(design)

    def anchor_at(
        results: Samples, place: jax.Array, otherwise: Anchor
    ) -> tuple[Anchor, jax.Array]:
        """At these places among all samples, or `otherwise` where negative; and its rcond."""
        found = Anchor(results.q.reshape(-1, q.shape[-1])[place], design, place >= 0)
        return jax.vmap(select)(place >= 0, found, otherwise), results.rcond.reshape(-1)[place]

    def run(state: tuple) -> tuple:
        results, used, pending, speculating = state
        tried = wanted & pending[:, None] & (own | speculating)
        results = jax.vmap(select)(pending, track(used, origin, q, tried, design), results)
        numbers = jnp.arange(wanted.size, dtype=jnp.int32).reshape(wanted.shape)
        good = jnp.where(wanted & results.ok, numbers, -1)
        used, _ = anchor_at(results, jnp.where(speculating, good[:, 0], -1), used)

        last = jnp.where(own, good, -1).max(axis=1).reshape(batch, count)
        before = lax.cummax(jnp.pad(last[:, :-1], ((0, 0), (1, 0)), constant_values=-1), axis=1)
        true, rcond = anchor_at(results, before.reshape(-1), origin)
        apart = jnp.abs((true.q - used.q) / units).max(axis=-1)
        same = (apart == 0) | ((before.reshape(-1) >= 0) & (apart <= ISOLATION * rcond))
        pending = ~same & (wanted & own).any(axis=1)
        return results, jax.vmap(select)(pending, true, used), pending, jnp.array(False)

    state = Samples.blank(q), origin, jnp.ones(len(wanted), bool), jnp.array(True)
    results = while_loop(lambda state: state[2].any(), run, state)[0]
    return jax.tree.map(
        lambda x: x[:, 1:].reshape(batch, count * length, *x.shape[2:])[:, :samples], results
    )
