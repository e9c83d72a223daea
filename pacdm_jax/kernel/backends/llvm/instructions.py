"""LLVM's instructions for each operation, on vectors that hold one value for each lane."""

import struct
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from jax import lax

from ...program import Operation, Program
from ...unroll import trace
from .trig import sin_and_cos

_FLOAT = {"add": "fadd", "add_any": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_INTEGER = {"add": "add", "sub": "sub", "mul": "mul", "and": "and", "or": "or", "xor": "xor"}
_FLOAT_CALLS = {
    "abs": "fabs",
    "sqrt": "sqrt",
    "floor": "floor",
    "atan2": "atan2",
    "max": "maximum",
    "min": "minimum",
}
_INTEGER_CALLS = {"max": "smax", "min": "smin"}
_FLOAT_TESTS = {"eq": "oeq", "ne": "une", "lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge"}
_INTEGER_TESTS = {"eq": "eq", "ne": "ne", "lt": "slt", "le": "sle", "gt": "sgt", "ge": "sge"}

BOOL, INDEX, ADDRESS = np.dtype(bool), np.dtype(np.int32), np.dtype(np.int64)


@cache
def element(dtype: np.dtype) -> str:
    if dtype.kind == "i":
        return f"i{8 * dtype.itemsize}"
    return {"bool": "i1", "float32": "float", "float64": "double"}[dtype.name]


class Instructions:
    """The text of a function's body. Values are the names of registers, or constants."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.lines: list[str] = []
        self.allocations: list[str] = []  # they must stand first, or a loop would add to them
        self.declarations: dict[str, None] = {}
        self._trig: dict[int, list[str]] = {}

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def begin_block(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self._trig.clear()

    def allocate(self, kind: str) -> str:
        name = f"%s{len(self.allocations)}"
        self.allocations.append(f"{name} = alloca {kind}")
        return name

    def vector(self, dtype: np.dtype, size: int | None = None) -> str:
        return f"<{size or self.lanes} x {element(dtype)}>"

    def constant(self, value: np.generic) -> str:
        if value.dtype.kind == "f":  # LLVM takes the bits of a double for a float too
            return f"splat ({element(value.dtype)} 0x{struct.pack('>d', value).hex()})"
        return f"splat ({element(value.dtype)} {int(value)})"

    def splat(self, scalar: str, dtype: np.dtype) -> str:
        kind = self.vector(dtype)
        first = self.emit(f"insertelement {kind} poison, {element(dtype)} {scalar}, i32 0")
        return self.shuffle(kind, first, "poison", [0] * self.lanes)

    def shuffle(self, kind: str, a: str, b: str, order: Sequence[int]) -> str:
        places = ", ".join(f"i32 {place}" for place in order)
        return self.emit(f"shufflevector {kind} {a}, {kind} {b}, <{len(order)} x i32> <{places}>")

    def select(self, mask: str, dtype: np.dtype, if_true: str, if_false: str) -> str:
        kind = self.vector(dtype)
        return self.emit(f"select {self.vector(BOOL)} {mask}, {kind} {if_true}, {kind} {if_false}")

    def both(self, a: str, b: str) -> str:
        return self.emit(f"and {self.vector(BOOL)} {a}, {b}")

    def call(self, name: str, result: str, *arguments: tuple[str, str]) -> str:
        """An intrinsic. LLVM completes its name from the types, so any unique ending will do."""
        kinds = ", ".join(kind for kind, _ in arguments)
        name = f"@llvm.{name}.{''.join(filter(str.isalnum, result + kinds))}"
        self.declarations[f"declare {result} {name}({kinds})"] = None
        text = f"call {result} {name}({', '.join(map(' '.join, arguments))})"
        if result != "void":
            return self.emit(text)
        self.lines.append(text)
        return ""

    def operation(self, op: Operation, operands: Sequence[str], dtypes: Sequence[np.dtype]) -> str:
        name, dtype, x = op.primitive.name, dtypes[op.operands[-1]], operands[0]
        kind, real = self.vector(dtype), dtype.kind == "f"
        if name in (operations := _FLOAT if real else _INTEGER):
            fused = " contract" if real else ""  # a product and a sum may share one rounding
            return self.emit(f"{operations[name]}{fused} {kind} {x}, {operands[1]}")
        if name in (tests := _FLOAT_TESTS if real else _INTEGER_TESTS):
            return self.emit(f"{'f' if real else 'i'}cmp {tests[name]} {kind} {x}, {operands[1]}")
        if name in (calls := _FLOAT_CALLS if real else _INTEGER_CALLS):
            return self.call(calls[name], kind, *((kind, operand) for operand in operands))
        match name:
            case "select_n" if dtypes[op.operands[0]] == BOOL:
                return self.select(x, dtype, operands[2], operands[1])
            case "neg":
                return self.emit(f"fneg {kind} {x}" if real else f"sub {kind} zeroinitializer, {x}")
            case "not":
                return self.emit(f"xor {kind} {x}, splat ({element(dtype)} -1)")
            case "div":  # by a count: less than 1 could trap, even in a lane that is not running
                one = self.constant(dtype.type(1))
                divisor = self.call("smax", kind, (kind, operands[1]), (kind, one))
                return self.emit(f"sdiv {kind} {x}, {divisor}")
            case "round":
                even = op.params["rounding_method"] == lax.RoundingMethod.TO_NEAREST_EVEN
                return self.call("rint" if even else "round", kind, (kind, x))
            case "convert_element_type":
                return self.converted(x, dtype, dtypes[op.result])
            case "sin" | "cos":
                if op.operands[0] not in self._trig:
                    self._trig[op.operands[0]] = self._inline(_trig(dtype), x)
                return self._trig[op.operands[0]][name == "cos"]
        return self._inline(_expanded(op, dtype), x)[0]

    def converted(self, x: str, old: np.dtype, new: np.dtype) -> str:
        source, target = self.vector(old), self.vector(new)
        if old == new:
            return x
        if new == BOOL:
            test = "fcmp une" if old.kind == "f" else "icmp ne"
            return self.emit(f"{test} {source} {x}, zeroinitializer")
        if old.kind + new.kind == "fi":
            return self.call("fptosi.sat", target, (source, x))
        wider = new.itemsize > old.itemsize
        operation = {
            "ff": "fpext" if wider else "fptrunc",
            "ii": "sext" if wider else "trunc",
            "if": "sitofp",
            "bf": "uitofp",
            "bi": "zext",
        }[old.kind + new.kind]
        return self.emit(f"{operation} {source} {x} to {target}")

    def _inline(self, program: Program, x: str) -> list[str]:
        values = {i: self.constant(value) for i, value in program.constants.items()}
        values[program.inputs[0]] = x
        for op in program.body:
            assert isinstance(op, Operation)
            operands = [values[i] for i in op.operands]
            values[op.result] = self.operation(op, operands, program.dtypes)
        return [values[i] for i in program.outputs]


@cache
def _trig(dtype: np.dtype) -> Program:
    return trace(sin_and_cos, [dtype])


def _power(x: Any, y: int) -> Any:
    if y < 0:
        return 1 / _power(x, -y)
    return x * _power(x, y - 1) if y else lax.full_like(x, 1)


_EXPANSIONS: Mapping[str, Any] = {
    "integer_pow": _power,
    "is_finite": lambda x: lax.abs(x) < np.inf,
    "rsqrt": lambda x, **_: 1 / lax.sqrt(x),
    "sign": lambda x: lax.select(lax.abs(x) > 0, (x > 0).astype(x.dtype) * 2 - 1, x),
    "square": lambda x: x * x,
    "stop_gradient": lambda x: x,
}


def _expanded(op: Operation, dtype: np.dtype) -> Program:
    if op.primitive.name not in _EXPANSIONS:
        raise NotImplementedError(f"there is no native code for {op.primitive} on {dtype}")
    return _traced(op.primitive.name, dtype, *op.params.items())


@cache
def _traced(name: str, dtype: np.dtype, *params: tuple[str, Any]) -> Program:
    return trace(lambda x: [_EXPANSIONS[name](x, **dict(params))], [dtype])
