"""Array helpers and type aliases that serve NumPy and JAX alike.

The closure equations are written once. NumPy runs them while a mechanism is built, in float64
and with nothing to compile; JAX runs them afterwards.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.polynomial import Chebyshev, Polynomial

# A NumPy or a JAX array. Results are of the kind that was given, which a union could not say.
AnyArray: TypeAlias = Any

Number = Float[jax.Array, ""]
Integer = Int[jax.Array, ""]
Flag = Bool[jax.Array, ""]


def namespace(*values: Any) -> ModuleType:
    """`jax.numpy` if any of the values is a JAX array, else `numpy`."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def require_shape(name: str, value: AnyArray, *last: int) -> None:
    """A wrong shape could broadcast, or be indexed past its end, unnoticed."""
    shape = getattr(value, "shape", None)
    if shape is None or shape[-len(last) :] != last:
        got = f"a {type(value).__name__}" if shape is None else f"shape {list(shape)}"
        wanted = ", ".join(map(str, last))
        raise ValueError(f"`{name}` must be an array of shape [..., {wanted}]; got {got}")


def matmul(
    a: Float[AnyArray, "*batch i j"], b: Float[AnyArray, "*batch j k"]
) -> Float[AnyArray, "*batch i k"]:
    """The matrix product, never at a GPU's reduced precision."""
    if namespace(a, b) is np:
        return a @ b
    return jnp.matmul(a, b, precision="highest")


def matvec(
    a: Float[AnyArray, "*batch i j"], x: Float[AnyArray, "*batch j"]
) -> Float[AnyArray, "*batch i"]:
    return (a * x[..., None, :]).sum(-1)


def identity_like(a: Float[AnyArray, "*batch n n"]) -> Float[AnyArray, "*batch n n"]:
    xp = namespace(a)
    return xp.broadcast_to(xp.eye(a.shape[-1], dtype=a.dtype), a.shape)


def polynomial(coefficients: Sequence[Any], x: Any) -> Any:
    """The sum of `coefficients[k] * x**k`, for numbers, arrays or expressions."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def polynomial_and_slope(coefficients: Sequence[Any], x: Any) -> tuple[Any, Any]:
    slopes = [k * c for k, c in enumerate(coefficients)][1:] or [0.0]
    return polynomial(coefficients, x), polynomial(slopes, x)


def economised(series: Sequence[float], terms: int, upper: float) -> list[float]:
    """The first terms of a power series, adjusted to stand in for all from 0 to `upper`.

    This is Chebyshev's economisation. The constant term stays, so it is exact at 0.
    """
    tail = Polynomial([0.0] * (terms - 1) + [*series[terms:]])
    nearest = tail.convert([0, upper], Chebyshev).truncate(terms - 1).convert(kind=Polynomial)
    return [series[0], *(np.array(series[1:terms]) + nearest.coef).tolist()]


def columns(array: Float[jax.Array, "*batch n"]) -> list[Float[jax.Array, " *batch"]]:
    """In reverse mode this is one stack, where slices would each be padded and then added."""
    return list(jnp.unstack(jnp.moveaxis(array, -1, 0))) if array.shape[-1] else []


def named(names: Iterable[str], array: Float[jax.Array, "*batch n"]) -> dict[str, jax.Array]:
    return dict(zip(names, columns(array), strict=True))


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def varying(tree: Any) -> Any:
    """Under `shard_map`, typed as differing between devices: a loop's state must stay so."""
    axes = jax.sharding.get_abstract_mesh().manual_axes
    if not axes:
        return tree

    def cast(x: Any) -> jax.Array:
        missing = tuple(a for a in axes if a not in jax.typeof(x).manual_axis_type.varying)
        return jax.lax.pcast(x, missing, to="varying") if missing else x

    return jax.tree.map(cast, tree)


def select(condition: Any, if_true: Any, if_false: Any) -> Any:
    """`where` over two pytrees of the same structure."""
    return jax.tree.map(partial(_where, condition), if_true, if_false)


def _where(condition: Any, a: Any, b: Any) -> jax.Array:
    arrays = all(isinstance(x, jax.Array) for x in (condition, a, b))
    if arrays and condition.shape == () and jax.typeof(a) == jax.typeof(b):
        return a if a is b else jax.lax.select(condition, a, b)  # it traces three times as fast
    return jnp.where(condition, a, b)


def first_of(*cases: tuple[Any, Any], otherwise: Any) -> Any:
    """The value of the first case whose condition holds."""
    for condition, value in reversed(cases):
        otherwise = select(condition, value, otherwise)
    return otherwise


def stacked(entries: Sequence[Any], dtype: Any) -> Float[jax.Array, " n"]:
    """A vector of numbers and JAX scalars, or of none."""
    if not any(isinstance(x, jax.Array) for x in entries):
        return jnp.asarray(np.array(entries, dtype))
    return jnp.stack([x if isinstance(x, jax.Array) else np.array(x, dtype) for x in entries])


def picked(vector: Float[jax.Array, " n"], places: Iterable[int]) -> Float[jax.Array, " m"]:
    """`vector[places]`, in a way that needs no index at run time."""
    entries = columns(vector)
    return stacked([entries[place] for place in places], vector.dtype)


def placed(
    vector: Float[jax.Array, " n"], places: Iterable[int], values: Float[jax.Array, " m"]
) -> Float[jax.Array, " n"]:
    """`vector.at[places].set(values)`, likewise."""
    entries = dict(enumerate(columns(vector))) | dict(zip(places, columns(values), strict=True))
    return stacked([*entries.values()], vector.dtype)


def safe_sqrt(x: Float[jax.Array, "*batch"]) -> Float[jax.Array, "*batch"]:
    """With a derivative of zero at zero, where that of `sqrt` is infinite."""
    return jnp.where(x == 0, 0.0, jnp.sqrt(jnp.where(x == 0, 1.0, x)))
