"""What a failed sample holds, and what it passes on."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from .loops import repeat, update_if
from .solution import Status, is_ok

_CHUNK = 2048  # samples mended at a time, so that `q` is never copied


def hold_last_good(
    q: Float[jax.Array, "batch samples coordinates"],
    ok: Bool[jax.Array, "batch samples"],
    resting: Float[jax.Array, "batch coordinates"],
    active: Bool[np.ndarray, " coordinates"],
) -> Float[jax.Array, "batch samples coordinates"]:
    """Give failed samples the last good values, or `resting`. Finite active values stay."""
    total, samples, good = ok.size, ok.shape[1], ok.reshape(-1)
    chunk = min(_CHUNK, total)

    def mend(number: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        rows, latest = state
        places = jnp.minimum(number * chunk + jnp.arange(chunk, dtype=jnp.int32), total - 1)
        marks = jnp.where(good[places], places, latest)

        def fill(rows: jax.Array) -> jax.Array:
            last, trajectory, given = lax.cummax(marks), places // samples, rows[places]
            held = jnp.where(
                (last >= trajectory * samples)[:, None], rows[last], resting[trajectory]
            )
            mended = jnp.where(active[None] & jnp.isfinite(given), given, held)
            return rows.at[jnp.where(good[places], total, places)].set(mended, mode="drop")

        return update_if((marks != places).any(), fill, rows), marks.max()

    def mend_all(rows: jax.Array) -> jax.Array:
        return repeat(-(-total // chunk), mend, (rows, jnp.int32(-1)))[0]

    return update_if(~good.all(), mend_all, q.reshape(total, -1)).reshape(q.shape)


def pass_on_reacquisitions(
    status: Int[jax.Array, "batch samples"], reacquired: Bool[jax.Array, "batch samples"]
) -> Int[jax.Array, "batch samples"]:
    """A system may change branch in a sample that fails otherwise. The next good one says so."""
    ok = is_ok(status)

    def carry(untold: jax.Array, sample: tuple) -> tuple[jax.Array, jax.Array]:
        good, untold = sample[0], untold | sample[1]
        return untold & ~good, untold & good

    def tell(status: jax.Array) -> jax.Array:
        _, told = lax.scan(carry, reacquired[:, 0], (ok.T, reacquired.T))
        return jnp.where(told.T, jnp.int8(Status.REACQUIRED.value), status)

    return update_if((reacquired & ~ok).any(), tell, status)
