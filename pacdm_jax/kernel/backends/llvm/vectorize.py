"""Vectorising a program's blocks and loops across lanes.

A loop goes on while any lane is in it, and a mask keeps the others' values as they are. Whatever
outlives a basic block is kept in a slot on the stack. That leaves LLVM only local work,
so it needs no optimising passes and compiles quickly.
"""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
from jax import lax

from ...program import Block, Operation, Program, Read, Values, While, Write, defined, used
from .instructions import BOOL, Instructions
from .rows import Rows


class Vectorizer:
    def __init__(self, code: Instructions, program: Program, tables: Sequence[Rows] = ()) -> None:
        self._code, self._program, self._tables = code, program, tables
        self._registers: dict[int, str] = {}  # of the present basic block
        self._masks: dict[tuple, str] = {}  # likewise
        self._slots: dict[int, str] = {}
        self._contents: dict[str, int] = {}  # the value that each slot holds

    def run(self, inputs: Mapping[int, str], running: str) -> list[str]:
        """Emit the program, for the lanes in the mask `running`. Returns its outputs."""
        self._registers.update(inputs)
        mask = self._new_slot(BOOL, running)
        self._block(self._program.body, self._program.outputs, mask)
        return list(map(self._get, self._program.outputs))

    def _block(self, block: Block, outputs: Values, mask: str, carried: Values = ()) -> None:
        """With `carried`, the outputs replace those values, each as soon as it is known."""
        last_use = {i: place for place, statement in enumerate(block) for i in used(statement)}
        last_use |= dict.fromkeys(outputs, len(block))
        own, targets = set(carried), dict[int, list[str]]()
        for old, new in zip(carried, outputs, strict=False):
            targets.setdefault(new, []).append(self._slots[old])

        def update(value: int, place: int, op: Operation | None = None) -> None:
            for slot in targets.pop(value, ()):
                stored = self._contents[slot]
                if stored != value:
                    if last_use.get(stored, -1) > place and self._slots.get(stored) == slot:
                        self._registers[stored] = self._get(stored)
                        del self._slots[stored]
                    self._update(slot, value, mask, op)

        for place, statement in enumerate(block):
            match statement:
                case Operation():
                    operands = list(map(self._get, statement.operands))
                    result = self._code.operation(statement, operands, self._program.dtypes)
                    self._registers[statement.result] = result
                    update(statement.result, place, statement)
                case Read(results, table, row):
                    columns = self._tables[table].read(self._get(row), self._mask(mask))
                    self._registers.update(zip(results, columns, strict=True))
                case Write(table, row, values):
                    columns = list(map(self._get, values))
                    self._tables[table].write(self._get(row), self._mask(mask), columns)
                case While():
                    for value in self._registers:
                        if last_use.get(value, -1) >= place and value not in self._slots:
                            self._spill(value)
                    ending = {i for i in statement.initial if i in own and last_use[i] == place}
                    self._loop(statement, ending - statement.captured, mask)
            own.update(defined(statement))
        for value in list(targets):
            update(value, len(block) - 1)

    def _loop(self, loop: While, ending: set[int], outer: str) -> None:
        """A value that is `ending` gives its slot to the loop, which then works in place."""
        code, slots = self._code, []
        for value in loop.initial:
            if value in ending:
                ending.remove(value)
                slots.append(self._slots[value])
            else:
                slots.append(self._new_slot(self._program.dtypes[value], self._get(value)))
        mask, label = self._new_slot(BOOL, self._load(outer, BOOL)), f"loop{len(code.lines)}"
        code.lines.append(f"br label %{label}")

        self._begin(label, loop.carried, slots)
        self._block(loop.test, (loop.condition,), mask)
        condition = code.both(self._load(mask, BOOL), self._get(loop.condition))
        self._store(mask, BOOL, condition)
        some = code.call("vector.reduce.or", "i1", (code.vector(BOOL), condition))
        code.lines.append(f"br i1 {some}, label %{label}.body, label %{label}.end")

        self._begin(f"{label}.body", loop.carried, slots)
        self._block(loop.body, loop.updated, mask, loop.carried)
        code.lines.append(f"br label %{label}")
        self._begin(f"{label}.end", loop.results, slots)

    def _begin(self, label: str, values: Values, slots: Sequence[str]) -> None:
        self._code.begin_block(label)
        self._registers, self._masks = {}, {}
        self._slots.update(zip(values, slots, strict=True))
        self._contents.update(zip(slots, values, strict=True))

    def _update(self, slot: str, value: int, mask: str, op: Operation | None) -> None:
        code, dtype = self._code, self._program.dtypes[value]
        changing, new = self._mask(mask), self._get(value)
        if op and op.primitive is lax.select_n_p and op.operands[1] == self._contents[slot]:
            # The program itself keeps the old value in some lanes: one mask serves for both.
            changing, new = self._mask(mask, op.operands[0]), self._get(op.operands[2])
        self._store(slot, dtype, code.select(changing, dtype, new, self._load(slot, dtype)))
        self._slots.setdefault(value, slot)
        self._contents[slot] = value

    def _mask(self, slot: str, *conditions: int) -> str:
        """The running lanes, or those of them in which the conditions hold."""
        if (slot, conditions) not in self._masks:
            flags = map(self._get, conditions)
            self._masks[slot, conditions] = reduce(self._code.both, flags, self._load(slot, BOOL))
        return self._masks[slot, conditions]

    def _get(self, value: int) -> str:
        if value in self._registers:
            return self._registers[value]
        if value in self._program.constants:
            return self._code.constant(self._program.constants[value])
        return self._load(self._slots[value], self._program.dtypes[value])

    def _spill(self, value: int) -> None:
        self._slots[value] = self._new_slot(self._program.dtypes[value], self._registers[value])
        self._contents[self._slots[value]] = value

    def _new_slot(self, dtype: np.dtype, value: str) -> str:
        slot = self._code.allocate(self._code.vector(dtype))
        self._store(slot, dtype, value)
        return slot

    def _load(self, slot: str, dtype: np.dtype) -> str:
        return self._code.emit(f"load {self._code.vector(dtype)}, ptr {slot}")

    def _store(self, slot: str, dtype: np.dtype, value: str) -> None:
        self._code.lines.append(f"store {self._code.vector(dtype)} {value}, ptr {slot}")
