"""A tree of equal vectors as the rows of one array.

A loop copies each array that it carries, and XLA compiles a kernel for each that is made.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float


class Packed(eqx.Module):
    array: Float[jax.Array, "leaves lanes"]
    tree: Any = eqx.field(static=True)

    @classmethod
    def of(cls, vectors: Any) -> "Packed":
        leaves, tree = jax.tree.flatten(vectors)
        return cls(jnp.concatenate(leaves).reshape(len(leaves), -1), tree)

    @classmethod
    def made(cls, make: Callable[..., Any], source: Float[jax.Array, "rows lanes"]) -> "Packed":
        """`make(*source)`, for a function that only arranges its arguments and some floats."""
        leaves, tree = jax.tree.flatten(make(*range(len(source))))
        fixed = np.array([isinstance(leaf, float) for leaf in leaves])
        values = np.array(leaves, source.dtype)
        taken = source[np.where(fixed, 0, values).astype(np.int32)]
        return cls(jnp.where(fixed[:, None], values[:, None], taken), tree)

    def unpacked(self) -> Any:
        return jax.tree.unflatten(self.tree, rows_of(self.array))

    def part(self, pick: Callable[[Any], list]) -> Float[jax.Array, "rows lanes"]:
        """The leaves that `pick` takes from the tree, stacked."""
        return self.array[np.array(pick(jax.tree.unflatten(self.tree, range(len(self.array)))))]


def rows_of(array: Float[jax.Array, "rows lanes"]) -> list[Float[jax.Array, " lanes"]]:
    return [lax.index_in_dim(array, i, keepdims=False) for i in range(len(array))]
