"""Sharding a batch over the devices that hold it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from ..arrays import is_traced


def on_each_device(
    function: Callable[..., Any], static: tuple, shared: Any, batched: tuple, batch_axes: int
) -> Any:
    """`function(*static, shared, *batched)`, with each device given its own part of the batch.

    The first of `batched` decides. Left to itself, XLA would gather the batch on every device,
    since it cannot see that trajectories have nothing to do with one another.
    """
    sharding = _batch_sharding(batched[0], batch_axes)
    if sharding is None:
        return function(*static, shared, *batched)
    return _mapped(function, static, sharding, shared, batched)


def _batch_sharding(array: jax.Array, batch_axes: int) -> NamedSharding | None:
    sharding = jax.typeof(array).sharding if is_traced(array) else array.sharding
    if not isinstance(sharding, NamedSharding) or sharding.mesh.empty or sharding.mesh.manual_axes:
        return None
    mesh, spec = sharding.mesh, tuple(sharding.spec)[:batch_axes]
    explicit = AxisType.Explicit in mesh.axis_types
    if is_traced(array) and not explicit and batch_axes and array.shape[0] % mesh.size == 0:
        spec = (mesh.axis_names,)  # under jit, an automatic mesh does not say how it is split
    if not explicit and (mesh.size == 1 or not any(spec)):
        return None
    return NamedSharding(mesh, PartitionSpec(*spec))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _mapped(
    function: Callable[..., Any],
    static: tuple,
    sharding: NamedSharding,
    shared: Any,
    batched: tuple,
) -> Any:
    if AxisType.Explicit in sharding.mesh.axis_types:
        batched = jax.sharding.reshard(batched, sharding)
    return jax.shard_map(
        lambda shared, batched: function(*static, shared, *batched),
        mesh=sharding.mesh,
        in_specs=(PartitionSpec(), sharding.spec),
        out_specs=sharding.spec,
    )(shared, batched)
