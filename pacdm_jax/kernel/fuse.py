"""`fuse`: a function of small vectors, run for each row of a batch as one operation.

Its derivatives and their transposes are fused functions too, so they run as fast at every order,
and reverse mode stores nothing but the inputs.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jax.interpreters import ad, batching
from jaxtyping import Float

from ..arrays import columns, named, stacked, varying
from .backends.llvm import kernels
from .backends.xla import elementwise
from .expression import Scalar, evaluate, symbols
from .lowering import register_lowerings
from .program import Program
from .unroll import unroll

# Its operands and results are [*batch, width]. An operand with no batch axes serves every row.
_fused = core.Primitive("fused")
_fused.multiple_results = True


def fuse(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, on pytrees of scalars and vectors, for vectors with batch axes that broadcast."""

    def fused(*arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        batch = jnp.broadcast_shapes(*(jnp.shape(x)[:-1] for x in leaves))
        arrays = [jnp.atleast_1d(x) for x in varying(leaves)]
        arrays = [jnp.broadcast_to(x, (*batch, x.shape[-1])) if x.ndim > 1 else x for x in arrays]
        rows = [
            jax.ShapeDtypeStruct(jnp.shape(x)[-1:], y.dtype)
            for x, y in zip(leaves, arrays, strict=True)
        ]
        with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
            traced, shapes = jax.make_jaxpr(function, return_shape=True)(
                *jax.tree.unflatten(tree, rows)
            )
        shapes, tree = jax.tree.flatten(shapes)
        row_types = tuple(kernels.RowType(x.size, x.dtype) for x in shapes)
        results = _fused.bind(*arrays, program=unroll(traced), row_types=row_types)
        shaped = (x.reshape((*batch, *like.shape)) for x, like in zip(results, shapes, strict=True))
        return jax.tree.unflatten(tree, shaped)

    return fused


def compute(
    scalars: Any,
    vectors: Mapping[tuple[str, ...], Float[jax.Array, "*#batch _"]],
    shared: Mapping[str, Float[jax.Array, ""]],
) -> Any:
    """An array of expressions, or a tuple of such, for each row.

    Each vector's key names the symbols of its entries.
    """
    several = isinstance(scalars, tuple)
    tables = [np.array(x, dtype=object) for x in (scalars if several else [scalars])]
    flat = [x for table in tables for x in table.flat]
    used, dtype = symbols(flat), next(iter(vectors.values())).dtype

    def of_row(rows: list, shared: dict) -> list[jax.Array]:
        for names, row in zip(vectors, rows, strict=True):
            shared |= named(names, row)
        found = iter(evaluate(flat, shared))
        return [stacked([*islice(found, x.size)], dtype).reshape(x.shape) for x in tables]

    results = fuse(of_row)([*vectors.values()], {x: shared[x] for x in used if x in shared})
    return tuple(results) if several else results[0]


def evaluated(
    scalars: Sequence[Scalar] | np.ndarray, values: Mapping[str, Any], dtype: Any
) -> jax.Array:
    """An array of expressions, traced for one row."""
    table = np.array(scalars, dtype=object)
    return stacked(evaluate(table.flat, values), dtype).reshape(table.shape)


def _on_rows(program: Program, row_types: Sequence, *rows: jax.Array) -> list[jax.Array]:
    results = iter(program(*(x for row in rows for x in columns(row))))
    return [stacked([next(results) for _ in range(width)], dtype) for width, dtype in row_types]


def _in_xla(
    *arrays: jax.Array, program: Program, row_types: Sequence, on_cpu: bool
) -> list[jax.Array]:
    batch = max((x.shape[:-1] for x in arrays), key=len)
    entries = (x for array in arrays for x in columns(array))
    found = iter(elementwise(program, batch, *entries, on_cpu=on_cpu))
    return [
        jnp.stack([*islice(found, width)], -1) if width else jnp.zeros((*batch, 0), dtype)
        for width, dtype in row_types
    ]


def _natively(*avals: Any, program: Program, row_types: Sequence) -> kernels.Call:
    return kernels.on_rows(program, avals, row_types)


def _shapes(*avals: Any, program: Program, row_types: Sequence) -> list[Any]:
    widest = max(avals, key=lambda aval: aval.ndim)
    return [
        widest.update(shape=(*widest.shape[:-1], width), dtype=dtype, weak_type=False)
        for width, dtype in row_types
    ]


def _batch(arrays: Sequence, axes: Sequence, **params: Any) -> tuple[list, list]:
    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)
    arrays = [
        x if axis is None and x.ndim == 1 else batching.bdim_at_front(x, axis, size)
        for x, axis in zip(arrays, axes, strict=True)
    ]
    batch = max((x.shape[:-1] for x in arrays), key=len)
    arrays = [
        lax.broadcast_in_dim(x, (*batch, x.shape[1]), (0, len(batch))) if x.ndim == 2 else x
        for x in arrays
    ]
    return _fused.bind(*arrays, **params), [0] * len(params["row_types"])


