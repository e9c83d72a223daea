"""An inertia tensor as MuJoCo keeps it: three moments, and their axes."""

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ....arrays import matmul

_SWEEPS = 5  # the error squares with each, and is at rounding after four


def principal_axes(
    tensor: Float[jax.Array, "3 3"], near: Float[jax.Array, "3 3"]
) -> tuple[Float[jax.Array, " 3"], Float[jax.Array, "3 3"]]:
    """By Jacobi's rotations from the axes `near`.

    Unlike `eigh`, that keeps their order, and has a finite derivative where moments are equal.
    """
    noise = 8 * jnp.finfo(tensor.dtype).eps.item() * jnp.trace(tensor)

    def rotated(axes: jax.Array) -> jax.Array:
        return matmul(matmul(axes.T, tensor), axes)

    def sweep(axes: jax.Array, _: None) -> tuple[jax.Array, None]:
        for i, j in ((0, 1), (0, 2), (1, 2)):
            moments = rotated(axes)
            off, gap = 2 * moments[i, j], moments[i, i] - moments[j, j]
            converged = jnp.hypot(off, gap) <= noise
            rise = jnp.where(converged, 0.0, jnp.where(gap < 0, -off, off))
            angle = jnp.arctan2(rise, jnp.where(converged, 1.0, jnp.abs(gap))) / 2
            c, s, u, v = jnp.cos(angle), jnp.sin(angle), axes[:, i], axes[:, j]
            axes = axes.at[:, i].set(c * u + s * v).at[:, j].set(c * v - s * u)
        return axes, None

    axes, _ = jax.lax.scan(sweep, near, length=_SWEEPS)
    return jnp.diagonal(rotated(axes)), axes
