"""LAPACK's calls, made for one matrix at a time on a CPU, however they are batched.

jaxlib 0.10 shares a batch among XLA's threads, and blocks one of them until the others have done
it. When there are as many such calls at once as threads, all wait for ever: on two cores, two
`motor_forces` of 50,000 poses in one `jit` did. A call for one matrix needs no other thread.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.extend import core
from jaxtyping import Float

from ..arrays import matmul

Square = Float[jax.Array, "n n"]


def one_by_one(function: Callable, *arrays: jax.Array) -> Any:
    """`function(*arrays)`, which `vmap` turns into a loop.

    Derivatives are batched as usual, so the function's own must be plain products. Those of an SVD
    and of a pseudo-inverse are.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arrays)
    return jax.tree.unflatten(jax.tree.structure(shapes), _looped(traced, *arrays))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _looped(traced: core.ClosedJaxpr, *arrays: jax.Array) -> list[jax.Array]:
    run = core.jaxpr_as_fun(traced)
    return lax.platform_dependent(*arrays, cpu=sequential_vmap(run), default=run)


@_looped.defjvp
def _(traced: core.ClosedJaxpr, primals: Sequence, tangents: Sequence) -> tuple[list, list]:
    results, linear = one_by_one(partial(jax.linearize, core.jaxpr_as_fun(traced)), *primals)
    return results, linear(*tangents)


def pseudo_inverse(
    matrix: Float[jax.Array, "m n"], rtol: float | None = None
) -> Float[jax.Array, "n m"]:
    return one_by_one(partial(jnp.linalg.pinv, rtol=rtol), matrix)


@jax.custom_jvp
def inverse(matrix: Square) -> Square:
    """JAX's own derivative of it would call LAPACK again."""
    return one_by_one(jnp.linalg.inv, matrix)


@inverse.defjvp
def _(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    found = inverse(*primals)
    return found, -matmul(found, matmul(*tangents, found))
