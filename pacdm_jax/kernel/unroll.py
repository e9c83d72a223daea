"""Unrolling a JAX function of scalars and small arrays into a scalar program.

An array becomes a NumPy array of the numbers of its entries, so moving entries about costs
nothing. Common subexpressions are merged, and loop invariants are hoisted.
"""

from collections import ChainMap
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend import core

from .program import Block, Operation, Program, Read, Statement, Values, While, Write, pruned
from .tables import read_p, write_p

Numbers = np.ndarray


def _broadcast(x: Numbers, shape: tuple, broadcast_dimensions: tuple, **_: Any) -> Numbers:
    added = tuple(axis for axis in range(len(shape)) if axis not in broadcast_dimensions)
    return np.broadcast_to(np.expand_dims(x, added), shape)


def _slice(x: Numbers, start_indices: tuple, limit_indices: tuple, strides: Any) -> Numbers:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _pad(x: Numbers, filler: Numbers, padding_config: tuple) -> Numbers:
    if any(between or min(before, after) < 0 for before, after, between in padding_config):
        raise NotImplementedError("a scalar program can only pad at the ends")
    return np.pad(x, [ends[:2] for ends in padding_config], constant_values=filler)


_DATA_MOVEMENT: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "copy": lambda x: x,
    "pad": _pad,
    "reshape": lambda x, new_sizes, **_: x.reshape(new_sizes),
    "slice": _slice,
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, dimensions: x.squeeze(dimensions),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "unstack": lambda x, axis: list(np.moveaxis(x, axis, 0)),
}
# Each reduction's operation, and its result for no entries.
_REDUCTIONS = {
    lax.reduce_sum_p: (lax.add_p, 0),
    lax.reduce_max_p: (lax.max_p, -np.inf),
    lax.reduce_min_p: (lax.min_p, np.inf),
    lax.reduce_and_p: (lax.and_p, True),
    lax.reduce_or_p: (lax.or_p, False),
}
_NEUTRAL = {lax.mul_p: 1, lax.add_p: 0, lax.and_p: -1, lax.or_p: 0}
_CHAIN = 4  # entries reduced in a row, where they fuse; longer chains leave the processor waiting


def trace(function: Callable[..., Sequence], dtypes: Sequence[np.dtype]) -> Program:
    """Of a function from scalars to a list of scalars."""
    return unroll(jax.make_jaxpr(function)(*(jax.ShapeDtypeStruct((), d) for d in dtypes)))


def unroll(traced: core.ClosedJaxpr) -> Program:
    builder = _Builder()
    inputs = [builder.fresh(variable.aval) for variable in traced.jaxpr.invars]
    outputs = _flat(builder.call(traced, inputs))
    body, _ = pruned(builder.blocks[0], outputs)
    return Program(_flat(inputs), outputs, body, builder.constants, builder.dtypes)


