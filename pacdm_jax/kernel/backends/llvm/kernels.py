"""Whole kernels: a program for one vector of lanes, inside the handler that XLA calls.

Sizes come at run time, in the first buffer, so a kernel serves every shape.
"""

import math
import sys
from collections.abc import Sequence
from functools import lru_cache
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

import numpy as np

from ...program import Program, defined, statements
from . import compiler
from .instructions import ADDRESS, INDEX, Instructions
from .rows import Rows
from .vectorize import Vectorizer

_MAX_LANES = 2**31 - 2**20  # they are counted in 32 bits
_CHUNK_WORK = 1_000_000  # operations of one lane: about 50 microseconds, worth waking a thread
_HUGE_PAGE = 2**21
_MADV_HUGEPAGE = 14


class Call(NamedTuple):
    target: str
    sizes: np.ndarray  # the first operand


class RowType(NamedTuple):
    """Of a table, or of an array's last axis."""

    width: int
    dtype: np.dtype


def on_tables(
    program: Program,
    row_types: tuple[RowType, ...],
    inputs: int,
    shapes: Sequence[tuple[int, ...]],
    lanes: int,
    work: int,
) -> Call:
    """A program of a lane's number, which takes about so many operations.

    Tables are [copies or 1, rows, width], and the first `inputs` are only read.
    """
    copies = shapes[-1][0]
    extents = [(rows, rows if own > 1 else 0) for own, rows, _ in shapes]
    target, vector = _on_tables(program, row_types, inputs, compiler.host())
    return Call(target, _sizes(copies * lanes, lanes, vector, work, extents))


def on_rows(program: Program, operands: Sequence[Any], results: Sequence[RowType]) -> Call:
    """A program of one row of each array. An operand with no batch axes serves every lane."""
    size = math.prod(max((x.shape[:-1] for x in operands), key=len))
    code = Instructions(_vector_size(program, compiler.host()))
    (number, running), values = _lanes(code), list[str]()

    for i, x in enumerate(operands):
        own = _rows(code, i, RowType(x.shape[-1], x.dtype), "zeroinitializer")
        values += own.read_own(number, running) if x.ndim > 1 else own.read_shared()
    found = iter(
        Vectorizer(code, program).run(dict(zip(program.inputs, values, strict=True)), running)
    )
    for i, row_type in enumerate(results, len(operands)):
        columns = [next(found) for _ in range(row_type.width)]
        _rows(code, i, row_type, "zeroinitializer").write_own(number, running, columns)
    extents = [(size, 0)] * (len(operands) + len(results))
    sizes = _sizes(size, size, code.lanes, len(code.lines), extents)
    return Call(_loaded(code, len(operands), results), sizes)


def length(program: Program) -> int:
    return sum(1 for _ in statements(program.body))


@lru_cache(maxsize=256)
def _on_tables(
    program: Program, row_types: tuple[RowType, ...], inputs: int, processor: compiler.Processor
) -> tuple[str, int]:
    code = Instructions(_vector_size(program, processor))
    (number, running), narrow, wide = _lanes(code), code.vector(INDEX), code.vector(ADDRESS)
    each = code.splat(code.emit(f"load i32, ptr {_size(code, 1)}"), INDEX)
    copy = code.emit(f"zext {narrow} {code.emit(f'udiv {narrow} {number}, {each}')} to {wide}")
    tables = [_rows(code, i, row_type, copy) for i, row_type in enumerate(row_types)]
    lane = code.emit(f"urem {narrow} {number}, {each}")
    Vectorizer(code, program, tables).run({program.inputs[0]: lane}, running)
    return _loaded(code, inputs, row_types[inputs:]), code.lanes


def _rows(code: Instructions, table: int, row_type: RowType, copy: str) -> Rows:
    """The table, as seen by lanes that belong to these copies."""
    (width, dtype), wide, buffer = row_type, code.vector(ADDRESS), _buffer(code, table)
    stride = code.emit(f"mul i64 {_wide_size(code, 4 + 2 * table)}, {width * dtype.itemsize}")
    offset = code.emit(f"mul {wide} {copy}, {code.splat(stride, ADDRESS)}")
    base = code.splat(code.emit(f"ptrtoint ptr {buffer} to i64"), ADDRESS)
    start = code.emit(f"add {wide} {base}, {offset}")
    return Rows(code, width, dtype, buffer, start, _size(code, 3 + 2 * table))


