"""Choosing between native code and XLA, when a computation is lowered."""

import os
import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jax.interpreters import mlir

from .backends.llvm import kernels
from .unroll import unroll

_SWITCH = "PACDM_JAX_NATIVE"
_failures: list[str] = []


def register_lowerings(
    primitive: core.Primitive,
    in_xla: Callable[..., Sequence],
    natively: Callable[..., kernels.Call | None],
    in_place: Callable[..., dict[int, int]] = lambda *_, **__: {},
) -> None:
    """`in_xla` is traced, and told if it is `on_cpu`. The others get the operands' types.

    All get the parameters. `in_place` maps operands to the results that take over their memory.
    """

    def on_cpu(context: Any, *operands: Any, **params: Any) -> Any:
        # An exported program outlives this process, and with it any native code.
        exported = context.module_context.lowering_parameters.for_export
        plain = exported or not any(aval.size for aval in context.avals_out)
        call = None if plain else _try_native(partial(natively, *context.avals_in, **params))
        if call is None:
            return mlir.lower_fun(partial(in_xla, on_cpu=True))(context, *operands, **params)
        aliases = {1 + i: j for i, j in in_place(*context.avals_in, **params).items()}
        sizes = jax.core.ShapedArray(call.sizes.shape, call.sizes.dtype)
        lower = jax.ffi.ffi_lowering(call.target, operand_output_aliases=aliases)
        extended = context.replace(avals_in=[sizes, *context.avals_in])
        return lower(extended, mlir.ir_constant(call.sizes), *operands)

    def eagerly(*arrays: jax.Array, **params: Any) -> Any:
        with jax.disable_jit(False):
            return jax.jit(partial(primitive.bind, **params))(*arrays)

    primitive.def_impl(eagerly)
    mlir.register_lowering(primitive, mlir.lower_fun(partial(in_xla, on_cpu=False)))
    mlir.register_lowering(primitive, on_cpu, platform="cpu")


def _try_native(make: Callable[[], kernels.Call | None]) -> kernels.Call | None:
    """After one failure, native code is not tried again."""
    if _failures or os.environ.get(_SWITCH) == "0":
        return None
    try:
        _check_native_code()
        return make()
    except (ImportError, OSError, RuntimeError) as error:
        _failures.append(str(error))
        warnings.warn(
            f"pacdm-jax cannot use native code ({error}), so XLA runs its kernels: the results are"
            f" the same, but much slower. {_SWITCH}=0 chooses that without this warning.",
            RuntimeWarning,
            stacklevel=1,
        )
        return None


@cache
def _check_native_code() -> None:
    """A small kernel must give the right answer, called as all are."""
    x = np.arange(57, dtype=np.float32).reshape(19, 3)
    program = unroll(jax.make_jaxpr(lambda row: row * row + 1)(x[0]))
    call = kernels.on_rows(program, [x], [kernels.RowType(3, x.dtype)])
    run = jax.jit(jax.ffi.ffi_call(call.target, jax.ShapeDtypeStruct(x.shape, x.dtype)))
    with jax.core.eval_context(), jax.default_device(jax.local_devices(backend="cpu")[0]):
        found = run.lower(call.sizes, x).compile()(call.sizes, x)
    if not np.array_equal(found, x * x + 1):
        raise RuntimeError("a test kernel gave a wrong answer")
