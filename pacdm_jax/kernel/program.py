"""A scalar program: operations on numbered values, while loops, and rows read and written."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jax.extend import core

Values: TypeAlias = tuple[int, ...]


class Operation(NamedTuple):
    result: int
    primitive: core.Primitive
    operands: Values
    params: Mapping[str, Any]


class Read(NamedTuple):
    results: Values
    table: int
    row: int


class Write(NamedTuple):
    table: int
    row: int
    values: Values


class While(NamedTuple):
    """`carried` starts as `initial`, becomes `updated` after each body, and ends as `results`."""

    results: Values
    initial: Values
    carried: Values
    test: "Block"
    condition: int
    body: "Block"
    updated: Values
    captured: frozenset[int]  # what the test and the body use from outside


Statement: TypeAlias = Operation | Read | Write | While
Block: TypeAlias = tuple[Statement, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    inputs: Values
    outputs: Values
    body: Block
    constants: Mapping[int, np.generic]
    dtypes: Sequence[np.dtype]  # of every value

    def __call__(self, *arguments: Any) -> list[Any]:
        """Trace it again. This is for programs that have only operations."""
        values = {**self.constants, **dict(zip(self.inputs, arguments, strict=True))}
        for operation in self.body:
            assert isinstance(operation, Operation)
            operands = (values[i] for i in operation.operands)
            values[operation.result] = operation.primitive.bind(*operands, **operation.params)
        return [values[i] for i in self.outputs]

    def part(self, block: Block, wanted: set[int]) -> "Program":
        """Some of its operations as a program, whose outputs are the wanted values among theirs."""
        outputs = tuple(i for operation in block for i in defined(operation) if i in wanted)
        inputs = tuple(sorted(pruned(block, outputs)[1] - self.constants.keys()))
        return replace(self, inputs=inputs, outputs=outputs, body=block)

    def __repr__(self) -> str:
        return f"<{len(self.body)} scalar operations>"


def used(statement: Statement) -> Values:
    match statement:
        case Operation():
            return statement.operands
        case Read():
            return (statement.row,)
        case Write():
            return (statement.row, *statement.values)
    return (*statement.initial, *statement.captured)


def defined(statement: Statement) -> Values:
    if isinstance(statement, Operation):
        return (statement.result,)
    return () if isinstance(statement, Write) else statement.results


def pruned(block: Sequence[Statement], outputs: Values) -> tuple[Block, set[int]]:
    """After dead-code elimination. Also returns what the rest use from outside."""
    needed, kept = set(outputs), []
    for statement in reversed(block):
        if isinstance(statement, While | Write) or not needed.isdisjoint(defined(statement)):
            kept.append(statement)
            needed.difference_update(defined(statement))
            needed.update(used(statement))
    return tuple(reversed(kept)), needed


def statements(block: Block) -> Iterator[Statement]:
    """All of them, those inside loops too."""
    for statement in block:
        yield statement
        if isinstance(statement, While):
            yield from statements(statement.test + statement.body)
