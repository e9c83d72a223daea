"""A function's values, and its Jacobian if that is asked for, as NumPy arrays.

XLA takes 10 to 20 ms to compile each little kernel, such as one that picks a parameter from a
vector. So the variables stay separate scalars, and the loop over directions is in Python. With
`lax.map`, a design of five parameters ran 3 ms sooner, but had those kernels to compile.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Float

from .traced_function import on_device


@jax.tree_util.register_static
@dataclass(frozen=True)
class OutputLayout:
    """The names and lengths of a function's outputs, and how it can be differentiated."""

    names: tuple[Hashable, ...]
    sizes: tuple[int, ...]
    forward: bool = True
    reverse: bool = True

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.cumsum([0, *self.sizes[:-1]])


class Linearized:
    """`function(values, *others)` gives arrays by name, which are joined into one vector.

    `function` must be the same object each time, and the rest pytrees.
    """

    def __init__(self, function: Callable, values: Mapping[str, Any], *others: Any) -> None:
        found, self._linear, self.layout = _linearize(function, values, others)
        self.values: Float[np.ndarray, " rows"] = np.asarray(found, float)
        self._dtype, self._names = found.dtype, list(values)

    @cached_property
    def derivatives(self) -> Float[np.ndarray, "variables rows"]:
        """By each of the values in turn, in the mode that the function has or that is quicker."""
        names, layout = self._names, self.layout
        if layout.reverse and (not layout.forward or len(self.values) < len(names)):
            units = np.eye(len(self.values), dtype=self._dtype)
            rows = [_backward(self._linear, dict.fromkeys(names, x[0]), x) for x in units]
            return np.array([[float(row[name]) for row in rows] for name in names])
        zero, one = (on_device(self._dtype.type(x)) for x in (0, 1))
        zeros = dict.fromkeys(names, zero)
        found = [_forward(self._linear, zeros | {name: one}) for name in names]
        return np.array([*map(np.asarray, found)], float)


@partial(jax.jit, static_argnums=0)
def _linearize(function: Callable, values: dict, others: tuple) -> tuple:
    def joined(values: dict) -> tuple[jax.Array, OutputLayout]:
        parts = {name: x for name, x in function(values, *others).items() if x.size}
        layout = OutputLayout(tuple(parts), tuple(x.size for x in parts.values()))
        return jnp.concatenate([x.ravel() for x in parts.values()]), layout

    found, linear, layout = jax.linearize(joined, values, has_aux=True)
    steps = _primitives(jax.make_jaxpr(linear)(values).jaxpr)
    # What `jax.custom_vjp` leaves can only be transposed, and a loop of unknown length cannot be.
    layout = replace(layout, forward="custom_lin" not in steps, reverse="while" not in steps)
    if not (layout.forward or layout.reverse):
        raise TypeError(
            "part of this problem has derivatives only in forward mode, and part only in reverse."
            " Give every `simulate` in it the same `derivatives`"
        )
    return found, linear, layout


def _primitives(jaxpr: core.Jaxpr) -> set[str]:
    inner = (name for part in core.subjaxprs(jaxpr) for name in _primitives(part))
    return {*(equation.primitive.name for equation in jaxpr.eqns), *inner}


@jax.jit
def _forward(linear: Callable, direction: dict) -> jax.Array:
    return linear(direction)


@jax.jit
def _backward(linear: Callable, like: dict, weights: jax.Array) -> dict:
    return jax.linear_transpose(linear, like)(weights)[0]