def _with_fixed(params: dict, fixed: dict[int, Any], wanted: Sequence[int]) -> Callable:
    """Some of the results, as a function of the operands that are not `fixed`."""

    def function(free: dict[int, Any]) -> list:
        rows = (row for _, row in sorted((fixed | free).items()))
        results = _on_rows(params["program"], params["row_types"], *rows)
        return [results[i] for i in wanted]

    return function


def _jvp(primals: Sequence, tangents: Sequence, **params: Any) -> tuple[list, list]:
    results = _fused.bind(*primals, **params)
    moving = {i: t for i, t in enumerate(tangents) if not isinstance(t, ad.Zero)}
    real = [i for i, x in enumerate(results) if jnp.issubdtype(x.dtype, jnp.floating)]

    def push_forward(primals: dict, moving: dict) -> list:
        function = _with_fixed(params, primals, real)
        return jax.jvp(function, ({i: primals[i] for i in moving},), (moving,))[1]

    found = dict(zip(real, fuse(push_forward)(dict(enumerate(primals)), moving), strict=True))
    zeros = [ad.Zero(jax.typeof(x).to_tangent_aval()) for x in results]
    return results, [found.get(i, zero) for i, zero in enumerate(zeros)]


def _transpose(cotangents: Sequence, *arguments: Any, **params: Any) -> list:
    given = {i: c for i, c in enumerate(cotangents) if not isinstance(c, ad.Zero)}
    known = {i: x for i, x in enumerate(arguments) if not ad.is_undefined_primal(x)}
    linear = {i: x.aval for i, x in enumerate(arguments) if i not in known}
    shared = {i: x.shape[0] for i, x in linear.items() if x.ndim == 1}

    def pull_back(known: dict, given: dict) -> tuple[dict, list]:
        rows = {i: jax.ShapeDtypeStruct(x.shape[-1:], x.dtype) for i, x in linear.items()}
        function = _with_fixed(params, known, list(given))
        (found,) = jax.linear_transpose(function, rows)(list(given.values()))
        # Side by side, they need only one sum over the batch.
        summands = [found.pop(i) for i in shared]
        return found, [jnp.concatenate(summands)] if shared else []

    if not given:
        return [None] * len(arguments)
    found, summands = fuse(pull_back)(known, given)
    for x in summands:
        total = x.sum(tuple(range(x.ndim - 1)))
        found |= zip(shared, jnp.split(total, np.cumsum([*shared.values()])[:-1]), strict=True)
    return [found.get(i) for i in range(len(arguments))]


_fused.def_abstract_eval(_shapes)
register_lowerings(_fused, _in_xla, _natively)
batching.primitive_batchers[_fused] = _batch
ad.primitive_jvps[_fused] = _jvp
ad.primitive_transposes[_fused] = _transpose
