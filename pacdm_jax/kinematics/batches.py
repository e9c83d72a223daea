"""Evaluating a function of `q` over a batch, with NaN for the failed samples of a `Solution`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..closure.transforms import labels, symbolic
from ..kernel.fuse import compute
from ..solve.arguments import Configuration, in_dtype, per_drive, require_coordinates, vectors
from ..solve.mechanism import Mechanism
from ..solve.sharding import on_each_device
from ..solve.solution import Solution, is_ok, masked
from .arguments import batch_shape

# `q` and other vectors, by their arguments' names. With a `Solution` comes "ok", of one entry.
Inputs: TypeAlias = dict[str, Float[jax.Array, "*#batch _"]]

_ok_column = jax.jit(lambda status: is_ok(status)[..., None])


def checked_inputs(mechanism: Mechanism, q: Configuration, **active: Any) -> Inputs:
    """`q`, and arguments that have an entry for each drive."""
    structure, inputs = mechanism.structure, {}
    if isinstance(q, Solution):
        require_coordinates(q, structure, "q")
        inputs["ok"] = _ok_column(q.status)
    inputs["q"] = vectors(q.q if isinstance(q, Solution) else q, structure.names, "q")
    return inputs | {name: per_drive(x, structure, name) for name, x in active.items()}


def input_symbols(name: str, size: int) -> np.ndarray:
    """For the entries of the input of this name."""
    return symbolic(range(size), name)


def evaluate_at(
    scalars: Any, names: tuple[str, ...], parameters: Mapping[str, Any], inputs: Inputs
) -> Any:
    """An array of expressions in the coordinates `names`, the parameters and `input_symbols`."""
    q = inputs["q"]
    others = {labels(range(x.shape[-1]), name): x for name, x in inputs.items() if name != "q"}
    return compute(scalars, {labels(names): q, **others}, in_dtype(parameters, q.dtype))


def map_expressions(build: Callable, static: tuple, mechanism: Mechanism, inputs: Inputs) -> Any:
    """`map_samples` for the array of expressions `build(*static)`."""
    return map_samples(_expressions, (build, static, mechanism.coordinates), mechanism, inputs)


def map_samples(function: Callable, static: tuple, mechanism: Mechanism, inputs: Inputs) -> Any:
    """`function(*static, parameters, inputs)`, compiled, in the dtype of `q` and on its devices.

    The function treats each sample on its own. Its inputs have all the batch axes, or none.
    """
    shapes = {x.shape[:-1] for x in inputs.values()} - {()}
    if len(shapes) > 1:
        batch = batch_shape(**{name: x for name, x in inputs.items() if name != "ok"})
        inputs = {
            name: jnp.broadcast_to(x, (*batch, x.shape[-1])) if x.ndim > 1 else x
            for name, x in inputs.items()
        }
    axes = max(map(len, shapes), default=0)
    batched = {name: x for name, x in inputs.items() if x.ndim > axes}
    shared = mechanism.parameters, {name: x for name, x in inputs.items() if x.ndim <= axes}
    static = function, static, tuple(batched)
    return on_each_device(_on_one_device, static, shared, tuple(batched.values()), axes)


def _expressions(build: Callable, static: tuple, names: tuple[str, ...], *values: Any) -> Any:
    return evaluate_at(build(*static), names, *values)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _on_one_device(
    function: Callable, static: tuple, names: tuple[str, ...], shared: tuple, *batched: jax.Array
) -> Any:
    parameters, inputs = shared[0], shared[1] | dict(zip(names, batched, strict=True))
    ok, dtype = inputs.pop("ok", None), inputs["q"].dtype
    values = in_dtype(parameters, dtype), {name: x.astype(dtype) for name, x in inputs.items()}
    if ok is None:
        return function(*static, *values)
    ok = jnp.broadcast_to(ok[..., 0], batched[0].shape[:-1])
    return _where_ok(values, ok, function=partial(function, *static))


@eqx.filter_custom_jvp
def _where_ok(values: tuple, ok: jax.Array, *, function: Callable) -> Any:
    return jax.tree.map(partial(masked, ok), function(*values))


@_where_ok.def_jvp
def _(primals: tuple, tangents: tuple, *, function: Callable) -> tuple:
    # Masking the result is not enough: in reverse mode, zero times an infinite slope would be
    # summed into what the samples share. So each sample has its own copy, cut off if it failed.
    (values, ok), stop = primals, jax.lax.stop_gradient

    def sample(ok: jax.Array, values: tuple) -> Any:
        own = jax.tree.map(lambda x: jnp.where(ok, x, stop(x)), values)
        return jax.tree.map(partial(masked, ok), function(*own))

    for _axis in ok.shape:
        sample = jax.vmap(sample, (0, jax.tree.map(lambda x: 0 if x.ndim > 1 else None, values)))
    _, rates = eqx.filter_jvp(partial(sample, ok), (values,), tangents[:1])
    return _where_ok(values, ok, function=function), rates
