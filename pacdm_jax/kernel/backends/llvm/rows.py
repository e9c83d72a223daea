"""Moving rows of a table to and from vectors, which hold one column each.

Every access is checked. A lane that is not running, or whose row is outside the table, is
pointed at a spare row.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from .instructions import ADDRESS, BOOL, INDEX, Instructions, element


class Rows:
    """One table. `start` has the address of each lane's copy, and `count` points to its rows."""

    def __init__(
        self, code: Instructions, width: int, dtype: np.dtype, buffer: str, start: str, count: str
    ) -> None:
        self._given, dtype = dtype, np.dtype(np.int8) if dtype == BOOL else dtype
        self._code, self._width, self._dtype = code, width, dtype
        self._buffer, self._start, self._count = buffer, code.allocate(code.vector(ADDRESS)), count
        code.lines.append(f"store {code.vector(ADDRESS)} {start}, ptr {self._start}")
        row = f"[{max(width, 1)} x {element(dtype)}]"
        self._spare, self._zeros = code.allocate(row), f"@zeros.{width}.{dtype}"
        code.declarations[f"{self._zeros} = private constant {row} zeroinitializer"] = None
        self._addresses = code.allocate(code.vector(ADDRESS))

    def read(self, row: str, running: str) -> list[str]:
        code, dtype, columns = self._code, self._dtype, list[str]()
        pointers = self._pointers(row, running, writing=False)
        for first, count, padded in self._pieces():
            kind, vectors = code.vector(dtype, count), []
            for pointer in pointers:
                loaded = code.emit(f"load {kind}, ptr {self._at(pointer, first)}, align 1")
                order = [min(i, count) for i in range(padded)]
                vectors.append(code.shuffle(kind, loaded, "poison", order))
            size = padded
            while size < code.lanes:
                pairs = zip(vectors[::2], vectors[1::2], strict=True)
                vectors = [
                    code.shuffle(code.vector(dtype, size), *x, range(2 * size)) for x in pairs
                ]
                size *= 2
            for _ in range(padded.bit_length() - 1):
                vectors = [
                    code.shuffle(code.vector(dtype), a, b, range(odd, 2 * code.lanes, 2))
                    for odd in (0, 1)
                    for a, b in zip(vectors[::2], vectors[1::2], strict=True)
                ]
            columns += vectors[:count]
        return [code.converted(x, dtype, self._given) for x in columns]

    def write(self, row: str, running: str, columns: Sequence[str]) -> None:
        code, lanes, kind = self._code, self._code.lanes, self._code.vector(self._dtype)
        pointers = self._pointers(row, running, writing=True)
        columns = [code.converted(x, self._given, self._dtype) for x in columns]
        zipped = list(chain(*zip(range(lanes), range(lanes, 2 * lanes), strict=True)))
        for first, count, padded in self._pieces():
            vectors = [*columns[first : first + count], *["poison"] * (padded - count)]
            for _ in range(padded.bit_length() - 1):
                vectors = [
                    code.shuffle(kind, a, b, half)
                    for a, b in zip(vectors, vectors[padded // 2 :], strict=False)
                    for half in (zipped[:lanes], zipped[lanes:])
                ]
            for lane, pointer in enumerate(pointers):
                vector, place = divmod(lane * padded, lanes)
                own = code.shuffle(kind, vectors[vector], "poison", range(place, place + count))
                target = f"ptr {self._at(pointer, first)}, align 1"
                code.lines.append(f"store {code.vector(self._dtype, count)} {own}, {target}")

    def read_shared(self) -> list[str]:
        """The first row, for every lane."""
        code, dtype = self._code, self._dtype
        pointers = (self._at(self._buffer, column) for column in range(self._width))
        values = (code.splat(code.emit(f"load {element(dtype)}, ptr {x}"), dtype) for x in pointers)
        return [code.converted(x, dtype, self._given) for x in values]

    def read_own(self, number: str, running: str) -> list[str]:
        """Each lane's row is that of its number, so single columns lie side by side."""
        if self._width != 1:
            return self.read(number, running)
        code, kind = self._code, self._code.vector(self._dtype)
        place, mask = ("ptr", self._at(self._buffer, "%first")), (code.vector(BOOL), running)
        value = code.call("masked.load", kind, place, mask, (kind, "zeroinitializer"))
        return [code.converted(value, self._dtype, self._given)]

    def write_own(self, number: str, running: str, columns: Sequence[str]) -> None:
        if self._width != 1:
            return self.write(number, running, columns)
        code = self._code
        vector = code.vector(self._dtype), code.converted(columns[0], self._given, self._dtype)
        place, mask = ("ptr", self._at(self._buffer, "%first")), (code.vector(BOOL), running)
        code.call("masked.store", "void", vector, place, mask)

    def _pieces(self) -> list[tuple[int, int, int]]:
        """Runs of columns, each transposed as a whole: the first, how many, and a power of 2."""
        firsts = range(0, self._width, self._code.lanes)
        counts = [min(self._code.lanes, self._width - first) for first in firsts]
        return [(i, n, 1 << (n - 1).bit_length()) for i, n in zip(firsts, counts, strict=True)]

    def _at(self, pointer: str, column: int | str) -> str:
        return self._code.emit(f"getelementptr {element(self._dtype)}, ptr {pointer}, i64 {column}")

    def _pointers(self, row: str, running: str, writing: bool) -> list[str]:
        code = self._code
        wide = self._code.vector(ADDRESS)
        size = self._width * self._dtype.itemsize
        count = code.splat(code.emit(f"load i32, ptr {self._count}"), INDEX)
        inside = code.both(running, code.emit(f"icmp ult {code.vector(INDEX)} {row}, {count}"))
        offset = code.emit(f"zext {code.vector(INDEX)} {row} to {wide}")
        offset = code.emit(f"mul {wide} {offset}, splat (i64 {size})")
        address = code.emit(f"add {wide} {code.emit(f'load {wide}, ptr {self._start}')}, {offset}")
        spare = code.emit(f"ptrtoint ptr {self._spare if writing else self._zeros} to i64")
        address = code.select(inside, ADDRESS, address, code.splat(spare, ADDRESS))
        # Through memory, which is quicker than taking a vector apart.
        code.lines.append(f"store {wide} {address}, ptr {self._addresses}")
        pointers = []
        for lane in range(code.lanes):
            place = code.emit(f"getelementptr ptr, ptr {self._addresses}, i64 {lane}")
            pointers.append(code.emit(f"load volatile ptr, ptr {place}"))
        return pointers