class _Builder:
    def __init__(self) -> None:
        self.dtypes: list[np.dtype] = []
        self.constants: dict[int, np.generic] = {}
        self.blocks: list[list[Statement]] = [[]]  # the outermost, and those of the open loops
        self._known: ChainMap[tuple, int] = ChainMap()
        self._looped: set[int] = set()  # the values that an open loop may change

    def fresh(self, aval: Any) -> Numbers:
        numbers = [self._value(aval.dtype) for _ in range(aval.size)]
        return np.array(numbers, int).reshape(aval.shape)

    def call(self, traced: core.ClosedJaxpr, arguments: Sequence[Numbers]) -> list[Numbers]:
        jaxpr = traced.jaxpr
        known = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, value in zip(jaxpr.constvars, traced.consts, strict=True):
            known[variable] = self._constants(value, variable.aval.dtype)

        def numbers(atom: Any) -> Numbers:
            literal = isinstance(atom, core.Literal)
            return self._constants(atom.val, atom.aval.dtype) if literal else known[atom]

        for equation in jaxpr.eqns:
            results = self._equation(equation, list(map(numbers, equation.invars)))
            results = results if equation.primitive.multiple_results else [results]
            known.update(zip(equation.outvars, map(np.asarray, results), strict=True))
        return list(map(numbers, jaxpr.outvars))

    def _equation(self, equation: core.JaxprEqn, operands: list[Numbers]) -> Any:
        primitive, params = equation.primitive, equation.params
        if primitive.name in _DATA_MOVEMENT:
            return _DATA_MOVEMENT[primitive.name](*operands, **params)
        if primitive is core.primitives.jit_p:
            return self.call(params["jaxpr"], operands)
        if primitive is core.primitives.custom_jvp_call_p:  # JAX's own derivatives may have some
            return self.call(params["call_jaxpr"], operands)
        if primitive is lax.while_p:
            return self._loop(equation, operands)
        aval: Any = equation.outvars[0].aval
        if primitive is read_p:
            results = self.fresh(aval)
            self.blocks[-1].append(Read(_flat([results]), params["table"], int(operands[1])))
            return results
        if primitive is write_p:
            self.blocks[-1].append(Write(params["table"], int(operands[1]), _flat(operands[2:])))
            return operands[0]
        if not aval.shape and primitive not in _REDUCTIONS:
            return self._operation(primitive, tuple(map(int, operands)), aval.dtype, params)
        if primitive in _REDUCTIONS:
            moved = np.moveaxis(operands[0], params["axes"], range(-len(params["axes"]), 0))
            rows = moved.reshape(aval.size, moved.size // aval.size).tolist()
            entries = [self._reduced(*_REDUCTIONS[primitive], row, aval.dtype) for row in rows]
        elif primitive is lax.iota_p:
            return self._constants(np.indices(aval.shape)[params["dimension"]], aval.dtype)
        else:
            each = zip(*(_flat([np.broadcast_to(x, aval.shape)]) for x in operands), strict=True)
            entries = [self._operation(primitive, own, aval.dtype, params) for own in each]
        return np.array(entries, int).reshape(aval.shape)

    def _loop(self, equation: core.JaxprEqn, operands: list[Numbers]) -> list[Numbers]:
        params = equation.params
        first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        self.blocks.append([])
        carried = [self.fresh(variable.aval) for variable in equation.outvars]
        test, condition, tested = self._block(params["cond_jaxpr"], operands[:first] + carried)
        body, updated, used = self._block(params["body_jaxpr"], operands[first:second] + carried)
        self.blocks.pop()
        results = [self.fresh(variable.aval) for variable in equation.outvars]
        captured = frozenset(tested | used) - set(_flat(carried))
        ends = _flat(results), _flat(operands[second:]), _flat(carried)
        self.blocks[-1].append(While(*ends, test, condition[0], body, updated, captured))
        return results

    def _block(self, traced: Any, arguments: list[Numbers]) -> tuple[Block, Values, set[int]]:
        self.blocks[-1], self._known = [], self._known.new_child()
        outputs = _flat(self.call(traced, arguments))
        self._known = self._known.parents
        block, needed = pruned(self.blocks[-1], outputs)
        return block, outputs, needed

    def _reduced(self, primitive: Any, empty: Any, values: list[int], dtype: np.dtype) -> int:
        if not values:
            return self._constant(dtype.type(empty))
        if len(values) > _CHAIN:
            halves = values[: len(values) // 2], values[len(values) // 2 :]
            values = [self._reduced(primitive, empty, half, dtype) for half in halves]
        total = values[0]
        for value in values[1:]:
            total = self._operation(primitive, (total, value), dtype, {})
        return total

    def _operation(self, primitive: Any, operands: Values, dtype: np.dtype, params: dict) -> int:
        constants = self.constants
        if primitive in _NEUTRAL:
            for one, other in (operands, operands[::-1]):
                if one in constants and constants[one] == dtype.type(_NEUTRAL[primitive]):
                    return other
        elif primitive is lax.select_n_p:
            if operands[0] in constants or len(set(operands[1:])) == 1:
                return operands[1 + int(constants.get(operands[0], 0))]
        elif primitive is lax.convert_element_type_p:
            if operands[0] in constants:
                return self._constant(constants[operands[0]].astype(dtype))
            if self.dtypes[operands[0]] == dtype:
                return operands[0]
        key = primitive, operands, dtype, *params.values()
        for known in self._known.maps:
            if key in known:
                return known[key]
        looped = not self._looped.isdisjoint(operands)
        result = self._known.maps[0 if looped else -1][key] = self._value(dtype, looped)
        self.blocks[-1 if looped else 0].append(Operation(result, primitive, operands, params))
        return result

    def _constants(self, values: Any, dtype: np.dtype) -> Numbers:
        values = np.asarray(values, dtype)
        return np.array(list(map(self._constant, values.flat)), int).reshape(values.shape)

    def _constant(self, value: np.generic) -> int:
        key, outermost = (value.dtype, value.tobytes()), self._known.maps[-1]
        if key not in outermost:
            outermost[key] = self._value(value.dtype, looped=False)
            self.constants[outermost[key]] = value
        return outermost[key]

    def _value(self, dtype: np.dtype, looped: bool = True) -> int:
        if looped and len(self.blocks) > 1:
            self._looped.add(len(self.dtypes))
        self.dtypes.append(dtype)
        return len(self.dtypes) - 1


def _flat(arrays: Sequence[Numbers]) -> Values:
    return tuple(number for array in arrays for number in array.ravel().tolist())
