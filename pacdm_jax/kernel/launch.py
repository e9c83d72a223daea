"""`Kernel`: a JAX function of one lane, with its own loops, run for many lanes side by side."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache, partial
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.interpreters import batching

from ..arrays import varying
from .backends.llvm import kernels
from .backends.xla import run_lanes
from .lowering import register_lowerings
from .tables import TableRef
from .unroll import unroll

T = TypeVar("T")

_launch = core.Primitive("launch")
_launch.multiple_results = True


def row(width: int, dtype: Any) -> jax.ShapeDtypeStruct:
    """Describes a table to a `Kernel`."""
    return jax.ShapeDtypeStruct((width,), dtype)


class Kernel(Generic[T]):
    """`function(lane, inputs, outputs)`, given the lane's number and two pytrees of `TableRef`.

    It works on scalars and small arrays, by elementwise operations, reductions, fixed slices and
    `lax.while_loop`. Here each table is given as a `row`. It is traced once, whatever the numbers
    of lanes and rows.
    """

    def __init__(self, function: Callable[..., Any], inputs: Any, outputs: T) -> None:
        rows, tree = jax.tree.flatten((inputs, outputs))
        self.row_types = tuple(kernels.RowType(x.shape[0], np.dtype(x.dtype)) for x in rows)
        self.inputs = len(jax.tree.leaves(inputs))

        def lane(number: jax.Array) -> None:
            tables = (TableRef(jnp.zeros((0, n), d), i) for i, (n, d) in enumerate(self.row_types))
            function(number, *jax.tree.unflatten(tree, tables))

        # The lanes know nothing of the devices that the first caller happens to use.
        with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
            self.program = unroll(jax.make_jaxpr(lane)(jax.ShapeDtypeStruct((), jnp.int32)))

    def __call__(
        self, lanes: int, inputs: Any, outputs: T, *, passes: int = 1, native: bool = True
    ) -> T:
        """Run the lanes on tables of shape [rows, width], and return the outputs.

        These are all arrays to write into, or all numbers of rows, which then start undefined.
        `passes` is roughly how often a lane runs through its code: it tells when threads pay.
        """
        given, tree = jax.tree.flatten(outputs)
        fresh = not isinstance(given[0], jax.Array)
        arrays = varying([x[None] for x in jax.tree.leaves(inputs) + ([] if fresh else given)])
        rows = tuple(given if fresh else map(len, given))
        options = {"lanes": lanes, "rows": rows, "passes": passes, "native": native}
        results = _launch.bind(*arrays, kernel=self, copies=1, **options)
        return jax.tree.unflatten(tree, [x.reshape(x.shape[1:]) for x in results])

    def __repr__(self) -> str:
        return f"<kernel on {len(self.row_types)} tables>"


def kernel_for(function: Callable, static: Hashable, inputs: Any, outputs: T) -> Kernel[T]:
    """The cached kernel of `function(static, ...)`, for these input arrays and output `row`s."""
    inputs = jax.tree.map(lambda x: row(x.shape[1], x.dtype), inputs)
    rows, tree = jax.tree.flatten((inputs, outputs))
    return _cached(function, static, tree, tuple(rows), jax.config.values["jax_enable_x64"])


@lru_cache(maxsize=128)
def _cached(function: Callable, static: Hashable, tree: Any, rows: tuple, x64: bool) -> Kernel:
    """`x64` bears on what is traced."""
    return Kernel(partial(function, static), *jax.tree.unflatten(tree, rows))


def _shapes(*avals: Any, kernel: Kernel, copies: int, rows: tuple, **_: Any) -> list[Any]:
    for aval, row_type in zip(avals, kernel.row_types, strict=False):
        # Native code takes both on trust.
        if aval.shape[0] not in (1, copies) or (aval.shape[2], aval.dtype) != row_type:
            raise TypeError(f"a table of {aval} was given for one of {row_type}")
    return [
        avals[0].update(shape=(copies, count, width), dtype=dtype, weak_type=False)
        for count, (width, dtype) in zip(rows, kernel.row_types[kernel.inputs :], strict=True)
    ]


def _in_xla(
    *arrays: jax.Array, kernel: Kernel, lanes: int, on_cpu: bool, **params: Any
) -> list[jax.Array]:
    types = _shapes(*map(jax.typeof, arrays), kernel=kernel, **params)
    outputs = list(arrays[kernel.inputs :]) or [jnp.zeros(x.shape, x.dtype) for x in types]
    return run_lanes(kernel.program, lanes, list(arrays[: kernel.inputs]), outputs, on_cpu)


def _natively(
    *avals: Any, kernel: Kernel, lanes: int, passes: int, native: bool, **params: Any
) -> kernels.Call | None:
    if not native:
        return None
    tables = [*avals[: kernel.inputs], *_shapes(*avals, kernel=kernel, **params)]
    shapes, work = [x.shape for x in tables], passes * kernels.length(kernel.program)
    return kernels.on_tables(kernel.program, kernel.row_types, kernel.inputs, shapes, lanes, work)


def _in_place(*avals: Any, kernel: Kernel, **_: Any) -> dict[int, int]:
    return {i: i - kernel.inputs for i in range(kernel.inputs, len(avals))}


def _batch(arrays: Sequence, axes: Sequence, *, copies: int, **params: Any) -> tuple[list, list]:
    """`vmap` makes more copies, which share the inputs that it does not map."""
    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)

    def merged(place: int, x: jax.Array, axis: int | None) -> jax.Array:
        if axis is None and len(x) == 1 and place < params["kernel"].inputs:
            return x
        x = batching.bdim_at_front(x, axis, size)
        x = jnp.broadcast_to(x, (size, copies, *x.shape[2:]))
        return x.reshape(size * copies, *x.shape[2:])

    arrays = list(map(merged, range(len(arrays)), arrays, axes))
    results = _launch.bind(*arrays, copies=size * copies, **params)
    return [x.reshape(size, copies, *x.shape[1:]) for x in results], [0] * len(results)


_launch.def_abstract_eval(_shapes)
batching.primitive_batchers[_launch] = _batch
register_lowerings(_launch, _in_xla, _natively, _in_place)
