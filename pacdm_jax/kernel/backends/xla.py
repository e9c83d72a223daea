"""Lowering scalar programs to ordinary JAX, on arrays that have an entry for each lane."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Shaped

from ...arrays import varying
from ..control_flow import while_loop
from ..program import Block, Operation, Program, Read, Values, While, Write, pruned
from .xla_stages import in_stages

Tables = list[Shaped[jax.Array, "#copies rows width"]]
Mask = Bool[jax.Array, " lanes"]


def elementwise(
    program: Program, shape: tuple, *arrays: jax.Array, on_cpu: bool
) -> list[jax.Array]:
    """A program without loops, on arrays of this shape and on scalars."""
    if on_cpu:
        return in_stages(program, shape, *arrays)

    def function(arrays: list) -> list:
        return program(*arrays)

    for size in reversed(shape):
        function = jax.vmap(function, ([0 if x.ndim else None for x in arrays],), axis_size=size)
    return list(map(jnp.asarray, function(list(arrays))))


def run_lanes(
    program: Program, lanes: int, inputs: Tables, outputs: Tables, on_cpu: bool
) -> Tables:
    """The outputs, after so many lanes have run in each copy."""
    number = varying(jnp.arange(len(outputs[0]) * lanes, dtype=jnp.int32))
    machine = _Lanes(program, inputs, list(outputs), number // lanes, on_cpu)
    machine.values[program.inputs[0]] = number % lanes
    machine.run(program.body, (), number >= 0)
    return machine.outputs


class _Lanes:
    """This is `vmap`, except that the lanes share their tables, and only running lanes write."""

    def __init__(
        self, program: Program, inputs: Tables, outputs: Tables, copy: jax.Array, on_cpu: bool
    ) -> None:
        self.program, self.inputs, self.outputs = program, inputs, outputs
        self.copy, self.on_cpu = copy, on_cpu
        self.values: dict[int, Any] = dict(program.constants)

    def run(self, block: Block, outputs: Values, running: Mask) -> None:
        done = 0
        for arithmetic, group in groupby(block, lambda statement: isinstance(statement, Operation)):
            statements = tuple(group)
            done += len(statements)
            if arithmetic:
                self._operations(statements, pruned(block[done:], outputs)[1])
            for statement in statements:
                match statement:
                    case Read() | Write():
                        self._access(statement, running)
                    case While():
                        self._loop(statement, running)

    def _operations(self, block: Block, wanted: set[int]) -> None:
        part = self.program.part(block, wanted)
        arrays = (self.values[i] for i in part.inputs)
        found = elementwise(part, self.copy.shape, *arrays, on_cpu=self.on_cpu)
        self.values.update(zip(part.outputs, found, strict=True))

    def _access(self, access: Read | Write, running: Mask) -> None:
        table, row = [*self.inputs, *self.outputs][access.table], self.values[access.row]
        cells = table.at[
            self.copy % len(table), jnp.where(running & (row >= 0), row, table.shape[1])
        ]
        if isinstance(access, Read):
            if table.size:
                rows = cells.get(mode="fill", fill_value=0)
            else:
                rows = jnp.zeros((len(running), table.shape[2]), table.dtype)
            self.values.update(zip(access.results, jnp.unstack(rows.T), strict=True))
        elif table.size:
            written = cells.set(self._stacked(access.values).T, mode="drop")
            self.outputs[access.table - len(self.inputs)] = written

    def _loop(self, loop: While, running: Mask) -> None:
        """The values of each dtype are carried as one array, since each array costs a kernel."""
        dtypes = np.array([self.program.dtypes[i].name for i in loop.carried])
        groups = [np.flatnonzero(dtypes == name) for name in np.unique(dtypes)]

        def packed(values: Values) -> list[jax.Array]:
            return [self._stacked([values[i] for i in group]) for group in groups]

        def unpack(values: Values, arrays: list[jax.Array]) -> None:
            for group, array in zip(groups, arrays, strict=True):
                self.values.update(zip((values[i] for i in group), jnp.unstack(array), strict=True))

        def tested(arrays: list[jax.Array], running: Mask) -> tuple:
            unpack(loop.carried, arrays)
            self.run(loop.test, (loop.condition,), running)
            return arrays, running & self.values[loop.condition], self.outputs

        def body(state: tuple) -> tuple:
            old, running, self.outputs = state
            unpack(loop.carried, old)
            self.run(loop.body, loop.updated, running)
            pairs = zip(packed(loop.updated), old, strict=True)
            return tested([jnp.where(running[None], *pair) for pair in pairs], running)

        first = tested(packed(loop.initial), running)
        arrays, _, self.outputs = while_loop(lambda state: state[1].any(), body, first)
        unpack(loop.results, arrays)

    def _stacked(self, values: Sequence[int]) -> Shaped[jax.Array, "values lanes"]:
        return jnp.stack([jnp.broadcast_to(self.values[i], self.copy.shape) for i in values])
