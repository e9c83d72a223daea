"""The samples of a text table, read a block at a time.

Polars takes each block of a long table that is clean. Failing that, NumPy's parser takes each part
of it that is plain. A part that it declines is read cell by cell, which copes with more and can say
where a fault is.
"""

import io
import os
from collections.abc import Iterator
from itertools import chain, islice
from typing import BinaryIO, TextIO

import numpy as np
from jaxtyping import Float

from . import polars_io, size_limits
from .header import Row, find_header, split_rows
from .number_parsing import NumberReader
from .stated_units import units_in
from .units import Columns

_HEAD_BYTES = 4 * size_limits.MAX_LINE_CHARACTERS
_PART_LINES = 1000


class Table:
    """A text table. Its `blocks` can be read once, which completes its notes and `free_text`."""

    def __init__(self, file: BinaryIO, columns: Columns) -> None:
        self._file = file
        self._header = header = find_header(file.read(_HEAD_BYTES), columns)
        self.layout, self.free_text = header.layout, header.free_text
        self._size = file.seek(0, os.SEEK_END)
        self._uses_polars = self._size >= polars_io.MANY_BYTES and polars_io.is_installed()
        self._numbers = NumberReader(usual_mark="," if header.delimiter == ";" else ".")
        self._line = header.lines
        self._samples = 0
        self._first_blank: int | None = None
        self._skipped: dict[str, int] = {}  # each sort of row, and the line of its first
        self._mentioned: set[str] = set()
        # Naming every column makes NumPy check the width of each row, as `usecols` would not.
        wanted = set(self.layout.positions)
        self._record = np.dtype(
            [("", "f8" if at in wanted else "U1") for at in range(header.width)]
        )

    @property
    def expected(self) -> int:
        """How many samples there are, to judge by those that were read so far."""
        read = self._size if self._file.closed else self._file.tell()
        return self._samples * self._size // max(read, 1)

    def blocks(self) -> Iterator[Float[np.ndarray, "samples columns"]]:
        self._file.seek(0)
        # A stray byte is harmless in a comment, and in a number it is reported as junk.
        with io.TextIOWrapper(self._file, self._header.encoding, "replace", newline="") as text:
            for _ in islice(_bounded_lines(text, 0), self._line):
                pass
            while block := self._next_block(text):
                if (clean := self._read_clean(block)) is not None:
                    yield clean
                    continue
                lines = io.StringIO(block, newline="").readlines()
                unread, beyond = iter(lines), _bounded_lines(text, self._line + len(lines))
                while part := list(islice(unread, _PART_LINES)):
                    plain = self._read_plain(part)
                    yield self._read_cells(part, chain(unread, beyond)) if plain is None else plain
        self._numbers.finish()
        for rows, line in self._skipped.items():
            self.layout.notes.append(f"skipped {rows}, from line {line}")

    def _next_block(self, text: TextIO) -> str:
        """Whole lines, of which only the last can be too long."""
        head = text.read(size_limits.MAX_LINE_CHARACTERS)
        block = head + text.readline(size_limits.MAX_LINE_CHARACTERS + 1)
        if len(block) - max(map(head.rfind, "\r\n")) - 1 > size_limits.MAX_LINE_CHARACTERS:
            list(_bounded_lines(io.StringIO(block, newline=""), self._line))  # raises, if so
        return block

    def _with_points(self, text: str) -> str | None:
        """The text with decimal points, or None if it needs the careful reader."""
        delimiter, marks = self._header.delimiter, self._numbers.possible_marks
        if "#" in text or text.isspace():
            return None
        if marks == ".":
            return text
        # Points, and commas not yet known as decimal marks, are evidence to be weighed.
        if "." in text or (marks != "," and delimiter != "," and "," in text):
            return None
        return text if delimiter == "," else text.replace(",", ".")

    def _read_clean(self, block: str) -> Float[np.ndarray, "samples columns"] | None:
        if not self._uses_polars or (text := self._with_points(block)) is None:
            return None
        header = self._header
        numbers = polars_io.parse_rows(text, header.delimiter, header.width, self.layout.positions)
        if numbers is not None:
            self._line += len(numbers)
            self._count_samples(len(numbers))
        return numbers

    def _read_plain(self, block: list[str]) -> Float[np.ndarray, "samples columns"] | None:
        text, delimiter = self._with_points("".join(block)), self._header.delimiter
        if text is None or block[-1].count('"') % 2:
            return None
        block = io.StringIO(text, newline="").readlines()
        try:
            records = np.loadtxt(
                block if delimiter == " " else _fill_empty_cells(block, delimiter),
                self._record,
                comments=None,
                delimiter=None if delimiter == " " else delimiter,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        if len(records) != len(block):  # blank rows, or line breaks in quotes
            return None
        self._line += len(block)
        self._count_samples(len(block))
        return np.column_stack([records[f"f{at}"] for at in self.layout.positions])

    def _read_cells(
        self, block: list[str], rest: Iterator[str]
    ) -> Float[np.ndarray, "samples columns"]:
        positions, read = self.layout.positions, self._numbers.read
        end, samples = self._line + len(block), []
        # The last row runs on into the rest if a quoted cell holds a line break.
        for row in split_rows(chain(block, rest), self._header.delimiter, self._line):
            if self._is_sample(row):
                self._check_shape(row)
                samples.append([read(row.cells[at], row.start + 1, at + 1) for at in positions])
                self._count_samples(1)
            self._line = row.end
            if row.end >= end:
                break
        return np.array(samples, dtype=np.float64).reshape(-1, len(positions))

    def _is_sample(self, row: Row) -> bool:
        line, header = row.start + 1, self._header
        if header.width == 1 and row.cells == [""]:
            return True  # `""` is how a lone column spells an empty cell
        if not "".join(row.cells).strip():
            # A spreadsheet pads a table with these, but a sample of only NaN is written the same.
            if len(row.cells) > 1 or header.width == 1 or header.delimiter == " ":
                self._skipped.setdefault("rows whose cells are all empty", line)
            elif self._samples and not self._first_blank:
                self._first_blank = line
            return False
        # A comment needs its space, or `#DIV/0!` would vanish with its row.
        if row.cells[0].split(maxsplit=1)[:1] != ["#"]:
            return True
        self._skipped.setdefault("rows that begin with '#'", line)
        for word in sorted(units_in(" ".join(row.cells)).keys() - self._mentioned):
            self._mentioned.add(word)
            self.free_text.append((f"line {line}", word))
        return False

    def _count_samples(self, count: int) -> None:
        self._samples += count
        if self._first_blank:
            self._skipped.setdefault("blank rows between samples", self._first_blank)

    def _check_shape(self, row: Row) -> None:
        cells, width = row.cells, self._header.width
        if row.end > row.start + 1 and any(map(self._could_hide_a_row, cells)):
            raise ValueError(f"line {row.start + 1}: a quotation mark is left open")
        if len(cells) == width:
            return
        # Empty or unwanted cells at the end may come and go, unless spaces hide which are gone.
        needed = width if self._header.delimiter == " " else max(self.layout.positions) + 1
        place = f"line {row.start + 1}, column {min(len(cells), width) + 1}"
        if len(cells) < needed:
            raise ValueError(f"{place}: the row ends early; the header has {width} columns")
        if "".join(cells[width:]).strip():
            commas = self._header.delimiter == ","
            hint = "; decimal commas need semicolons between cells" * commas
            raise ValueError(f"{place}: the row has more cells than the header's {width}{hint}")

    def _could_hide_a_row(self, cell: str) -> bool:
        delimiter, width = self._header.delimiter, self._header.width
        return any(line.count(delimiter) >= width - 1 for line in cell.splitlines()[1:])


def _fill_empty_cells(lines: list[str], delimiter: str) -> Iterator[str]:
    """Spell out the NaNs, or a few failed samples would make a whole result file slow to read."""
    empty, blank = 2 * delimiter, f'{delimiter} \t\r\n"'
    for line in lines:
        if (line[0] == delimiter or empty in line) and line.strip(blank):
            line = delimiter.join(cell or "nan" for cell in line.split(delimiter))
        yield line


def _bounded_lines(text: TextIO, before: int) -> Iterator[str]:
    number, longest = before, size_limits.MAX_LINE_CHARACTERS
    while line := text.readline(longest + 1):
        number += 1
        if len(line) > longest:
            raise ValueError(f"line {number} is longer than the limit of {longest:,} characters")
        yield line