def _vector_size(program: Program, processor: compiler.Processor) -> int:
    values = (i for x in statements(program.body) for i in defined(x))
    return processor.vector_bytes // max([4, *(program.dtypes[i].itemsize for i in values)])


def _sizes(total: int, each: int, vector: int, work: int, extents: list[tuple]) -> np.ndarray:
    if total > _MAX_LANES:
        raise ValueError(f"one call takes at most {_MAX_LANES:,} samples; split the batch")
    chunk = vector * -(-_CHUNK_WORK // (vector * max(work, 1)))
    return np.array([total, each, chunk, *np.ravel(extents)], INDEX)


def _size(code: Instructions, place: int) -> str:
    return code.emit(f"getelementptr i32, ptr {_buffer(code, -1)}, i64 {place}")


def _wide_size(code: Instructions, place: int) -> str:
    return code.emit(f"zext i32 {code.emit(f'load i32, ptr {_size(code, place)}')} to i64")


def _buffer(code: Instructions, table: int) -> str:
    return code.emit(f"load ptr, ptr {code.emit(f'getelementptr ptr, ptr %all, i64 {table + 1}')}")


def _lanes(code: Instructions) -> tuple[str, str]:
    """The lanes' numbers, and which of them exist."""
    kind, counting = code.vector(INDEX), ", ".join(f"i32 {i}" for i in range(code.lanes))
    first = code.splat(code.emit("trunc i64 %first to i32"), INDEX)
    number = code.emit(f"add {kind} {first}, <{counting}>")
    total = code.splat(code.emit(f"load i32, ptr {_size(code, 0)}"), INDEX)
    return number, code.emit(f"icmp ult {kind} {number}, {total}")


def _huge_pages(inputs: int, outputs: Sequence[RowType]) -> Instructions:
    """Ask Linux for them under the results. Touching small pages costs more than solving."""
    code = Instructions(1)
    code.declarations["declare i32 @madvise(ptr, i64, i32)"] = None
    for i, (width, dtype) in enumerate(outputs if sys.platform == "linux" else (), inputs):
        copies = code.emit(f"udiv i64 {_wide_size(code, 0)}, {_wide_size(code, 1)}")
        rows = code.emit(f"mul i64 {copies}, {_wide_size(code, 3 + 2 * i)}")
        size = code.emit(f"mul i64 {rows}, {width * dtype.itemsize}")
        start = code.emit(f"ptrtoint ptr {_buffer(code, i)} to i64")
        end = code.emit(f"and i64 {code.emit(f'add i64 {start}, {size}')}, {-_HUGE_PAGE}")
        start = code.emit(f"add i64 {start}, {_HUGE_PAGE - 1}")
        start = code.emit(f"and i64 {start}, {-_HUGE_PAGE}")
        some = code.emit(f"icmp ult i64 {start}, {end}")
        code.lines += [f"br i1 {some}, label %ask{i}, label %next{i}", f"ask{i}:"]
        first = code.emit(f"inttoptr i64 {start} to ptr")
        span = code.emit(f"sub i64 {end}, {start}")
        code.emit(f"call i32 @madvise(ptr {first}, i64 {span}, i32 {_MADV_HUGEPAGE})")
        code.lines += [f"br label %next{i}", f"next{i}:"]
    return code


def _function(signature: str, code: Instructions) -> str:
    head, body = f"define internal void {signature} {{", [*code.allocations, *code.lines]
    return "\n".join([*code.declarations, head, *body, "ret void", "}", ""])


def _loaded(code: Instructions, inputs: int, outputs: Sequence[RowType]) -> str:
    handler = Template(files(__package__).joinpath("handler.ll").read_text(encoding="utf-8"))
    count = 1 + inputs + len(outputs)
    constants = dict(inputs=1 + inputs, outputs=len(outputs), buffers=count, bytes=8 * count)
    wide = f'nounwind "min-legal-vector-width"="{8 * compiler.host().vector_bytes}"'
    return compiler.load(
        handler.safe_substitute(constants, lanes=code.lanes)
        + _function("@prepare(ptr %all)", _huge_pages(inputs, outputs))
        + _function(f"@vector(ptr %all, i64 %first) {wide}", code)
    )
